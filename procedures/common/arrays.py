"""Arrays inside kernels."""

from __future__ import annotations

from typing import Any

import numpy as np

from graphdb.api import kernel

CACHED_NODES = 300_000
"""Up to about here, a few arrays over the nodes fit the processor's cache, and prefetching would only cost time."""


@kernel
def grown(array: Any, needed: int) -> Any:
    """Return a copy with room for `needed` items or more. Call it only when the array is full."""
    larger = np.empty(max(needed, 2 * len(array)), array.dtype)
    for i in range(len(array)):
        larger[i] = array[i]
    return larger
