"""The procedure `cascade`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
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
    Ints,
    Memory,
    Nodes,
    NodeValues,
    Parts,
    Rows,
    Table,
    UsageError,
    procedure,
)
from graphdb.procedures.cascades.attributes import Attributes, with_node_data
from graphdb.procedures.cascades.fitted import Fitted
from graphdb.procedures.cascades.formula import note_strays
from graphdb.procedures.cascades.model import Method, Model, starting_probabilities
from graphdb.procedures.cascades.prior import own_values
from graphdb.procedures.cascades.simulation import Estimate
from graphdb.procedures.cascades.timed import simulate_in_time
from graphdb.procedures.cascades.watch_list import DIGITS, exposures, watch_ranks
from graphdb.procedures.common.arcs import WEIGHTED_CASCADE, arc_probabilities, arcs_of


def _backends(given: Mapping[str, Any]) -> Sequence[str]:
    is_plain = (given["model"], given["method"], given["in_time_order"]) == ("ic", "complete", False)
    return BOTH_BACKENDS if is_plain else ("native",)


@procedure(
    "node, probability: DOUBLE, prior: DOUBLE, stderr: DOUBLE, exposure: DOUBLE, watch_rank: BIGINT",
    parts={
        "edges": "source, target, probability: DOUBLE, risk: DOUBLE",
        "summary": "total: DOUBLE, stderr: DOUBLE, prior_total: DOUBLE",
    },
    reads=lambda arguments: ["*"] if arguments["fit"] is not None else ["weight"],
    memory=Memory(per_edge=64, per_node=80, thread_per_node=24, edge_rows=64),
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
    node_data: Table | None = None,
) -> Parts:
    """Who is at risk: each node's probability of falling, on its own or because its neighbours do.

    In this generalized cascade, nodes start independently with their `prior`, and falls travel along edges. `exposure`
    sums a node's incoming weights, each times its source's probability. `watch_rank` orders by probability, then
    exposure, with certain starters last. `stderr` is NULL without simulation. The part `edges` lists undirected edges
    both ways; `risk` is an edge's probability times its source's, ignoring echoes. (Bóta 2014, chapter 4)

    Args:
        prior: Each node's own probability; 0 if missing.
        sources: Nodes that start for certain.
        probability: A number, an edge column, or 'weighted_cascade' (the default): each edge's share of its target's
            incoming edges, by `weight` if given.
        model: 'ic', independent cascade: each edge gets one try. 'lt', linear threshold: a node falls when its fallen
            neighbours' probabilities reach a uniform threshold.
        method: 'complete' simulates cascades; 'edge' only the edges, with less noise per run. 'message_passing' is
            exact on trees, too high among short cycles. 'neighborhood' looks two steps back. 'linear' sums all walks,
            and suits small probabilities.
        runs: The number of simulations.
        fit: A table or subquery from `fit_cascade`, replacing `probability`. With a learned prior, give `prior` and
            `sources` only as in the fit.
        communities: A subquery of (community, node), if the fit had one.
        in_time_order: Risk crosses an edge only with a record no earlier than its source's fall. Starters fall before
            all records. Needs 'complete'; without `snapshot`, merges all.
        node_data: Node features that change with time, for the fit: a table or subquery of (snapshot, node, …).

    Example:
        SELECT node, prior, probability, exposure FROM cascade('payments', snapshot := '2024-03',
            prior := 'default_probability', probability := 0.1, method := 'edge', runs := 500) ORDER BY watch_rank LIMIT 3
    """
    if fit is None:
        if node_data is not None:
            raise UsageError("node_data holds the features of a fit; pass fit too, or leave it out.")
        start = starting_probabilities(graph, prior, sources)
        probabilities = arc_probabilities(graph, WEIGHTED_CASCADE if probability is None else probability)
    elif probability is not None:
        raise UsageError("fit gives the edges' probabilities; leave out probability.")
    else:
        graph = with_node_data(graph, node_data)
        start, probabilities = _apply(Fitted.from_table(fit), Attributes(graph, context, communities), prior, sources)
    if model == "lt":
        _check_totals(graph, probabilities)
    in_time = None
    if fit is not None and not in_time_order and not probabilities.any():
        found = Estimate(start, np.full(graph.n, np.nan), np.nan)  # a fit without the network needs no simulation
    elif not in_time_order:
        found = Model(graph, start, method, model == "lt", runs).estimate(context, probabilities)
    elif method != "complete" or graph.records is None:
        raise UsageError("in_time_order needs timed records and method := 'complete'; leave out method.")
    else:
        found, in_time = simulate_in_time(graph, graph.records, context, start, probabilities, model == "lt", runs)
    arcs = arcs_of(graph)
    if fit is None and probability is None and (found.probability[start < 1].round(DIGITS) == 1).sum() > 1:
        context.note(
            "By default a node falls for certain with its only source, so several reach probability 1; "
            "watch_rank orders them by exposure. Set probability, or learn it with fit_cascade."
        )

    def source_falls() -> Floats:
        return found.probability[arcs.source] if in_time is None else in_time

    def nodes() -> Rows:
        exposure = exposures(graph, source_falls())
        return {
            "node": np.arange(graph.n),
            "probability": found.probability,
            "prior": start,
            "stderr": found.stderr,
            "exposure": exposure,
            "watch_rank": watch_ranks(found.probability, start, exposure),
        }

    return Parts(
        nodes,
        edges=lambda: {
            "source": arcs.source,
            "target": arcs.target,
            "probability": probabilities,
            "risk": probabilities * source_falls(),
        },
        summary={"total": found.probability.sum(), "stderr": found.total_stderr, "prior_total": start.sum()},
    )


def _apply(fitted: Fitted, attributes: Attributes, prior: Floats | None, sources: Ints | None) -> tuple[Floats, Floats]:
    """Return each node's prior and each arc's probability under a saved fit."""
    graph = attributes.graph
    formula, coefficients = fitted.edges
    start = starting_probabilities(graph, prior, sources, fitted.prior is not None)
    if fitted.prior is not None:
        regression, weights = fitted.prior
        if ((start > 0) & (start < 1)).any() and not regression.builds_on_given:
            attributes.context.note("The fit's own prior replaces the given one, except where that is 1.")
        given = start
        start = regression.priors(graph, start, weights)
        note_strays(regression.terms, partial(own_values, graph, given), attributes.context)
    note_strays(formula.terms, attributes.values, attributes.context)
    return start, formula.probabilities(formula.design(attributes), coefficients)


def _check_totals(graph: Graph, probabilities: Floats) -> None:
    totals = np.bincount(arcs_of(graph).target, probabilities, graph.n)
    if totals.max() > 1 + 1e-9:
        node = int(np.argmax(totals))
        raise GraphDBError(
            f"The edges into {graph.name(node)!r} add up to {totals[node]:.4g}, but the threshold model allows 1; "
            "lower them, or use probability := 'weighted_cascade'."
        )
