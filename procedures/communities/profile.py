"""What each community is like (Bóta 2014, sections 2.3 and 2.4)."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphdb.api import Column, Context, Floats, Graph, Ints, Memory, Rows, Table, kernel, procedure
from graphdb.procedures.common.arrays import grown
from graphdb.procedures.common.sets import Sets
from graphdb.procedures.communities.given import given_or_default
from graphdb.procedures.scores.pagerank import pagerank


@procedure(
    "community, size: BIGINT, edges: BIGINT, density: DOUBLE, hubs: BIGINT, gamma: DOUBLE, commonest, "
    "commonest_share: DOUBLE, spread: DOUBLE",
    memory=Memory(per_edge=20, per_node=95),
)
def community_profile(
    graph: Graph, context: Context, communities: Table | None = None, attribute: Column | None = None
) -> Rows:
    """What each community is like: its size, its density, and how alike its members are.

    `gamma` says whether its leaders also lead overall: Goodman and Kruskal's rank correlation between members' PageRank
    in the graph and in the community, NULL if all pairs tie. For `attribute`, `commonest` is the most frequent value,
    `commonest_share` its share of the known values, and `spread` the standard deviation of numbers, or of dates in
    years.

    Args:
        communities: A subquery of (community, node), and `is_hub` if known. Omitted: hub percolation's defaults.
        attribute: A node column.

    Example:
        SELECT * FROM community_profile('payments', snapshot := 'all', attribute := 'sector') LIMIT 3
    """
    sets, ids, is_hub = given_or_default(graph, context, communities)
    owners = sets.owners
    sizes = sets.sizes
    # One graph holds every community's own subgraph, with a node for each membership.
    source, target, edges = _inner_edges(*graph.outgoing, graph.directed, *sets)
    weights = None if graph.weights is None else graph.weights[edges]
    inner = Graph(graph.names.take(sets.members), source, target, graph.directed, weights, transient=True)
    counts = np.bincount(owners[source], minlength=sets.total)
    gamma = np.zeros(0)
    if sets.total:
        overall, local = (
            _levels(pagerank(one, context, tolerance=1e-12).rows(None)["score"]) for one in (graph, inner)
        )
        gamma = rank_agreement(sets, overall[sets.members], local)
    with np.errstate(invalid="ignore"):
        density = counts / (sizes * (sizes - 1) / (1 if graph.directed else 2))
    hubs = np.bincount(owners[is_hub[sets.members]], minlength=sets.total)
    rows = {"community": ids, "size": sizes, "edges": counts, "density": density, "hubs": hubs, "gamma": gamma}
    return rows | (_attribute_profile(sets, graph.node_column(attribute)) if attribute else {})


def _levels(scores: Floats) -> Ints:
    """Return ranks in which scores that differ only by rounding are tied."""
    order = np.argsort(scores)
    rises = np.diff(scores[order], prepend=0) > 1e-9 * scores[order]
    return np.cumsum(rises, dtype=np.int64)[np.argsort(order)]


def rank_agreement(sets: Sets, first: Ints, second: Ints) -> Floats:
    """Return Goodman and Kruskal's γ within each set, for two rankings of the memberships."""
    owners = sets.owners
    levels = np.unique(owners.astype(np.int64) << 32 | second, return_inverse=True)[1]
    order = np.lexsort((first, owners))
    return _gammas(sets.start, first[order], levels[order])


def _attribute_profile(sets: Sets, column: pa.Array) -> dict[str, Any]:
    values = column.drop_null().unique().sort()
    codes = pc.index_in(column, value_set=values).fill_null(-1).to_numpy()[sets.members]
    owners = sets.owners[codes >= 0].astype(np.int64)
    codes = codes[codes >= 0]
    keys, counts = np.unique(owners << 32 | codes, return_counts=True)
    order = np.lexsort((-counts, keys >> 32))
    described, best = np.unique(keys[order] >> 32, return_index=True)
    commonest = np.full(sets.total, -1)
    most = np.zeros(sets.total)
    commonest[described] = keys[order][best] & 0xFFFFFFFF
    most[described] = counts[order][best]
    known = np.bincount(owners, minlength=sets.total)
    spread = np.full(sets.total, np.nan)
    with np.errstate(invalid="ignore"):
        if pa.types.is_floating(values.type):
            numbers = values.to_numpy()[codes]
            means = np.bincount(owners, numbers, sets.total) / known
            spread = np.sqrt(np.bincount(owners, (numbers - means[owners]) ** 2, sets.total) / known)
        share = most / known
    return {
        "commonest": values.take(pa.array(commonest, mask=commonest < 0)).cast(pa.string()),
        "commonest_share": share,
        "spread": spread,
    }


@kernel
def _inner_edges(
    start: Ints, neighbors: Ints, edges: Ints, directed: bool, set_start: Ints, members: Ints
) -> tuple[Ints, Ints, Ints]:
    """Return the edges within each set: their two ends as places in `members`, and their numbers."""
    place = np.full(len(start), -1, np.int64)
    found = np.empty(3, np.int32)
    size = 0
    for one in range(len(set_start) - 1):
        for i in range(set_start[one], set_start[one + 1]):
            place[members[i]] = i
        for i in range(set_start[one], set_start[one + 1]):
            if size + 3 * (start[members[i] + 1] - start[members[i]]) > len(found):
                found = grown(found, size + 3 * (start[members[i] + 1] - start[members[i]]))
            for slot in range(start[members[i]], start[members[i] + 1]):
                if place[neighbors[slot]] >= (set_start[one] if directed else i):
                    found[size] = i
                    found[size + 1] = place[neighbors[slot]]
                    found[size + 2] = edges[slot]
                    size += 3
    return found[0:size:3].copy(), found[1:size:3].copy(), found[2:size:3].copy()


@kernel
def _gammas(start: Ints, first: Ints, second: Ints) -> Floats:
    """Return each set's γ.

    It walks each set up the first ranking, with a Fenwick tree of the second ranks passed so far.
    """
    gammas = np.empty(len(start) - 1)
    tree = np.zeros(len(first) + 2, np.int64)
    for one in range(len(gammas)):
        entered = start[one]
        agreeing = 0
        opposed = 0
        for i in range(start[one], start[one + 1] + 1):
            while entered < i and (i == start[one + 1] or first[entered] < first[i]):
                at = second[entered] + 1
                while at < len(tree):
                    tree[at] += 1
                    at += at & -at
                entered += 1
            if i < start[one + 1]:
                # Earlier sets' members all rank lower, and are taken off again.
                agreeing += _count_below(tree, second[i]) - start[one]
                opposed += entered - _count_below(tree, second[i] + 1)
        gammas[one] = (agreeing - opposed) / (agreeing + opposed)
    return gammas


@kernel
def _count_below(tree: Ints, rank: int) -> int:
    count = 0
    while rank:
        count += tree[rank]
        rank -= rank & -rank
    return count
