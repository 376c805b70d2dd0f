"""The `graphdb` command."""
