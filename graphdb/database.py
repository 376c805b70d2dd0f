"""The Python API: what `graphdb.connect` returns."""

from __future__ import annotations

import os
import re
import shutil
import threading
import weakref
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING, Any, Self

import duckdb

from graphdb.cluster import on_cluster
from graphdb.engine.cache import GraphCache
from graphdb.errors import GraphDBError, UsageError
from graphdb.executor import Executor, ThreadExecutor
from graphdb.frontend.guard import Guard, current_guard, risky_functions
from graphdb.frontend.script import Parameters, execute_script
from graphdb.progress import Monitor
from graphdb.result import Result
from graphdb.storage import catalog
from graphdb.storage.backup import backup
from graphdb.storage.connection import (
    WRITER,
    Cursor,
    fetch_arrow,
    in_transaction,
    lock_down,
    new_cursor,
    open_database,
    plain_errors,
    transaction,
)
from graphdb.storage.runs import mark_interrupted

if TYPE_CHECKING:
    from graphdb.ingest.summary import Summary
    from graphdb.jobs.manager import Jobs

_open_databases: weakref.WeakSet[Database] = weakref.WeakSet()


class Database:
    """An open database. Threads may share it: each gets a DuckDB session of its own."""

    def __init__(
        self, path: str, *, threads: int | None = None, cluster: str | None = None, memory_mb: float | None = None
    ) -> None:
        if memory_mb is not None and not memory_mb > 0:
            raise UsageError(f"memory_mb must be above 0, not {memory_mb}.")
        if threads is not None and threads < 1:
            raise UsageError(f"threads must be 1 or more, not {threads}.")
        self.path = path if path == ":memory:" else os.path.realpath(os.path.expanduser(path))
        self.is_new = path != ":memory:" and not os.path.exists(self.path)
        self.read_only = os.path.exists(self.path) and not os.access(self.path, os.W_OK)
        self.cache = GraphCache()
        self.folders: list[str] | None = None
        """The only folders that jobs may touch, once the database is confined."""
        self.scratch: str | None = None
        self._local, self._threads, self._memory, self._risky = threading.local(), threads, 0, re.compile("")
        self.executor: Executor = on_cluster(cluster, ThreadExecutor(threads, memory_mb))
        with plain_errors(), ExitStack() as on_failure:
            on_failure.callback(self.executor.close)
            self._connection: Cursor | None = open_database(self.path, read_only=self.read_only, threads=threads)
            if not self.read_only and not any(other.path == self.path for other in _open_databases):
                mark_interrupted(self._connection)
            on_failure.pop_all()
        _open_databases.add(self)

    @property
    def cursor(self) -> Cursor:
        """This thread's DuckDB session."""
        if self._connection is None:
            raise GraphDBError("The database is closed; connect again.")
        if not hasattr(self._local, "cursor"):
            self._local.cursor = new_cursor(self._connection)
        return self._local.cursor

    @property
    def jobs(self) -> Jobs:
        from graphdb.jobs.manager import Jobs

        return Jobs(self)

    @property
    def only_changed(self) -> bool:
        return bool(getattr(self._local, "only_changed", False))

    @contextmanager
    def session(self, *, may_write: bool = True, only_changed: bool = False) -> Iterator[Cursor]:
        """A DuckDB session of its own for the block, on this thread. A transaction left open in it is an error.

        With `only_changed`, procedures reuse the saved rows of snapshots whose input and arguments are the same.
        """
        outer = dict(vars(self._local))
        vars(self._local).clear()
        token = current_guard.set(None if self.folders is None else Guard(may_write, self._risky))
        try:
            with plain_errors(), self.cursor as cursor:
                self._local.only_changed = only_changed
                if not may_write:
                    cursor.execute("BEGIN TRANSACTION READ ONLY")
                yield cursor
                if may_write and in_transaction(cursor):
                    raise GraphDBError(
                        "The transaction was left open, and is rolled back; put BEGIN and COMMIT in one script."
                    )
        finally:
            current_guard.reset(token)
            vars(self._local).clear()
            vars(self._local).update(outer)

    def atomic(self) -> AbstractContextManager[None]:
        """Make the block's writes one transaction."""
        return transaction(self.cursor)

    def confine(self, folders: Sequence[str], memory: int = 0) -> None:
        """For good, keep SQL from files, extensions and settings, and jobs to these folders."""
        for folder in folders:
            if not os.path.isdir(folder):
                raise UsageError(f"There is no folder {folder}; make it, or correct --allow-folder.")
        self.folders, self._memory = [os.path.realpath(folder) for folder in folders], memory
        self.scratch = f"{self.path}.scratch"
        shutil.rmtree(self.scratch, ignore_errors=True)  # what a killed server left
        os.mkdir(self.scratch, 0o700)
        with plain_errors():
            self._risky = risky_functions(self.cursor)
            lock_down(self.cursor, self.scratch, memory)

    def confine_if_shared(self, folders: Sequence[str]) -> None:
        """A job may have been stored by a token's holder, who must gain nothing from its running without the server."""
        if self.folders is None and (folders or os.path.exists(f"{self.path}.tokens")):
            self.confine(folders)

    def reopen(self) -> None:
        """Open the file again after a fatal error, which leaves DuckDB refusing every statement."""
        with WRITER, plain_errors():
            with suppress(duckdb.Error):
                if self._connection:
                    self._connection.execute("SELECT 1").fetchall()
                    return
            with suppress(duckdb.Error):
                if self._connection:
                    self._connection.close()
            connection = open_database(self.path, threads=self._threads)
            if self.scratch:
                lock_down(connection, self.scratch, self._memory)
            self._connection = connection
            mark_interrupted(connection)

    def backup(self, output: str | os.PathLike[str]) -> str:
        """Copy the whole database, as of one moment, to a new file."""
        with plain_errors():
            backup(self.cursor, os.fspath(output), self.scratch)
        return os.fspath(output)

    def sql(self, query: str, parameters: Parameters = None, *, monitor: Monitor | None = None) -> Result:
        """Run SQL, procedure calls included, and return the last statement's rows.

        `parameters` is a list for `?` and `$1`, or a dict for `$name`.
        """
        monitor = monitor or Monitor()
        with self.stream(query, parameters, monitor=monitor) as cursor:
            return Result(fetch_arrow(cursor), monitor.notes)

    @contextmanager
    def stream(self, query: str, parameters: Parameters = None, *, monitor: Monitor | None = None) -> Iterator[Cursor]:
        """As `sql`, but yield a cursor to fetch from in pieces. Run nothing else on this thread meanwhile."""
        with plain_errors(), execute_script(self, query, parameters, monitor or Monitor()) as cursor:
            yield cursor

    def run(self, procedure: str, graph: Any = None, *, monitor: Monitor | None = None, **arguments: Any) -> Result:
        """Run a procedure, save its tables, and return the main one or the chosen `part`.

        The graph is a name, a query, or a table of `source` and `target`. Nodes are a list or a query, and values
        per node a dict, a query or a table.
        """
        from graphdb.api.registry import find_procedure
        from graphdb.engine.run import Run

        with plain_errors():
            return Run(self, find_procedure(procedure), graph, arguments, monitor or Monitor()).save()

    def ingest(
        self, source: Any = None, /, graph: str | None = None, *, monitor: Monitor | None = None, **options: Any
    ) -> Summary:
        """Load a file, a list of files, or a pandas, Arrow, networkx or graph-tool object. All or nothing.

        The options are the flags of `graphdb ingest`, with underscores.
        """
        from graphdb.ingest.options import IngestOptions
        from graphdb.ingest.pipeline import ingest

        with plain_errors():
            return ingest(self, source, graph, IngestOptions.of(options), monitor or Monitor())

    def recut(self, graph: str, *, into: str | None = None, **options: Any) -> Summary:
        """Build a graph's edges anew from its records, with `every`, `window`, `cumulative`, `where` or `top_third`."""
        from graphdb.ingest.recut import recut

        with plain_errors():
            return recut(self.cursor, graph, into, options)

    def generate(self, model: str, graph: str, *, replace: bool = False, **options: Any) -> Summary:
        """Store a generated graph. The options are the flags of `graphdb generate`."""
        from graphdb.generate import generate

        with plain_errors():
            return generate(model, **options).store(self, graph, replace)

    def export(self, graph: str, output: str | os.PathLike[str], **options: Any) -> list[str]:
        """Write a graph to a file, and return the paths written. The options are the flags of `graphdb export`."""
        from graphdb.export.files import export_files

        with plain_errors():
            return export_files(self.cursor, graph, os.fspath(output), **options)

    def report(self, graph: str, output: str | os.PathLike[str] | None = None, *, snapshot: str | None = None) -> str:
        """Write charts of the graph and its saved results to one HTML file, by default GRAPH.html, and return its path."""
        from graphdb.report.page import write_report

        return write_report(self, graph, output, snapshot)

    def to_networkx(self, graph: str, snapshot: str | None = None, results: list[str] | None = None) -> Any:
        """One snapshot, or all merged, with the columns of the named saved results as node attributes."""
        from graphdb.export.objects import as_networkx, graph_tables

        with plain_errors():
            return as_networkx(*graph_tables(self.cursor, graph, snapshot, results or []))

    def to_graph_tool(self, graph: str, snapshot: str | None = None, results: list[str] | None = None) -> Any:
        """As `to_networkx`. Node ids are in the vertex property `node`."""
        from graphdb.export.objects import as_graph_tool, graph_tables

        with plain_errors():
            return as_graph_tool(*graph_tables(self.cursor, graph, snapshot, results or []))

    def graphs(self, graph: str | None = None) -> Result:
        """A row for each graph or, given a name, for each of its snapshots."""
        from graphdb.storage.listings import graphs_query, snapshots_query

        with plain_errors():
            return self.sql(snapshots_query(self.cursor, graph) if graph else graphs_query(self.cursor))

    def runs(self, graph: str | None = None, limit: int = 20) -> Result:
        """The latest runs, newest first."""
        from graphdb.storage.listings import runs_query

        return self.sql(runs_query(graph, limit))

    def drop(self, graph: str, *, keep_results: bool = False) -> list[str]:
        """Drop a graph and its saved results, and return the names of the tables that went."""
        with plain_errors():
            return catalog.drop_graph(self.cursor, graph, keep_results=keep_results)

    def close(self) -> None:
        _open_databases.discard(self)
        self.executor.close()
        if self._connection is not None:
            with plain_errors():
                self._connection.close()
            self._connection = None
            if self.scratch:
                shutil.rmtree(self.scratch, ignore_errors=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
