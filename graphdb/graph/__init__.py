"""The in-memory graph that procedures read."""

from graphdb.graph.graph import Adjacency, Floats, Graph, Ints, build_adjacency, number_by_size

__all__ = ["Adjacency", "Floats", "Graph", "Ints", "build_adjacency", "number_by_size"]
