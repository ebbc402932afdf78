"""One module a container, and the chunks and sample bytes that they share."""
