"""From flags, JSON, editors' markers and detection to gaps."""
