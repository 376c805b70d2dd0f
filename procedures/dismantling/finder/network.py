"""FINDER's Q-network, and the gradient of its loss.

Every place on a board starts with the same vector. Three times over, it maps its own vector and the sum of those that it
hears, joins the two, clips at zero and scales to length 1. Q, the worth of removing a node, comes from the outer product
of the node's vector and its graph's, through one hidden layer, plus a linear term in the graph's four figures.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from graphdb.api import Floats, Ints
from graphdb.procedures.dismantling.finder.board import Board

WIDTH = 64
HIDDEN = 32
ROUNDS = 3
SHAPES = {
    "start": (WIDTH,),
    "own": (WIDTH, WIDTH),
    "heard": (WIDTH, WIDTH),
    "join_own": (WIDTH, WIDTH),
    "join_heard": (WIDTH, WIDTH),
    "cross": (WIDTH,),
    "hidden": (WIDTH, HIDDEN),
    "output": (HIDDEN,),
    "figures": (4,),
}
SMOOTHING = 0.001
"""The weight in the loss of the mean squared distance between neighbours' vectors."""

Weights = dict[str, Any]


class _Unit(NamedTuple):
    """Rows clipped at zero and scaled to length 1, with their lengths before the scaling."""

    vectors: Floats
    lengths: Floats

    @classmethod
    def of(cls, rows: Floats) -> _Unit:
        np.maximum(rows, 0, out=rows)
        lengths = np.sqrt(np.maximum(np.einsum("ij,ij->i", rows, rows), 1e-24))[:, None]
        rows /= lengths
        return cls(rows, lengths)

    def back(self, slope: Floats) -> Floats:
        """Turn the loss's slope in the vectors into its slope in the rows."""
        slope = slope - self.vectors * np.einsum("ij,ij->i", slope, self.vectors)[:, None]
        slope *= self.vectors > 0
        slope /= self.lengths
        return slope


def first_weights(random: np.random.Generator) -> Weights:
    """Draw the small random weights from which training starts."""
    return {name: random.normal(0, 0.01, shape).astype(np.float32) for name, shape in SHAPES.items()}


def q_values(weights: Weights, board: Board) -> Floats:
    """Return Q, the worth of removing it, for each real place."""
    vectors = _embed(weights, board)
    real = len(board.node)
    scale = (vectors[real:] @ weights["cross"])[board.owner, None]
    hidden = np.maximum(vectors[:real] @ weights["hidden"] * scale, 0)
    return hidden @ weights["output"] + (board.figures @ weights["figures"])[board.owner]


def loss_and_gradient(weights: Weights, board: Board, places: Ints, targets: Floats) -> tuple[float, Weights]:
    """Return the loss and its gradient in the weights.

    The loss is the mean squared error of Q at one place of each graph, plus the smoothing term.
    """
    trail: list[tuple[_Unit, Floats]] = []
    vectors = _embed(weights, board, trail)
    real = len(board.node)
    chosen = vectors[places]
    whole = vectors[real:]
    scale = (whole @ weights["cross"])[:, None]
    mapped = chosen @ weights["hidden"]
    hidden = np.maximum(mapped * scale, 0)
    error = hidden @ weights["output"] + board.figures @ weights["figures"] - targets

    degrees = np.diff(board.hearing.indptr)[:real, None].astype(vectors.dtype)
    apart = degrees * vectors[:real] - board.heard(vectors)[:real]
    per_edge = SMOOTHING * 2 / float(degrees.sum())
    loss = float(np.mean(error**2)) + per_edge * float(np.vdot(apart, vectors[:real]))

    in_q = 2 * error / len(error)
    in_hidden = np.outer(in_q, weights["output"]) * (hidden > 0)
    in_scale = np.einsum("ij,ij->i", in_hidden, mapped)
    in_vectors = np.concatenate([2 * per_edge * apart, np.outer(in_scale, weights["cross"])])
    in_vectors[places] += (in_hidden * scale) @ weights["hidden"].T
    head = {
        "cross": in_scale @ whole,
        "hidden": chosen.T @ (in_hidden * scale),
        "output": in_q @ hidden,
        "figures": in_q @ board.figures,
    }
    return loss, head | _embedding_gradient(weights, board, trail, in_vectors)


def _maps(weights: Weights) -> tuple[Floats, Floats]:
    """Multiply each map by its half of the join beforehand, since one product for all places is cheaper than two."""
    return weights["own"] @ weights["join_own"], weights["heard"] @ weights["join_heard"]


def _start(weights: Weights) -> _Unit:
    return _Unit.of(weights["start"][None].copy())


def _embed(weights: Weights, board: Board, trail: list[tuple[_Unit, Floats]] | None = None) -> Floats:
    """Return each place's vector. If `trail` is given, append each round's result and the sums that went into it."""
    own, heard = _maps(weights)
    vectors = np.repeat(_start(weights).vectors, board.hearing.shape[0], 0)
    for _ in range(ROUNDS):
        sums = board.heard(vectors)
        rows = sums @ heard
        rows += vectors @ own
        unit = _Unit.of(rows)
        vectors = unit.vectors
        if trail is not None:
            trail.append((unit, sums))
    return vectors


def _embedding_gradient(weights: Weights, board: Board, trail: list[tuple[_Unit, Floats]], slope: Floats) -> Weights:
    own, heard = _maps(weights)
    start = _start(weights)
    inputs = [np.repeat(start.vectors, len(slope), 0), *(unit.vectors for unit, _ in trail[:-1])]
    in_own = np.zeros_like(own)
    in_heard = np.zeros_like(heard)
    for before, (unit, sums) in zip(inputs[::-1], trail[::-1], strict=True):
        in_rows = unit.back(slope)
        in_own += before.T @ in_rows
        in_heard += sums.T @ in_rows
        slope = in_rows @ own.T + board.told(in_rows @ heard.T)
    return {
        "start": start.back(slope.sum(0, keepdims=True))[0],
        "own": in_own @ weights["join_own"].T,
        "heard": in_heard @ weights["join_heard"].T,
        "join_own": weights["own"].T @ in_own,
        "join_heard": weights["heard"].T @ in_heard,
    }
