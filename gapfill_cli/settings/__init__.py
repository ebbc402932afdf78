"""From options and presets to each engine's settings."""
