"""What the procedures on timed records share: the records that count, and lists searched by time."""

from __future__ import annotations

from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from graphdb.api import Context, Floats, Ints, Records, UsageError, inlined
from graphdb.procedures.common.sets import first_above

FOREVER = 2**61
"""Microseconds: longer than any span of times, yet safe to add to one."""


class Usable(NamedTuple):
    """The records from `first` to before `stop` that weigh `least` or more. Without `weights`, all of those."""

    first: int
    stop: int
    weights: Floats
    least: float


def usable_records(
    records: Records, context: Context, since: datetime | None, until: datetime | None, min_weight: float | None = None
) -> Usable:
    """Return the records that `since`, `until` and `min_weight` let through, and note it if the span holds none."""
    if since and until and since > until:
        raise UsageError(f"since ({since}) is after until ({until}); swap them.")
    first, stop = records.span(since, until)
    if first == stop and records.m:
        earliest, latest = records.times(np.array([0, records.m - 1])).tolist()
        context.note(f"No record lies between since and until; the records run from {earliest} to {latest}.")
    if min_weight is None:
        return Usable(first, stop, np.empty(0), 0.0)
    if records.weights is None:
        raise UsageError("min_weight needs amounts; ingest with --weight, or give the subquery a column weight.")
    return Usable(first, stop, records.weights, float(min_weight))


def microseconds(duration: timedelta | None) -> int:
    """Return a duration in microseconds. None, and anything longer than `FOREVER`, gives `FOREVER`."""
    return FOREVER if duration is None else min(duration // timedelta(microseconds=1), FOREVER)


def amounts(records: Records, chosen: Ints) -> Floats:
    """Return the chosen records' weights, or ones if they have none."""
    return np.ones(len(chosen)) if records.weights is None else records.weights[chosen]


@inlined
def is_heavy_enough(weights: Floats, least: float, record: int) -> bool:
    """Tell whether the record weighs `least` or more. With empty `weights`, every record does."""
    return len(weights) == 0 or weights[record] >= least


@inlined
def first_from(time: Ints, listed: Ints, low: int, high: int, wanted: int) -> int:
    """Return the first place at or after the time `wanted` in a range of records listed in time order, or `high`."""
    while low < high:
        middle = (low + high) >> 1
        if time[listed[middle]] < wanted:
            low = middle + 1
        else:
            high = middle
    return low


@inlined
def end_of_moment(time: Ints, record: int, stop: int) -> int:
    """Return the first record that is later than this one, or `stop`.

    Steps double, since most moments hold one record.
    """
    low = record + 1
    step = 1
    while low + step < stop and time[low + step] == time[record]:
        low = low + step
        step = 2 * step
    return first_above(time, low, min(low + step, stop), time[record])


@inlined
def start_of_moment(time: Ints, record: int, first: int) -> int:
    """Return the first record, from `first` on, that has the same time as this one."""
    high = record
    step = 1
    while high - step >= first and time[high - step] == time[record]:
        high = high - step
        step = 2 * step
    return first_above(time, max(high - step, first), high, time[record] - 1)
