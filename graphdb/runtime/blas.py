"""Holds BLAS to one thread during runs: its parallel sums differ in the last digits with the number of threads."""

from __future__ import annotations

import functools
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_lock = threading.Lock()
_limits: list[Any] = []  # one for each run under way; the first knows the program's own setting


@functools.cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401  (its wheel has a BLAS of its own, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def blas_threads(count: int = 1) -> Iterator[None]:
    """Limit BLAS to `count` threads for the block.

    The setting holds for the whole process, and is restored once no run needs it.
    """
    with _lock:
        _limits.append(_libraries().limit(limits=count))
    try:
        yield
    finally:
        with _lock:
            last = _limits.pop()
            if _limits:
                _libraries().limit(limits=1)
            else:
                last.restore_original_limits()
