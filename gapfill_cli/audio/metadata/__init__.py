"""Metadata that a repair would leave stale."""
