"""Signal processing shared by the engines. Audio is float64 (frames, channels)."""
