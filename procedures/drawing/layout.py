"""Force-directed positions: graph-tool's SFDP (Hu 2005), from a seeded start."""

from __future__ import annotations

import numpy as np

from graphdb.api import Context, Graph, LimitError, Rows, graph_tool, procedure

MOST_EDGES = 20_000  # graph-tool cannot be interrupted during a layout


@procedure("node, x: DOUBLE, y: DOUBLE", backends=("graph_tool",))
def layout(graph: Graph, context: Context) -> Rows:
    """Where to draw each node, so that neighbours lie close together. Needs graph-tool.

    Coordinates lie between 0 and 1. Directions and weights are ignored. The limit is 20,000 edges. (Hu 2005)

    Example:
        SELECT node, x, y FROM layout('karate') LIMIT 3
    """
    draw = graph_tool.module("draw", "A layout")
    points = context.random().random((2, graph.n))
    if graph.m > MOST_EDGES:
        raise LimitError(f"A layout takes up to {MOST_EDGES:,} edges, not {graph.m:,}; give it a subquery of fewer.")
    if graph.m:
        converted, _ = graph_tool.convert(graph)
        start = converted.new_vertex_property("vector<double>")
        start.set_2d_array(points * np.sqrt(graph.n))
        with graph_tool.RANDOM_LOCK:
            graph_tool.module().seed_rng(context.seed % 2**31 + 1)
            points = draw.sfdp_layout(converted, pos=start, multilevel=False).get_2d_array([0, 1])
        points -= points.min(axis=1, keepdims=True)
        points /= points.max() or 1
    return {"node": np.arange(graph.n), "x": points[0], "y": points[1]}
