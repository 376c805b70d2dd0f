"""A database file that is open in this process."""

from __future__ import annotations

import os
import threading
import warnings
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING, Any

import duckdb

from graphdb.cluster import on_cluster
from graphdb.jobs.recovery import close_interrupted
from graphdb.public.interface import LEFT_OPEN, Database
from graphdb.public.interrupts import on_ctrl_c
from graphdb.public.notebook import or_default
from graphdb.result import Result
from graphdb.runtime.errors import GraphDBError, UsageError
from graphdb.runtime.events import log_event
from graphdb.runtime.executor import Executor, ThreadExecutor
from graphdb.runtime.progress import Monitor
from graphdb.session.file import DatabaseFile
from graphdb.session.session import Session
from graphdb.session.transaction import State
from graphdb.session.webhook_addresses import Addresses
from graphdb.sql_frontend import frames, script
from graphdb.sql_frontend.statement import Parameters
from graphdb.storage import catalog
from graphdb.storage.cache import GraphCache
from graphdb.storage.connection import Cursor

if TYPE_CHECKING:
    import pyarrow as pa

    from graphdb.export.options import ExportOptions
    from graphdb.ingest.options import IngestOptions
    from graphdb.ingest.summary import Summary
    from graphdb.jobs.manager import Jobs

_open_files: weakref.WeakSet[DatabaseFile] = weakref.WeakSet()


class EmbeddedDatabase(Database):
    """A `Database` on a file. Each method hands the calling thread's session to the code that does the work."""

    def __init__(
        self, path: str, *, threads: int | None = None, cluster: str | None = None, memory_mb: float | None = None
    ) -> None:
        if memory_mb is not None and not (_is_number(memory_mb) and memory_mb > 0):
            raise UsageError(f"memory_mb must be above 0, not {memory_mb!r}.")
        if threads is not None and not (_is_number(threads) and threads >= 1):
            raise UsageError(f"threads must be 1 or more, not {threads!r}.")
        self._local = threading.local()
        self._sessions: weakref.WeakSet[Session] = weakref.WeakSet()
        executor = on_cluster(cluster, ThreadExecutor(threads, memory_mb))
        with ExitStack() as on_failure:
            on_failure.callback(executor.close)
            self.file = DatabaseFile(path, executor, threads)
            on_failure.callback(self.file.close)
            self.path = self.file.path
            self.is_new = self.file.is_new
            self.read_only = self.file.read_only
            if not self.read_only and not any(other.path == self.path for other in _open_files):
                close_interrupted(self.current_session)
            on_failure.pop_all()
        _open_files.add(self.file)

    @property
    def current_session(self) -> Session:
        """This thread's session, which is made on first use."""
        if not hasattr(self._local, "session"):
            self._local.session = Session(self.file)
            self._sessions.add(self._local.session)
        session: Session = self._local.session
        return session

    @contextmanager
    def using(self, session: Session) -> Iterator[None]:
        """Let this thread's calls go through another session for the block."""
        outer = dict(vars(self._local))
        self._local.session = session
        try:
            yield
        finally:
            vars(self._local).clear()
            vars(self._local).update(outer)

    @contextmanager
    def session(self, *, may_write: bool = True, only_changed: bool = False) -> Iterator[Cursor]:
        """Give this thread a new session for the block, and yield its cursor. A transaction left open in it is an
        error.

        With `only_changed`, procedures reuse the saved rows of snapshots whose input and arguments are the same.
        """
        session = Session(self.file, may_write=may_write, only_changed=only_changed)
        with session, self.using(session), session.working():
            if not may_write:
                session.begin()
            session.fact_cache.expose(may_be_copied=True)
            yield session.cursor
            if may_write:
                session.require_idle()

    @property
    def cursor(self) -> Cursor:
        """This thread's DuckDB cursor."""
        self.current_session.fact_cache.expose(may_be_copied=True)
        return self.current_session.cursor

    @property
    def cache(self) -> GraphCache:
        """The cache of the graphs that have been built from this file."""
        return self.file.cache

    @property
    def executor(self) -> Executor:
        """The executor that runs the procedures."""
        return self.file.executor

    @executor.setter
    def executor(self, executor: Executor) -> None:
        """Let another executor run the procedures."""
        self.file.executor = executor

    @property
    def folders(self) -> list[str] | None:
        """The folders that jobs are confined to, or None if the database is not confined."""
        return self.file.folders

    @property
    def scratch(self) -> str | None:
        """The folder for the uploads and downloads of a confined database, or None."""
        return self.file.scratch

    @property
    def only_changed(self) -> bool:
        """Whether this thread's procedures reuse the saved rows of snapshots that have not changed."""
        return self.current_session.only_changed

    @property
    def jobs(self) -> Jobs:
        """The database's scheduled jobs."""
        from graphdb.jobs.manager import Jobs

        return Jobs(self._working)

    @property
    def in_transaction(self) -> bool:
        """Whether this thread has a transaction open."""
        with self._working() as session:
            return session.state is not State.IDLE

    @contextmanager
    def _working(self) -> Iterator[Session]:
        """Yield this thread's session for one call, which Ctrl-C can interrupt.

        After a fatal error, reopen the file.
        """
        session = self.current_session
        try:
            with on_ctrl_c(session.interrupt), session.working():
                yield session
        except GraphDBError as error:
            if isinstance(error.__cause__, duckdb.FatalException):  # as after a checkpoint on a full disk
                with suppress(GraphDBError):  # the next call tries again, and the first error says why
                    self.reopen()
            raise

    def confine(self, folders: Sequence[str], memory: int = 0) -> None:
        """Keep SQL away from files, extensions and settings, and keep jobs within these folders.

        It cannot be undone.
        """
        self.file.confine(folders, memory)

    def confine_if_shared(self, folders: Sequence[str], webhooks: Sequence[str] = ()) -> None:
        """Allow these webhooks, and confine the database if it has tokens or `folders` are given."""
        if webhooks:
            self.file.webhooks = Addresses.of(webhooks)
        if self.folders is None and (folders or os.path.exists(f"{self.path}.tokens")):
            self.confine(folders)

    def reopen(self) -> None:
        """Open the file again after a fatal error, which leaves DuckDB refusing every statement."""
        if self.file.reopen() and not self.read_only:
            with Session(self.file) as session:
                close_interrupted(session)

    def sql(self, query: str, parameters: Parameters = None, *, monitor: Monitor | None = None) -> Result:
        """Run SQL, procedure calls included, and return the last statement's rows."""
        with self._working() as session, or_default(monitor or session.followed) as monitor:
            return script.query(session, query, parameters, monitor)

    @contextmanager
    def stream(self, query: str, parameters: Parameters = None, *, monitor: Monitor | None = None) -> Iterator[Cursor]:
        """Run SQL, and yield a cursor from which to fetch the last statement's rows in pieces."""
        with (
            self._working() as session,
            script.execute_script(session, query, parameters, monitor or Monitor()) as rows,
        ):
            session.fact_cache.expose(may_be_copied=False)
            yield rows

    def run(self, procedure: str, graph: Any = None, *, monitor: Monitor | None = None, **arguments: Any) -> Result:
        """Run a procedure, save its tables, and return the main one or the chosen `part`."""
        from graphdb.sql_frontend.calls import run_procedure

        with self._working() as session, or_default(monitor) as monitor:
            return run_procedure(session, procedure, graph, arguments, monitor)

    def graphs(self, graph: str | None = None) -> Result:
        """Return a row for each graph or, given a name, for each of its snapshots."""
        from graphdb.storage.listings import graphs_query, snapshots_query

        with self._working() as session, session.read():
            return self.sql(snapshots_query(session.cursor, str(graph)) if graph else graphs_query(session.cursor))

    def runs(self, graph: str | None = None, limit: int = 20) -> Result:
        """Return the latest runs, newest first."""
        with self._working() as session, session.usual_settings():
            return super().runs(graph, limit)

    def _warn_of_stale(self, graph: str, options: ExportOptions) -> None:
        with self._working() as session, session.usual_settings():
            super()._warn_of_stale(graph, options)

    def _backup(self, output: str) -> str:
        from graphdb.storage.backup import backup

        with self._working(), self.file.new_cursor() as cursor, on_ctrl_c(cursor.interrupt):
            backup(cursor, os.fspath(output), self.file.sql_folder, lambda one: on_ctrl_c(one.interrupt))
        log_event("backup", "Made a backup.")
        return os.fspath(output)

    def interrupt(self) -> None:
        """Stop the queries that are running on this file."""
        self.file.interrupt()

    def close(self) -> None:
        """Close every thread's session, and then the file. An open transaction is rolled back, with a warning."""
        _open_files.discard(self.file)
        sessions = [*self._sessions]
        was_left_open = any(session.has_begun for session in sessions)
        try:
            for session in sessions:
                session.close()
        finally:
            self.file.close()
        if was_left_open:
            warnings.warn(LEFT_OPEN, stacklevel=2)

    def _register(self, name: str, table: pa.Table) -> None:
        with self._working() as session:
            frames.register(session, name, table)

    def _unregister(self, name: str) -> None:
        with self._working() as session:
            frames.unregister(session, name)

    def _enter_block(self) -> None:
        with self._working() as session:
            session.enter_block()

    def _leave_block(self, succeeded: bool) -> None:
        with self._working() as session:
            session.leave_block(succeeded)

    def _ingest(self, source: Any, graph: str, options: IngestOptions, monitor: Monitor, seal: str | None) -> Summary:
        from graphdb.ingest.pipeline import ingest

        with self._working() as session:
            return ingest(session, source, graph, options, monitor, seal=seal)

    def _recut(self, graph: str, into: str | None, options: Mapping[str, Any]) -> Summary:
        from graphdb.ingest.recut import recut

        with self._working() as session:
            return recut(session, graph, into, options)

    def _export(self, graph: str, output: str, options: ExportOptions) -> list[str]:
        from graphdb.export.files import export_files

        with self._working() as session:
            return export_files(session, graph, output, options)

    def _tables(self, graph: str, options: ExportOptions) -> tuple[bool, pa.Table, pa.Table]:
        from graphdb.export.objects import graph_tables

        with self._working() as session:
            return graph_tables(session, graph, options)

    def _charts(self, graph: str, snapshot: str | None) -> dict[str, Any]:
        from graphdb.report.charts import charts_of

        with self._working() as session, session.usual_settings():
            return charts_of(session, graph, snapshot, session.monitor)

    def _drop(self, graph: str, keep_results: bool) -> list[str]:
        with self._working() as session:
            with session.usual_settings():
                catalog.require_graph(session.cursor, graph)  # a wrong name fails no transaction
            dropped = session.write(lambda: catalog.drop_graph(session.cursor, graph, keep_results=keep_results))
            session.log_write("drop", f"Dropped {', '.join(dropped)}.", graph=graph)
            self.file.cache.remove_graph(graph)
            return dropped


def _is_number(value: Any) -> bool:
    return hasattr(value, "__float__") and not isinstance(value, bool)
