"""The joining rule of clique percolation: cliques that share c nodes belong together.

A search takes in a whole community at a time, and drops each clique from the index once it is reached (Reid, McDaid
and Hurley 2012). A clique that shares c nodes is listed under one of any |clique| − c + 1 members, so the c − 1 longest
lists are never read.
"""

from __future__ import annotations

import numpy as np

from graphdb.api import Ints, kernel
from graphdb.procedures.common.sets import Sets


def join_by_overlap(blocks: Sets, n: int, shared: int) -> Sets:
    """Group the blocks that are joined by chains in which each shares `shared` nodes with the next."""
    return Sets(*_percolate(*blocks, *blocks.transposed(n), shared))


@kernel
def _percolate(start: Ints, members: Ints, first: Ints, listed: Ints, shared: int) -> tuple[Ints, Ints]:
    """Return the groups as CSR lists. `first` and `listed` index the blocks by node, and `listed` is overwritten."""
    count = len(start) - 1
    stop = first[1:].copy()
    inside = np.full(len(first), -1, np.int32)
    reached = np.zeros(count, np.bool_)
    tested = np.full(count, -1, np.int32)
    queue = np.empty(count, np.int32)
    group_start = np.zeros(count + 1, np.int64)
    skipped = np.full(len(first), -1, np.int32)
    head = tail = groups = 0
    for seed in range(count):
        if reached[seed]:
            continue
        reached[seed] = True
        queue[tail] = seed
        tail += 1
        while head < tail:
            one = queue[head]
            head += 1
            for _ in range(min(shared - 1, start[one + 1] - start[one])):
                longest = -1
                for slot in range(start[one], start[one + 1]):
                    node = members[slot]
                    if skipped[node] != one and (
                        longest < 0 or stop[node] - first[node] > stop[longest] - first[longest]
                    ):
                        longest = node
                skipped[longest] = one
            for slot in range(start[one], start[one + 1]):
                inside[members[slot]] = one
            for slot in range(start[one], start[one + 1]):
                node = members[slot]
                place = stop[node] if skipped[node] == one else first[node]
                while place < stop[node]:
                    other = listed[place]
                    if not reached[other] and tested[other] != one:
                        tested[other] = one
                        common = 0
                        for i in range(start[other], start[other + 1]):
                            common += inside[members[i]] == one
                        if common >= shared:
                            reached[other] = True
                            queue[tail] = other
                            tail += 1
                    if reached[other]:
                        stop[node] -= 1
                        listed[place] = listed[stop[node]]
                    else:
                        place += 1
        groups += 1
        group_start[groups] = tail
    return group_start[: groups + 1], queue
