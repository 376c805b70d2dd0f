"""Solves x = b + Mx for a sparse M whose powers vanish.

Gauss–Seidel sweeps run over M's rows. Anderson's mixing of the last few sweeps (1965) removes the handful of slow modes
that walks on graphs have, and any guess serves as a start.
"""

from __future__ import annotations

import numpy as np

from graphdb.api import Context, Floats, Ints, UndefinedError, kernel, prefetch_ahead

_DEPTH = 4
MAX_SWEEPS = 10_000


class NoSolution(UndefinedError):
    """The series b + Mb + M²b + … did not settle."""


def solve(
    context: Context,
    start: Ints,
    columns: Ints,
    values: Floats,
    b: Floats,
    guess: Floats | None = None,
    tolerance: float = 1e-12,
    scales: tuple[Floats, Floats] | None = None,
) -> Floats:
    """M is CSR, times optional factors for its rows and its columns. Empty `values` stand for ones."""
    rows, weights = scales or (np.ones(len(b)), np.ones(len(b)))
    x = np.array(b if guess is None else guess, float)
    results, changes = np.zeros((_DEPTH, len(b))), np.zeros((_DEPTH, len(b)))
    products = np.zeros((_DEPTH, _DEPTH))
    for sweep in range(MAX_SWEEPS):
        context.check()
        latest, kept = sweep % _DEPTH, min(sweep + 1, _DEPTH)
        moved, size = _sweep(start, columns, values, rows, weights, b, x, results, changes, products, latest)
        if moved <= tolerance * size < np.inf:
            return results[latest].copy()
        if not size < 1e150:
            break
        known = products[:kept, :kept]
        try:
            mix = np.linalg.solve(known / known[latest, latest] + 1e-10 * np.eye(kept), np.ones(kept))
        except (
            np.linalg.LinAlgError
        ):  # on a tiny graph the sweeps repeat each other, and the last is as good as any mix
            mix = np.eye(kept)[latest]
        _mix(results, mix / mix.sum(), x)
    raise NoSolution("The sums over walks do not settle; lower the damping or the probabilities.")


@kernel
def _sweep(
    start: Ints,
    columns: Ints,
    values: Floats,
    rows: Floats,
    weights: Floats,
    b: Floats,
    x: Floats,
    results: Floats,
    changes: Floats,
    products: Floats,
    latest: int,
) -> tuple[float, float]:
    sent, moved, size = x * weights, 0.0, 0.0
    for row in range(len(b)):
        total = 0.0
        if len(values):
            for slot in range(start[row], start[row + 1]):
                prefetch_ahead(sent, columns, slot)
                total += values[slot] * sent[columns[slot]]
        else:
            for slot in range(start[row], start[row + 1]):
                prefetch_ahead(sent, columns, slot)
                total += sent[columns[slot]]
        new = b[row] + rows[row] * total
        results[latest, row], changes[latest, row], sent[row] = new, new - x[row], new * weights[row]
        moved, size = moved + abs(new - x[row]), size + abs(new)
    for other in range(len(products)):
        product = 0.0
        for row in range(len(b)):
            product += changes[latest, row] * changes[other, row]
        products[latest, other] = products[other, latest] = product
    return moved, size


@kernel
def _mix(results: Floats, mix: Floats, x: Floats) -> None:
    for row in range(len(x)):
        total = 0.0
        for i in range(len(mix)):
            total += mix[i] * results[i, row]
        x[row] = total
