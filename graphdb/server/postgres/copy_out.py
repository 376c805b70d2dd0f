"""Rows as the messages of COPY TO STDOUT."""

from __future__ import annotations

from collections.abc import Iterator

import pyarrow.compute as pc

from graphdb.server.postgres import messages
from graphdb.server.postgres.answers import Answer, text_answer
from graphdb.server.postgres.copy_options import SIGNATURE, Copy
from graphdb.server.postgres.encoding import Cells, copy_lines, data_rows, joined, literal
from graphdb.server.postgres.types import BINARY, TEXT

_ESCAPED = {b"\\": b"\\\\", b"\n": b"\\n", b"\r": b"\\r", b"\t": b"\\t", b"\b": b"\\b", b"\f": b"\\f", b"\v": b"\\v"}


def copy_messages(answer: Answer, copy: Copy) -> Iterator[bytes | memoryview]:
    """Yield all messages of a COPY TO STDOUT, from CopyOutResponse to CopyDone."""
    yield messages.copy_response(b"H", BINARY if copy.format == "binary" else TEXT, len(answer.columns))
    if copy.format == "binary":
        yield from _binary(answer)
    else:
        names = [column.name for column in answer.columns]
        if copy.has_header:
            yield _lines(next(text_answer(names, [names]).pieces([TEXT])), [False] * len(names), copy)
        for piece in answer.pieces([TEXT]):
            yield _lines(piece, [copy.forces("FORCE_QUOTE", name) for name in names], copy)
    yield messages.message(messages.COPY_DONE)


def _binary(answer: Answer) -> Iterator[bytes | memoryview]:
    """Yield the rows in the binary format.

    Clients expect the file's header in one message with the first row, or with the end if there is no row.
    """
    header = SIGNATURE + bytes(8)
    for piece in answer.pieces([BINARY]):
        rows = data_rows(piece, messages.COPY_DATA)
        if header:
            end = 1 + int.from_bytes(rows[1:5])
            yield messages.message(messages.COPY_DATA, header + rows[5:end])
            header = b""
            rows = rows[end:]
        yield rows
    yield messages.message(messages.COPY_DATA, header + b"\xff\xff")


def _lines(columns: list[Cells], are_quoted: list[bool], copy: Copy) -> memoryview:
    fields = [
        (_quoted(column, is_quoted, copy) if copy.format == "csv" else _escaped(column, copy)).fill_null(
            literal(copy.null)
        )
        for column, is_quoted in zip(columns, are_quoted, strict=True)
    ]
    return copy_lines(joined(pc.binary_join_element_wise(*fields, literal(copy.delimiter)), literal(b"\n")))


def _any_of(signs: bytes) -> str:
    return "[" + "".join(f"\\x{sign:02x}" for sign in signs) + "]"


def _escaped(column: Cells, copy: Copy) -> Cells:
    escapes = _ESCAPED if copy.delimiter in _ESCAPED else _ESCAPED | {copy.delimiter: b"\\" + copy.delimiter}
    if pc.any(pc.match_substring_regex(column, _any_of(b"".join(escapes)))).as_py():
        for sign, escaped in escapes.items():
            column = pc.replace_substring(column, sign, escaped)
    return column


def _quoted(column: Cells, is_forced: bool, copy: Copy) -> Cells:
    inner = column
    for sign in dict.fromkeys([copy.escape, copy.quote]):
        inner = pc.replace_substring(inner, sign, copy.escape + sign)
    quoted = joined(literal(copy.quote), inner, literal(copy.quote))
    if is_forced:
        return quoted
    has_sign = pc.match_substring_regex(column, _any_of(copy.delimiter + copy.quote + b"\r\n") + r"|^\\\.$")
    return pc.if_else(pc.or_(has_sign, pc.equal(column, literal(copy.null))), quoted, column)
