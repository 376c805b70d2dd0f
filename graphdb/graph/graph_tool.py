"""The bridge to graph-tool, which may be missing."""

from __future__ import annotations

import functools
import importlib
import os
import threading
import warnings
from typing import Any

import numpy as np

from graphdb.graph.graph import Graph
from graphdb.runtime.errors import GraphDBError

LARGE_EDGES = 2_000_000
"""From this many edges on, copying a graph into graph-tool takes longer than a plain pass over its edges does."""

RANDOM_LOCK = threading.Lock()
"""graph-tool has one random generator for the whole process: hold this from seeding it until the work is done."""


@functools.cache
def _installed() -> bool:
    try:
        _import("graph_tool")
    except ImportError:
        return False
    return True


def available() -> bool:
    """Tell whether graph-tool can be imported, and is not switched off by `GRAPHDB_NO_GRAPH_TOOL`."""
    return not os.environ.get("GRAPHDB_NO_GRAPH_TOOL") and _installed()


def suits(graph: Graph) -> bool:
    """Tell whether the graph is worth copying into graph-tool, for a plug-in that also has a routine of its own."""
    return not graph.transient and graph.m < LARGE_EDGES and available()


def require(purpose: str) -> None:
    """Raise an error that says how to install graph-tool, unless it is available. `purpose` names what needs it."""
    if not available():
        raise GraphDBError(
            f"{purpose} needs graph-tool; install it (`apt install python3-graph-tool`, `conda install -c conda-forge "
            "graph-tool` or `brew install graph-tool`) and set graphdb up on the Python that has it, "
            "as `make setup` does (see docs/install.md)."
        )


def module(name: str = "", purpose: str = "This procedure") -> Any:
    """Return graph-tool or one of its modules, set to run on the calling thread alone."""
    require(purpose)
    root = _import("graph_tool")
    if root.openmp_enabled():
        root.openmp_set_num_threads(1)  # its parallel sums differ in the last digits with the number of threads
    if name == "inference":
        _import("graph_tool.draw")  # each imports the other, and version 2.91 fails unless this one comes first
    return _import(f"graph_tool.{name}") if name else root


def build(n: int, source: Any, target: Any, directed: bool, weights: Any = None) -> tuple[Any, Any]:
    """Return a graph-tool graph with these edges in this order, and its weight property or None."""
    converted = module().Graph(directed=directed)
    converted.add_vertex(n)
    if len(source):
        converted.add_edge_list(np.column_stack([source, target]))
    return converted, None if weights is None else converted.new_edge_property("double", vals=weights)


def convert(graph: Graph) -> tuple[Any, Any]:
    """Return what `build` makes of the graph. It is built once, and kept with the graph."""
    if "graph_tool" not in graph.memo:
        graph.memo["graph_tool"] = build(graph.n, graph.source, graph.target, graph.directed, graph.weights)
    return graph.memo["graph_tool"]


@functools.cache
def _import(name: str) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it warns of drawing libraries that we do not use
        return importlib.import_module(name)
