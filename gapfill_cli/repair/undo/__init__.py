"""Undo files: what a repair replaced, kept so that the original can be rebuilt from the repaired file."""
