"""From gaps to patches: plan jobs, run engines, write the result."""
