"""Damage that has a simple model, which is fitted and taken out. Signals are one channel, (frames,)."""
