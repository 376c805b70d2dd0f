"""The public Python API: the `Database` interface, and its implementation on a file."""
