"""Functions of a whole ranking, each giving its value and its gradient (Wang et al. 2020, table 2)."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from graphdb.api import Floats, Graph, GraphDBError, UsageError
from graphdb.procedures.audit.network import AuditedGraph

LossName = Literal["l2", "lp", "softmax", "energy", "weighted_mean"]
Loss = Callable[[Floats], tuple[float, Floats]]


def squared_length(r: Floats) -> tuple[float, Floats]:
    """Return the sum of the squared scores, and its gradient."""
    return float(r @ r), 2 * r


def soft_maximum(r: Floats) -> tuple[float, Floats]:
    """Return log Σ exp(score), and its gradient."""
    raised = np.exp(r - r.max())
    return float(r.max() + np.log(raised.sum())), raised / raised.sum()


def p_norm(p: float) -> Loss:
    """Return the loss that is the p-norm of the scores."""

    def loss(r: Floats) -> tuple[float, Floats]:
        top = np.abs(r).max()  # divided out first, or high powers would underflow
        norm = top * np.sum((np.abs(r) / top) ** p) ** (1 / p)
        return float(norm), (np.abs(r) / norm) ** (p - 1)

    return loss


def weighted_mean(weights: Floats) -> Loss:
    """Return the loss that is the sum of the scores times these weights."""
    return lambda r: (float(weights @ r), weights)


def energy(graph: Graph, network: AuditedGraph, entries: pa.Table | None) -> Loss:
    """Return the loss r'Mr.

    M holds the user's entries, or else is I + L, with L the ranked graph's Laplacian before any removal.
    """
    from scipy import sparse

    if entries is None:
        plain = network.graph.undirected()
        matrix: Any = sparse.diags(1.0 + plain.degrees(weighted=True)) - plain.matrix()
    else:
        if entries.num_columns != 3 or any(column.null_count for column in entries.columns):
            raise UsageError("matrix needs three columns without NULL: two nodes and a value; select just those.")
        rows, columns = (graph.numbers(entries.column(i).cast(pa.string())) for i in (0, 1))
        if len(rows) and min(rows.min(), columns.min()) < 0:
            raise GraphDBError("matrix names a node that is not in the graph; filter it out.")
        given = sparse.csr_matrix(
            (entries.column(2).cast(pa.float64()).to_numpy(), (rows, columns)), (graph.n, graph.n)
        )
        copies = np.flatnonzero(network.original >= 0)
        gather = sparse.csr_matrix(
            (np.ones(len(copies)), (network.original[copies], copies)), (graph.n, network.graph.n)
        )
        matrix = gather.T @ (given + given.T) @ gather / 2

    def loss(r: Floats) -> tuple[float, Floats]:
        product = matrix @ r
        return float(r @ product), 2 * product

    return loss
