"""The procedure `select_seeds`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from graphdb.api import (
    Between,
    Column,
    Context,
    Count,
    Floats,
    Graph,
    Ints,
    Memory,
    Parts,
    Positive,
    UndefinedError,
    UsageError,
    procedure,
    suggest,
)
from graphdb.procedures.common.arcs import WEIGHTED_CASCADE, arc_probabilities
from graphdb.procedures.dismantling.collective import Radius, removal_order
from graphdb.procedures.dismantling.finder.order import FINDER_MEMORY, finder_order
from graphdb.procedures.seeds import spectral
from graphdb.procedures.seeds.heuristics import degree_discount, voterank
from graphdb.procedures.seeds.imm import maximise

METHODS = ("imm", "spectral", "voterank", "wvoterank", "degree_discount", "collective_influence", "finder", "random")
Epsilon = Annotated[float, Between(0.001, 0.6)]


def _memory(arguments: Mapping[str, Any]) -> Memory:
    if arguments["method"].lower() == "finder":
        return FINDER_MEMORY
    if arguments["method"].lower() != "imm":
        return Memory(per_edge=32, per_node=40)
    # Its samples, on a graph where cascades stay small.
    return Memory(
        per_edge=80,
        per_node=40 / arguments["epsilon"] ** 2,
        thread_per_node=5,
        advice="raise epsilon or use method := 'voterank'",
    )


@procedure(
    "rank: BIGINT, node, gain: DOUBLE", parts={"classes": "node, class: BIGINT, similarity: DOUBLE"}, memory=_memory
)
def select_seeds(
    graph: Graph,
    context: Context,
    k: Positive = 10,
    method: str = "imm",
    probability: float | Column = WEIGHTED_CASCADE,
    epsilon: Epsilon = 0.1,
    radius: Radius = 2,
    options: dict[str, Any] | None = None,
    max_core: Count = spectral.MAX_CORE,
) -> Parts:
    """Which few nodes to start from, so that something spreads furthest.

    `gain` is the expected number of nodes that a seed adds, and NULL except with 'imm'. With 'spectral', the part
    `classes` gives each 2-core node's class.

    Args:
        k: How many seeds or, below 1, their share of the nodes.
        method: 'imm' reaches at least 1 − 1/e − `epsilon` of the optimum under the independent cascade. Also
            'spectral', 'voterank', 'wvoterank', 'degree_discount', 'collective_influence', 'finder', 'random', or any
            score procedure's top k.
        probability: Of each edge, for 'imm': a number, an edge column, or 'weighted_cascade'. 'degree_discount' takes its mean.
        epsilon: Halving it quadruples the samples.
        radius: For 'collective_influence'.
        options: Arguments for a score procedure, such as `{damping: 0.9}`.
        max_core: The most 2-core nodes for 'spectral', which needs 24 bytes times their square.

    Example:
        SELECT rank, node, gain FROM select_seeds('karate', k := 3, probability := 0.1)
    """
    is_unused = probability == WEIGHTED_CASCADE and method.lower() not in ("imm", "degree_discount")
    probabilities = np.zeros(0) if is_unused else arc_probabilities(graph, probability)
    selector = Selector(graph, context, probabilities, epsilon, radius, options, max_core)
    seeds, gains = selector.select(method.lower(), seed_count(graph, k))
    classes = selector.classes or spectral.Classes(np.zeros(0, int), np.zeros(0, int), np.zeros(0))
    return Parts(
        {"rank": np.arange(1, len(seeds) + 1), "node": seeds, "gain": gains},
        classes={"node": classes.nodes, "class": classes.number, "similarity": classes.similarity},
    )


def seed_count(graph: Graph, k: float) -> int:
    """Return the number of seeds that `k` asks for, as a count or, below 1, as a share of the nodes."""
    if k >= 1 and k % 1:
        raise UsageError(f"k must be a whole number, or a share below 1, not {k:g}.")
    if k > graph.n:
        raise UndefinedError(f"The graph has only {graph.n:,} nodes, so it cannot give {k:,.0f} seeds; lower k.")
    return int(k) if k >= 1 else max(1, round(k * graph.n))


def check_method(context: Context, method: str) -> None:
    """Raise a UsageError unless the name is that of a method or a score procedure."""
    if method not in METHODS and method not in context.score_names():
        raise UsageError(f"There is no method {method!r}; {suggest(method, [*METHODS, *context.score_names()])}")


@dataclass
class Selector:
    """Chooses seeds on one graph by any method. It keeps the spectral classes once they are computed."""

    graph: Graph
    context: Context
    probabilities: Floats
    epsilon: float = 0.1
    radius: int = 2
    options: dict[str, Any] | None = None
    max_core: int = spectral.MAX_CORE
    classes: spectral.Classes | None = None

    def select(self, method: str, k: int) -> tuple[Ints, Floats]:
        """Return k seeds in order, and their gains, which are NaN for every method but 'imm'."""
        check_method(self.context, method)
        if method == "imm":
            return maximise(self.graph, self.context, self.probabilities, k, self.epsilon)
        return self._ranked(method, k), np.full(k, np.nan)

    def _ranked(self, method: str, k: int) -> Ints:
        graph = self.graph
        context = self.context
        if method == "spectral":
            self.classes = self.classes or spectral.classify(graph, context, self.max_core)
            return spectral.choose(graph, context, self.classes, k)
        if method in ("voterank", "wvoterank"):
            return voterank(graph, k, method == "wvoterank")
        if method == "degree_discount":
            return degree_discount(graph, k, float(self.probabilities.mean()) if graph.m else 0.0)
        if method == "collective_influence":
            return removal_order(graph.undirected(), context, self.radius, k)
        if method == "finder":
            return finder_order(graph.undirected(), context, k)
        if method == "random":
            return context.random().permutation(graph.n)[:k]
        return np.argsort(-context.scorer(method, self.options)(graph, context), kind="stable")[:k]
