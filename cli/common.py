"""Options and feedback that the commands share."""

from __future__ import annotations

import inspect
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer

import graphdb
from graphdb.cli.completion import graph_names
from graphdb.cli.interrupts import interruptible
from graphdb.progress import Monitor

if TYPE_CHECKING:
    from graphdb import Database

Db = Annotated[
    str, typer.Option("--db", envvar="GRAPHDB_DB", metavar="PATH|URL", help="The database file, or a server.")
]
Threads = Annotated[int | None, typer.Option(min=1, envvar="GRAPHDB_THREADS", help="Default: every core.")]
Cluster = Annotated[
    str | None,
    typer.Option(envvar="GRAPHDB_CLUSTER", metavar="tcp://HOST:PORT", help="A Dask scheduler to spread the work over."),
]
MemoryMb = Annotated[
    float | None,
    typer.Option(min=1, envvar="GRAPHDB_MEMORY_MB", help="Refuse a run estimated to need more. Default: what is free."),
]
GraphName = Annotated[str, typer.Argument(metavar="GRAPH", help="The graph's name.", autocompletion=graph_names)]
AllowedFolders = Annotated[
    list[str] | None, typer.Option(help="A folder that jobs may read and write. May be repeated.")
]
AllowedWebhooks = Annotated[
    list[str] | None,
    typer.Option(
        envvar="GRAPHDB_ALLOW_WEBHOOK",
        metavar="[NAME=]ADDRESS",
        help="An address that jobs may post to, or to all below it if it ends in a slash. May be repeated.",
    ),
]
DEFAULT_DB = "graphdb.duckdb"

Command = Callable[..., None]
Flag = tuple[str, Any, Any, Any]
"""A name, a type, a default and a typer option."""


def with_flags(flags: list[Flag]) -> Callable[[Command], Command]:
    """Give a command these flags in place of its `**options`."""

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command, eval_str=True)
        keyword = inspect.Parameter.KEYWORD_ONLY
        added = [
            inspect.Parameter(name, keyword, default=default, annotation=Annotated[kind, option])
            for name, kind, default, option in flags
        ]
        parameters = [*signature.parameters.values()][:-1] + added
        command.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {one.name: one.annotation for one in parameters}
        return command

    return decorate


@contextmanager
def saying_what_is_replaced(paths: Iterable[str | None]) -> Iterator[None]:
    """After the block has succeeded, tell the user which of these files existed before it."""
    earlier = [path for path in paths if path and os.path.isfile(path)]
    yield
    if earlier:
        say(f"Replaced the earlier {' and '.join(earlier)}.")


def say(message: object) -> None:
    """Print a message to standard error."""
    print(message, file=sys.stderr, flush=True)


class TerminalMonitor(Monitor):
    """Prints notes to standard error, and draws progress bars if that is a terminal."""

    def __init__(self) -> None:
        super().__init__()
        self._bars: Any = None
        self._tasks: dict[str, Any] = {}
        self._lock = threading.Lock()
        self._is_in_the_way = False

    def show_note(self, message: str) -> None:
        """Print the note to standard error."""
        say(message)

    def progress(self, label: str, done: int, total: int) -> None:
        """Draw or update the bar with this label."""
        with self._lock:
            if not sys.stderr.isatty() or self.cancelled.is_set() or self._is_in_the_way:
                return
            if self._bars is None:
                from rich.console import Console
                from rich.progress import Progress

                self._bars = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
                self._bars.start()
            if label not in self._tasks:
                self._tasks[label] = self._bars.add_task(label)
            self._bars.update(self._tasks[label], completed=done, total=total, visible=done < total)

    def make_way_for_rows(self, output: str | None = None) -> None:
        """Remove the bars, and draw no more if the rows go to the terminal.

        A query may go on while its first rows are printed, and a bar would cut through them.
        """
        self._is_in_the_way = not output and sys.stdout.isatty()
        self.clear()

    def clear(self) -> None:
        """Remove the bars from the terminal."""
        with self._lock:
            if self._bars is not None:
                self._bars.stop()
            self._bars = None
            self._tasks = {}


def existing(path: str) -> str:
    """Return the path, or raise an error if there is no such file.

    Commands that have nothing to do in a new database use this, so that a slip in the name creates none.
    """
    if (
        path
        and not path.startswith(("http://", "https://", ":memory:"))
        and not os.path.exists(os.path.expanduser(path))
    ):
        raise graphdb.GraphDBError(f"There is no database {path}; check --db, or load a graph with `graphdb ingest`.")
    return path


@contextmanager
def session(path: str, threads: int | None = None, **options: Any) -> Iterator[tuple[Database, TerminalMonitor]]:
    """Open the database for one command, and yield it with a monitor for the terminal."""
    monitor = TerminalMonitor()
    with graphdb.connect(path, threads=threads, **options) as db, interruptible(db):
        try:
            yield db, monitor
        finally:
            monitor.clear()
