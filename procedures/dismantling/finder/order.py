"""Dismantling a graph with the trained network."""

from __future__ import annotations

from functools import cache
from pathlib import Path

import numpy as np

from graphdb.api import Context, Graph, Ints, Memory
from graphdb.procedures.dismantling.finder.board import Board, Graphs
from graphdb.procedures.dismantling.finder.network import Weights, q_values

WEIGHTS_FILE = Path(__file__).with_name("weights.npz")
FINDER_MEMORY = Memory(per_edge=130, per_node=1400)
LARGEST_FAMILIAR_HUB = 200
"""About the highest degree in the graphs that judged the weights."""


@cache
def shipped_weights() -> Weights:
    """Load the trained weights that come with the package."""
    with np.load(WEIGHTS_FILE) as stored:
        return dict(stored)


def finder_order(graph: Graph, context: Context, count: int, weights: Weights | None = None) -> Ints:
    """Return the first `count` nodes to remove from an undirected graph.

    It takes the best 1% at a time, and last those left without an edge.
    """
    if weights is None:
        weights = shipped_weights()
        _warn_of_large_hubs(graph, context)
    graphs = Graphs.of(graph)
    removed = np.zeros((1, graph.n), bool)
    order = np.zeros(0, np.int64)
    while graph.m and len(order) < count and len((board := Board.of(graphs, removed)).node):
        context.check()
        context.monitor.progress("edges removed", int(board.figures[0, 1] * graph.m), graph.m)
        best = board.node[np.argsort(-q_values(weights, board), kind="stable")[: max(1, graph.n // 100)]]
        removed[0, best] = True
        order = np.concatenate([order, best])
    return np.concatenate([order, np.flatnonzero(~removed[0])])[:count]


def _warn_of_large_hubs(graph: Graph, context: Context) -> None:
    most = int(graph.degrees().max(initial=0))
    if most > LARGEST_FAMILIAR_HUB:
        context.note(
            f"FINDER learned on small graphs and can choose very badly among large hubs (one here has {most:,} edges);"
            " compare it with the default method."
        )
