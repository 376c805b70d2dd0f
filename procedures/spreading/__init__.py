"""Epidemics, and the nodes that start the largest ones."""
