"""Hub percolation for k of 3 or 4, without listing every k-clique of hubs. It holds a bit for each pair of hubs.

A clique's hub set is the hubs that are, or are adjacent to, two of its members. Hub w dominates hub u if w is adjacent
to all hubs that u is. Putting w in u's place then loses nothing, so the maximal hub sets all come from cliques that hold
the dominators of their members. A clique belongs to such a set if none of its edges has a common neighbour among the
hubs outside it, and another node joins if it is adjacent to both ends of an edge of such a clique.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from graphdb.api import Context, Graph, Ints, LimitError, inlined, kernel
from graphdb.procedures.common.arrays import grown
from graphdb.procedures.common.bits import ONE, bit, lowest, popcount
from graphdb.procedures.common.sets import Sets, append_set
from graphdb.procedures.common.streams import scramble
from graphdb.procedures.communities.cliques import MEMBERS_PER_CLIQUE
from graphdb.procedures.communities.hubs import too_many_cliques

MOST_HUBS = 8192
MOST_K = 4
"""Beyond it, the search for a clique around an edge could run long without being counted or stopped."""
_ROOTS_A_PIECE = 64
_SETS_A_PIECE = 256
_SETS_A_STEP = 20_000
_UNKNOWN = 0
_UNFIT = 1
_FIT = 2
_IN_NO_CLIQUE = 3


def hub_communities(graph: Graph, context: Context, is_hub: Any, k: int, limit: int) -> Sets:
    """Return the communities that hub percolation grows around k-cliques of these hubs."""
    lists = Sets(*graph.incident[:2])
    hubs = np.flatnonzero(is_hub)
    to_hubs = lists.keep_members(is_hub)
    # By falling degree among the hubs, so that a dominator comes before those that it dominates.
    hubs = hubs[np.argsort(-to_hubs.sizes[hubs], kind="stable")].astype(np.int32)
    number = np.full(graph.n, -1, np.int32)
    number[hubs] = np.arange(len(hubs))
    among = to_hubs.take(hubs)
    others = lists.take(hubs).keep_members(~is_hub)
    masks = _closed_neighbourhoods(among.start, number[among.members])
    cliques = _maximal(context, masks, *_closed_cliques(context, masks, k, limit), limit)
    pieces = [cliques[at : at + _SETS_A_PIECE] for at in range(0, len(cliques), _SETS_A_PIECE)]
    shared = (masks, hubs, *others, to_hubs.start, number[to_hubs.members])
    parts = []
    members = 0
    for part in context.map("communities", _communities, pieces, *shared):
        parts.append(Sets(*part))
        _check_members(members := members + len(part[1]), limit)
    return Sets.joined(parts)


def _closed_cliques(context: Context, masks: Any, k: int, limit: int) -> tuple[Ints, Ints]:
    """Return one clique for each distinct hub set, the largest set first, and the sets' sizes."""
    dominators = _dominators(masks, k)
    roots = [np.arange(at, min(at + _ROOTS_A_PIECE, len(masks))) for at in range(0, len(masks), _ROOTS_A_PIECE)]
    found = [(np.empty(0, np.int32), np.empty(0, np.uint64))]
    steps = 0
    for cliques, keys, taken in context.map("cliques of hubs", _list_cliques, roots, masks, dominators, k, limit):
        if (steps := steps + taken) > limit:
            raise too_many_cliques(k, limit)
        found.append((cliques, keys))
    rows = np.concatenate([cliques for cliques, _ in found]).reshape(-1, k + 1)
    rows = rows[np.unique(np.concatenate([keys for _, keys in found]), return_index=True)[1]]
    rows = rows[np.argsort(-rows[:, k], kind="stable")]
    return np.ascontiguousarray(rows[:, :k]), rows[:, k]


def _maximal(context: Context, masks: Any, cliques: Ints, sizes: Ints, limit: int) -> Ints:
    """Return the cliques whose hub set lies within no other's."""
    holders = np.zeros((len(masks), 0), np.uint64)
    is_kept = np.zeros(len(cliques), np.bool_)
    count = 0
    for at in range(0, len(cliques), _SETS_A_STEP):
        context.check()
        if (lacking := (count + _SETS_A_STEP) // 64 + 1 - holders.shape[1]) > 0:
            holders = np.pad(holders, ((0, 0), (0, lacking + holders.shape[1] // 2)))
        count = _keep_maximal(masks, cliques[at : at + _SETS_A_STEP], holders, count, is_kept[at : at + _SETS_A_STEP])
        _check_members(int(sizes[is_kept].sum()), limit)
    return cliques[is_kept]


def _check_members(members: int, limit: int) -> None:
    if members > MEMBERS_PER_CLIQUE * limit:
        raise LimitError(
            f"The communities have over {MEMBERS_PER_CLIQUE * limit:,} members in all; lower k, choose fewer hubs, or raise max_cliques."
        )


@inlined
def _has(mask: Any, hub: int) -> bool:
    return bool(mask[hub >> 6] & bit(hub))


@inlined
def _hub_set(masks: Any, clique: Ints, twice: Any) -> None:
    """Fill the mask `twice` with the clique's hub set."""
    for word in range(len(twice)):
        once = both = np.uint64(0)
        for hub in clique:
            both |= once & masks[hub, word]
            once |= masks[hub, word]
        twice[word] = both


@inlined
def _listed(mask: Any, hubs: Ints) -> int:
    """Write the hubs of a mask into `hubs`, and return their number."""
    size = 0
    for word in range(len(mask)):
        bits = mask[word]
        while bits:
            hubs[size] = 64 * word + lowest(bits)
            size = size + 1
            bits = bits & (bits - ONE)
    return size


@kernel
def _closed_neighbourhoods(start: Ints, neighbors: Ints) -> Any:
    """Return, for each hub, a mask of itself and its neighbours."""
    masks = np.zeros((len(start) - 1, (len(start) + 62) // 64), np.uint64)
    for hub in range(len(masks)):
        masks[hub, hub >> 6] |= bit(hub)
        for other in neighbors[start[hub] : start[hub + 1]]:
            masks[hub, other >> 6] |= bit(other)
    return masks


@kernel
def _dominators(masks: Any, k: int) -> Any:
    """Return a mask of each hub's dominators.

    A hub with k of them is in no listed clique, so no more are looked for.
    """
    found = np.zeros_like(masks)
    around = np.empty(len(masks), np.int32)
    for hub in range(len(masks)):
        count = 0
        for other in around[: _listed(masks[hub], around)]:
            if other >= hub or count == k:
                break
            word = 0
            while word < masks.shape[1] and not masks[hub, word] & ~masks[other, word]:
                word += 1
            if word == masks.shape[1]:
                found[hub, other >> 6] |= bit(other)
                count += 1
    return found


@kernel
def _list_cliques(masks: Any, dominators: Any, k: int, limit: int, roots: Ints) -> tuple[Ints, Any, int]:
    """List the k-cliques that begin at a root and hold the dominators of their members.

    Return rows of k hubs and the size of their hub set, each set's hash, and the number of cliques seen, smaller ones
    too.
    """
    words = masks.shape[1]
    waiting = np.zeros((k + 1, words), np.uint64)
    path = np.empty(k, np.int32)
    chosen = np.zeros(words, np.uint64)
    twice = np.empty(words, np.uint64)
    rows = np.empty(1024, np.int32)
    keys = np.empty(1024, np.uint64)
    count = 0
    seen = 0
    for root in roots:
        waiting[0, root >> 6] |= bit(root)
    level = 0
    while level >= 0 and seen <= limit:
        word = path[level - 1] >> 6 if level else 0
        while word < words and not waiting[level, word]:
            word += 1
        if word == words:
            level -= 1
            if level >= 0:
                chosen[path[level] >> 6] ^= bit(path[level])
            continue
        hub = 64 * word + lowest(waiting[level, word])
        waiting[level, word] ^= bit(hub)
        lacking = np.uint64(0)
        for at in range(word + 1):
            lacking |= dominators[hub, at] & ~chosen[at]
        if lacking:
            continue
        path[level] = hub
        seen = seen + 1
        if level < k - 1:
            for at in range(word, words):
                waiting[level + 1, at] = masks[hub, at] & (waiting[level, at] if level else ~np.uint64(0))
            waiting[level + 1, word] &= ~(bit(hub) - ONE) ^ bit(hub)
            chosen[word] |= bit(hub)
            level += 1
            continue
        if (count + 1) * (k + 1) > len(rows):
            rows = grown(rows, (count + 1) * (k + 1))
        if count == len(keys):
            keys = grown(keys, count + 1)
        _hub_set(masks, path, twice)
        size = 0
        key = np.uint64(0)
        for at in range(words):
            if twice[at]:
                size = size + popcount(twice[at])
                key = scramble(scramble(key + np.uint64(at + 1)) ^ twice[at])
        for at in range(k):
            rows[count * (k + 1) + at] = path[at]
        rows[count * (k + 1) + k] = size
        keys[count] = key
        count += 1
    return rows[: count * (k + 1)].copy(), keys[:count].copy(), seen


@kernel
def _keep_maximal(masks: Any, cliques: Ints, holders: Any, count: int, is_kept: Any) -> int:
    """Mark in `is_kept` the cliques whose hub set no kept one contains, and return the new count of kept sets.

    `holders` has for each hub a bit for each set kept so far. The last hubs are the rarest, so they are tested first.
    """
    twice = np.empty(masks.shape[1], np.uint64)
    members = np.empty(len(masks), np.int32)
    for one in range(len(cliques)):
        _hub_set(masks, cliques[one], twice)
        size = _listed(twice, members)
        holding = np.uint64(0)
        for word in range(count // 64 + 1):
            holding = holders[members[size - 1], word]
            at = size - 2
            while holding and at >= 0:
                holding = holding & holders[members[at], word]
                at = at - 1
            if holding:
                break
        if not holding:
            for hub in members[:size]:
                holders[hub, count >> 6] |= bit(count)
            is_kept[one] = True
            count = count + 1
    return count


@inlined
def _edge_state(masks: Any, inside: Any, members: Ints, states: Any, size: int, first: int, second: int) -> int:
    """Return the state of the pair at two places in a hub set.

    An edge is fit if its ends share no hub outside the set.
    """
    if states[first * size + second] == _UNKNOWN:
        a = members[first]
        b = members[second]
        word = 0
        is_edge = _has(masks[a], b)
        while is_edge and word < len(inside) and not masks[a, word] & masks[b, word] & ~inside[word]:
            word += 1
        states[first * size + second] = states[second * size + first] = _FIT if word == len(inside) else _UNFIT
    return int(states[first * size + second])


@inlined
def _completes(masks: Any, inside: Any, members: Ints, states: Any, size: int, path: Ints) -> bool:
    """Tell whether fit edges extend the first two places of `path` to a clique of its length."""
    level = 2
    path[2] = -1
    while level >= 2:
        path[level] += 1
        if path[level] == size:
            level -= 1
        elif path[level] != path[0] and path[level] != path[1]:
            at = 0
            while at < level and _edge_state(masks, inside, members, states, size, path[at], path[level]) == _FIT:
                at += 1
            if at == level and level == len(path) - 1:
                return True
            if at == level:
                path[level + 1] = path[level]
                level += 1
    return False


@inlined
def _joins(masks: Any, inside: Any, members: Ints, states: Any, size: int, near: Ints, path: Ints) -> bool:
    """Tell whether a node joins the community, given the places `near` of its neighbours in the hub set."""
    for i in range(1, len(near)):
        for j in range(i):
            if _edge_state(masks, inside, members, states, size, near[i], near[j]) == _FIT:
                path[0] = near[i]
                path[1] = near[j]
                if _completes(masks, inside, members, states, size, path):
                    return True
                states[near[i] * size + near[j]] = states[near[j] * size + near[i]] = _IN_NO_CLIQUE
    return False


@kernel
def _communities(
    masks: Any, hubs: Ints, other_start: Ints, others: Ints, hub_start: Ints, to_hubs: Ints, cliques: Ints
) -> tuple[Ints, Ints]:
    """Return each clique's community as CSR lists: its hub set, and the other nodes that join it."""
    n = len(hub_start) - 1
    inside = np.empty(masks.shape[1], np.uint64)
    path = np.empty(cliques.shape[1], np.int64)
    members = np.empty(len(hubs), np.int32)
    place = np.empty(len(hubs), np.int32)
    near = np.empty(len(hubs), np.int32)
    touches = np.zeros(n, np.int32)
    touched = np.empty(n, np.int32)
    community = np.empty(n, np.int32)
    start = np.zeros(len(cliques) + 1, np.int64)
    found = np.empty(1024, np.int32)
    for one in range(len(cliques)):
        _hub_set(masks, cliques[one], inside)
        size = total = _listed(inside, members)
        states = np.zeros(size * size, np.int8)
        count = 0
        for at in range(size):
            place[members[at]] = at
            community[at] = hubs[members[at]]
            for node in others[other_start[members[at]] : other_start[members[at] + 1]]:
                if not touches[node]:
                    touched[count] = node
                    count = count + 1
                touches[node] += 1
        for node in touched[:count]:
            if touches[node] > 1:
                nearby = 0
                for hub in to_hubs[hub_start[node] : hub_start[node + 1]]:
                    if _has(inside, hub):
                        near[nearby] = place[hub]
                        nearby = nearby + 1
                if _joins(masks, inside, members, states, size, near[:nearby], path):
                    community[total] = node
                    total = total + 1
            touches[node] = 0
        start, found = append_set(start, found, one, community, total)
    return start[: len(cliques) + 1], found[: start[len(cliques)]].copy()
