"""Sums over chunks of samples, and means with their errors."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from operator import iadd
from typing import Any

import numpy as np

from graphdb.api import Context, Graph

_ENOUGH_TASKS = 32
_MOST_CHUNKS_A_TASK = 8


def chunk_size(graph: Graph, total: int, visits: float = 2e7) -> int:
    """Return how many passes over the graph make a task: short enough to cancel, and enough tasks to share out."""
    return int(max(1, min(visits // (graph.n + 2 * graph.m + 100), -(-total // 16))))


def sum_over_chunks(
    context: Context, label: str, function: Callable[..., Any], total: int, size: int, *shared: Any
) -> Any:
    """Return the sum of `function(*shared, (first, stop))` over chunks of `range(total)`.

    In a long run, a task adds up several chunks, so that fewer arrays travel back from a cluster.
    """
    chunks = min(max(total // size // _ENOUGH_TASKS, 1), _MOST_CHUNKS_A_TASK)
    return sum(context.map_ranges(label, _sum_chunks, total, size * chunks, function, size, shared))


def _sum_chunks(function: Callable[..., Any], size: int, shared: tuple[Any, ...], span: tuple[int, int]) -> Any:
    chunks = [(first, min(first + size, span[1])) for first in range(*span, size)]
    return reduce(iadd, Context().map("", function, chunks, *shared))


def mean_and_error(total: Any, squares: Any, count: int) -> tuple[Any, Any]:
    """Return the mean and its standard error, from a sum and a sum of squares. The error of one sample is NaN."""
    mean = np.asarray(total) / count
    if count < 2:
        return mean, mean * np.nan
    return mean, np.sqrt(np.maximum(squares / count - mean**2, 0) / (count - 1))
