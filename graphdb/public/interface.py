"""What `graphdb.connect` returns, whether the file is open in this process or held by a server."""

from __future__ import annotations

import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING, Any, Self

from graphdb.public.notebook import or_default
from graphdb.result import Result
from graphdb.runtime.errors import GraphDBError
from graphdb.runtime.progress import Monitor

if TYPE_CHECKING:
    import pyarrow as pa
    from duckdb import DuckDBPyConnection

    from graphdb.export.options import ExportOptions
    from graphdb.ingest.options import IngestOptions
    from graphdb.ingest.summary import Summary
    from graphdb.jobs.commands import JobCommands
    from graphdb.sql_frontend.statement import Parameters

Path = str | os.PathLike[str]
LEFT_OPEN = "The transaction was left open, and is rolled back; end it with COMMIT."


class Database(ABC):
    """An open database. Threads may share it: each has a session, and so a transaction, of its own.

    Options are checked here, once for both kinds. The methods with an underscore do the work.
    """

    path: str
    """The file, or the server's address."""

    @property
    @abstractmethod
    def jobs(self) -> JobCommands:
        """The database's scheduled jobs."""

    @property
    @abstractmethod
    def in_transaction(self) -> bool:
        """Whether this thread has a transaction open."""

    @abstractmethod
    def sql(self, query: str, parameters: Parameters = None, *, monitor: Monitor | None = None) -> Result:
        """Run SQL, procedure calls included, and return the last statement's rows.

        `parameters` is a list for `?` and `$1`, or a dict for `$name`.
        """

    @abstractmethod
    def stream(
        self, query: str, parameters: Parameters = None, *, monitor: Monitor | None = None
    ) -> AbstractContextManager[DuckDBPyConnection]:
        """Run SQL as `sql` does, but yield a cursor to fetch from in pieces.

        Run nothing else on this thread meanwhile.
        """

    @abstractmethod
    def run(self, procedure: str, graph: Any = None, *, monitor: Monitor | None = None, **arguments: Any) -> Result:
        """Run a procedure, save its tables, and return the main one or the chosen `part`.

        The graph is a name, a query, or a table of `source` and `target`. Nodes are a list or a query, and values
        per node a dict, a query or a table.
        """

    def register(self, name: str, frame: Any) -> None:
        """Let this thread's SQL read a pandas, polars or Arrow table, as it is now, under a name. Nothing is stored."""
        from graphdb.public.options import frame_name, frame_table

        self._register(frame_name(name), frame_table(frame))

    def unregister(self, name: str) -> None:
        """Forget the frame that this thread registered under this name."""
        from graphdb.public.options import frame_name

        self._unregister(frame_name(name))

    @contextmanager
    def atomic(self) -> Iterator[None]:
        """Make the block's writes one transaction. After a failed write in it, none of them is kept."""
        self._enter_block()
        try:
            yield
        except BaseException as error:
            try:
                self._leave_block(succeeded=False)
            except GraphDBError as second:  # such as a lost server, which rolls back by itself
                error.add_note(f"The rollback was not confirmed: {second}")
            raise
        self._leave_block(succeeded=True)

    def ingest(
        self,
        source: Any = None,
        /,
        graph: str | None = None,
        *,
        monitor: Monitor | None = None,
        seal: str | None = None,
        **options: Any,
    ) -> Summary:
        """Load a file, a list of files, or a pandas, Arrow, networkx or graph-tool object. All or nothing.

        The options are the flags of `graphdb ingest`, with underscores. With the `seal` of a dry run's summary, it does
        what that run showed, or else stores nothing and raises `ConflictError`.
        """
        from graphdb.ingest.options import VOCABULARY, IngestOptions
        from graphdb.public.options import graph_name

        with VOCABULARY.in_errors(), or_default(monitor) as monitor:
            return self._ingest(source, graph_name(graph), IngestOptions.of(options), monitor, seal)

    def recut(self, graph: str, *, into: str | None = None, **options: Any) -> Summary:
        """Build a graph's edges anew from its records. The options are the flags of `graphdb recut`."""
        from graphdb.ingest.options import VOCABULARY, recut_options
        from graphdb.public.options import CallOptions, graph_name

        with VOCABULARY.in_errors():
            recut_options(options)
            return self._recut(graph_name(graph), CallOptions.of(into=into).into, options)

    def generate(self, model: str, graph: str, *, replace: bool = False, **options: Any) -> Summary:
        """Store a generated graph. The options are the flags of `graphdb generate`."""
        from graphdb.generate import generate

        return generate(model, **options).store(self, graph, replace)

    def export(self, graph: str, output: Path, **options: Any) -> list[str]:
        """Write a graph to a file, and return the paths written. The options are the flags of `graphdb export`."""
        from graphdb.export.files import spare_sources
        from graphdb.export.options import VOCABULARY, ExportOptions
        from graphdb.public.options import graph_name
        from graphdb.runtime.validation import file_path, validated

        with VOCABULARY.in_errors():
            checked = validated(ExportOptions, options, "export")
            path = file_path("output", output)
            spare_sources(self.sql, graph_name(graph), path, checked.format)
            written = self._export(graph, path, checked)
        self._warn_of_stale(graph, checked)
        return written

    def _warn_of_stale(self, graph: str, options: ExportOptions) -> None:
        from graphdb.storage.listings import stale_results_query

        if options.results:
            names = [spec.partition(".")[0] for spec in options.results]
            for (table,) in self.sql(stale_results_query(graph, names, options.snapshot)):
                warnings.warn(
                    f"The graph has changed since {table} was saved; run it again, and export again.", stacklevel=3
                )

    def report(self, graph: str, output: Path | None = None, *, snapshot: str | None = None) -> str:
        """Write charts of the graph and its saved results to one HTML file, by default GRAPH.html, and return its path."""
        from graphdb.report.page import write_report
        from graphdb.runtime.validation import file_path

        path = None if output in (None, "") else file_path("output", output)
        return write_report(path, lambda: self.charts(graph, snapshot))

    def charts(self, graph: str, snapshot: str | None = None) -> dict[str, Any]:
        """Return the charts of `report`, as Plotly figures with their SQL."""
        from graphdb.public.options import CallOptions, graph_name

        return self._charts(graph_name(graph), CallOptions.of(snapshot=snapshot).snapshot)

    def to_networkx(self, graph: str, snapshot: str | None = None, results: list[str] | None = None) -> Any:
        """Return one snapshot, or all merged, as a networkx graph.

        The columns of the named saved results become node attributes.
        """
        from graphdb.export.objects import as_networkx

        return as_networkx(*self._checked_tables(graph, snapshot, results))

    def to_graph_tool(self, graph: str, snapshot: str | None = None, results: list[str] | None = None) -> Any:
        """Return a graph-tool graph, as `to_networkx` does for networkx. Node ids are in the vertex property `node`."""
        from graphdb.export.objects import as_graph_tool

        return as_graph_tool(*self._checked_tables(graph, snapshot, results))

    def _checked_tables(
        self, graph: str, snapshot: str | None, results: list[str] | None
    ) -> tuple[bool, pa.Table, pa.Table]:
        from graphdb.export.options import VOCABULARY, ExportOptions
        from graphdb.public.options import graph_name
        from graphdb.runtime.validation import validated

        with VOCABULARY.in_errors():
            options = validated(ExportOptions, {"snapshot": snapshot, "results": results}, "export")
            tables = self._tables(graph_name(graph), options)
        self._warn_of_stale(graph, options)
        return tables

    @abstractmethod
    def graphs(self, graph: str | None = None) -> Result:
        """Return a row for each graph or, given a name, for each of its snapshots."""

    def runs(self, graph: str | None = None, limit: int = 20) -> Result:
        """Return the latest runs, newest first."""
        from graphdb.public.options import CallOptions
        from graphdb.storage.listings import runs_query

        checked = CallOptions.of(graph=graph, limit=limit)
        return self.sql(runs_query(checked.graph, checked.limit))

    def drop(self, graph: str, *, keep_results: bool = False) -> list[str]:
        """Drop a graph and its saved results, and return the names of the tables that went."""
        from graphdb.public.options import CallOptions, graph_name

        return self._drop(graph_name(graph), CallOptions.of(keep_results=keep_results).keep_results)

    def backup(self, output: Path) -> str:
        """Copy all that is committed, as of one moment, to a new file that only its owner can read."""
        from graphdb.runtime.validation import file_path

        return self._backup(file_path("output", output))

    @abstractmethod
    def confine_if_shared(self, folders: Sequence[str], webhooks: Sequence[str] = ()) -> None:
        """Confine SQL and jobs as a server would, if the database has tokens or `folders` are given.

        A job may have been stored by a token's holder, who must gain nothing from its running without the server.
        `webhooks` are the addresses that jobs may post to.
        """

    @abstractmethod
    def interrupt(self) -> None:
        """Stop this process's running queries, from a signal handler. A server's are cancelled by Ctrl-C itself."""

    @abstractmethod
    def close(self) -> None:
        """Close the database. A transaction that is still open is rolled back, with a warning."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @abstractmethod
    def _register(self, name: str, table: pa.Table) -> None: ...

    @abstractmethod
    def _unregister(self, name: str) -> None: ...

    @abstractmethod
    def _enter_block(self) -> None: ...

    @abstractmethod
    def _leave_block(self, succeeded: bool) -> None: ...

    @abstractmethod
    def _ingest(
        self, source: Any, graph: str, options: IngestOptions, monitor: Monitor, seal: str | None
    ) -> Summary: ...

    @abstractmethod
    def _recut(self, graph: str, into: str | None, options: Mapping[str, Any]) -> Summary: ...

    @abstractmethod
    def _export(self, graph: str, output: str, options: ExportOptions) -> list[str]: ...

    @abstractmethod
    def _tables(self, graph: str, options: ExportOptions) -> tuple[bool, pa.Table, pa.Table]:
        """Return whether the graph is directed, its nodes, and its edges."""

    @abstractmethod
    def _charts(self, graph: str, snapshot: str | None) -> dict[str, Any]: ...

    @abstractmethod
    def _backup(self, output: str) -> str: ...

    @abstractmethod
    def _drop(self, graph: str, keep_results: bool) -> list[str]: ...
