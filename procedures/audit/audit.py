"""The procedures `audit_rank` and `crossrank`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice
from typing import Annotated, Any, Literal

import numpy as np
import pyarrow as pa

from graphdb.api import (
    Between,
    Column,
    Context,
    Count,
    Floats,
    Graph,
    Ints,
    Layer,
    Memory,
    Nodes,
    NodeValues,
    Parts,
    Positive,
    Rows,
    Table,
    UsageError,
    procedure,
)
from graphdb.procedures.audit import attributed, layers, losses
from graphdb.procedures.audit.greedy import Auditor, baseline
from graphdb.procedures.audit.losses import Loss, LossName
from graphdb.procedures.audit.network import AuditedGraph, shown
from graphdb.procedures.audit.ranker import Ranker, Ranking
from graphdb.procedures.audit.removal import by_removal, overlooked
from graphdb.procedures.audit.swaps import Swaps
from graphdb.procedures.audit.task import Picks, Task

Kind = Literal["node", "edge", "node_attribute", "edge_attribute", "cross_layer"]
_ELEMENT = "kind, layer, source, target_layer, target"
_BASELINES = ("degree", "pagerank", "hits", "random")


def _memory(arguments: Mapping[str, Any]) -> Memory:
    """Return the memory of an audit. Estimating removals takes more than following derivatives, and searching most."""
    estimates = arguments["method"] == "removal" or arguments["target"] is not None
    if arguments["method"] == "search":
        return Memory(per_edge=105, per_node=320, edge_rows=44)
    if estimates:
        return Memory(per_edge=80, per_node=250, edge_rows=44)
    return Memory(per_edge=54, per_node=175, edge_rows=44)


@procedure("layer: VARCHAR, node, score: DOUBLE", memory=Memory(per_edge=100, per_node=200))
def crossrank(
    graph: Graph,
    context: Context,
    layer: Layer = "snapshot",
    main: Table | None = None,
    sources: Nodes | None = None,
    ranking: Ranking = "unnormalized",
    coupling: Positive | None = None,
    damping: Positive | None = None,
    tolerance: Positive = 1e-10,
) -> Rows:
    """Who matters in each layer of a network, such as a month or a field, counting their standing in the other layers.

    A node scores in each layer where it has an edge. Its copies share score as strongly as `main` joins their layers.
    Scores sum to 1. (Ni et al. 2014, as in Wang et al. 2020)

    Args:
        layer: An edge column, or 'snapshot'.
        main: A subquery of (layer, layer, weight). Omitted: the Jaccard overlap of the layers' nodes.
        sources: Restart only at these nodes.
        ranking: 'pagerank' divides a node's score among its edges, 'unnormalized' sends it whole along each, and
            'symmetric' divides by the root of both ends' strengths.
        coupling: The weight between copies per unit of `main`. Omitted: both kinds of edge get the same largest
            eigenvalue.
        damping: Omitted: 0.85, or 0.5/λ₁ for 'unnormalized'.
        tolerance: Stop at this relative change per step.

    Example:
        SELECT layer, node, score FROM crossrank('payments', ranking := 'symmetric') ORDER BY score DESC LIMIT 3
    """
    network = layers.embed(graph, context, main, coupling, ranking == "unnormalized")
    return network.node_columns | {"score": Ranker(network, context, ranking, damping, sources, tolerance).normalized}


@procedure(
    f"rank: BIGINT, {_ELEMENT}, node, influence: DOUBLE, change: DOUBLE, loss: DOUBLE",
    parts={
        "edges": f"{_ELEMENT}, influence: DOUBLE, gradient: DOUBLE",
        "nodes": "kind, layer, node, influence: DOUBLE, score",
    },
    help_from=crossrank,
    memory=_memory,
)
def audit_rank(
    graph: Graph,
    context: Context,
    element: Literal["edge", "node", "subgraph", "main"] = "edge",
    k: Count = 10,
    ranking: Ranking | None = None,
    loss: LossName | None = None,
    sources: Nodes | None = None,
    target: Nodes | None = None,
    direction: Literal["raise", "lower", "both"] | None = None,
    method: Literal["aurora", "random", "degree", "pagerank", "hits", "search", "removal"] = "aurora",
    relative: bool = True,
    p: Annotated[float, Between(1)] = 3.0,
    loss_weights: NodeValues | None = None,
    matrix: Table | None = None,
    attributes: list[Column] | None = None,
    kinds: list[Kind] | None = None,
    layer: Layer | None = None,
    main: Table | None = None,
    coupling: Positive | None = None,
    damping: Positive | None = None,
    tolerance: Positive = 1e-10,
) -> Parts:
    """Why a node ranks where it does, or which edges or nodes a whole ranking depends on most.

    Elements are picked and removed one at a time, watching a loss: the score of `target`, or a measure of all scores,
    scaled to sum to 1. `loss` is its value so far, and `change` its exact distance from the start. `influence`,
    positive if the element holds the loss up, is the derivative when picked or, with 'removal', the exact fall. The
    parts give every derivative before any removal. Inapplicable columns are left out. (Wang et al. 2020)

    Args:
        element: What to pick. 'subgraph' picks nodes and removes the edges among them; 'main' picks links between
            layers.
        k: How many.
        ranking: As in `crossrank`. Omitted: 'pagerank', or 'unnormalized' with `layer`.
        loss: The squared length 'l2' (the default), 'lp', 'softmax', 'energy' or 'weighted_mean'.
        sources: Restart only at these nodes, which are never picked.
        target: Nodes to explain, never picked. The loss is their total score.
        direction: Pick what raises the loss, lowers it, or both. Omitted: 'both' with `target`, else the first pick's
            direction, so that changes add up.
        method: 'aurora' follows the derivative, which under 'pagerank' overlooks a node's only outgoing edge. 'removal'
            tries the likeliest few removals, and suits `target`. 'search', the slowest, improves the best method's
            picks by exact swaps, so it is never worse. The others are the paper's baselines.
        relative: Multiply each derivative by its edge's weight, to judge whole edges, unlike the paper.
        p: The norm, for 'lp'.
        loss_weights: Each node's weight, for 'weighted_mean'.
        matrix: A subquery of (node, node, value), for 'energy'. Omitted: identity plus Laplacian.
        attributes: Categorical node or edge columns to rank with the graph; '*' is every node column.
        kinds: With `attributes` or `layer`, pick only these kinds.
        layer: An edge column, or 'snapshot', to audit `crossrank`.

    Example:
        SELECT source, target, influence, loss FROM audit_rank('karate', target := '1', k := 3, method := 'removal')
    """
    kind = ranking or ("unnormalized" if layer else "pagerank")
    if layer and attributes:
        raise UsageError("layer does not go with attributes; leave one of them out.")
    if not layer and (element == "main" or main is not None):
        raise UsageError("Links between layers need layers; add layer := 'snapshot', or an edge column.")
    if layer:
        network = layers.embed(graph, context, main, coupling, kind == "unnormalized")
    else:
        network = attributed.embed(graph, attributes) if attributes else AuditedGraph.plain(graph)
    chosen_loss = _loss(graph, network, loss, target, p, loss_weights, matrix)
    sign = {"raise": 1, "lower": -1, "both": 0, None: None if target is None else 0}[direction]

    if direction in ("raise", "lower") and method in _BASELINES:
        context.note(f"The method {method!r} picks by a fixed rule, so direction has no effect.")

    def auditor() -> Auditor:
        return Auditor(Ranker(network, context, kind, damping, sources, tolerance), chosen_loss, relative, sign)

    links = network.main_links if element == "main" and network.main_links else network.links
    spared = np.concatenate([nodes for nodes in (sources, target, np.zeros(0, int)) if nodes is not None])

    task = Task(context, network, links, element, k, kinds, spared)

    def picks() -> Rows:
        one = auditor()
        start = one.value()
        steps = []
        explains = target is not None and method == "aurora" and relative and element in ("edge", "node")
        hidden = overlooked(one, task) if explains and kind != "unnormalized" else {}
        for picked, influence in islice(_picks(one, task, method), k):
            steps.append((picked, influence, one.value()))
            context.monitor.progress("picks", len(steps), k)
        if len(steps) < k:
            context.note(f"Only {len(steps):,} of {k:,} could be picked; no other has an influence in that direction.")
        which, influences, values = np.array(steps, float).reshape(-1, 3).T
        weakest = min(np.abs(influences), default=0)
        if any(effect > weakest for missed, effect in hidden.items() if missed not in which):
            context.note(
                f"Some {element}s that are not listed may matter more: this method overlooks an edge that is all or "
                "most of what leaves a node. Use method := 'removal' to count those too."
            )
        names = shown(links.columns if element in ("edge", "main") else network.node_columns, which.astype(int))
        return {
            "rank": np.arange(1, len(steps) + 1),
            **names,
            "influence": influences,
            "change": np.abs(values - start),
            "loss": values,
        }

    def of_edges() -> Rows:
        one = auditor()
        return links.columns | {
            "influence": one.of_links(one.influence(), links),
            "gradient": links.total(one.gradient()) * links.factor,
        }

    def of_nodes() -> Rows:
        one = auditor()
        return network.node_columns | {
            "influence": one.of_nodes(one.influence()).astype(float),
            "score": one.ranker.normalized,
        }

    return Parts(picks, edges=of_edges, nodes=of_nodes)


def _picks(auditor: Auditor, task: Task, method: str) -> Iterator[tuple[int, float]]:
    """Yield the method's picks with their influence, removing each from the auditor's ranking."""
    if method == "search":
        return _searched(auditor, task)
    if method == "removal":
        return by_removal(auditor, task)
    if method == "aurora":
        return task.follow(auditor, task.allowed(auditor), None)
    of_nodes, of_edges = baseline(method, auditor.ranker, task.context)
    return task.follow(auditor, task.allowed(auditor), task.links.total(of_edges) if task.picks_links else of_nodes)


def _searched(auditor: Auditor, task: Task) -> Iterator[tuple[int, float]]:
    """Start from every other method's picks, improve the best by swaps, and yield the result as `_picks` does."""

    def found_by(method: str, sign: int | None = auditor.sign) -> Picks:
        own = replace(auditor, ranker=auditor.ranker.without(np.zeros(0, np.int64)), sign=sign)
        return tuple(picked for picked, _ in islice(_picks(own, task, method), task.k))

    def in_each_direction(method: str) -> list[Picks]:
        """Return the method's picks for each sign that is allowed.

        The first pick's direction need not be that of the largest change, and swaps never reverse a set's direction.
        """
        if auditor.sign is None:
            signs = [1, -1]
        elif auditor.sign == 0:
            signs = [0, 1, -1]
        else:
            signs = [auditor.sign]
        return [found_by(method, sign) for sign in signs]

    # Two rounds, since the derivatives and the estimates each lead to sets that the other misses.
    allowed = task.allowed(auditor)
    starts = [*in_each_direction("aurora"), *map(found_by, _BASELINES)]
    best = Swaps(auditor, task, task.derivatives, allowed).improve(starts, task.k)
    best = Swaps(auditor, task, task.estimates, allowed).improve([best, *in_each_direction("removal")], task.k)
    places = np.zeros(len(allowed))
    places[[*best]] = np.arange(len(best), 0, -1)
    return task.follow(auditor, places > 0, places)


def _loss(
    graph: Graph,
    network: AuditedGraph,
    name: str | None,
    target: Ints | None,
    p: float,
    weights: Floats | None,
    matrix: pa.Table | None,
) -> Loss:
    """Return the loss that the arguments ask for."""
    if target is not None:
        if name not in (None, "weighted_mean") or weights is not None:
            raise UsageError("target is a loss of its own; leave out loss and loss_weights.")
        return losses.weighted_mean(network.stands_for(target).astype(float))
    if not name:
        if weights is not None:
            name = "weighted_mean"
        elif matrix is not None:
            name = "energy"
        else:
            name = "l2"
    if name == "weighted_mean":
        if weights is None:
            raise UsageError("The weighted mean needs loss_weights or target; give one.")
        return losses.weighted_mean(network.spread(weights))
    if name == "energy":
        return losses.energy(graph, network, matrix)
    return {"l2": losses.squared_length, "lp": losses.p_norm(p), "softmax": losses.soft_maximum}[name]
