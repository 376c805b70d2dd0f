"""The Python API against a server."""
