"""Compiles what is not compiled yet, in one process at a time."""

from __future__ import annotations

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from graphdb.precompile import marker
from graphdb.runtime.errors import GraphDBError
from graphdb.runtime.executor import POLL_SECONDS, interruptible
from graphdb.runtime.kernel import UNSAVED_NOTE, saved_files
from graphdb.runtime.progress import Monitor, current_monitor

WAITING_NOTE = "Another process is compiling the kernels; waiting for it."
_ADVICE = "set NUMBA_CACHE_DIR to a writable folder with space to spare."


def compile_kernels(monitor: Monitor | None = None, force: bool = False) -> bool:
    """Compile every kernel.

    Return False if the marker showed that there was nothing to do; `force` ignores the marker.
    """
    monitor = monitor or Monitor()
    if not force and marker.is_current():
        return False
    try:
        with _alone(marker.path().with_suffix(".lock"), monitor):
            if not force and marker.is_current():
                return False
            interruptible(partial(_compile, monitor), monitor)
    except OSError as error:
        raise GraphDBError(f"{UNSAVED_NOTE} ({error.strerror or error}); {_ADVICE}") from None
    return True


def _compile(monitor: Monitor) -> None:
    from graphdb.api.registry import all_procedures
    from graphdb.precompile.calls import is_built_in, run_all

    files = {one.function.__code__.co_filename for one in all_procedures().values() if not is_built_in(one)}
    plug_ins = sorted(filter(os.path.isfile, files))
    stamp = marker.stamp(plug_ins)
    watcher = _Watcher(monitor)
    marker.path().unlink(missing_ok=True)
    current_monitor.set(watcher.of_kernels)
    failures = run_all(watcher)
    watcher.check()
    if failures:
        for failure in failures[1:]:
            monitor.note(f"{failure}.")
        raise GraphDBError(f"{failures[0]}, so some kernels will compile on first use; report this as a bug.")
    marker.write(stamp, plug_ins, saved_files())


class _Watcher(Monitor):
    """Keeps the sample runs' notes from the user, and stops once kernels cannot be saved."""

    def __init__(self, outer: Monitor) -> None:
        super().__init__()
        self.outer = outer
        self.of_kernels = Monitor()
        self.of_kernels.cancelled = outer.cancelled

    def show_note(self, message: str) -> None:
        self.outer.note(message)

    def progress(self, label: str, done: int, total: int) -> None:
        self.outer.progress(label, done, total)

    def check(self) -> None:
        self.outer.check()
        for note in self.of_kernels.notes:
            if note.startswith(UNSAVED_NOTE):
                raise GraphDBError(f"{note.partition(', so ')[0]}; {_ADVICE}")


@contextmanager
def _alone(path: Path, monitor: Monitor) -> Iterator[None]:
    """Hold a lock on this file for the block, after waiting for any other process.

    The system frees the lock however its holder ends.
    """
    descriptor = os.open(path, os.O_RDONLY | os.O_CREAT, 0o666)  # so that another user's file serves too
    try:
        while not _take(descriptor):
            monitor.note(WAITING_NOTE)
            monitor.cancelled.wait(5 * POLL_SECONDS)
            monitor.check()
        yield
    finally:
        os.close(descriptor)


def _take(descriptor: int) -> bool:
    """Try to lock the file, and return False if another process holds the lock."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError)  # a file system without locks only risks double work
    return True
