"""Timed records as sorted arrays."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import numpy as np
import pyarrow as pa

from graphdb.graph.lists import Floats, Ints, Network
from graphdb.runtime.errors import GraphDBError


@dataclass(frozen=True, eq=False)
class Records(Network):
    """Who paid or wrote to whom, and when. Nodes are numbered as in a `Graph`, and the arrays are shared likewise.

    Records are sorted by time, source, target and falling weight, and so is each node's list in `outgoing` and
    `incoming`. None is a self-loop. An undirected record has source < target, and leads both ways.
    """

    names: pa.Array
    source: Ints
    target: Ints
    time: Ints
    """Microseconds since 1970, in UTC."""
    directed: bool = True
    weights: Floats | None = None
    """NaN where a record has none."""
    memo: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    def span(self, since: datetime | None = None, until: datetime | None = None) -> tuple[int, int]:
        """Return the range (first, stop) of the records from `since` up to and including `until`."""
        first = 0 if since is None else int(np.searchsorted(self.time, _microseconds(since)))
        stop = self.m if until is None else int(np.searchsorted(self.time, _microseconds(until), "right"))
        return first, max(first, stop)

    def times(self, records: Ints) -> Any:
        """Return the times of these records, for a TIMESTAMP column. A negative record number gives NULL."""
        times = np.full(len(records), "NaT", "datetime64[us]")
        real = records >= 0
        times[real] = self.time[records[real]].view("datetime64[us]")
        return times

    def record_name(self, record: int) -> str:
        """Return a record as its ends' names and its time, for a message."""
        return f"{self.edge_name(record)} at {self.time[record].astype('datetime64[us]').item()}"

    def refuse_weights(self, bad: Any, requirement: str, first: int = 0) -> None:
        """Raise an error that names the first record for which `bad` holds. `bad` begins at the record `first`."""
        if np.any(bad):
            record = first + int(np.argmax(bad))
            value = self.weights_or_ones()[record]
            raise GraphDBError(
                f"The record {self.record_name(record)} has {'no weight' if np.isnan(value) else f'weight {value:g}'}, "
                f"but {requirement}; correct it, or pass a subquery without such records as the graph."
            )

    def among(self, names: pa.Array) -> Records:
        """Return the records between these nodes, with the nodes numbered as in `names`, which must be in the usual
        order.
        """
        if names.equals(self.names):
            return self
        number = replace(self, names=names).numbers(self.names)
        source, target = number[self.source], number[self.target]
        kept = (source >= 0) & (target >= 0)
        weights = None if self.weights is None else self.weights[kept]
        return Records(names, source[kept], target[kept], self.time[kept], self.directed, weights)


def _microseconds(time: datetime) -> int:
    return int(np.datetime64(time, "us").astype(np.int64))
