"""Interrupts the query of work that was cancelled or ran out of time. DuckDB cannot ask a monitor by itself."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from graphdb.runtime.progress import Monitor

_TICK_SECONDS = 0.05
_lock = threading.Lock()
_watches: dict[Watch, Monitor] = {}
_thread: threading.Thread | None = None


class Watch:
    def __init__(self, interrupt: Callable[[], None]) -> None:
        self.interrupt = interrupt

    @property
    def monitor(self) -> Monitor | None:
        return _watches.get(self)

    @contextmanager
    def on(self, monitor: Monitor | None) -> Iterator[None]:
        """Follow this monitor for the block. With None, nothing interrupts it."""
        outer = self._switch_to(monitor)
        try:
            yield
        except Exception:
            if monitor:
                monitor.check()  # says why, where the error is only the interruption
            raise
        finally:
            self._switch_to(outer)

    def _switch_to(self, monitor: Monitor | None) -> Monitor | None:
        global _thread
        with _lock:
            outer = _watches.pop(self, None)
            if monitor:
                _watches[self] = monitor
                if _thread is None or not _thread.is_alive():
                    _thread = threading.Thread(target=_patrol, daemon=True, name="graphdb-watchdog")
                    _thread.start()
        return outer


def _patrol() -> None:
    """Ends after a second without anything to watch."""
    global _thread
    last_busy = time.monotonic()
    while True:
        time.sleep(_TICK_SECONDS)
        with _lock:
            if _watches:
                last_busy = time.monotonic()
            elif time.monotonic() - last_busy > 1:
                _thread = None
                return
            for watch, monitor in _watches.items():
                try:
                    monitor.check()
                except Exception:  # the work's own check raises it again
                    watch.interrupt()
