"""Which communities of two snapshots belong to one event, and which event that is (Bóta 2014, section 3.3).

Both sides are sets over the same n nodes. Containment and overlap are found through an index from node to
communities, so the work grows with the memberships and not with the pairs of communities.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from graphdb.api import Graph, Ints, LimitError, kernel
from graphdb.procedures.common.sets import Sets, common_counts

MAX_PAIRS = 50_000_000
_BY_SHAPE = np.array(
    [
        ["contraction", "turnover", "growth"],
        ["contraction_split", "split", "grow_split"],
        ["contraction_merge", "merge", "grow_merge"],
        ["obscure", "obscure", "obscure"],
    ],
    object,
)


class Events(NamedTuple):
    """A row for each related pair. -1 stands for the missing side of a birth or a death."""

    number: Ints
    kind: Any
    before: Ints
    after: Ints
    shared: Ints


def match(before: Sets, after: Sets, n: int, reference: Sets | None, threshold: float = 0.0) -> Events:
    """Match through the communities of a union or intersection graph or, without them, by Jaccard's overlap."""
    _, same_before, same_after = np.intersect1d(before.hashes(), after.hashes(), return_indices=True)
    old = np.setdiff1d(np.arange(before.total), same_before)
    new = np.setdiff1d(np.arange(after.total), same_after)
    sides = (before.take(old), after.take(new), n)
    left, right = _overlapping(*sides, threshold) if reference is None else _alike_related(*sides, reference)
    left = np.concatenate([same_before, old[left]])
    right = np.concatenate([same_after, new[right]])
    event = Graph.from_edges(before.total + after.total, left, right + before.total).components()
    # Events are numbered by their first community, so that the largest come first.
    event = np.argsort(np.argsort(np.unique(event, return_index=True)[1]))[event]
    of_before = event[: before.total]
    of_after = event[before.total :]
    kinds = _classify(before, after, n, of_before, of_after)
    kinds[of_before[same_before]] = "unchanged"
    dead = np.setdiff1d(old, left)
    born = np.setdiff1d(new, right)
    number = np.concatenate([of_before[left], of_before[dead], of_after[born]])
    left = np.concatenate([left, dead, np.full(len(born), -1)])
    right = np.concatenate([right, np.full(len(dead), -1), born])
    order = np.lexsort((right, left, number))
    number = number[order]
    left = left[order]
    right = right[order]
    return Events(number, kinds[number], left, right, common_counts(*before, *after, left, right))


def _alike_related(before: Sets, after: Sets, n: int, reference: Sets) -> tuple[Ints, Ints]:
    """Return the pairs that contain, or lie within, exactly the same reference communities, and at least one."""
    keys = []
    for side in (before, after):
        within = side.inside(reference, n)
        around = reference.inside(side, n)
        owners = np.concatenate([within.owners, around.members])
        related = np.concatenate([within.members, around.owners])
        keys.append(Sets.of_pairs(side.total, owners, related).hashes())
    keys_before, keys_after = keys
    order = np.argsort(keys_after, kind="stable")
    low, high = (np.searchsorted(keys_after[order], keys_before, end) for end in ("left", "right"))
    counts = (high - low) * (keys_before != 0)
    if counts.sum() > MAX_PAIRS:
        raise LimitError(f"The events would relate over {MAX_PAIRS:,} pairs of communities; use matching := 'jaccard'.")
    offsets = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.repeat(np.arange(before.total), counts), order[np.repeat(low, counts) + offsets]


def _overlapping(before: Sets, after: Sets, n: int, threshold: float) -> tuple[Ints, Ints]:
    """Return the pairs whose Jaccard overlap reaches the threshold."""
    left, right, common = intersections(before, after, n)
    close = common >= threshold * (before.sizes[left] + after.sizes[right] - common) * (1 - 1e-12)
    return left[close], right[close]


def intersections(first: Sets, second: Sets, n: int) -> tuple[Ints, Ints, Ints]:
    """Return every pair of sets that meet, with the number of nodes that they share."""
    from scipy.sparse import csr_matrix

    a, b = (
        csr_matrix((np.ones(len(one.members), np.int32), one.members, one.start), (one.total, n))
        for one in (first, second)
    )
    product = (a @ b.T).tocoo()
    return product.row.astype(np.int64), product.col.astype(np.int64), product.data


def _classify(before: Sets, after: Sets, n: int, of_before: Ints, of_after: Ints) -> Any:
    """Name each event by how many communities it has on each side, and by whether it gains or loses members."""
    count = max(of_before.max(initial=-1), of_after.max(initial=-1)) + 1
    old, new = (Sets.of_pairs(count, event, np.arange(len(event))) for event in (of_before, of_after))
    change = np.sign(after.unions(new, n).sizes - before.unions(old, n).sizes)
    kinds = _BY_SHAPE[2 * (old.sizes > 1) + (new.sizes > 1), change + 1]
    kinds[old.sizes == 0] = "birth"
    kinds[new.sizes == 0] = "death"
    return kinds


def heirs(events: Events, count_before: int, count_after: int) -> Ints:
    """Return, for each later community, the earlier one whose track it continues, or -1.

    Larger overlaps choose first.
    """
    alone = np.bincount(events.number)[events.number] == 1
    rows = np.flatnonzero((events.before >= 0) & (events.after >= 0) & ((events.shared > 0) | alone))
    rows = rows[np.argsort(-events.shared[rows], kind="stable")]
    return _pair_off(events.before[rows], events.after[rows], count_before, count_after)


@kernel
def _pair_off(before: Ints, after: Ints, count_before: int, count_after: int) -> Ints:
    taken = np.zeros(count_before, np.bool_)
    parent = np.full(count_after, -1, np.int64)
    for row in range(len(before)):
        if not taken[before[row]] and parent[after[row]] < 0:
            taken[before[row]] = True
            parent[after[row]] = before[row]
    return parent
