"""Scores from shortest paths, a batch of sources at a time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from graphdb.api import BOTH_BACKENDS, Context, Count, Floats, Graph, Ints, Memory, Rows, procedure
from graphdb.procedures.common.lengths import WeightMeaning, with_lengths
from graphdb.procedures.common.sampling import chunk_size
from graphdb.procedures.scores import by_graph_tool, searches

_VISITS_PER_TASK = 5e7


@procedure(
    "node, score: DOUBLE",
    memory=Memory(per_edge=32, per_node=40, thread_per_edge=4, thread_per_node=75),
    backends=BOTH_BACKENDS,
)
def betweenness(
    graph: Graph,
    context: Context,
    samples: Count | None = None,
    normalized: bool = True,
    weight_as: WeightMeaning = "strength",
) -> Rows:
    """Who stands between the others, as a broker or a bottleneck.

    The score is the share of shortest paths between other nodes that pass through the node. It takes a search from
    every node; `samples` gives an unbiased estimate. Lengths within one part in 10¹² are equal. (Brandes 2001; Brandes
    and Pich 2007)

    Args:
        samples: How many random nodes to search from. Omitted: all.
        normalized: Divide by the number of pairs of other nodes.
        weight_as: An edge's length: 1 / weight for 'strength', where 0 is no edge; the weight for 'distance'.

    Example:
        SELECT node, score FROM betweenness('karate') ORDER BY score DESC LIMIT 3
    """
    n = graph.n
    graph = _with_lengths(graph, weight_as)
    pivots = _pivots(n, samples, context)
    search = searches.dependencies
    if context.uses_graph_tool:
        context.note(by_graph_tool.BETWEENNESS_FAULTS)
        search = by_graph_tool.dependencies
    size = chunk_size(graph, len(pivots), _VISITS_PER_TASK)
    scores = _summed(context, "betweenness", search, pivots, size, graph) * (n / len(pivots))
    pairs = (n - 1) * (n - 2) / (1 if graph.directed else 2)
    return {"node": np.arange(n), "score": scores / pairs if normalized and pairs else scores}


@procedure("node, score: DOUBLE", memory=Memory(per_edge=32, per_node=60, thread_per_node=80), backends=BOTH_BACKENDS)
def closeness(
    graph: Graph,
    context: Context,
    variant: Literal["wasserman_faust", "reachable", "harmonic"] = "wasserman_faust",
    direction: Literal["out", "in"] = "out",
    weight_as: WeightMeaning = "strength",
    samples: Count | None = None,
) -> Rows:
    """Who can reach the others in the fewest steps.

    Higher is nearer, and a node that reaches none scores 0. It takes a search from every node; `samples` gives an
    estimate, unbiased for 'harmonic' from 2 samples on and otherwise rough. (Eppstein and Wang 2004)

    Args:
        variant: 'reachable': 1 / mean distance to the nodes reached. 'wasserman_faust': that times the share of others
            reached, so small components do not win. 'harmonic': the mean of 1 / distance.
        direction: Distances from the node ('out') or to it ('in').
        weight_as: An edge's length: 1 / weight for 'strength', where 0 is no edge; the weight for 'distance'.
        samples: How many random nodes stand for all. Omitted: all.

    Example:
        SELECT node, score FROM closeness('karate', variant := 'harmonic') ORDER BY score DESC LIMIT 3
    """
    graph = _with_lengths(graph, weight_as)
    pivots = _pivots(graph.n, samples, context)
    search = by_graph_tool.distance_sums if context.uses_graph_tool else searches.distance_sums
    size = chunk_size(graph, len(pivots), _VISITS_PER_TASK)
    if graph.weights is None:
        size = -(-size // searches.AT_ONCE) * searches.AT_ONCE
    # Distances from a node are found by searching backwards from all the others.
    reached, total, inverse = _summed(context, "closeness", search, pivots, size, graph, direction == "out")
    others = np.maximum(len(pivots) - np.bincount(pivots, minlength=graph.n), 1)
    scores = inverse / others if variant == "harmonic" else reached / np.where(reached, total, 1)
    return {"node": np.arange(graph.n), "score": scores * reached / others if variant == "wasserman_faust" else scores}


def _pivots(n: int, samples: int | None, context: Context) -> Ints:
    if samples is None or samples >= n:
        return np.arange(n)
    return np.sort(context.random().choice(n, samples, False))


def _summed(
    context: Context, label: str, search: Callable[..., Floats], pivots: Ints, size: int, *shared: Any
) -> Floats:
    batches = [pivots[i : i + size] for i in range(0, len(pivots), size)]
    return np.asarray(sum(context.map(label, search, batches, *shared)))


def _with_lengths(graph: Graph, weight_as: str) -> Graph:
    if graph.weights is not None and weight_as == "distance":
        graph.refuse_weights(graph.weights == 0, "a distance must be above 0")
    return with_lengths(graph, weight_as)
