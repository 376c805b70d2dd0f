"""Sends what is to be ingested: a file's bytes, or an object in a form that the server reads as that object."""

from __future__ import annotations

import json
import sys
from contextlib import ExitStack
from typing import IO, Any

import duckdb
import pyarrow as pa
from pyarrow import parquet

from graphdb.ingest.sources.files import UploadKind, unreadable
from graphdb.ingest.sources.formats.objects import from_object
from graphdb.ingest.sources.readers import as_table, is_bare_rows, readable
from graphdb.remote.sessions import RemoteSessions


def upload(sessions: RemoteSessions, source: Any) -> str:
    """Upload a source, and return the name by which an ingest request refers to it. A collection needs no upload."""
    if isinstance(source, str) and source.startswith("collection:"):
        return source
    with ExitStack() as opened:
        content: bytes | IO[bytes]
        holds: UploadKind = "file"
        if isinstance(source, str):
            name = "standard input" if source == "-" else source
            try:
                content = sys.stdin.buffer.read() if source == "-" else opened.enter_context(open(source, "rb"))
            except OSError as error:
                raise unreadable(name, error) from None
        else:
            name = "the input"
            with readable(name, "a graph or table"):
                holds, content = _packed(source)
        answer = sessions.send("POST", "/v1/uploads", params={"name": name, "holds": holds}, content=content)
        return str(answer.json()["upload"])


def _packed(source: Any) -> tuple[UploadKind, bytes]:
    """Serialise a graph object as JSON, or a table as Parquet, and return its kind with the bytes."""
    if hasattr(source, "is_directed"):
        network = from_object(source)
        document = {
            "directed": network.directed,
            "keeps_ids": network.keeps_ids,
            "nodes": [{"data": attributes | {"id": key}} for key, attributes in network.nodes.items()],
            "links": [{"data": attributes | {"source": u, "target": v}} for u, v, attributes, _ in network.edges],
            "description": network.description,
        }
        text = json.dumps(document, default=lambda value: value.item() if hasattr(value, "item") else str(value))
        return "graph", text.encode()
    sink = pa.BufferOutputStream()
    with duckdb.connect() as connection:
        connection.register("given", as_table(source))
        parquet.write_table(connection.sql("FROM given").to_arrow_table(), sink)
    return "rows" if is_bare_rows(source) else "table", sink.getvalue().to_pybytes()
