"""Rows as HTTP responses."""

from __future__ import annotations

import io
import json
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

import pyarrow as pa
from fastapi.responses import Response, StreamingResponse

from graphdb.export.tables import write_workbook
from graphdb.remote.wire import ARROW
from graphdb.result import Result
from graphdb.runtime.errors import LimitError
from graphdb.server.settings import Limits, megabytes_or_share
from graphdb.storage.connection import Cursor, arrow_batches, cursor_over, each_row
from graphdb.text.rows import ROWS_PER_PIECE, CsvWriter, Row, json_columns, json_objects
from graphdb.text.typed import typed_rows

Format = Literal["json", "columns", "csv", "spreadsheet", "arrow", "typed", "xlsx"]
AS_TEXT = ("json", "columns", "csv", "spreadsheet")
_WORKBOOK = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_MOST_TYPED = 200_000
_PLAIN_TYPES = {"VARCHAR", "BOOLEAN", "INTEGER", "BIGINT", "HUGEINT", "DOUBLE"}


class FewRows(NamedTuple):
    """A small answer as Python values, to be sent as text. Going through Arrow would take a third of its time."""

    columns: list[str]
    rows: list[tuple[object, ...]]
    notes: list[str]


def fetch_few(cursor: Cursor, limits: Limits, first: int | None, notes: list[str]) -> FewRows | None:
    """Fetch a query that is known to give few rows, without Arrow.

    Return None, and fetch nothing, if a column has a type for which Arrow would give other values.
    """
    if not all(str(one[1]) in _PLAIN_TYPES for one in cursor.description):
        return None
    columns = [one[0] for one in cursor.description]
    rows = cursor.fetchall()[:first]
    _check_size(len(rows), sum(len(value) for row in rows for value in row if isinstance(value, str)), limits)
    return FewRows(columns, rows, notes)


def _check_size(rows: int, size: int, limits: Limits) -> None:
    most_bytes = megabytes_or_share(limits.query_memory_mb)
    if rows > limits.max_rows or size > most_bytes:
        raise LimitError(
            f"The answer has over {limits.max_rows:,.0f} rows or {most_bytes / 2**20:,.0f} MB; add a LIMIT, or store it in a table."
        )


def fetch_within(cursor: Cursor, limits: Limits, first: int | None) -> pa.Table:
    """Fetch all rows, or the `first`, and raise `LimitError` if they exceed the limits.

    They are gathered before any is sent, so that an error never cuts an answer short.
    """
    if not cursor.description:
        return pa.table({})
    batches = []
    rows = 0
    size = 0
    with arrow_batches(cursor) as reader:
        for batch in reader:
            batches.append(batch)
            rows = rows + batch.num_rows
            size = size + batch.nbytes
            _check_size(min(rows, first or rows), size, limits)
            if first and rows >= first:
                break
        return pa.Table.from_batches(batches, reader.schema).slice(0, first)


def respond(result: Result | FewRows, kind: Format) -> Response:
    """Return a response with the rows in this format.

    Notes travel in a header as JSON, which keeps users' text to printable ASCII there.
    """
    headers = {"X-Graphdb-Notes": json.dumps([note[:1000] for note in result.notes[:20]])}
    pieces: Iterator[bytes]
    if kind == "xlsx" and isinstance(result, Result):
        write_workbook(book := io.BytesIO(), {"rows": result.table})
        return Response(book.getvalue(), media_type=_WORKBOOK, headers=headers)
    if kind == "typed" and isinstance(result, Result):
        if len(result) > _MOST_TYPED:
            raise LimitError(
                f"The format typed is for pages, and holds {_MOST_TYPED:,} rows; set first, or choose another."
            )
        return Response(json.dumps(typed_rows(result.table.schema, _rows(result))), 200, headers, "application/json")
    if kind == "arrow" and isinstance(result, Result):
        media = ARROW
        pieces = _arrow(result.table)
    elif kind in ("json", "columns"):
        write = json_objects if kind == "json" else json_columns
        media = "application/json"
        pieces = map(str.encode, write(result.columns, _rows(result)))
    else:
        text = CsvWriter(spreadsheet=kind == "spreadsheet").pieces(result.columns, _rows(result))
        media = "text/csv; charset=utf-8"
        pieces = map(str.encode, text)
    if isinstance(result, FewRows) or len(result) <= ROWS_PER_PIECE:
        return Response(b"".join(pieces), media_type=media, headers=headers)
    return StreamingResponse(pieces, media_type=media, headers=headers)


def _rows(result: Result | FewRows) -> Iterable[Row]:
    """Return the rows with the values that the command line gets from DuckDB.

    Arrow has others for intervals and maps, also inside lists.
    """
    if isinstance(result, FewRows):
        return result.rows
    if any(pa.types.is_nested(kind) or pa.types.is_interval(kind) for kind in result.table.schema.types):
        return each_row(cursor_over(result.table))
    return result


def _arrow(table: pa.Table) -> Iterator[bytes]:
    sink = io.BytesIO()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        for batch in table.to_batches(100_000):
            writer.write_batch(batch)
            yield sink.getvalue()
            sink.seek(0)
            sink.truncate()
    yield sink.getvalue()
