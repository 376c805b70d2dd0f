"""The largest eigenvalue and its positive eigenvector, of a graph in which every node reaches every other.

ARPACK's Krylov methods are quick where that eigenvalue stands apart. On long paths, rings and lattices it does not,
but there the matrix is cheap to factor, and inverse iteration (Noda 1971) takes over. That also serves small directed
graphs, since it brackets the eigenvalue however uneven the weights are.
"""

from __future__ import annotations

import sys
from typing import Any, NamedTuple

import numpy as np

from graphdb.api import Context, Floats, Graph
from graphdb.procedures.common.iteration import no_convergence
from graphdb.procedures.common.krylov import Product

DENSE_UP_TO = 200
_RESTARTS_BEFORE_FACTORING = 40
_BASIS = 20
_FACTORING_WORK = 2e10
_BRACKETED = 1e-13
_MOST_FACTORINGS = 300


class Limits(NamedTuple):
    """When an iteration stops, and the name under which its failure is reported."""

    name: str
    tolerance: float
    max_iterations: int


class Perron(NamedTuple):
    """The largest eigenvalue, and its eigenvector."""

    value: float
    logs: Floats
    """The logarithms of the vector's entries, whose range may be wider than a double's.

    Each entry is proportional to its predecessors' sum.
    """


def perron(graph: Graph, context: Context, limits: Limits) -> Perron:
    """Return the largest eigenvalue and its eigenvector, by the method that suits the graph's size and shape."""
    strength = graph.degrees("in", weighted=True)
    if strength.min() == strength.max():
        return Perron(float(strength[0]), np.zeros(graph.n))
    if graph.n <= DENSE_UP_TO:
        return _by_inverse_iteration(graph, context, limits) if graph.directed else _dense(graph, context)
    restarts = max(limits.max_iterations // _BASIS, 1)
    found = _by_krylov(graph, context, limits, min(restarts, _RESTARTS_BEFORE_FACTORING))
    if found is None and restarts > _RESTARTS_BEFORE_FACTORING:
        if is_cheap_to_factor(graph):
            return _by_inverse_iteration(graph, context, limits)
        found = _by_krylov(graph, context, limits, restarts)
    if found is None:
        raise no_convergence(limits.name, limits.max_iterations)
    return found


def is_cheap_to_factor(graph: Graph) -> bool:
    """Tell whether elimination within a narrow band would be quick. The ordering that is used does better still."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    place = np.argsort(reverse_cuthill_mckee(graph.undirected().matrix(), symmetric_mode=True))
    band = float(np.abs(place[graph.source] - place[graph.target]).max())
    return graph.n * band**2 <= _FACTORING_WORK or graph.m < graph.n + 2000  # or it is nearly a tree


def solve_shifted(matrix: Any, shift: float, b: Floats) -> Floats | None:
    """Solve (shift − matrix) x = b. Return None unless `shift` is above the largest eigenvalue.

    Without pivoting, only the diagonal is ever subtracted from, so small entries keep their digits.
    """
    from scipy import sparse
    from scipy.sparse.linalg import splu

    system = (shift * sparse.identity(len(b)) - matrix).tocsc()
    try:
        factors = splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:  # singular
        return None
    return np.asarray(factors.solve(b)) if (factors.U.diagonal() > 0).all() else None


def _dense(graph: Graph, context: Context) -> Perron:
    matrix = np.zeros((graph.n, graph.n))
    matrix[graph.target, graph.source] = graph.weights_or_ones()
    values, vectors = np.linalg.eigh(matrix)
    return _after_a_step(Product(graph, context), values[-1], vectors[:, -1])


def _by_krylov(graph: Graph, context: Context, limits: Limits, restarts: int) -> Perron | None:
    """Return ARPACK's result, or None if it fails or finds another eigenvalue."""
    from scipy.sparse import linalg

    product = Product(graph, context)
    unit = float(graph.weights_or_ones().max())
    operator = linalg.LinearOperator((graph.n, graph.n), lambda x: product(x.ravel() / unit), dtype=float)
    solver, which = (linalg.eigs, "LR") if graph.directed else (linalg.eigsh, "LA")
    start = np.sqrt(graph.degrees("in"))
    try:
        values, vectors = solver(operator, 1, which=which, v0=start, ncv=_BASIS, maxiter=restarts, tol=limits.tolerance)
    except linalg.ArpackError:
        return None
    value = float(values[0].real) * unit
    vector = np.abs(vectors[:, 0])
    # Only the largest eigenvalue has a vector of one sign.
    if not np.linalg.norm(product(vector) - value * vector) <= max(10 * limits.tolerance, 1e-12) * value:
        return None
    return _after_a_step(product, value, vector)


def _after_a_step(product: Product, value: float, vector: Floats) -> Perron:
    """Multiply the vector by the matrix once more, so that nodes with the same neighbours get the very same entry."""
    with np.errstate(divide="ignore"):
        return Perron(float(value), np.log(product(np.abs(vector)) / value))


def _by_inverse_iteration(graph: Graph, context: Context, limits: Limits) -> Perron:
    """Run Noda's iteration.

    The matrix is rescaled by the vector so far, and its row sums then bracket the eigenvalue.
    """
    matrix = graph.matrix().T.tocsr()
    rows = np.repeat(np.arange(graph.n), np.diff(matrix.indptr))
    logs = np.zeros(graph.n)
    lower = 0.0
    caution = 0.5
    moved = np.inf
    for _ in range(_MOST_FACTORINGS):
        context.check()
        sums = np.bincount(rows, matrix.data)
        lower = max(lower, float(sums.min()), sys.float_info.min)
        upper = float(sums.max())
        is_last = upper - lower <= _BRACKETED * upper
        shift = upper * (1 + _BRACKETED) if is_last else upper * np.exp(caution * (np.log(lower) - np.log(upper)))
        step = solve_shifted(matrix / shift, 1.0, np.ones(graph.n))
        if step is None:
            lower = min(shift, upper)
        elif np.isfinite(step).all():
            matrix.data *= step[matrix.indices] / step[rows]
            logs = logs + np.log(step / step.max())
            caution = 0.5
            if is_last:
                before = moved
                moved = np.abs(np.exp(logs - logs.max()) * (1 - step[logs.argmax()] / step)).max()
                if moved < 1e-11 or before / 2 < moved < 1e-5:  # or only rounding moves it
                    return Perron(float(upper), logs)
        else:
            caution /= 4
    raise no_convergence(limits.name, _MOST_FACTORINGS)
