"""Which spellings of a name are one node."""
