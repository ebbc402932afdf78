"""The time-frequency plane: its transform, holes in it, and filters on it."""
