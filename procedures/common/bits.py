"""Sets of up to 64 items in one word."""

from __future__ import annotations

from typing import Any

import numpy as np

from graphdb.api import inlined

ONE = np.uint64(1)


@inlined
def popcount(x: Any) -> int:
    """Count the bits that are set."""
    # The compiler turns this idiom into one instruction.
    x = x - ((x >> ONE) & np.uint64(0x5555555555555555))
    x = (x & np.uint64(0x3333333333333333)) + ((x >> np.uint64(2)) & np.uint64(0x3333333333333333))
    x = (x + (x >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return np.int64((x * np.uint64(0x0101010101010101)) >> np.uint64(56))  # type: ignore[return-value]


@inlined
def lowest(x: Any) -> int:
    """Return the place of the lowest bit that is set."""
    return popcount(~x & (x - ONE))


@inlined
def bit(i: int) -> Any:
    """Return the word in which only bit i modulo 64 is set."""
    return ONE << np.uint64(i & 63)
