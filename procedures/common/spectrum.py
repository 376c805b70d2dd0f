"""The largest eigenvalue of a non-negative matrix."""

from __future__ import annotations

from typing import Any

import numpy as np

from graphdb.api import Context, Graph, GraphDBError
from graphdb.procedures.common.krylov import Product

_DENSE_UP_TO = 200


def spectral_radius(graph: Graph, context: Context | None = None) -> float:
    """Return λ₁ of the weighted adjacency matrix, which is 0 for a graph without cycles."""
    if "spectral_radius" not in graph.memo:
        cyclic = without_zero_weights(graph)
        if graph.directed:
            # Edges between strong components add no eigenvalue, and would make the solver's work ill-conditioned.
            component = cyclic.components(strong=True)
            cyclic = cyclic.keep_edges(component[cyclic.source] == component[cyclic.target])
            cyclic = cyclic.keep_nodes(cyclic.degrees() > 0)
        graph.memo["spectral_radius"] = _radius(cyclic, context or Context()) if cyclic.m else 0.0
    return float(graph.memo["spectral_radius"])


def without_zero_weights(graph: Graph) -> Graph:
    """Return the graph without its edges of weight 0."""
    return graph if graph.weights is None else graph.keep_edges(graph.weights != 0)


def _radius(graph: Graph, context: Context) -> float:
    from scipy.sparse.linalg import LinearOperator

    product = None if graph.directed or graph.n <= _DENSE_UP_TO else Product(graph, context)
    sums = graph.degrees("out", weighted=True)
    if sums[sums > 0].min() == sums.max():
        return float(sums.max())
    if product:
        matrix = LinearOperator((graph.n, graph.n), lambda x: product(x.ravel()), dtype=float)
    else:
        matrix = graph.matrix()
    return leading_eigenpair(matrix, symmetric=not graph.directed)[0]


def leading_eigenpair(matrix: Any, symmetric: bool) -> tuple[float, Any]:
    """Return the eigenvalue with the largest real part, and a right eigenvector."""
    from scipy.sparse import linalg

    n = matrix.shape[0]
    if n <= _DENSE_UP_TO:
        values, vectors = (np.linalg.eigh if symmetric else np.linalg.eig)(matrix.toarray())
        best = int(np.argmax(values.real))
        return float(values[best].real), vectors[:, best].real
    solver, which = (linalg.eigsh, "LA") if symmetric else (linalg.eigs, "LR")
    start = 1 + np.random.default_rng(0).random(n) / 100
    # A symmetric matrix's eigenvalue has twice the digits of its vector. Long paths and lattices have eigenvalues too
    # close for the first tolerance.
    for tolerance in (1e-9 if symmetric else 1e-12, 1e-6, 1e-3):
        try:
            values, vectors = solver(matrix, k=1, which=which, v0=start, tol=tolerance, maxiter=200)
            return float(values[0].real), vectors[:, 0].real
        except linalg.ArpackNoConvergence:
            continue
    raise GraphDBError("The largest eigenvalue did not converge; run with undirected or on the largest component.")
