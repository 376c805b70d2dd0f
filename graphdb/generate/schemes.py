"""Rings and mules, planted among made-up payments."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from graphdb.api import Ints
from graphdb.runtime.errors import UsageError

_LARGEST_RING = 5
_MOST_VICTIMS = 12


class Payment(NamedTuple):
    """One planted payment between two node numbers. `day` counts from the sample's first."""

    payer: int
    payee: int
    amount: float
    day: int


def plant(
    rng: np.random.Generator, nodes: int, days: int, rings: int, mules: int
) -> tuple[list[Payment], list[str | None]]:
    """Return the payments of the rings and mules, and each node's part in them: 'ring', 'mule' or None."""
    if (needed := _LARGEST_RING * rings + mules + _MOST_VICTIMS + 1) > nodes:
        raise UsageError(f"So many rings and mules need {needed:,} nodes or more; raise nodes, or plant fewer.")
    unused = rng.permutation(nodes)
    payments = list[Payment]()
    roles: list[str | None] = [None] * nodes
    for size in rng.integers(3, _LARGEST_RING + 1, rings):
        members = unused[:size]
        unused = unused[size:]
        payments += _ring(rng, members, days)
        for node in members:
            roles[node] = "ring"
    for mule in unused[:mules]:
        payments += _mule(rng, mule, rng.choice(unused[mules:], rng.integers(7, _MOST_VICTIMS + 2), False), days)
        roles[mule] = "mule"
    return payments, roles


def _ring(rng: np.random.Generator, members: Ints, days: int) -> Iterator[Payment]:
    """Yield the payments of a sum that goes round. Each member keeps up to 5%, and pays on within three days."""
    amount = rng.lognormal(8.5, 0.7)
    day = rng.integers(days - 3 * _LARGEST_RING)
    for payer, payee in zip(members, np.roll(members, -1), strict=True):
        yield Payment(payer, payee, round(amount, 2), day)
        amount = amount * rng.uniform(0.95, 1)
        day = day + rng.integers(4)


def _mule(rng: np.random.Generator, mule: int, others: Ints, days: int) -> Iterator[Payment]:
    """Yield a mule's payments.

    Strangers pay it within five days, and it passes 90% or more to one account within three more.
    """
    receiver, *payers = others
    first = rng.integers(days - 8)
    amounts = rng.lognormal(7, 0.5, len(payers)).round(2)
    for payer, amount in zip(payers, amounts, strict=True):
        yield Payment(payer, mule, amount, first + rng.integers(5))
    yield Payment(mule, receiver, round(amounts.sum() * rng.uniform(0.9, 1), 2), first + rng.integers(5, 8))
