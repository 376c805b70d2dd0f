"""The procedures `dismantle`, `robustness` and `repair`. All drop directions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np

from graphdb.api import (
    Between,
    Context,
    Floats,
    Graph,
    Ints,
    Memory,
    Nodes,
    NodeValues,
    Parts,
    Rows,
    UsageError,
    procedure,
)
from graphdb.procedures.common.disjoint_set import largest_after
from graphdb.procedures.dismantling.collective import Radius, removal_order
from graphdb.procedures.dismantling.finder.order import FINDER_MEMORY, finder_order
from graphdb.procedures.dismantling.reinsertion import (
    Rule,
    fewest_components,
    most_components,
    reinsert,
    smallest_component,
)
from graphdb.procedures.dismantling.search import LEAST_COST, default_passes, improve

Cost = NodeValues | Literal["degree"] | None
_RULES: dict[str, Rule | None] = {"cidr": smallest_component, "ci_reinsertion": fewest_components, "ci": None}


def _memory(arguments: Mapping[str, Any]) -> Memory:
    if arguments["method"] == "finder":
        return FINDER_MEMORY
    return Memory(per_edge=24, per_node=50, thread_per_node=16)


@procedure(
    "rank: BIGINT, node, largest: BIGINT",
    parts={"summary": "robustness: DOUBLE, to_half: BIGINT, to_one_percent: BIGINT"},
    weights="ignored",
    memory=_memory,
)
def dismantle(
    graph: Graph,
    context: Context,
    method: Literal["search", "cidr", "ci_reinsertion", "ci", "finder"] = "search",
    radius: Radius = 2,
    passes: Annotated[int, Between(0, 10**9)] | None = None,
    cost: Cost = None,
) -> Parts:
    """Which nodes to remove, and in what order, so that the network falls apart soonest.

    `largest` is the largest component's size after each removal. `summary` gives the robustness R, and how many
    removals bring that size below 50% and 1% of the nodes. Directions are dropped. (Morone and Makse 2015; Zhu 2018)

    Args:
        method: 'ci' removes by collective influence. 'ci_reinsertion' and 'cidr' then put back first the nodes joining
            the fewest components, or the fewest nodes. 'search' improves the best CIDR at `radius`, 0 and 1. 'finder'
            is a small neural network trained on generated graphs (Fan et al. 2020).
        radius: Of collective influence. 0 is the degree.
        passes: The effort of 'search'. Omitted: 4 to 2,000, fewer on larger graphs.
        cost: Each node's removal cost, or 'degree'. It weights R, which 'search' lowers.

    Example:
        SELECT rank, node, largest FROM dismantle('karate') LIMIT 5
    """
    graph = graph.undirected()
    costs = _costs(graph, cost)
    if method == "search":
        starts = context.map("starts", _cidr, list(dict.fromkeys([radius, 0, 1])), graph)
        orders = list(starts)
        if costs is not None:
            orders.append(_cheap_first(graph, context, costs))
        best = min(orders, key=lambda order: _summary(largest_after(graph, order), order, costs)["robustness"])
        order = improve(graph, context, best, default_passes(graph) if passes is None else passes, costs)
    elif method == "finder":
        order = finder_order(graph, context, graph.n)
    else:
        order = influence_order(graph, context, radius, _RULES[method])
    largest = largest_after(graph, order)
    return Parts(
        {"rank": np.arange(1, graph.n + 1), "node": order, "largest": largest[1:]},
        summary=_summary(largest, order, costs),
    )


@procedure(
    "robustness: DOUBLE, to_half: BIGINT, to_one_percent: BIGINT",
    parts={"curve": "rank: BIGINT, node, largest: BIGINT"},
    weights="ignored",
    memory=Memory(per_edge=16, per_node=48),
)
def robustness(graph: Graph, context: Context, ranking: NodeValues, cost: Cost = None) -> Parts:
    """How well the network holds together when nodes are removed in an order of your own.

    `robustness` is the largest component's mean share of the nodes as they go; lower is a stronger attack. Other
    columns and the part `curve` are as in `dismantle`. (Schneider et al. 2011)

    Args:
        ranking: Node scores. The highest goes first, unscored nodes last.
        cost: Each node's removal cost, or 'degree'. It weights `robustness`.

    Example:
        FROM robustness('karate', ranking := (SELECT node, score FROM degree('karate')))
    """
    if np.isnan(ranking).all():
        context.note("ranking gives no node a score, so the order is arbitrary.")
    elif unranked := np.isnan(ranking).sum():
        context.note(f"ranking gives {unranked:,} node(s) no score; they go last, in the order of their names.")
    order = np.argsort(-ranking, kind="stable")
    graph = graph.undirected()
    largest = largest_after(graph, order)
    return Parts(
        _summary(largest, order, _costs(graph, cost)),
        curve={"rank": np.arange(1, graph.n + 1), "node": order, "largest": largest[1:]},
    )


@procedure("rank: BIGINT, node, largest: BIGINT", weights="ignored", memory=Memory(per_edge=16, per_node=32))
def repair(graph: Graph, context: Context, removed: Nodes) -> Rows:
    """Which of the removed nodes to bring back first, so that the network is whole again soonest.

    The node joining the most components returns next. `largest` is the largest component's size after each return.
    Directions are dropped. Above 2,000 nodes, they return in about 1,000 batches. (Zhu 2018)

    Args:
        removed: The nodes that are out.

    Example:
        FROM repair('karate', removed := ['1', '3', '33', '34'])
    """
    graph = graph.undirected()
    order = reinsert(graph, context, removed[::-1], most_components, max(1, len(removed) // 1000))
    everyone = np.concatenate([np.setdiff1d(np.arange(graph.n), order), order])
    return {
        "rank": np.arange(1, len(order) + 1),
        "node": order,
        "largest": largest_after(graph, everyone[::-1])[len(order) - 1 :: -1],
    }


def influence_order(graph: Graph, context: Context, radius: int, rule: Rule | None) -> Ints:
    """Remove by collective influence until the largest component is under 1% of the nodes, then reinsert by a rule."""
    order = removal_order(graph, context, radius, graph.n)
    if rule is None:
        return order
    count = int(np.argmax(largest_after(graph, order) < max(graph.n / 100, 2)))
    returned = reinsert(graph, context, order[:count], rule, max(1, graph.n // 1000))
    return np.concatenate([returned[::-1], order[count:]])


def _cidr(graph: Graph, radius: int) -> Ints:
    return influence_order(graph, Context(), radius, smallest_component)


def _costs(graph: Graph, cost: Cost) -> Floats | None:
    """Return each node's share of the total cost, or None if no costs are given or all are 0."""
    if cost is None:
        return None
    costs = graph.degrees().astype(float) if isinstance(cost, str) else np.asarray(cost, float)
    if len(unfit := np.flatnonzero(~np.isfinite(costs) | (costs < 0))):
        first = "none" if np.isnan(costs[unfit[0]]) else f"{costs[unfit[0]]:g}"
        raise UsageError(
            f"{len(unfit):,} of {graph.n:,} nodes have no cost, or a negative one ({graph.name(int(unfit[0]))!r} has "
            f"{first}); give each a number of 0 or more."
        )
    if not costs.any():
        return None  # all cost the same
    costs = costs / costs.max()
    return costs / costs.sum()


def _cheap_first(graph: Graph, context: Context, costs: Floats) -> Ints:
    """Return a removal order by building the graph backwards from nothing.

    The nodes that join the fewest others for their cost are added first.
    """
    prices = np.maximum(costs, LEAST_COST)
    everyone = np.argsort(-graph.degrees() / prices, kind="stable")
    return reinsert(
        graph, context, everyone, lambda near: (1 + near.total) / prices[near.nodes], max(1, graph.n // 200)
    )[::-1]


def _summary(largest: Ints, order: Ints, costs: Floats | None) -> Rows:
    n = len(largest) - 1
    return {
        "robustness": largest[1:].sum() / n**2 if costs is None else (largest[1:] * costs[order]).sum() / n,
        "to_half": np.argmax(largest < n / 2),
        "to_one_percent": np.argmax(largest < n / 100),
    }
