"""Products with the adjacency matrix on every thread, and sums over walks by Krylov methods.

Conjugate gradients (Hestenes and Stiefel 1952) serve undirected graphs, and BiCGSTAB (van der Vorst 1992) directed ones.
Each row is summed by one thread, so no result depends on their number.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from graphdb.api import Context, Floats, Graph, Ints, kernel, prefetch_ahead

FEW_EDGES = 1000
"""Below this, a step in Python takes longer than a pass over the edges."""

_ARCS_PER_TASK = 50_000
_MOST_TASKS = 16
_PATIENCE = 100  # products without progress, after which a method has failed


class Product:
    """Multiplies by the transposed adjacency matrix, on every thread."""

    def __init__(self, graph: Graph, context: Context) -> None:
        self.is_symmetric = not graph.directed
        self.context = context
        self.start, self.neighbors, edges = graph.incoming
        self.weights = np.zeros(0) if graph.weights is None else graph.weights[edges]
        tasks = min(len(edges) // _ARCS_PER_TASK + 1, _MOST_TASKS)
        cuts = np.searchsorted(self.start, np.arange(tasks) * (len(edges) // tasks))
        self.ranges = [*pairwise([*cuts.tolist(), graph.n])]

    def __call__(self, values: Floats) -> Floats:
        """Return, for each node, the weighted sum of the values of its predecessors."""
        sums = np.empty(len(values))
        self.context.side_by_side(_gather, self.ranges, self.start, self.neighbors, self.weights, values, sums)
        return sums


def sum_of_walks(product: Product, factors: Floats, b: Floats, tolerance: float, most: int) -> tuple[Floats, int]:
    """Return a close guess at x = b + product(factors · x) ≥ b, and the number of products that it took.

    Either method can break down, so callers go on with plain steps until those change nothing.
    """
    method = _conjugate_gradients if product.is_symmetric else _bicgstab
    best = b
    least = np.inf
    spent = 0
    improved_at = 0
    size = b.sum()
    with np.errstate(all="ignore"):
        for spent, x, error in method(product, factors, b):
            if error < least:
                best = x
                least = error
                improved_at = spent
            if not error > tolerance * size / 2 or spent >= most - 2 or spent - improved_at > _PATIENCE:
                break
            size = x.sum() if error == least else size
    return np.maximum(best, b), spent


def _conjugate_gradients(product: Product, factors: Floats, b: Floats) -> Iterator[tuple[int, Floats, float]]:
    """Yield the products spent, x and its error after each step.

    The system is symmetric once sums of products are weighted by `factors`.
    """
    x = np.zeros(len(b))
    residual = b.copy()
    direction = b.copy()
    sent = b * factors
    square = float(sent @ b)
    spent = 0
    while True:
        x, square, error = _conjugate_step(product(sent), factors, x, residual, direction, sent, square)
        yield (spent := spent + 1), x, error


@kernel
def _conjugate_step(
    received: Floats, factors: Floats, x: Floats, residual: Floats, direction: Floats, sent: Floats, square: float
) -> tuple[Floats, float, float]:
    """Return the new x, which overwrites `received`, the residual's weighted square, and its absolute sum."""
    curvature = new_square = error = 0.0
    for i in range(len(x)):
        curvature += sent[i] * (direction[i] - received[i])
    length = square / curvature
    for i in range(len(x)):
        residual[i] -= length * (direction[i] - received[i])
        received[i] = x[i] + length * direction[i]
        new_square += factors[i] * residual[i] ** 2
        error += abs(residual[i])
    kept = new_square / square
    for i in range(len(x)):
        direction[i] = residual[i] + kept * direction[i]
        sent[i] = factors[i] * direction[i]
    return received, new_square, error


def _bicgstab(product: Product, factors: Floats, b: Floats) -> Iterator[tuple[int, Floats, float]]:
    """Yield the products spent, x and its error after each step."""
    # An uneven shadow: with equal entries the method breaks down at once where every node passes on the same share.
    shadow = np.random.default_rng(0).random(len(b)) + 0.5
    x = np.zeros(len(b))
    residual = b
    direction = b
    overlap = shadow @ b
    spent = 0
    while True:
        moved = direction - product(factors * direction)
        length = overlap / (shadow @ moved)
        halfway = residual - length * moved
        turned = halfway - product(factors * halfway)
        turn = (turned @ halfway) / (turned @ turned) if turned.any() else 0.0
        x = x + length * direction + turn * halfway
        residual = halfway - turn * turned
        yield (spent := spent + 2), x, float(np.abs(residual).sum())
        before = overlap
        overlap = shadow @ residual
        direction = residual + (overlap / before) * (length / turn) * (direction - turn * moved)


@kernel
def _gather(
    start: Ints, neighbors: Ints, weights: Floats, values: Floats, sums: Floats, nodes: tuple[int, int]
) -> None:
    """Fill `sums` for a range of nodes with the weighted sums over their lists. Empty `weights` stand for ones."""
    for node in range(nodes[0], nodes[1]):
        total = 0.0
        for slot in range(np.uint64(start[node]), np.uint64(start[node + 1])):
            prefetch_ahead(values, neighbors, np.int64(slot))
            total += values[np.uint32(neighbors[slot])] * (weights[slot] if len(weights) else 1.0)
        sums[node] = total
