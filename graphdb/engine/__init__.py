"""Runs procedures: chooses snapshots, builds graphs, looks up arguments, names nodes and saves."""
