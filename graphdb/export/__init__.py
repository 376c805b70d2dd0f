"""Graphs out of the database: as files, and as networkx or graph-tool objects."""
