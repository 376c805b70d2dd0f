"""Options and feedback that the commands share."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer

import graphdb
from graphdb.progress import Monitor

if TYPE_CHECKING:
    from graphdb.database import Database

Db = Annotated[str, typer.Option("--db", envvar="GRAPHDB_DB", metavar="PATH", help="The database file.")]
Threads = Annotated[int | None, typer.Option(min=1, envvar="GRAPHDB_THREADS", help="Default: every core.")]
GraphName = Annotated[str, typer.Argument(metavar="GRAPH", help="The graph's name.")]
DEFAULT_DB = "graphdb.duckdb"


def say(message: object) -> None:
    print(message, file=sys.stderr, flush=True)


class TerminalMonitor(Monitor):
    """Prints notes to standard error, and draws progress bars if that is a terminal."""

    def __init__(self) -> None:
        super().__init__()
        self._bars: Any = None
        self._tasks: dict[str, Any] = {}
        self._lock = threading.Lock()

    def show_note(self, message: str) -> None:
        say(message)

    def progress(self, label: str, done: int, total: int) -> None:
        with self._lock:
            if not sys.stderr.isatty() or self.cancelled.is_set():
                return
            if self._bars is None:
                from rich.console import Console
                from rich.progress import Progress

                self._bars = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
                self._bars.start()
            if label not in self._tasks:
                self._tasks[label] = self._bars.add_task(label)
            self._bars.update(self._tasks[label], completed=done, total=total, visible=done < total)

    def clear(self) -> None:
        with self._lock:
            if self._bars is not None:
                self._bars.stop()
            self._bars, self._tasks = None, {}


@contextmanager
def session(path: str, threads: int | None = None) -> Iterator[tuple[Database, TerminalMonitor]]:
    monitor = TerminalMonitor()
    with graphdb.connect(path, threads=threads) as db:
        try:
            yield db, monitor
        finally:
            monitor.clear()
