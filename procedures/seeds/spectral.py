"""Seeds by classes of Laplacian eigenvectors (Cui et al. 2023). Its equations are reconstructed from its text.

On the 2-core, a node's class is the eigenvector onto which its row of D⁻¹A projects most. Where an eigenvalue repeats,
its eigenvectors are arbitrary, so the projection onto their whole space is used and they form one class.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from graphdb.api import Context, Floats, Graph, Ints, LimitError, kernel
from graphdb.procedures.scores.kcore import peel

MAX_CORE = 20_000
_BYTES_PER_ENTRY = 24  # the matrix, and the solver's work space of twice its size
_ROWS_AT_ONCE = 512


class Classes(NamedTuple):
    """The nodes of the 2-core, each with the number of its class and the length of its projection."""

    nodes: Ints
    """The 2-core, by class and then by falling similarity."""
    number: Ints
    similarity: Floats


def classify(graph: Graph, context: Context, max_core: int) -> Classes:
    """Put each node of the 2-core in its class. Raise a LimitError if there are over `max_core` of them."""
    graph = graph.undirected().with_weights(None)
    in_core = peel(graph)[0] >= 2
    core = graph.keep_nodes(in_core)
    memory = f"The 2-core has {core.n:,} nodes, and its eigenvectors need {_BYTES_PER_ENTRY * core.n**2 / 1e9:.1f} GB"
    if core.n > max_core:
        raise LimitError(f"{memory}; raise max_core above {max_core:,}, or use method := 'imm'.")
    if core.n > 2000:
        context.note(f"{memory}.")
    number, similarity = _best_spaces(core, context) if core.n else (np.zeros(0, np.int64), np.zeros(0))
    order = np.lexsort((-similarity, number))
    return Classes(np.flatnonzero(in_core)[order], number[order], similarity[order])


def _best_spaces(core: Graph, context: Context) -> tuple[Ints, Floats]:
    from scipy.linalg import eigh

    adjacency = core.matrix().tocsr()
    degree = core.degrees()
    negated = adjacency.toarray(order="F")  # A − D, whose rising eigenvalues are the Laplacian's falling ones
    np.fill_diagonal(negated, -degree)
    with context.parallel_blas():  # the similarities are rounded below
        values, vectors = eigh(negated, overwrite_a=True, check_finite=False, driver="evd")
    firsts = np.flatnonzero(np.diff(values, prepend=-np.inf) > 1e-10 * degree.max())
    number = np.empty(core.n, np.int64)
    similarity = np.empty(core.n)
    for low in range(0, core.n, _ROWS_AT_ONCE):
        context.check()
        rows = slice(low, low + _ROWS_AT_ONCE)
        # A·u = (D − λ)·u for an eigenvector u, which spares the product with A.
        projections = vectors[rows] * (1 + values / degree[rows, None])
        lengths = np.round(np.sqrt(np.add.reduceat(projections**2, firsts, axis=1)), 9)
        number[rows] = firsts[lengths.argmax(axis=1)] + 1
        similarity[rows] = lengths.max(axis=1)
    return number, similarity


def choose(graph: Graph, context: Context, classes: Classes, k: int) -> Ints:
    """Return k seeds class by class, skipping the neighbours of a class's earlier seeds.

    If those run out, the skipped nodes follow, and then the rest by degree.
    """
    graph = graph.undirected()
    apart = _apart(*graph.incident[:2], classes.nodes, classes.number)
    if k > apart.sum():
        context.note(
            f"The classes give {apart.sum():,} seeds; the rest are nodes that they skipped, then others by degree."
        )
    by_degree = np.argsort(-graph.degrees(), kind="stable")
    outside_core = by_degree[~np.isin(by_degree, classes.nodes)]
    return np.concatenate([classes.nodes[apart], classes.nodes[~apart], outside_core])[:k]


@kernel
def _apart(start: Ints, neighbors: Ints, nodes: Ints, number: Ints) -> np.ndarray:
    """Return a mask of the nodes that are adjacent to no earlier taken node of their class."""
    blocked_in = np.zeros(len(start), np.int64)
    taken = np.zeros(len(nodes), np.bool_)
    for i, node in enumerate(nodes):
        taken[i] = blocked_in[node] != number[i]
        if taken[i]:
            for slot in range(start[node], start[node + 1]):
                blocked_in[neighbors[slot]] = number[i]
    return taken
