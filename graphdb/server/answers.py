"""Rows as HTTP responses."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Iterator
from itertools import islice
from typing import Literal

import pyarrow as pa
from fastapi.responses import Response, StreamingResponse

from graphdb.errors import LimitError
from graphdb.remote.wire import ARROW
from graphdb.result import Result
from graphdb.server.settings import Limits, megabytes_or_share
from graphdb.spreadsheet import is_formula
from graphdb.storage.connection import Cursor, arrow_batches
from graphdb.values import distinct_names, json_value, plain_text

Format = Literal["json", "columns", "csv", "spreadsheet", "arrow"]
_ROWS_PER_PIECE = 5000


def fetch_within(cursor: Cursor, limits: Limits, first: int | None) -> pa.Table:
    """All rows, or the `first`. They are gathered before any is sent, so that an error never cuts an answer short."""
    if not cursor.description:
        return pa.table({})
    reader, batches, rows, size = arrow_batches(cursor), [], 0, 0
    most_bytes = megabytes_or_share(limits.query_memory_mb)
    for batch in reader:
        batches.append(batch)
        rows, size = rows + batch.num_rows, size + batch.nbytes
        if min(rows, first or rows) > limits.max_rows or size > most_bytes:
            raise LimitError(
                f"The answer has over {limits.max_rows:,.0f} rows or {most_bytes / 2**20:,.0f} MB; add a LIMIT, or store it in a table."
            )
        if first and rows >= first:
            break
    return pa.Table.from_batches(batches, reader.schema).slice(0, first)


def respond(result: Result, kind: Format) -> Response:
    """Notes travel in a header as JSON, which keeps users' text to printable ASCII there."""
    headers = {"X-Graphdb-Notes": json.dumps([note[:300] for note in result.notes[:20]])}
    media = (
        ARROW if kind == "arrow" else "application/json" if kind in ("json", "columns") else "text/csv; charset=utf-8"
    )
    pieces = (
        _arrow(result.table)
        if kind == "arrow"
        else _json(result, kind)
        if "json" in media
        else _csv(result, kind == "spreadsheet")
    )
    if len(result) <= _ROWS_PER_PIECE:
        return Response(b"".join(pieces), media_type=media, headers=headers)
    return StreamingResponse(pieces, media_type=media, headers=headers)


def _arrow(table: pa.Table) -> Iterator[bytes]:
    sink = io.BytesIO()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        for batch in table.to_batches(100_000):
            writer.write_batch(batch)
            yield sink.getvalue()
            sink.seek(0)
            sink.truncate()
    yield sink.getvalue()


def _json(result: Result, kind: str) -> Iterator[bytes]:
    names, rows, separator = distinct_names(result.columns), iter(result), ""
    yield b"[" if kind == "json" else f'{{"columns": {json.dumps(result.columns)}, "rows": ['.encode()
    while piece := json_value([*islice(rows, _ROWS_PER_PIECE)]):
        items = [dict(zip(names, row, strict=True)) for row in piece] if kind == "json" else piece
        yield (separator + json.dumps(items)[1:-1]).encode()
        separator = ","
    yield b"]" if kind == "json" else b"]}"


def _csv(result: Result, spreadsheet: bool) -> Iterator[bytes]:
    def cell(value: object) -> str:
        return (
            ""
            if value is None
            else "'" * (spreadsheet and isinstance(value, str) and is_formula(value)) + plain_text(value)
        )

    rows, piece = iter(result), [tuple(result.columns)]
    yield "\ufeff".encode() * spreadsheet
    while piece:
        text = io.StringIO()
        csv.writer(text).writerows(map(cell, row) for row in piece)
        yield text.getvalue().encode()
        piece = [*islice(rows, _ROWS_PER_PIECE)]
