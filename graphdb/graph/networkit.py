"""NetworKit, run so that it is repeatable: on one thread, from a seed, one caller at a time."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_LOCK = threading.Lock()


@contextmanager
def seeded_networkit(seed: int) -> Iterator[Any]:
    """Yield the `networkit` module, seeded and on one thread. Other callers wait until the block ends."""
    with _LOCK:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about plotting libraries
            import networkit
        networkit.setNumberOfThreads(1)
        networkit.setSeed(seed, False)
        yield networkit
