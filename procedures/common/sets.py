"""Families of node sets in CSR form: cliques, blocks, communities, samples.

Sets are told apart by a 64-bit sum of scrambled members. Two of ten million collide with a chance of 1 in 300,000.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from graphdb.api import Ints, inlined, kernel
from graphdb.procedures.common.arrays import grown
from graphdb.procedures.common.streams import scramble


class Sets(NamedTuple):
    """Set i is `members[start[i]:start[i + 1]]`."""

    start: Ints
    members: Ints

    @classmethod
    def of_sizes(cls, sizes: Any, members: Any) -> Sets:
        """Build sets from their sizes, and their members end to end."""
        return cls(np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)]), np.asarray(members, np.int32))

    @classmethod
    def of_pairs(cls, count: int, owners: Any, members: Any) -> Sets:
        """Build at least `count` sets from (set, member) rows in any order. Members come out distinct and ascending."""
        keys = np.unique(np.asarray(owners, np.int64) << 32 | np.asarray(members, np.int64))
        return cls.of_sizes(np.bincount(keys >> 32, minlength=count), keys & 0xFFFFFFFF)

    @classmethod
    def joined(cls, parts: Iterable[Sets]) -> Sets:
        """Return the sets of all parts, one part after another."""
        parts = [cls.of_sizes([], []), *parts]
        return cls.of_sizes(
            np.concatenate([one.sizes for one in parts]), np.concatenate([one.members for one in parts])
        )

    @property
    def total(self) -> int:
        """The number of sets."""
        return len(self.start) - 1

    @property
    def sizes(self) -> Ints:
        """The number of members of each set."""
        return np.diff(self.start)

    @property
    def owners(self) -> Ints:
        """The set of each entry of `members`."""
        return np.repeat(np.arange(self.total, dtype=np.int32), self.sizes)

    def take(self, which: Any) -> Sets:
        """Return the sets with these numbers, in that order."""
        return Sets(*_take(*self, np.asarray(which, np.int64)))

    def keep_members(self, kept: Any) -> Sets:
        """Return the sets without the nodes for which the mask `kept` is false."""
        inside = kept[self.members]
        return Sets(np.concatenate([[0], np.cumsum(inside)])[self.start], self.members[inside])

    def transposed(self, n: int) -> Sets:
        """Return, for each of n nodes, the sets that hold it, ascending."""
        return Sets(*_transpose(*self, n))

    def sorted_within(self, n: int) -> Sets:
        """Return the same sets with their members ascending."""
        return self.transposed(n).transposed(self.total)

    def hashes(self) -> Any:
        """Return a 64-bit hash of each set, which does not depend on the order of its members."""
        return _hashes(*self)

    def distinct(self) -> Sets:
        """Return the sets without repeats, keeping the first of each."""
        return self.take(np.sort(np.unique(self.hashes(), return_index=True)[1]))

    def unions(self, groups: Sets, n: int) -> Sets:
        """Return the union of each group of these sets, with its members in no order."""
        return Sets(*_unions(*self, *groups, n))

    def in_order(self, n: int) -> Sets:
        """Return the sets in an order that does not depend on how they came.

        Members ascend, and sets go by falling size and then by their first members.
        """
        tidy = self.sorted_within(n)
        firsts = [tidy.members[np.minimum(tidy.start[:-1] + i, tidy.start[1:] - 1)] for i in (2, 1, 0)]
        return tidy.take(np.lexsort((tidy.hashes(), *firsts, -tidy.sizes)))

    def inside(self, others: Sets, n: int) -> Sets:
        """Return, for each set, those of `others` that contain it. The members of `others` must be ascending."""
        return Sets(*_containers(*self, *others, n, False))

    def inside_maximal(self, n: int) -> Sets:
        """Return, for each set, the maximal ones that contain it. Of equal sets, only the first counts as maximal.

        The sets must come by falling size, with ascending members.
        """
        return Sets(*_containers(*self, *self, n, True))


@kernel
def append_set(start: Ints, members: Ints, count: int, items: Ints, size: int) -> tuple[Ints, Ints]:
    """Write the first `size` items as set number `count`. Gives the two arrays, which are new ones if they were full."""
    if count + 2 > len(start):
        start = grown(start, count + 2)
    if start[count] + size > len(members):
        members = grown(members, start[count] + size)
    for i in range(size):
        members[start[count] + i] = items[i]
    start[count + 1] = start[count] + size
    return start, members


@inlined
def node_hash(node: int) -> Any:
    """Return a node's 64-bit hash. A set's hash is the sum of its members'."""
    return scramble(np.uint64(node) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(1))


@inlined
def first_above(values: Any, low: int, high: int, wanted: Any) -> int:
    """Return the first place in an ascending range whose value exceeds `wanted`, or `high`."""
    size = high - low
    while size > 1:  # without a branch on the values, which the processor could not predict
        half = size >> 1
        low += half * (values[low + half - 1] <= wanted)
        size -= half
    return low + (size == 1 and values[low] <= wanted)


@inlined
def holds(start: Ints, members: Ints, which: int, node: int) -> bool:
    """Tell whether the set `which` holds the node. Its members must be ascending."""
    place = first_above(members, start[which], start[which + 1], node)
    return place > start[which] and members[place - 1] == node


@kernel
def _hashes(start: Ints, members: Ints) -> Any:
    hashes = np.zeros(len(start) - 1, np.uint64)
    for one in range(len(hashes)):
        for slot in range(start[one], start[one + 1]):
            hashes[one] += node_hash(members[slot])
    return hashes


@kernel
def _take(start: Ints, members: Ints, which: Ints) -> tuple[Ints, Ints]:
    new_start = np.zeros(len(which) + 1, np.int64)
    for i, one in enumerate(which):
        new_start[i + 1] = new_start[i] + start[one + 1] - start[one]
    taken = np.empty(new_start[-1], np.int32)
    for i, one in enumerate(which):
        for offset in range(start[one + 1] - start[one]):
            taken[new_start[i] + offset] = members[start[one] + offset]
    return new_start, taken


@kernel
def _list_starts(members: Ints, n: int) -> Ints:
    start = np.zeros(n + 1, np.int64)
    for node in members:
        start[node + 1] += 1
    for node in range(n):
        start[node + 1] += start[node]
    return start


@kernel
def _transpose(start: Ints, members: Ints, n: int) -> tuple[Ints, Ints]:
    new_start = _list_starts(members, n)
    owners = np.empty(len(members), np.int32)
    place = new_start.copy()
    for one in range(len(start) - 1):
        for slot in range(start[one], start[one + 1]):
            owners[place[members[slot]]] = one
            place[members[slot]] += 1
    return new_start, owners


@kernel
def _unions(start: Ints, members: Ints, group_start: Ints, grouped: Ints, n: int) -> tuple[Ints, Ints]:
    new_start = np.zeros(len(group_start), np.int64)
    united = np.empty(n, np.int32)
    seen = np.full(n, -1, np.int32)
    size = 0
    for group in range(len(group_start) - 1):
        if size + n > len(united):
            united = grown(united, size + n)
        size = _unite(start, members, grouped[group_start[group] : group_start[group + 1]], group, seen, united, size)
        new_start[group + 1] = size
    return new_start, united[:size].copy()


@inlined
def _unite(start: Ints, members: Ints, which: Ints, stamp: int, seen: Ints, united: Ints, size: int) -> int:
    for one in which:
        for slot in range(start[one], start[one + 1]):
            if seen[members[slot]] != stamp:
                seen[members[slot]] = stamp
                united[size] = members[slot]
                size += 1
    return size


@kernel
def _containers(start: Ints, members: Ints, outer_start: Ints, outer: Ints, n: int, maximal: bool) -> tuple[Ints, Ints]:
    """Return, for each set, the outer sets that contain it.

    With `maximal`, a set joins the index only if no earlier one contains it. Only the sets that hold a set's rarest
    member can contain it, and a 64-bit signature rules out most of those.
    """
    first = _list_starts(outer, n)
    listed = np.empty(len(outer), np.int32)
    stop = first.copy()
    signatures = np.zeros(len(outer_start) - 1, np.uint64)
    if not maximal:
        for one in range(len(signatures)):
            _enter(outer_start, outer, one, stop, listed, signatures)
    found_start = np.zeros(len(start), np.int64)
    found = np.empty(len(start), np.int32)
    size = 0
    for one in range(len(start) - 1):
        rarest = members[start[one]]
        signature = np.uint64(0)
        for slot in range(start[one], start[one + 1]):
            node = members[slot]
            signature |= _bit(node)
            if stop[node] - first[node] < stop[rarest] - first[rarest]:
                rarest = node
        if size + stop[rarest] - first[rarest] >= len(found):
            found = grown(found, size + stop[rarest] - first[rarest] + 1)
        for place in range(first[rarest], stop[rarest]):
            other = listed[place]
            if signatures[other] & signature == signature:
                slot = start[one]
                while slot < start[one + 1] and holds(outer_start, outer, other, members[slot]):
                    slot += 1
                found[size] = other
                size += slot == start[one + 1]
        if maximal and size == found_start[one]:
            _enter(outer_start, outer, one, stop, listed, signatures)
            found[size] = one
            size += 1
        found_start[one + 1] = size
    return found_start, found[:size]


@inlined
def _bit(node: int) -> Any:
    return np.uint64(1) << (node_hash(node) >> np.uint64(58))


@inlined
def _enter(start: Ints, members: Ints, one: int, stop: Ints, listed: Ints, signatures: Any) -> None:
    """Add a set to the lists of its members, and compute its signature."""
    for slot in range(start[one], start[one + 1]):
        listed[stop[members[slot]]] = one
        stop[members[slot]] += 1
        signatures[one] |= _bit(members[slot])


@kernel
def common_counts(start: Ints, members: Ints, other_start: Ints, others: Ints, left: Ints, right: Ints) -> Ints:
    """Count the members that each listed pair of sets shares. -1 is no set.

    The members of `others` must be ascending.
    """
    counts = np.zeros(len(left), np.int64)
    for row in range(len(left)):
        if left[row] >= 0 and right[row] >= 0:
            for slot in range(start[left[row]], start[left[row] + 1]):
                counts[row] += holds(other_start, others, right[row], members[slot])
    return counts
