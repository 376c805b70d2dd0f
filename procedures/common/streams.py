"""Random numbers inside kernels: SplitMix64 (Steele, Lea and Flood 2014).

Each run or sample has a stream of its own, made from the seed and its number, so it draws the same values whichever
thread or machine computes it. A stream is an array of one 64-bit state.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from graphdb.api import inlined, kernel

Stream = Any
_STEP = np.uint64(0x9E3779B97F4A7C15)


@inlined
def scramble(z: Any) -> Any:
    """Mix the bits of a 64-bit word, as SplitMix64 does for its output."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def new_stream(seed: int, number: int) -> Stream:
    """Return the stream of the run or sample with this number."""
    stream = np.empty(1, np.uint64)
    stream[0] = scramble(scramble(np.uint64(seed) + _STEP) + np.uint64(number) * _STEP)
    return stream


@inlined
def uniform(stream: Stream) -> float:
    """Draw a number from [0, 1)."""
    stream[0] += _STEP
    return np.int64(scramble(stream[0]) >> np.uint64(11)) * 2.0**-53  # type: ignore[return-value]


@inlined
def uniform_at(stream: Stream, place: int) -> float:
    """Return the draw at a numbered place ahead without advancing, so that places can be read in any order."""
    return np.int64(scramble(stream[0] + np.uint64(place + 1) * _STEP) >> np.uint64(11)) * 2.0**-53  # type: ignore[return-value]


@inlined
def below(stream: Stream, bound: int) -> int:
    """Draw a whole number from 0 to `bound` − 1."""
    return int(uniform(stream) * bound)


@inlined
def exponential(stream: Stream) -> float:
    """Draw from the exponential distribution with mean 1."""
    return -math.log(1.0 - uniform(stream))


@inlined
def hazard(probability: float) -> float:
    """Return the h for which a try succeeds when an exponential draw is below h. Hazards of several tries add up."""
    return -math.log1p(-probability) if probability < 1.0 else 64.0  # no draw of 53 bits reaches 64


@inlined
def failures(stream: Stream, rate: float) -> int:
    """Draw how many tries of this hazard fail before one succeeds."""
    return int(min(exponential(stream) / rate, 1e18)) if rate > 0 else 10**18
