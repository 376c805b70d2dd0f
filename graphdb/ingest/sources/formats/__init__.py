"""Readers, one for each kind of input. Each gives rows as they stand, and leaves their meaning to the next stage."""
