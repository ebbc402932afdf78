"""From audio to gaps: one module a kind of damage."""
