"""The in-memory graph and records that procedures read."""

from graphdb.graph.graph import Graph, number_by_size
from graphdb.graph.lists import Adjacency, Floats, Ints, Network, build_adjacency
from graphdb.graph.records import Records

__all__ = ["Adjacency", "Floats", "Graph", "Ints", "Network", "Records", "build_adjacency", "number_by_size"]
