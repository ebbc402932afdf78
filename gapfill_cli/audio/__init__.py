"""Read a span of a file; write a patched copy."""
