"""The HTTP server: one process holds the file, and warm workers run the procedures."""
