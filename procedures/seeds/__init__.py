"""Sets of nodes from which to spread."""
