"""Hub percolation (Bóta 2014, section 2.1): its hubs, its blocks, and its joining rule.

A block is a k-clique of hubs with every node adjacent to two of them. Hubs with the same neighbours make the same
blocks, so only k of each such kind are tried, which spares listing the subsets of one large group.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from graphdb.api import Context, Floats, Graph, Ints, LimitError, inlined, kernel
from graphdb.procedures.common.sets import Sets, append_set, node_hash
from graphdb.procedures.communities.cliques import MEMBERS_PER_CLIQUE


def choose_hubs(graph: Graph, cliques: Sets, strategy: str, q: float) -> Any:
    """Return a mask of the nodes that are in many cliques for their neighbourhood, which includes the node itself."""
    counts = np.bincount(cliques.members, minlength=graph.n).astype(float)
    if strategy == "median":
        return _reaches_median(graph.incident.start, graph.incident.neighbors, counts)
    values = counts * graph.degrees(weighted=True) if strategy == "weighted_mean" else counts
    around = (
        values
        + np.bincount(graph.source, values[graph.target], graph.n)
        + np.bincount(graph.target, values[graph.source], graph.n)
    )
    return (values > 0) & (values * (graph.degrees() + 1) >= q * around * (1 - 1e-12))


def hub_blocks(graph: Graph, context: Context, is_hub: Any, k: int, limit: int) -> Sets:
    """Return the distinct blocks around the k-cliques of hubs."""
    start, neighbors, _ = graph.incident
    hubs = np.flatnonzero(is_hub)
    nodes = Sets(np.arange(graph.n + 1), np.arange(graph.n, dtype=np.int32))
    kinds = (Sets(start, neighbors).hashes() + nodes.hashes())[hubs]
    by_kind = np.argsort(kinds, kind="stable")
    tried = hubs[by_kind[np.arange(len(hubs)) - np.searchsorted(kinds[by_kind], kinds[by_kind]) < k]]
    # From high degree to low, so that the neighbours read for each block are those of its smallest member.
    tried = tried[np.lexsort((tried, -graph.degrees()[tried]))]
    rank = np.full(graph.n, -1, np.int32)
    rank[tried] = np.arange(len(tried))
    pieces = min(len(tried), 8)
    parts = []
    used = np.zeros(2)
    for block_start, members, cliques in context.map(
        "blocks",
        _blocks,
        [tried[i::pieces].copy() for i in range(pieces)],
        start,
        neighbors,
        rank,
        k,
        limit // max(pieces, 1) * 2 + 100,
    ):
        parts.append(Sets(block_start, members))
        used += (cliques, len(members) / MEMBERS_PER_CLIQUE)
        if cliques < 0 or used.max() > limit:
            raise too_many_cliques(k, limit)
    return Sets.joined(parts).distinct()


def too_many_cliques(k: int, limit: int) -> LimitError:
    """Return the error for more k-cliques of hubs than `max_cliques` allows."""
    return LimitError(
        f"The hubs form too many {k}-cliques for max_cliques = {limit:,}; lower k, choose fewer hubs, or raise that."
    )


def join_by_hubs(blocks: Sets, is_hub: Any) -> Sets:
    """Return, for each maximal set of hubs, the blocks whose hubs lie within it. This rule is not transitive."""
    hubs = blocks.keep_members(is_hub)
    # Numbered by rarity, so that a test of containment meets its likeliest misses first.
    rarity = np.argsort(np.argsort(np.bincount(hubs.members, minlength=len(is_hub)), kind="stable")).astype(np.int32)
    hubs = Sets(hubs.start, rarity[hubs.members])
    order = np.argsort(-hubs.sizes, kind="stable")
    groups = hubs.take(order).sorted_within(len(is_hub)).inside_maximal(len(is_hub)).transposed(blocks.total)
    return Sets(groups.start, order[groups.members].astype(np.int32)).take(np.flatnonzero(groups.sizes))


@kernel
def _reaches_median(start: Ints, neighbors: Ints, counts: Floats) -> Any:
    is_hub = np.zeros(len(counts), np.bool_)
    for node in range(len(counts)):
        # Its own count is among the values, so it reaches the median exactly when fewer than half are higher.
        higher = 0
        for slot in range(start[node], start[node + 1]):
            higher += counts[neighbors[slot]] > counts[node]
        is_hub[node] = counts[node] > 0 and 2 * higher < start[node + 1] - start[node] + 1
    return is_hub


@inlined
def _touch(start: Ints, neighbors: Ints, node: int, step: int, touches: Ints, block: Ints, size: int) -> int:
    """Count a member at itself and its neighbours, or take it back. Nodes touched a second time join the block."""
    for slot in range(start[node] - 1, start[node + 1]):
        other = neighbors[slot] if slot >= start[node] else node
        touches[other] += step
        if step > 0 and touches[other] == 2:
            block[size] = other
            size += 1
    return size


@kernel
def _blocks(start: Ints, neighbors: Ints, rank: Ints, k: int, limit: int, roots: Ints) -> tuple[Ints, Ints, int]:
    """Return the blocks whose first hub is a root, and the number of hub cliques seen, or -1 past the limit.

    Most repeated blocks are left out, but not all.
    """
    n = len(rank)
    touches = np.zeros(n, np.int32)
    block = np.empty(n + 1, np.int32)
    path = np.empty(k, np.int64)
    slots = np.empty(k, np.int64)
    sizes = np.zeros(k + 1, np.int64)
    found_start = np.zeros(1024, np.int64)
    found = np.empty(1024, np.int32)
    recent = np.zeros(1 << 18, np.uint64)  # a cache of hashes: most repeats go here, the rest later
    count = total = cliques = 0
    for root in roots:
        level = 0
        path[0] = root
        slots[0] = start[root]
        _touch(start, neighbors, root, 1, touches, block, 0)
        while level >= 0:
            node = path[level]
            if level < k - 1 and slots[level] < start[node + 1]:
                other = neighbors[slots[level]]
                slots[level] += 1
                if rank[other] > rank[node] and touches[other] == level + 1:
                    level = level + 1
                    cliques = cliques + 1
                    path[level] = other
                    slots[level] = start[other]
                    sizes[level] = _touch(start, neighbors, other, 1, touches, block, sizes[level - 1])
                continue
            if cliques > limit or total > MEMBERS_PER_CLIQUE * limit:
                return found_start[:1], found[:0], -1
            if level == k - 1 and sizes[level] > 2:  # an edge in no triangle is in none of the counted cliques
                key = np.uint64(0)
                for i in range(sizes[level]):
                    key += node_hash(block[i])
                if recent[key >> np.uint64(46)] != key:
                    recent[key >> np.uint64(46)] = key
                    found_start, found = append_set(found_start, found, count, block, sizes[level])
                    count = count + 1
                    total = total + sizes[level]
            _touch(start, neighbors, node, -1, touches, block, 0)
            level -= 1
    return found_start[: count + 1].copy(), found[:total].copy(), cliques
