"""A database behind a server, with the methods of one in a file. Files are read and written on this side."""

from __future__ import annotations

import io
import json
import os
import shutil
import sys
import tempfile
import time
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from itertools import islice
from typing import Any, Self
from urllib.parse import quote

import pyarrow as pa

from graphdb.errors import GraphDBError
from graphdb.export.files import paths_for
from graphdb.export.objects import as_graph_tool, as_networkx
from graphdb.export.tables import replacing
from graphdb.ingest.summary import Summary
from graphdb.jobs.manager import JobCommands, Outcome
from graphdb.progress import Monitor
from graphdb.remote.client import Client, as_error
from graphdb.remote.wire import encode
from graphdb.result import Result
from graphdb.storage.backup import check_new

_ARROW = {"format": "arrow"}


class RemoteDatabase:
    def __init__(
        self, url: str, token: str | None, certificate: str | None = None, instance: str | None = None
    ) -> None:
        self.client = Client(url, token, certificate, instance)
        self.url = self.path = self.client.url
        self.jobs = RemoteJobs(self)

    def sql(self, query: str, parameters: Any = None, *, monitor: Monitor | None = None) -> Result:
        monitor = monitor or Monitor()
        body = {"query": query, "parameters": encode(parameters)}
        return Result(_table(self.client.followed("POST", "/v1/sql", monitor, params=_ARROW, json=body)), monitor.notes)

    @contextmanager
    def stream(self, query: str, parameters: Any = None, *, monitor: Monitor | None = None) -> Iterator[_Rows]:
        yield _Rows(self.sql(query, parameters, monitor=monitor))

    def run(self, procedure: str, graph: Any = None, *, monitor: Monitor | None = None, **arguments: Any) -> Result:
        monitor, pause = monitor or Monitor(), 0.005
        body = {"procedure": procedure, "graph": encode(graph), "arguments": encode(arguments)}
        task = self.client.request("POST", "/v1/runs", json=body).json()["task"]
        with self.client.cancelling(task):
            while (state := self.client.poll(task, monitor))["status"] == "running":
                monitor.check()
                time.sleep(pause := min(pause * 1.5, 0.25))
        if "error" in state:
            raise as_error(state)
        rows = _table(self.client.request("GET", f"/v1/tasks/{task}/rows", params=_ARROW))
        return Result(rows, monitor.notes, state["saved"], state["run_id"])

    def ingest(
        self, source: Any = None, /, graph: str | None = None, *, monitor: Monitor | None = None, **options: Any
    ) -> Summary:
        from graphdb.ingest.readers import list_inputs

        body = {
            "graph": graph,
            "sources": [self._upload(one) for one in list_inputs(source)],
            "options": encode(options),
        }
        return _summary(self.client.followed("POST", "/v1/ingest", monitor, json=body))

    def _upload(self, source: Any) -> str:
        if isinstance(source, str) and source.startswith("collection:"):
            return source
        try:
            if isinstance(source, str):
                name, content = source, sys.stdin.buffer.read() if source == "-" else open(source, "rb")  # noqa: SIM115
            else:
                name, content = _as_file(source)
        except OSError as error:
            raise GraphDBError(f"Cannot read {source} ({error.strerror}); check that you may read it.") from None
        with nullcontext() if isinstance(content, bytes) else content:
            params = {"name": "standard input" if name == "-" else name}
            return str(self.client.request("POST", "/v1/uploads", params=params, content=content).json()["upload"])

    def recut(self, graph: str, **options: Any) -> Summary:
        return _summary(self.client.followed("POST", f"{_graph(graph)}/recut", None, json=options))

    def generate(self, model: str, graph: str, *, replace: bool = False, **options: Any) -> Summary:
        from graphdb.generate import generate

        return generate(model, **options).store(self, graph, replace)  # type: ignore[arg-type]

    def atomic(self) -> AbstractContextManager[None]:
        """A server commits each request on its own."""
        return nullcontext()

    def export(
        self,
        graph: str,
        output: str | os.PathLike[str],
        snapshot: str | None = None,
        results: Any = (),
        format: str | None = None,
    ) -> list[str]:
        kind, paths = paths_for(os.fspath(output), format)
        with self._archive(graph, kind, snapshot, results) as archive:
            for member, path in zip(archive.namelist(), paths, strict=True):
                with replacing(path) as partial, partial.open("wb") as file:
                    shutil.copyfileobj(archive.open(member), file)
        return paths

    @contextmanager
    def _archive(self, graph: str, kind: str, snapshot: str | None, results: Any) -> Iterator[zipfile.ZipFile]:
        params = {
            "format": kind,
            "snapshot": snapshot,
            "results": [results] if isinstance(results, str) else [*(results or ())],
        }
        with (
            tempfile.TemporaryFile() as file,
            self.client.streaming("GET", f"{_graph(graph)}/export", params=params) as response,
        ):
            file.writelines(response.iter_bytes())
            yield zipfile.ZipFile(file)

    def _tables(self, graph: str, snapshot: str | None, results: Any) -> tuple[bool, pa.Table, pa.Table]:
        from pyarrow import parquet

        with self._archive(graph, "parquet", snapshot or "all", results) as archive:
            edges, nodes = (parquet.read_table(io.BytesIO(archive.read(member))) for member in archive.namelist())
        return edges.schema.metadata[b"directed"] == b"true", nodes, edges.drop_columns("snapshot")

    def report(self, graph: str, output: str | os.PathLike[str] | None = None, *, snapshot: str | None = None) -> str:
        from graphdb.report.page import write_report

        return write_report(self, graph, output, snapshot)

    def to_networkx(self, graph: str, snapshot: str | None = None, results: Any = None) -> Any:
        return as_networkx(*self._tables(graph, snapshot, results))

    def to_graph_tool(self, graph: str, snapshot: str | None = None, results: Any = None) -> Any:
        return as_graph_tool(*self._tables(graph, snapshot, results))

    def confine_if_shared(self, folders: Sequence[str]) -> None:
        """A server is confined already, to the folders that it was started with."""

    def backup(self, output: str | os.PathLike[str]) -> str:
        check_new(os.fspath(output))
        with (
            self.client.streaming("GET", "/v1/backup") as response,
            replacing(os.fspath(output), may_be_database=True) as partial,
            partial.open("wb") as file,
        ):
            file.writelines(response.iter_bytes())
        return os.fspath(output)

    def graphs(self, graph: str | None = None) -> Result:
        return Result(_table(self.client.request("GET", _graph(graph) if graph else "/v1/graphs", params=_ARROW)))

    def runs(self, graph: str | None = None, limit: int = 20) -> Result:
        return Result(_table(self.client.request("GET", "/v1/runs", params=_ARROW | {"graph": graph, "limit": limit})))

    def drop(self, graph: str, *, keep_results: bool = False) -> list[str]:
        return list(self.client.request("DELETE", _graph(graph), params={"keep_results": keep_results}).json())

    def close(self) -> None:
        self.client.http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class RemoteJobs(JobCommands):
    def store(self, jobs: Sequence[Mapping[str, Any]], replace: bool) -> list[str]:
        return list(self.db.client.request("POST", "/v1/jobs", json={"jobs": encode(jobs), "replace": replace}).json())

    def pause(self, name: str) -> None:
        self.db.client.request("POST", f"{_job(name)}/pause")

    def resume(self, name: str) -> None:
        self.db.client.request("POST", f"{_job(name)}/resume")

    def remove(self, name: str) -> None:
        self.db.client.request("DELETE", _job(name))

    def run(self, name: str, *, monitor: Monitor | None = None) -> Outcome:
        return dict(self.db.client.followed("POST", f"{_job(name)}/run", monitor).json())

    def run_due(self, *, monitor: Monitor | None = None) -> Sequence[Outcome]:
        """Nothing: the server runs what is due by itself."""
        return []


class _Rows:
    """Stands in for a cursor."""

    def __init__(self, result: Result) -> None:
        self.result, self._rows = result, iter(result)
        self.description = [(field.name, field.type) for field in result.table.schema]

    def fetchmany(self, size: int) -> list[tuple[Any, ...]]:
        return [*islice(self._rows, size)]

    def fetchall(self) -> list[tuple[Any, ...]]:
        return [*self._rows]

    def to_arrow_table(self) -> pa.Table:
        return self.result.table


def _graph(name: str) -> str:
    return f"/v1/graphs/{quote(name, safe='')}"


def _job(name: str) -> str:
    return f"/v1/jobs/{quote(name, safe='')}"


def _table(response: Any) -> pa.Table:
    return pa.ipc.open_stream(response.content).read_all()


def _summary(response: Any) -> Summary:
    return Summary(**{name: value for name, value in response.json().items() if name != "text"})


def _as_file(source: Any) -> tuple[str, bytes]:
    """A table as Parquet, or a graph as node-link JSON."""
    import duckdb
    from pyarrow import parquet

    from graphdb.ingest.formats.objects import from_object
    from graphdb.ingest.readers import as_table

    if hasattr(source, "is_directed"):
        network = from_object(source)
        nodes = [{"data": attributes | {"id": key}} for key, attributes in network.nodes.items()]
        links = [{"data": attributes | {"source": u, "target": v}} for u, v, attributes, _ in network.edges]
        document = {"directed": network.directed, "keeps_ids": network.keeps_ids, "nodes": nodes, "links": links}
        return "graph.json", json.dumps(
            document, default=lambda value: value.item() if hasattr(value, "item") else str(value)
        ).encode()
    sink = pa.BufferOutputStream()
    with duckdb.connect() as connection:
        connection.register("given", as_table(source))
        parquet.write_table(connection.sql("FROM given").to_arrow_table(), sink)
    return "the input", sink.getvalue().to_pybytes()
