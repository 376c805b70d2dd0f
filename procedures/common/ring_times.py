"""Whether a path can still become a ring that records go round in time order.

A trip may begin anywhere on its ring, so along a path from the search's root, time may step back once. For a few
stretches of the first edge's records, the search keeps the earliest arrival before that step and after it. The test
never rules out a real trip, and those that pass are checked exactly.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from graphdb.api import Ints, inlined
from graphdb.procedures.common.sets import first_above

STRETCHES = 8
_NEVER = 2**62


class RingTimes(NamedTuple):
    """Edge e has the times `times[start[e]:start[e + 1]]`, ascending. A trip takes `longest` at most."""

    start: Ints
    times: Ints
    longest: int


UNTIMED = RingTimes(np.empty(0, np.int64), np.empty(0, np.int64), 0)


@inlined
def may_be_in_time(timing: Any, arrivals: Ints, depth: int, first_edge: int, edge: int) -> bool:
    """Tell whether the path may still be in time after `edge`, and fill `arrivals[depth]` for it.

    Each stretch has two earliest arrivals: before time has stepped back, and after.
    """
    start, times, longest = timing
    low = start[first_edge]
    count = start[first_edge + 1] - start[first_edge]
    is_alive = False
    stretches = min(count, STRETCHES)
    for stretch in range(stretches):
        unbroken = times[low + count * stretch // stretches]
        broken = _NEVER
        if depth:
            latest = times[low + count * (stretch + 1) // stretches - 1]
            unbroken = arrivals[depth - 1, stretch, 0]
            broken = arrivals[depth - 1, stretch, 1]
            if unbroken != _NEVER:
                broken = min(broken, unbroken - longest)
            unbroken = _next(timing, edge, unbroken, latest + longest)
            broken = _next(timing, edge, broken, latest)
        arrivals[depth, stretch, 0] = unbroken
        arrivals[depth, stretch, 1] = broken
        is_alive |= min(unbroken, broken) != _NEVER
    return is_alive


@inlined
def _next(timing: Any, edge: int, earliest: int, latest: int) -> int:
    """Return the edge's first time from `earliest` to `latest`, or `_NEVER`."""
    start, times, _ = timing
    if earliest > latest:
        return _NEVER
    place = first_above(times, start[edge], start[edge + 1], earliest - 1)
    return times[place] if place < start[edge + 1] and times[place] <= latest else _NEVER
