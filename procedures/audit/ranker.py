"""A ranking that follows removals, and the gradient of a loss on it.

Each ranking solves x = b + Mx. One more solve, y = g + Mᵀy for the loss's gradient g, gives every arc's derivative in
the low-rank form a[u]·b[v] + c[u] + d[v], where c and d come from the normalisation. Both solves start from their last result.
"""

from __future__ import annotations

import copy
from typing import Any, Literal

import numpy as np

from graphdb.api import Context, Floats, Ints, UsageError, inlined, kernel, prefetch_ahead
from graphdb.procedures.audit.lists import Lists
from graphdb.procedures.audit.network import AuditedGraph
from graphdb.procedures.common.solver import solve
from graphdb.procedures.common.spectrum import spectral_radius
from graphdb.procedures.scores.spectral import default_attenuation

Ranking = Literal["pagerank", "unnormalized", "symmetric"]
# An arc's weight is divided by these powers of its source's and its target's total.
_POWERS = {"unnormalized": (0.0, 0.0), "pagerank": (1.0, 0.0), "symmetric": (0.5, 0.5)}


class Ranker:
    """Holds a graph's scores, and solves for them again whenever edges are removed."""

    def __init__(
        self,
        network: AuditedGraph,
        context: Context,
        kind: str,
        damping: float | None,
        sources: Ints | None,
        tolerance: float,
    ) -> None:
        graph = self.graph = network.graph
        self.context = context
        self.kind = kind
        self.tolerance = tolerance
        if kind == "unnormalized":
            self.factor = damping or network.attenuation or default_attenuation(graph)
        else:
            self.factor = damping or 0.85
        if damping and damping * (spectral_radius(graph) if kind == "unnormalized" else 1) >= 1:
            raise UsageError(f"The ranking diverges at damping = {damping:g}; lower it, or leave it out.")
        restart = np.ones(graph.n) if sources is None else network.stands_for(sources).astype(float)
        if not restart.any():
            raise UsageError("None of the sources has an edge in any layer; choose others.")
        # Tiny weights can put the unnormalised factor above 1, where 1 - c would turn the ranking over.
        self.restart = restart / restart.sum() * (1 - self.factor if self.factor < 1 else 1)
        self.weights = graph.weights_or_ones().copy()
        self.inward = Lists.of(graph, "in")
        self.outward = Lists.of(graph, "out") if graph.directed else self.inward
        self.powers = _POWERS[kind]
        self.x: Floats | None = None
        self.y: Floats | None = None
        self.scores = self._solve()

    @property
    def normalized(self) -> Floats:
        """The scores, scaled to sum to 1."""
        return self.scores / self.scores.sum()

    def _scales(self) -> tuple[Floats, Floats]:
        """Return the factors by which an arc's weight is multiplied at its source and at its target."""
        ones = np.ones(self.graph.n)
        if self.kind == "unnormalized":
            return ones, self.factor * ones
        if self.kind == "pagerank":
            return _reciprocal(self.outward.totals), self.factor * ones
        return np.sqrt(_reciprocal(self.outward.totals)), self.factor * np.sqrt(_reciprocal(self.inward.totals))

    def _solve(self) -> Floats:
        self.leaving, self.arriving = self._scales()
        self.x = self._sum_walks(self.inward, self.restart, self.x, (self.arriving, self.leaving))
        # What dangling nodes lose would restart like the rest, so scaling to 1 puts it back.
        return self.x / self.x.sum() if self.kind == "pagerank" else self.x

    def _sum_walks(self, lists: Lists, b: Floats, guess: Floats | None, scales: tuple[Floats, Floats]) -> Floats:
        matrix = lists.start, lists.columns, lists.values
        return solve(self.context, *matrix, b, guess, self.tolerance, scales, lists.order)

    def remove(self, edges: Ints) -> None:
        """Remove these edges, and update the scores."""
        graph = self.graph
        self.weights[edges] = 0
        source, target = graph.source[edges], graph.target[edges]
        if not graph.directed:
            source, target = np.concatenate([source, target]), np.concatenate([target, source])
        self.inward.strike_out(target, source)
        if graph.directed:
            self.outward.strike_out(source, target)
        self.scores = self._solve()

    def without(self, edges: Ints) -> Ranker:
        """Return a copy with these edges removed, and leave this ranker as it is."""
        other = copy.copy(self)
        other.weights = self.weights.copy()
        other.inward = self.inward.copy()
        other.outward = self.outward.copy() if self.graph.directed else other.inward
        other.remove(edges)
        return other

    def through_scaling(self, slope: Floats) -> Floats:
        """Turn a derivative by the normalized scores into the derivative by x."""
        return (slope - slope @ self.normalized) / np.asarray(self.x).sum()

    def worth(self, slope: Floats) -> Floats:
        """Solve for y, the effect on the loss of a little more score at each node, given the loss's derivative by x."""
        self.y = self._sum_walks(self.outward, slope, self.y if slope.any() else None, (self.leaving, self.arriving))
        return self.y

    def gradient(self, slope: Floats) -> Floats:
        """Return the loss's derivative by each remaining edge's weight, given its derivative by each score."""
        x = np.asarray(self.x)
        graph = self.graph
        if self.kind == "pagerank":
            slope = self.through_scaling(slope)
        y = self.worth(slope)
        leaving = self.leaving
        arriving = self.arriving
        at_source, at_target = self.powers
        as_source = np.column_stack([x * leaving, -at_source * x * (y - slope) * _reciprocal(self.outward.totals)])
        as_target = np.column_stack(
            [y * arriving, -at_target * y * (x - self.restart) * _reciprocal(self.inward.totals)]
        )
        return _on_edges(graph.source, graph.target, self.weights, graph.directed, as_source, as_target)


def _reciprocal(values: Floats) -> Floats:
    return 1 / np.where(values > 0, values, np.inf)


@inlined
def _on_arc(as_source: Any, as_target: Any, u: int, v: int) -> float:
    """Return the derivative of the arc u → v. Each node's row holds its factor, and then its added term."""
    return as_source[u, 0] * as_target[v, 0] + as_source[u, 1] + as_target[v, 1]


@kernel
def _on_edges(
    source: Ints, target: Ints, weights: Floats, directed: bool, as_source: Floats, as_target: Floats
) -> Floats:
    gradient = np.zeros(len(source))
    for edge in range(len(source)):
        prefetch_ahead(as_target, target, edge)
        if not directed:
            prefetch_ahead(as_source, target, edge)
        if weights[edge] > 0:
            gradient[edge] = _on_arc(as_source, as_target, source[edge], target[edge])
            if not directed:
                gradient[edge] += _on_arc(as_source, as_target, target[edge], source[edge])
    return gradient
