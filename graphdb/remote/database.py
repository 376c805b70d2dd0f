"""A database behind a server. Files are read and written on this side."""

from __future__ import annotations

import io
import os
import shutil
import tempfile
import time
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from graphdb.export.files import paths_for
from graphdb.export.tables import replacing
from graphdb.ingest.options import IngestOptions
from graphdb.ingest.summary import Summary
from graphdb.public.interface import LEFT_OPEN, Database
from graphdb.public.notebook import or_default
from graphdb.remote.client import Client, as_error, segment
from graphdb.remote.sessions import RemoteSessions
from graphdb.remote.wire import as_stream, encode
from graphdb.result import Result
from graphdb.runtime.errors import UsageError
from graphdb.runtime.progress import Monitor
from graphdb.storage import own_files
from graphdb.storage.backup import new_backup
from graphdb.storage.connection import Cursor, cursor_over, plain_errors

if TYPE_CHECKING:
    from graphdb.export.options import ExportOptions
    from graphdb.jobs.commands import JobCommands
    from graphdb.sql_frontend.statement import Parameters

_ARROW = {"format": "arrow"}


class RemoteDatabase(Database):
    """A `Database` whose methods send HTTP requests to a server."""

    def __init__(
        self,
        url: str,
        token: str | None,
        certificate: str | None = None,
        instance: str | None = None,
        file: str | None = None,
    ) -> None:
        """Connect to a server. If it runs on this machine, `file` is the database's real path."""
        self.client = Client(url, token, certificate, instance)
        self.sessions = RemoteSessions(self.client)
        self.url = self.path = self.client.url
        self._file = file
        if file:
            own_files.protect(file)

    @property
    def jobs(self) -> JobCommands:
        """The server's scheduled jobs."""
        from graphdb.remote.jobs import RemoteJobs

        return RemoteJobs(self.sessions, self.sql)

    @property
    def in_transaction(self) -> bool:
        """Whether this thread has a transaction open."""
        return self.sessions.in_transaction

    def sql(self, query: str, parameters: Parameters = None, *, monitor: Monitor | None = None) -> Result:
        """Run SQL on the server, and return the last statement's rows."""
        if not isinstance(query, str):
            raise UsageError(f"A query must be text, not {type(query).__name__}.")
        body = {"query": query, "parameters": encode(parameters)}
        with or_default(monitor) as monitor:
            response = self.sessions.send_sql(query, monitor, params=_ARROW, json=body)
        return Result(_table(response.content) if response else pa.table({}), monitor.notes)

    @contextmanager
    def stream(self, query: str, parameters: Parameters = None, *, monitor: Monitor | None = None) -> Iterator[Cursor]:
        """Run SQL on the server, fetch all its rows, and yield a local cursor over them."""
        with plain_errors(), cursor_over(self.sql(query, parameters, monitor=monitor).table) as cursor:
            yield cursor

    def run(self, procedure: str, graph: Any = None, *, monitor: Monitor | None = None, **arguments: Any) -> Result:
        """Start a procedure on the server, wait for it to end, and return its rows."""
        pause = 0.005
        body = {"procedure": procedure, "graph": encode(graph), "arguments": encode(arguments)}
        task = self.sessions.send("POST", "/v1/runs", json=body).json()["task"]
        with self.client.cancelling(task), or_default(monitor) as monitor:
            while (state := self.client.poll(task, monitor))["status"] == "running":
                monitor.check()
                time.sleep(pause := min(pause * 1.5, 0.25))
        if "error" in state:
            raise as_error(state)
        rows = _table(self.client.request("GET", f"/v1/tasks/{task}/rows", params=_ARROW).content)
        return Result(rows, monitor.notes, state["saved"], state["run_id"])

    def graphs(self, graph: str | None = None) -> Result:
        """Return a row for each graph or, given a name, for each of its snapshots."""
        route = _graph(str(graph)) if graph else "/v1/graphs"
        return Result(_table(self.sessions.send("GET", route, params=_ARROW).content))

    def _backup(self, output: str) -> str:
        with new_backup(os.fspath(output)) as partial, partial.open("wb") as file:
            self.client.request("GET", "/v1/backup", into=file)
        return os.fspath(output)

    def confine_if_shared(self, folders: Sequence[str], webhooks: Sequence[str] = ()) -> None:
        """Do nothing, since a server is confined already to the folders and addresses that it was started with."""

    def interrupt(self) -> None:
        """Do nothing, since no query runs in this process."""

    def close(self) -> None:
        """End the sessions and the connection. An open transaction is rolled back, with a warning."""
        was_left_open = self.sessions.close()
        self.client.http.close()
        if self._file:
            own_files.unprotect(self._file)
            self._file = None
        if was_left_open:
            warnings.warn(LEFT_OPEN, stacklevel=2)

    def _register(self, name: str, table: pa.Table) -> None:
        self.sessions.send_about_frames("PUT", params={"name": name}, content=as_stream(table))

    def _unregister(self, name: str) -> None:
        self.sessions.send_about_frames("DELETE", params={"name": name})

    def _enter_block(self) -> None:
        self.sessions.enter_block()

    def _leave_block(self, succeeded: bool) -> None:
        self.sessions.leave_block(succeeded)

    def _ingest(self, source: Any, graph: str, options: IngestOptions, monitor: Monitor, seal: str | None) -> Summary:
        from graphdb.ingest.sources.readers import list_inputs
        from graphdb.remote.uploads import upload

        sources = [upload(self.sessions, one) for one in list_inputs(source)]
        body = {"graph": graph, "sources": sources, "options": encode(_with_aliases_read(options.given()))}
        return _summary(self.sessions.send("POST", "/v1/ingest", monitor, json=body | {"seal": seal}).json())

    def _recut(self, graph: str, into: str | None, options: Mapping[str, Any]) -> Summary:
        body = encode({**_with_aliases_read(options), "into": into})
        return _summary(self.sessions.send("POST", f"{_graph(graph)}/recut", Monitor(), json=body).json())

    def _export(self, graph: str, output: str, options: ExportOptions) -> list[str]:
        kind, paths = paths_for(output, options.format)
        with self._archive(graph, kind, options.snapshot, options.results) as archive:
            for member, path in zip(archive.namelist(), paths, strict=True):
                with replacing(path) as partial, partial.open("wb") as file:
                    shutil.copyfileobj(archive.open(member), file)
        return paths

    def _tables(self, graph: str, options: ExportOptions) -> tuple[bool, pa.Table, pa.Table]:
        from pyarrow import parquet

        with self._archive(graph, "parquet", options.snapshot or "all", options.results) as archive:
            edges, nodes = (parquet.read_table(io.BytesIO(archive.read(member))) for member in archive.namelist())
        return edges.schema.metadata[b"directed"] == b"true", nodes, edges.drop_columns("snapshot")

    @contextmanager
    def _archive(self, graph: str, kind: str, snapshot: str | None, results: list[str]) -> Iterator[zipfile.ZipFile]:
        params = {"format": kind, "snapshot": snapshot, "results": results}
        with tempfile.TemporaryFile() as file:
            self.sessions.send("GET", f"{_graph(graph)}/export", params=params, into=file)
            yield zipfile.ZipFile(file)

    def _charts(self, graph: str, snapshot: str | None) -> dict[str, Any]:
        return dict(
            self.sessions.send("GET", f"{_graph(graph)}/charts", Monitor(), params={"snapshot": snapshot}).json()
        )

    def _drop(self, graph: str, keep_results: bool) -> list[str]:
        return list(self.sessions.send("DELETE", _graph(graph), params={"keep_results": keep_results}).json())


def _graph(name: str) -> str:
    return f"/v1/graphs/{segment(name)}"


def _table(content: bytes) -> pa.Table:
    return pa.ipc.open_stream(content).read_all()


def _with_aliases_read(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options with the aliases themselves in place of their source, which the server cannot read."""
    from graphdb.ingest.sources.aliases import read_aliases

    if not options.get("aliases"):
        return dict(options)
    return {**options, "aliases": read_aliases(options["aliases"])}


def _summary(answer: dict[str, Any]) -> Summary:
    return Summary(**{one.name: answer[one.name] for one in fields(Summary) if one.name in answer})
