"""What commands do once they run. It is apart so that `--help` imports no numpy."""
