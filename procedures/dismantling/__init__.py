"""Orders in which to remove nodes, or to put them back."""
