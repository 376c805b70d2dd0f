"""The procedure `similar`.

A node's candidates are two steps away. Where that is much work, the list of its largest neighbour is not read whole:
the nodes that share only this hub differ only in their degree, so the best of them are the first in a sorted list.
"""

from __future__ import annotations

from typing import Any, Literal, get_args

import numpy as np

from graphdb.api import (
    BOTH_BACKENDS,
    Context,
    Count,
    Floats,
    Graph,
    Ints,
    LimitError,
    Memory,
    Nodes,
    Rows,
    graph_tool,
    inlined,
    kernel,
    procedure,
)
from graphdb.procedures.common.arrays import grown
from graphdb.procedures.common.sets import Sets, holds
from graphdb.procedures.paths.shortest import Direction

Measure = Literal["jaccard", "cosine", "adamic_adar", "common"]
_JACCARD, _COSINE, _ADAMIC_ADAR, _COMMON = range(4)
MAX_STEPS = 10**11
MAX_ROWS = 10**8
_STEPS_PER_TASK = 2 * 10**7
_MAX_GRAPH_TOOL_PAIRS = 10**8


@procedure(
    "node, other: NODE, score: DOUBLE",
    weights="ignored",
    memory=Memory(per_edge=80, per_node=400, thread_per_node=24),
    backends=BOTH_BACKENDS,
)
def similar(
    graph: Graph,
    context: Context,
    sources: Nodes | None = None,
    measure: Measure = "jaccard",
    top: Count = 10,
    unlinked: bool = False,
    direction: Direction = "all",
) -> Rows:
    """Who has the same partners: for each source, the nodes that share most of its neighbours.

    The most alike come first, with ties in node order. Nodes sharing none have no row. (Liben-Nowell and Kleinberg
    2007)

    Args:
        sources: The nodes to match. Omitted: all.
        measure: 'common' counts shared neighbours. 'jaccard' divides that by the neighbours of either, 'cosine' by the
            degrees' geometric mean. 'adamic_adar' counts each as 1 / ln(its degree).
        top: The most rows for a source.
        unlinked: Only pairs with no edge either way: possible next links.
        direction: Compare whom they pay ('out'), who pays them ('in'), or both as one set ('all').

    Example:
        SELECT other, score FROM similar('karate', sources := ['1'], unlinked := true, top := 3)
    """
    sources = np.arange(graph.n, dtype=np.int32) if sources is None else sources.astype(np.int32)
    graph = graph.undirected() if direction == "all" else graph
    own, back = (graph.incoming, graph.outgoing) if direction == "in" else (graph.outgoing, graph.incoming)
    lists = (Sets(*own[:2]), Sets(*back[:2]))
    code = get_args(Measure).index(measure)
    steps, at_hub = _two_steps(*own[:2], back.start, sources)
    if np.minimum(steps, min(top, graph.n)).sum() > MAX_ROWS:
        raise LimitError(f"similar might give over {MAX_ROWS:,} rows; lower top, or give fewer sources.")
    if context.uses_graph_tool:
        return _by_graph_tool(graph, *lists, sources, code, top, unlinked, steps.sum())
    best_first: Ints = np.empty(0, np.int32)
    if at_hub.sum() > 8 * graph.m:
        steps = steps - at_hub
        best_first = _by_degree(*lists) if code in (_JACCARD, _COSINE) else back.neighbors
    if steps.sum() > MAX_STEPS:
        raise LimitError(
            f"Nodes that share several hubs would take {steps.sum():.2g} steps to compare, and the limit is "
            f"{MAX_STEPS:.0g}; give fewer sources, or a subquery without the hubs as the graph."
        )
    cuts = np.flatnonzero(np.diff(np.cumsum(steps + 100) // _STEPS_PER_TASK)) + 1
    shared = (tuple(lists[0]), tuple(lists[1]), best_first, code, top, unlinked)
    found = context.map("similar", _most_alike, np.split(sources, cuts), *shared)
    return dict(zip(("node", "other", "score"), map(np.concatenate, zip(*found, strict=True)), strict=True))


def _by_degree(own: Sets, back: Sets) -> Ints:
    """Return the members of `back`, with each list in order of degree."""
    order = np.argsort(own.sizes, kind="stable").astype(np.int32)
    return order[own.take(order).transposed(back.total).members]


@kernel
def _two_steps(start: Ints, neighbors: Ints, back_start: Ints, sources: Ints) -> tuple[Ints, Ints]:
    """Count each source's walks of two steps, and those of them that pass its largest neighbour."""
    steps = np.zeros(len(sources), np.int64)
    at_hub = np.zeros(len(sources), np.int64)
    for i, node in enumerate(sources):
        for shared in neighbors[start[node] : start[node + 1]]:
            steps[i] += back_start[shared + 1] - back_start[shared]
            at_hub[i] = max(at_hub[i], back_start[shared + 1] - back_start[shared])
    return steps, at_hub


@kernel
def _most_alike(own: Any, back: Any, best_first: Ints, measure: int, top: int, unlinked: bool, sources: Ints) -> Any:
    """Return the columns node, other and score for these sources.

    Unless `best_first` is empty, it holds the lists of `back` with the best candidates first, and each source's largest
    neighbour is read from there.
    """
    start, neighbors = own
    back_start, back_neighbors = back
    n = len(start) - 1
    overlap = np.zeros(n)
    candidates = np.empty(n, np.int32)
    barred_for = np.zeros(n, np.int32)
    nodes = np.empty(64, np.int32)
    others = np.empty(64, np.int32)
    scores = np.empty(64)
    size = 0
    for node in sources:
        mine = neighbors[start[node] : start[node + 1]]
        hub = -1
        count = 0
        barred_for[node] = node + 1
        if unlinked:
            barred_for[mine] = barred_for[back_neighbors[back_start[node] : back_start[node + 1]]] = node + 1
        if len(best_first):
            for shared in mine:
                if hub < 0 or back_start[shared + 1] - back_start[shared] > back_start[hub + 1] - back_start[hub]:
                    hub = shared
        for shared in mine:
            if shared == hub:
                continue
            worth = _worth(back_start, shared, measure)
            for other in back_neighbors[back_start[shared] : back_start[shared + 1]]:
                if barred_for[other] != node + 1:
                    candidates[count] = other
                    count += overlap[other] == 0
                    overlap[other] += worth
        if hub >= 0:
            worth = _worth(back_start, hub, measure)
            enough = count + top
            for other in candidates[:count]:
                overlap[other] += worth * holds(start, neighbors, other, hub)
            for other in best_first[back_start[hub] : back_start[hub + 1]]:
                if count == enough:
                    break
                if overlap[other] == 0 and barred_for[other] != node + 1:
                    candidates[count] = other
                    overlap[other] = worth
                    count = count + 1
        found = np.empty(count)
        for i, other in enumerate(candidates[:count]):
            found[i] = _score(overlap[other], len(mine), start[other + 1] - start[other], measure)
            overlap[other] = 0
        best = _best(candidates[:count], found, top)
        if size + len(best) > len(nodes):
            nodes = grown(nodes, size + len(best))
            others = grown(others, size + len(best))
            scores = grown(scores, size + len(best))
        for i in best:
            nodes[size] = node
            others[size] = candidates[i]
            scores[size] = found[i]
            size = size + 1
    return nodes[:size], others[:size], scores[:size]


@inlined
def _worth(back_start: Ints, shared: int, measure: int) -> float:
    """Return what one shared neighbour adds to the overlap."""
    return 1 / np.log(max(back_start[shared + 1] - back_start[shared], 2)) if measure == _ADAMIC_ADAR else 1.0


@inlined
def _score(overlap: float, degree: int, other_degree: int, measure: int) -> float:
    if measure == _JACCARD:
        return overlap / (degree + other_degree - overlap)
    if measure == _COSINE:
        return np.sqrt(overlap * overlap / (degree * other_degree))  # so that equal fractions give equal scores
    return np.rint(overlap * 1e10) / 1e10  # so that the order of a sum splits no tie


@kernel
def _best(others: Ints, scores: Floats, top: int) -> Ints:
    """Return the places of the `top` best, by falling score and then by node."""
    places = np.arange(len(scores))
    if len(scores) > top:
        places = places[scores >= np.partition(scores, len(scores) - top)[len(scores) - top]]
    places = places[np.argsort(others[places])]
    return places[np.argsort(-scores[places], kind="mergesort")[:top]]


def _by_graph_tool(
    graph: Graph, own: Sets, back: Sets, sources: Ints, measure: int, top: int, unlinked: bool, steps: int
) -> Rows:
    if steps > _MAX_GRAPH_TOOL_PAIRS:
        raise LimitError(f"graph-tool would be given over {_MAX_GRAPH_TOOL_PAIRS:,} pairs; leave out backend.")
    first = own.take(sources)
    second = back.take(first.members)
    pairs = Sets.of_pairs(graph.n, sources[first.owners][second.owners], second.members)
    node = pairs.owners.astype(np.int64)
    other = pairs.members.astype(np.int64)
    kept = node != other
    if unlinked:
        for lists in (own, back):
            kept &= ~np.isin(node << 32 | other, lists.owners.astype(np.int64) << 32 | lists.members)
    node = node[kept]
    other = other[kept]
    score = np.empty(0)
    if len(node):
        converted, _ = graph_tool.build(graph.n, own.owners, own.members, True)
        kind = ("jaccard", "salton", "inv-log-weight", "dice")[measure]
        chosen = np.column_stack([node, other])
        score = np.array(graph_tool.module("topology").vertex_similarity(converted, kind, vertex_pairs=chosen))
        score = (score * (own.sizes[node] + own.sizes[other]) / 2 if measure == _COMMON else score).round(10)
    order = np.lexsort((other, -score, node))
    order = order[np.arange(len(node)) - np.searchsorted(node, node) < top]
    return {"node": node[order], "other": other[order], "score": score[order]}
