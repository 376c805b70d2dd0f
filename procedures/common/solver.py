"""Solves x = b + Mx for a sparse M whose powers vanish.

Gauss–Seidel sweeps run over M's rows. Anderson's mixing of the last few sweeps (1965) removes the handful of slow modes
that walks on graphs have, and any guess serves as a start.
"""

from __future__ import annotations

import numpy as np

from graphdb.api import Context, Floats, Ints, UndefinedError, inlined, kernel, prefetch

_DEPTH = 4  # `_compare` and `_mix` are written out for this many
_WINDOW = 256
_LONG_ROW = 255
_CACHED_ROWS = 2**19
_LOOKAHEAD = 48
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
    order: Ints | None = None,
) -> Floats:
    """Return x with x = b + Mx, or raise NoSolution.

    M is in CSR form, times optional `scales` for its rows and its columns. With `order`, the i-th list is the row
    `order[i]`.

    Empty `values` stand for ones. An entry in the column `len(b)` counts as 0, so that one can be struck out in place.
    """
    n = len(b)
    rows, weights = scales or (np.ones(n), np.ones(n))
    order = np.arange(n, dtype=np.int32) if order is None else order
    x = np.array(b if guess is None else guess, float)
    sent = np.append(x * weights, 0.0)
    results = np.zeros((_DEPTH, n))
    changes = np.zeros((_DEPTH, n))
    products = np.zeros((_DEPTH, _DEPTH))
    for sweep in range(MAX_SWEEPS):
        context.check()
        latest = sweep % _DEPTH
        _sweep(start, columns, values, order, rows, weights, b, sent, results[latest])
        moved, size = _compare(results[latest], x, changes, products, latest)
        if moved <= tolerance * size < np.inf:
            return results[latest].copy()
        if not size < 1e150:
            break
        _mix(results, _shares(products, min(sweep + 1, _DEPTH), latest), weights, x, sent)
    raise NoSolution("The sums over walks do not settle; lower the damping or the probabilities.")


def quick_order(start: Ints) -> Ints:
    """Return an order of the rows in which nearby ones are sorted by length.

    That pays if they are swept often, since the processor foresees where each one ends.
    """
    lengths = np.minimum(np.diff(start), _LONG_ROW).astype(np.uint8)
    windows = np.pad(lengths, (0, -len(lengths) % _WINDOW)).reshape(-1, _WINDOW)
    order = (np.argsort(~windows, axis=1, kind="stable") + _WINDOW * np.arange(len(windows))[:, None]).ravel()
    return order[order < len(lengths)].astype(np.int32)


def _shares(products: Floats, kept: int, latest: int) -> Floats:
    """Return the share of each kept sweep in the mix whose change is least."""
    shares = np.zeros(_DEPTH)
    known = products[:kept, :kept] / products[latest, latest]
    known.flat[:: kept + 1] += 1e-10
    try:
        shares[:kept] = np.linalg.solve(known, np.ones(kept))
    except np.linalg.LinAlgError:  # on a tiny graph the sweeps repeat each other, and the last is as good as any mix
        shares[latest] = 1
    return shares / shares.sum()


@inlined
def _entry(columns: Ints, values: Floats, sent: Floats, slot: int, is_large: bool) -> float:
    if is_large:
        prefetch(sent, columns[np.uint64(min(slot + _LOOKAHEAD, len(columns) - 1))])
    value = sent[np.uint32(columns[np.uint64(slot)])]
    return value * values[np.uint64(slot)] if len(values) else value


@inlined
def _row_sum(columns: Ints, values: Floats, sent: Floats, slot: int, stop: int, is_large: bool) -> float:
    even = odd = 0.0  # two sums, since each addition waits for the one before
    while slot + 1 < stop:
        even += _entry(columns, values, sent, slot, is_large)
        odd += _entry(columns, values, sent, slot + 1, is_large)
        slot += 2
    if slot < stop:
        even += _entry(columns, values, sent, slot, is_large)
    return even + odd


@kernel
def _sweep(
    start: Ints,
    columns: Ints,
    values: Floats,
    order: Ints,
    rows: Floats,
    weights: Floats,
    b: Floats,
    sent: Floats,
    result: Floats,
) -> None:
    """Make one Gauss–Seidel sweep into `result`.

    `sent` holds x times the columns' factors, and is updated on the way.
    """
    is_large = len(b) > _CACHED_ROWS
    for place in range(len(order)):
        row = np.uint32(order[place])
        total = _row_sum(columns, values, sent, start[place], start[place + 1], is_large)
        result[row] = new = b[row] + rows[row] * total
        sent[row] = new * weights[row]


@kernel
def _compare(result: Floats, x: Floats, changes: Floats, products: Floats, latest: int) -> tuple[float, float]:
    """Store the sweep's change, and its products with the earlier changes.

    Return the sizes of the change and result.
    """
    moved = size = first = second = third = fourth = 0.0
    for row in range(len(x)):
        changes[latest, row] = change = result[row] - x[row]
        moved = moved + abs(change)
        size = size + abs(result[row])
        first = first + change * changes[0, row]
        second = second + change * changes[1, row]
        third = third + change * changes[2, row]
        fourth = fourth + change * changes[3, row]
    for other, product in enumerate((first, second, third, fourth)):
        products[latest, other] = products[other, latest] = product
    return moved, size


@kernel
def _mix(results: Floats, shares: Floats, weights: Floats, x: Floats, sent: Floats) -> None:
    """Set x to the mix of the kept results, and `sent` to match."""
    first = shares[0]
    second = shares[1]
    third = shares[2]
    fourth = shares[3]
    for row in range(len(x)):
        x[row] = first * results[0, row] + second * results[1, row] + third * results[2, row] + fourth * results[3, row]
        sent[row] = x[row] * weights[row]
