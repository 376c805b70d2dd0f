"""Maximal cliques: Bron–Kerbosch with pivoting, in degeneracy order (Eppstein, Löffler and Strash 2010).

Each node's search sees only its later neighbours, of which there are few, so sets of them are rows of bits. Earlier
neighbours only rule cliques out, and stay in a list whose front holds those still adjacent to the whole clique.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from graphdb.api import (
    BOTH_BACKENDS,
    Context,
    Count,
    Graph,
    Ints,
    LimitError,
    Memory,
    Rows,
    build_adjacency,
    graph_tool,
    inlined,
    kernel,
    procedure,
)
from graphdb.procedures.common.bits import ONE, bit, lowest, popcount
from graphdb.procedures.common.sets import Sets, append_set
from graphdb.procedures.scores.kcore import peel

MAX_CLIQUES = 10_000_000
MEMBERS_PER_CLIQUE = 20
_BRANCHES_PER_CLIQUE = 50


@procedure(
    "clique: BIGINT, node",
    weights="ignored",
    memory=Memory(per_edge=36, per_node=40, thread_per_node=4),
    backends=BOTH_BACKENDS,
)
def cliques(graph: Graph, context: Context, min_size: Count = 3, max_cliques: Count = MAX_CLIQUES) -> Rows:
    """The groups in which every node is linked to every other.

    It lists the maximal cliques, to which no node can be added, numbered from 1, largest first. The backends number
    equal sizes differently. Directions are dropped. (Eppstein, Löffler and Strash 2010)

    Args:
        min_size: Leave out smaller cliques.
        max_cliques: Refuse more cliques than this, or over 20 times as many members in all.

    Example:
        SELECT clique, list(node) AS members FROM cliques('karate', min_size := 5) GROUP BY clique
    """
    search = _by_graph_tool if context.uses_graph_tool else maximal_cliques
    found = search(graph, context, min_size, max_cliques)
    found = found.take(np.argsort(-found.sizes, kind="stable"))
    return {"clique": found.owners + 1, "node": found.members}


def maximal_cliques(graph: Graph, context: Context, min_size: int, limit: int) -> Sets:
    """Return the maximal cliques of `min_size` nodes or more. Raise a LimitError if they exceed `limit`."""
    graph = graph.undirected()
    cores, order = peel(graph)
    later = np.argsort(order)
    flip = later[graph.source] > later[graph.target]
    ends = np.where(flip, graph.target, graph.source), np.where(flip, graph.source, graph.target)
    lists = (*build_adjacency(graph.n, *ends, True, False)[:2], *build_adjacency(graph.n, *ends, False, True)[:2])
    roots = order[cores[order] >= min_size - 1]
    pieces = min(len(roots), 8 + graph.m // 50_000)
    tasks = [roots[i::pieces].copy() for i in range(pieces)]  # dealt out, since the last roots are the hardest
    parts = []
    count = 0
    members = 0
    for start, nodes, whole in context.map(
        "cliques", _search, tasks, *lists, int(cores.max(initial=0)), min_size, limit
    ):
        parts.append(Sets(start, nodes))
        count = count + len(start) - 1
        members = members + len(nodes)
        if not whole or count > limit or members > MEMBERS_PER_CLIQUE * limit:
            raise _too_many(limit)
    return Sets.joined(parts)


def _by_graph_tool(graph: Graph, context: Context, min_size: int, limit: int) -> Sets:
    graph = graph.undirected()
    members = 0
    found = [[node] for node in np.flatnonzero(graph.degrees() == 0).tolist()] if min_size == 1 else []
    for clique in graph_tool.module("topology").max_cliques(graph_tool.convert(graph)[0]):
        context.check()
        if len(clique) >= max(min_size, 2):
            found.append(sorted(clique.tolist()))
            members += len(clique)
        if len(found) > limit or members > MEMBERS_PER_CLIQUE * limit:
            raise _too_many(limit)
    found.sort()
    return Sets.of_sizes([len(clique) for clique in found], [node for clique in found for node in clique])


def _too_many(limit: int) -> LimitError:
    return LimitError(
        f"The graph has too many cliques for max_cliques = {limit:,}; raise that, thin out the graph, "
        "or find communities with method := 'leiden'."
    )


@inlined
def _shared(rows: Any, row: int, candidate_bits: Any, level: int, words: int) -> int:
    """Count the level's candidates that are adjacent to the node of this row."""
    count = 0
    for word in range(words):
        count += popcount(rows[row * words + word] & candidate_bits[level, word])
    return count


@inlined
def _choose_branches(
    rows: Any, candidate_bits: Any, tried_bits: Any, branches: Any, earlier: Ints, alive: int, level: int, words: int
) -> None:
    """Branch on the candidates that are no neighbours of the pivot, the node adjacent to most candidates."""
    best = -1
    pivot = 0
    for i in range(alive):
        count = _shared(rows, earlier[i], candidate_bits, level, words)
        if count > best:
            best = count
            pivot = earlier[i]
    for word in range(words):
        bits = candidate_bits[level, word] | tried_bits[level, word]
        while bits:
            row = word * 64 + lowest(bits)
            bits &= bits - ONE
            count = _shared(rows, row, candidate_bits, level, words)
            if count > best:
                best = count
                pivot = row
    for word in range(words):
        branches[level, word] = candidate_bits[level, word] & ~rows[pivot * words + word]


@kernel
def _search(
    start: Ints, later: Ints, back_start: Ints, back: Ints, degeneracy: int, min_size: int, limit: int, roots: Ints
) -> tuple[Ints, Ints, bool]:
    """Return the maximal cliques whose earliest node is a root, as CSR lists, and whether the limit was kept.

    At each level, `candidate_bits` holds the nodes that may extend the clique, `tried_bits` those that were tried
    already, and `alive` the number of earlier neighbours still adjacent to all of it.
    """
    n = len(start) - 1
    depth = degeneracy + 2
    most_words = degeneracy // 64 + 1
    candidate_bits = np.zeros((depth, most_words), np.uint64)
    tried_bits = np.zeros((depth, most_words), np.uint64)
    branches = np.zeros((depth, most_words), np.uint64)
    alive = np.zeros(depth, np.int64)
    clique = np.zeros(depth, np.int32)
    most_rows = 1
    for root in roots:
        most_rows = max(most_rows, start[root + 1] - start[root] + back_start[root + 1] - back_start[root])
    rows = np.zeros(most_rows * most_words, np.uint64)
    earlier = np.empty(most_rows, np.int64)
    local = np.full(n, -1, np.int32)
    found_start = np.zeros(1024, np.int64)
    found = np.empty(1024, np.int32)
    count = size = tried = 0
    for root in roots:
        first = start[root]
        width = start[root + 1] - start[root]
        if width + 1 < min_size or (width == 0 and back_start[root + 1] > back_start[root]):
            continue
        words = width // 64 + 1
        alive[0] = _local_graph(start, later, back_start, back, root, words, local, rows, earlier)
        for word in range(words):
            candidate_bits[0, word] = ~np.uint64(0) if word < words - 1 else bit(width) - ONE
            tried_bits[0, word] = 0
        clique[0] = root
        level = 0
        arrived = True
        while level >= 0:
            if arrived:
                candidates = 0
                excluded = alive[level]
                arrived = False
                tried = tried + 1
                for word in range(words):
                    candidates = candidates + popcount(candidate_bits[level, word])
                    excluded = excluded + (tried_bits[level, word] != 0)
                if count > limit or size > MEMBERS_PER_CLIQUE * limit or tried > _BRANCHES_PER_CLIQUE * limit + 10**6:
                    return found_start[:1], found[:0], False
                if candidates == 0 or level + 1 + candidates < min_size:
                    if candidates == 0 and excluded == 0 and level + 1 >= min_size:
                        found_start, found = append_set(found_start, found, count, clique, level + 1)
                        size = size + level + 1
                        count = count + 1
                    level -= 1
                    continue
                _choose_branches(rows, candidate_bits, tried_bits, branches, earlier, alive[level], level, words)
            chosen = _descend(rows, candidate_bits, tried_bits, branches, earlier, alive, level, words)
            if chosen < 0:
                level -= 1
            else:
                level = level + 1
                arrived = True
                clique[level] = later[first + chosen]
    return found_start[: count + 1].copy(), found[:size].copy(), True


@inlined
def _local_graph(
    start: Ints, later: Ints, back_start: Ints, back: Ints, root: int, words: int, local: Ints, rows: Any, earlier: Ints
) -> int:
    """Fill a row of bits for each later neighbour, then for each earlier one adjacent to any. Returns the latter's number."""
    first = start[root]
    width = start[root + 1] - start[root]
    kept = 0
    for i in range(width):
        local[later[first + i]] = i
    for i in range(width * words):
        rows[i] = 0
    for i in range(width):
        node = later[first + i]
        for slot in range(start[node], start[node + 1]):
            j = local[later[slot]]
            if j >= 0:
                rows[i * words + (j >> 6)] |= bit(j)
                rows[j * words + (i >> 6)] |= bit(i)
    for place in range(back_start[root], back_start[root + 1]):
        row = width + kept
        touches = 0
        for word in range(words):
            rows[row * words + word] = 0
        for slot in range(start[back[place]], start[back[place] + 1]):
            j = local[later[slot]]
            if j >= 0:
                rows[row * words + (j >> 6)] |= bit(j)
                touches = 1
        earlier[kept] = row
        kept += touches
    for i in range(width):
        local[later[first + i]] = -1
    return kept


@inlined
def _descend(
    rows: Any, candidate_bits: Any, tried_bits: Any, branches: Any, earlier: Ints, alive: Ints, level: int, words: int
) -> int:
    """Take the level's next branch and set up the level below. Returns the node taken, or -1."""
    at = 0
    while at < words and not branches[level, at]:
        at += 1
    if at == words:
        return -1
    chosen = at * 64 + lowest(branches[level, at])
    for word in range(words):
        candidate_bits[level + 1, word] = candidate_bits[level, word] & rows[chosen * words + word]
        tried_bits[level + 1, word] = tried_bits[level, word] & rows[chosen * words + word]
    branches[level, at] ^= bit(chosen)
    candidate_bits[level, at] ^= bit(chosen)
    tried_bits[level, at] |= bit(chosen)
    kept = 0
    for i in range(alive[level]):
        if rows[earlier[i] * words + at] & bit(chosen):
            earlier[i], earlier[kept] = earlier[kept], earlier[i]
            kept += 1
    alive[level + 1] = kept
    return chosen
