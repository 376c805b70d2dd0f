"""All that a procedure needs, built in or plugged in. See docs/writing-procedures.md."""

from graphdb.api.arguments import (
    Between,
    Column,
    Count,
    Layer,
    NodeMeans,
    Nodes,
    NodesOrNone,
    NodeValues,
    Positive,
    PositiveProbability,
    Probability,
    Table,
    Until,
)
from graphdb.api.context import Context
from graphdb.api.declaration import BOTH_BACKENDS, Parts, Procedure, Rows
from graphdb.api.procedure import procedure
from graphdb.api.series import Series
from graphdb.graph import Adjacency, Floats, Graph, Ints, Network, Records, build_adjacency, graph_tool, number_by_size
from graphdb.graph.networkit import seeded_networkit
from graphdb.runtime.errors import GraphDBError, LimitError, UndefinedError, UsageError, suggest
from graphdb.runtime.kernel import inlined, kernel, prefetch, prefetch_ahead
from graphdb.runtime.memory import Memory

__all__ = [
    "BOTH_BACKENDS",
    "Adjacency",
    "Between",
    "Column",
    "Context",
    "Count",
    "Floats",
    "Graph",
    "GraphDBError",
    "Ints",
    "Layer",
    "LimitError",
    "Memory",
    "Network",
    "NodeMeans",
    "NodeValues",
    "Nodes",
    "NodesOrNone",
    "Parts",
    "Positive",
    "PositiveProbability",
    "Probability",
    "Procedure",
    "Records",
    "Rows",
    "Series",
    "Table",
    "UndefinedError",
    "Until",
    "UsageError",
    "build_adjacency",
    "graph_tool",
    "inlined",
    "kernel",
    "number_by_size",
    "prefetch",
    "prefetch_ahead",
    "procedure",
    "seeded_networkit",
    "suggest",
]
