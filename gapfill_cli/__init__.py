"""Repair dropouts, clicks and spectral holes in recordings."""
