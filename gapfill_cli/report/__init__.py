"""A finished repair as JSON, labels or a web page."""
