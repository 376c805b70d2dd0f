"""COPY FROM STDIN: takes all of the client's data, and then stores it with one INSERT."""

from __future__ import annotations

import re
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from graphdb.runtime.errors import LimitError
from graphdb.server.postgres import messages
from graphdb.server.postgres.channel import Channel
from graphdb.server.postgres.copy_options import SIGNATURE, Copy
from graphdb.server.postgres.decoding import CHANGED_IN_TEXT, decode
from graphdb.server.postgres.messages import Fields
from graphdb.server.postgres.sqlstate import FatalError, PgError, malformed
from graphdb.server.postgres.types import BINARY, TEXT, PgType, pg_type_of
from graphdb.storage.names import quote

Columns = Sequence[tuple[str, str]]
"""The name and the DuckDB type of each column."""

_LETTERS = {b"n": b"\n", b"r": b"\r", b"t": b"\t", b"b": b"\b", b"f": b"\f", b"v": b"\v"}
_ESCAPE = re.compile(rb"\\(?:([0-7]{1,3})|x([0-9a-fA-F]{1,2})|(.))", re.DOTALL)
_END_MARK = re.compile(rb"(?:^|(?<=\n))\\\.(\r?\n)?\Z")
_NEEDS_DECODING = {"bool": "^[^tf]", "date": "BC", "timestamp": "BC", "timestamptz": "BC"}


def receive(channel: Channel, copy: Copy, columns: int, most_mb: float) -> bytes:
    """Ask the client for the COPY's data, and return all of it."""
    channel.send(messages.copy_response(b"G", BINARY if copy.format == "binary" else TEXT, columns))
    data = bytearray()
    while True:
        kind, body = channel.read()
        if kind == messages.COPY_DONE:
            return bytes(data)
        if kind == messages.COPY_FAIL:
            raise PgError("57014", f"The client gave up the COPY ({Fields(body).text()[:200]}); nothing was stored.")
        if kind == messages.TERMINATE:
            raise ConnectionResetError
        if kind == messages.COPY_DATA:
            data += body
        elif kind not in (messages.SYNC, messages.FLUSH):
            raise malformed("another message in the middle of a COPY")
        if len(data) > most_mb * 2**20:
            raise LimitError(f"The COPY is over the limit of {most_mb:g} MB; split it, or raise --max-upload-mb.")


def read_rows(data: bytes, copy: Copy, columns: Columns) -> pa.Table:
    """Parse the data into a table with these columns.

    Its values are text that DuckDB can cast, bytes, or lists of those.
    """
    kinds = [pg_type_of(kind) for _, kind in columns]
    if copy.format == "binary":
        arrays = _binary(data, kinds)
    else:
        fields = _fields(data, copy, [name for name, _ in columns])
        arrays = [
            _decoded(_csv_values(one, name, copy) if copy.format == "csv" else _text_values(one), kind)
            for one, (name, _), kind in zip(fields, columns, kinds, strict=True)
        ]
    return pa.table(arrays, [name for name, _ in columns])


def insert_statement(copy: Copy, columns: Columns, rows: str) -> str:
    """Return the INSERT that stores the rows of the relation named `rows` in the COPY's table."""
    values = [
        f"{quote(name)}::{pg_type_of(kind).duckdb}" if "json" in pg_type_of(kind).name else quote(name)
        for name, kind in columns
    ]
    names = ", ".join(quote(name) for name, _ in columns)
    return f"INSERT INTO {copy.table} ({names}) SELECT {', '.join(values)} FROM {rows}"


def _bad_data(what: str) -> PgError:
    return PgError("22P04", f"The COPY's data {what}; nothing was stored, so correct it and send all of it again.")


def _fields(data: bytes, copy: Copy, names: list[str]) -> list[pa.ChunkedArray]:
    """Split text or CSV data into columns of strings, without the header."""
    if end := _END_MARK.search(data, max(len(data) - 4, 0)):
        data = data[: end.start()]
    count = len(names)
    if not data:
        return [pa.chunked_array([], pa.string())] * count
    is_csv = copy.format == "csv"
    if not is_csv and re.search(rb"\\[\r\n" + re.escape(copy.delimiter) + b"]", data):
        data = re.sub(rb"(?s)\\(.)", lambda m: b"\\%03o" % m[1][0] if m[1] in b"\r\n" + copy.delimiter else m[0], data)
    if is_csv and copy.escape == copy.quote and data.count(copy.quote) % 2:
        raise _bad_data("has a quote without its partner")
    parsing = csv.ParseOptions(
        delimiter=copy.delimiter.decode(),
        quote_char=is_csv and copy.quote.decode(),
        escape_char=is_csv and copy.escape != copy.quote and copy.escape.decode(),
        newlines_in_values=is_csv,
        ignore_empty_lines=count > 1,  # Arrow would make up a row of empty values
    )
    converting = csv.ConvertOptions(
        column_types=dict.fromkeys(names, pa.string()),
        null_values=[copy.null.decode()],
        strings_can_be_null=True,
        quoted_strings_can_be_null=False,
    )
    reading = csv.ReadOptions(column_names=names, use_threads=False, block_size=2**26)
    try:
        table = csv.read_csv(
            pa.BufferReader(data if data.endswith(b"\n") else data + b"\n"), reading, parsing, converting
        )
    except pa.ArrowInvalid as error:
        raise _bad_data(f"cannot be read ({str(error).removeprefix('CSV parse error: ')[:200]})") from None
    if copy.has_header and len(table):
        header = [str(column[0]).strip().lower() for column in table.columns]
        wanted = [*map(str.lower, names)]
        if header != wanted and sorted(header) == sorted(wanted):
            raise PgError(
                "22P04", f"The header has the columns in another order; write COPY {copy.table} ({', '.join(header)})."
            )
    return list(table.slice(1 if copy.has_header else 0).columns)


def _csv_values(fields: pa.ChunkedArray, name: str, copy: Copy) -> pa.ChunkedArray:
    if copy.forces("FORCE_NULL", name):
        fields = pc.if_else(pc.equal(fields, copy.null.decode()), None, fields)
    return fields.fill_null(copy.null.decode()) if copy.forces("FORCE_NOT_NULL", name) else fields


def _text_values(fields: pa.ChunkedArray) -> pa.ChunkedArray:
    if not pc.any(pc.match_substring(fields, "\\")).as_py():
        return fields
    texts = [text and messages.as_text(_ESCAPE.sub(_unescaped, text.encode())) for text in fields.to_pylist()]
    return pa.chunked_array([pa.array(texts, pa.large_string())])


def _unescaped(found: re.Match[bytes]) -> bytes:
    octal, hexadecimal, sign = found.groups()
    if sign:
        return _LETTERS.get(sign, sign)
    if octal:
        return bytes([int(octal, 8) % 256])
    return bytes([int(hexadecimal, 16)])


def _decoded(texts: pa.ChunkedArray, kind: PgType) -> pa.Array | pa.ChunkedArray:
    if kind.name.startswith("int") and kind.category == "N":  # DuckDB would round
        for text in texts.filter(pc.match_substring_regex(texts, r"\.\d*[1-9]|[eE]-"))[:1].to_pylist():
            raise _bad_data(f"has {text[:60]!r} in a column of whole numbers")
    if not kind.element and kind.name not in CHANGED_IN_TEXT:
        return texts
    if kind.name in _NEEDS_DECODING and not pc.any(pc.match_substring_regex(texts, _NEEDS_DECODING[kind.name])).as_py():
        return texts
    return _array([decode(None if text is None else text.encode(), kind, TEXT) for text in texts.to_pylist()], kind)


def _array(values: list[object], kind: PgType) -> pa.Array:
    scalar = pa.large_binary() if (kind.element or kind).name == "bytea" else pa.large_string()
    try:
        return pa.array(values, pa.large_list(scalar) if kind.element else scalar)
    except pa.ArrowException:
        raise _bad_data("has an array of several dimensions for a plain list") from None


def _binary(data: bytes, kinds: list[PgType]) -> list[pa.Array]:
    fields = Fields(data)
    columns = [list[object]() for _ in kinds]
    try:
        if fields.take(len(SIGNATURE)) != SIGNATURE or fields.number(4) >> 16:
            raise _bad_data("does not start as the binary format does")
        fields.take(fields.number(4))
        while not fields.is_done and (count := fields.number(2, signed=True)) != -1:
            if count != len(kinds):
                raise _bad_data(f"has a row of {count} values for {len(kinds)} columns")
            for column, kind in zip(columns, kinds, strict=True):
                column.append(decode(fields.value(), kind, BINARY))
        fields.finish()
    except FatalError:
        raise _bad_data("ends in the middle of a row, or goes on after its end") from None
    return [_array(column, kind) for column, kind in zip(columns, kinds, strict=True)]
