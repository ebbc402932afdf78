"""Which engine fills a gap, and how far its fill can be trusted."""
