"""Each node's edges on one side, laid out for many solves with a few edges removed between them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from graphdb.api import Adjacency, Floats, Graph, Ints, kernel
from graphdb.procedures.common.sets import first_above
from graphdb.procedures.common.solver import quick_order


@dataclass(frozen=True)
class Lists:
    """Adjacency lists from which edges can be struck out.

    `order`, `start`, `columns` and `values` are as `solve` takes them.
    """

    original: Adjacency
    order: Ints
    first: Ints
    """Where each node's list begins."""
    start: Ints
    columns: Ints
    values: Floats
    totals: Floats
    """Each node's remaining weight."""

    @classmethod
    def of(cls, graph: Graph, side: str) -> Lists:
        """Lay out the graph's edges on one side, 'in' or 'out'."""
        original = graph.incoming if side == "in" else graph.outgoing
        order = quick_order(original.start)
        weights = np.zeros(0) if graph.weights is None else graph.weights
        totals = graph.degrees(side, weighted=True).astype(float)
        first, start, columns, values = _lay_out(*original, weights, order)
        return cls(original, order, first, start, columns, values, totals)

    def copy(self) -> Lists:
        """Return a copy whose edges can be struck out without changing these lists."""
        return replace(self, columns=self.columns.copy(), totals=self.totals.copy())

    def strike_out(self, owners: Ints, others: Ints) -> None:
        """Remove each of `others` from the list of the matching node in `owners`."""
        _strike_out(*self.original[:2], self.first, self.columns, self.values, self.totals, owners, others)


@kernel
def _lay_out(
    start: Ints, neighbors: Ints, edges: Ints, weights: Floats, order: Ints
) -> tuple[Ints, Ints, Ints, Floats]:
    """Copy the lists in the given order of nodes, and return `first`, `start`, `columns` and `values`."""
    first = np.empty(len(order), np.int64)
    new_start = np.zeros(len(order) + 1, np.int64)
    columns = np.empty(len(edges), np.int32)
    values = np.empty(len(edges) if len(weights) else 0)
    size = 0
    for place, node in enumerate(order):
        first[node] = size
        for slot in range(start[node], start[node + 1]):
            columns[size] = neighbors[slot]
            if len(weights):
                values[size] = weights[edges[slot]]
            size += 1
        new_start[place + 1] = size
    return first, new_start, columns, values


@kernel
def _strike_out(
    start: Ints, neighbors: Ints, first: Ints, columns: Ints, values: Floats, totals: Floats, owners: Ints, others: Ints
) -> None:
    """Mark the entries as gone, and add up their owners' totals afresh, so that an emptied list weighs exactly 0."""
    gone = len(totals)
    for i, node in enumerate(owners):
        columns[first[node] + first_above(neighbors, start[node], start[node + 1], others[i]) - 1 - start[node]] = gone
        totals[node] = -1.0
    for node in owners:
        if totals[node] < 0:
            totals[node] = 0.0
            for slot in range(first[node], first[node] + start[node + 1] - start[node]):
                if columns[slot] != gone:
                    totals[node] += values[slot] if len(values) else 1.0
