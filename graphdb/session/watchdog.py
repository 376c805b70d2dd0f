"""Interrupts the query of work that was cancelled or ran out of time, and reports its progress.

DuckDB cannot ask a monitor by itself.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from graphdb.runtime.progress import Monitor

_TICK_SECONDS = 0.05
_QUIET_SECONDS = 1.0
_lock = threading.Lock()
_watches: dict[Watch, Monitor] = {}
_thread: threading.Thread | None = None


class Watch:
    """Lets a monitor stop one cursor's queries, and hear of their progress, through a thread that looks several times a second."""

    def __init__(self, interrupt: Callable[[], None], percent_done: Callable[[], float] = lambda: -1) -> None:
        self.interrupt = interrupt
        self.percent_done = percent_done
        self._listener: Monitor | None = None
        self._since = 0.0
        self._has_reported = False
        self._reporting = threading.Lock()

    @contextmanager
    def reporting_to(self, monitor: Monitor) -> Iterator[None]:
        """Report progress to `monitor` after the first second. If an outer block already reports, do nothing."""
        if self._listener:
            yield
            return
        self._since = time.monotonic()
        self._listener = monitor
        try:
            yield
        finally:
            with self._reporting:
                self._tell(100)
                self._listener = None

    def report(self) -> None:
        """Tell the listening monitor how far the query has come, once it has run for a second."""
        if self._listener and time.monotonic() - self._since > _QUIET_SECONDS:
            with self._reporting:
                percent = self.percent_done()
                # A negative number means unknown, and 100 closes any progress that is shown.
                self._tell(int(percent) if percent >= 0 else 100)

    def _tell(self, percent: int) -> None:
        if self._listener and (percent < 100 or self._has_reported):
            self._has_reported = percent < 100
            self._listener.progress("query", percent, 100)

    @property
    def monitor(self) -> Monitor | None:
        """The monitor that is followed just now, if any."""
        return _watches.get(self)

    @contextmanager
    def on(self, monitor: Monitor | None) -> Iterator[None]:
        """Let this monitor interrupt the block's queries. With None, nothing interrupts them."""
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
    """Check every watched monitor, again and again. The thread ends after a second without anything to watch."""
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
            watches = [*_watches]
        for watch in watches:
            with suppress(Exception):  # a faulty monitor must not end the patrol
                watch.report()
