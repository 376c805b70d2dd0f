"""Sizes of chunks, and means with their errors."""

from __future__ import annotations

from typing import Any

import numpy as np

from graphdb.api import Graph


def chunk_size(graph: Graph, total: int, visits: float = 2e7) -> int:
    """How many passes over the graph make a task: short enough to cancel, and enough tasks to share out."""
    return int(max(1, min(visits // (graph.n + 2 * graph.m + 100), -(-total // 16))))


def mean_and_error(total: Any, squares: Any, count: int) -> tuple[Any, Any]:
    """The mean and its standard error, from a sum and a sum of squares. One sample has no error to give: NaN."""
    mean = np.asarray(total) / count
    if count < 2:
        return mean, mean * np.nan
    return mean, np.sqrt(np.maximum(squares / count - mean**2, 0) / (count - 1))
