"""Many files: plan them all first, then repair each by itself, here or on a cluster."""
