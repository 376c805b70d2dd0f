"""`cascade`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from graphdb.api import (
    BOTH_BACKENDS,
    Column,
    Context,
    Count,
    Floats,
    Graph,
    GraphDBError,
    Memory,
    Nodes,
    NodeValues,
    Parts,
    Table,
    UsageError,
    procedure,
)
from graphdb.procedures.cascades.attributes import Attributes
from graphdb.procedures.cascades.formula import Formula
from graphdb.procedures.cascades.model import Method, Model, starting_probabilities
from graphdb.procedures.cascades.timed import simulate_in_time
from graphdb.procedures.common.arcs import WEIGHTED_CASCADE, arc_probabilities, arcs_of


def _backends(given: Mapping[str, Any]) -> Sequence[str]:
    is_plain = (given["model"], given["method"], given["in_time_order"]) == ("ic", "complete", False)
    return BOTH_BACKENDS if is_plain else ("native",)


@procedure(
    "node, probability: DOUBLE, prior: DOUBLE, stderr: DOUBLE",
    parts={
        "edges": "source, target, probability: DOUBLE, risk: DOUBLE",
        "summary": "total: DOUBLE, stderr: DOUBLE, prior_total: DOUBLE",
    },
    reads=lambda arguments: ["*"] if arguments["fit"] is not None else [],
    memory=Memory(per_edge=64, per_node=40, thread_per_node=24, edge_rows=64),
    backends=_backends,
    timed=lambda arguments: arguments["in_time_order"],
)
def cascade(
    graph: Graph,
    context: Context,
    prior: NodeValues | None = None,
    sources: Nodes | None = None,
    probability: float | Column | None = None,
    model: Literal["ic", "lt"] = "ic",
    method: Method = "complete",
    runs: Count = 10_000,
    fit: Table | None = None,
    communities: Table | None = None,
    in_time_order: bool = False,
) -> Parts:
    """Each node's probability of falling, on its own or through the network: the generalized cascade model.

    Nodes start independently with their `prior`, and infections travel along edges. `stderr` is NULL for the methods
    that do not simulate. In the part `edges`, an undirected edge stands in both directions, and `risk` is its
    probability times its source's: a guide to what travels along it, which ignores echoes. (Bóta 2014, chapter 4)

    Args:
        prior: Each node's own probability. A node without one has 0.
        sources: Nodes that start for certain.
        probability: A number, an edge column, or 'weighted_cascade' (the default): each edge's share of its target's
            edges in or, with `weight`, of their weight.
        model: 'ic', the independent cascade: each edge gets one try. 'lt', the linear threshold: a node falls when its
            fallen neighbours' probabilities add up to a uniform threshold.
        method: 'complete' simulates cascades. 'edge' simulates only the edges, and has less noise for a run.
            'message_passing' is exact on trees and too high among short cycles. 'neighborhood' looks two steps back.
            'linear' adds up all walks, and suits small probabilities.
        runs: The number of simulations.
        fit: The table that `fit_cascade` saved, or a subquery of it, in place of `probability`.
        communities: A subquery of (community, node), if the fit was given one.
        in_time_order: Risk crosses an edge only with one of its records that is no earlier than the fall of its source.
            Starters fall before the first record. It needs 'complete', and without `snapshot` it merges all.

    Example:
        SELECT node, prior, probability FROM cascade('payments', snapshot := '2024-03', prior := 'default_probability',
            probability := 0.1, method := 'edge', runs := 500) ORDER BY probability - prior DESC LIMIT 3
    """
    start, arcs = starting_probabilities(graph, prior, sources), arcs_of(graph)
    if fit is None:
        probabilities = arc_probabilities(graph, WEIGHTED_CASCADE if probability is None else probability)
    elif probability is not None:
        raise UsageError("fit gives the edges' probabilities; leave out probability.")
    else:
        formula, coefficients = Formula.from_rows(fit)
        probabilities = formula.probabilities(formula.design(Attributes(graph, context, communities)), coefficients)
    if model == "lt":
        _check_totals(graph, probabilities)
    in_time = None
    if not in_time_order:
        found = Model(graph, start, method, model == "lt", runs).estimate(context, probabilities)
    elif method != "complete" or graph.records is None:
        raise UsageError("in_time_order needs timed records and method := 'complete'; leave out method.")
    else:
        found, in_time = simulate_in_time(graph, graph.records, context, start, probabilities, model == "lt", runs)
    return Parts(
        {"node": np.arange(graph.n), "probability": found.probability, "prior": start, "stderr": found.stderr},
        edges=lambda: {
            "source": arcs.source,
            "target": arcs.target,
            "probability": probabilities,
            "risk": probabilities * (found.probability[arcs.source] if in_time is None else in_time),
        },
        summary={"total": found.probability.sum(), "stderr": found.total_stderr, "prior_total": start.sum()},
    )


def _check_totals(graph: Graph, probabilities: Floats) -> None:
    totals = np.bincount(arcs_of(graph).target, probabilities, graph.n)
    if totals.max() > 1 + 1e-9:
        node = int(np.argmax(totals))
        raise GraphDBError(
            f"The edges into {graph.name(node)!r} add up to {totals[node]:.4g}, but the threshold model allows 1; "
            "lower them, or use probability := 'weighted_cascade'."
        )
