"""Values in PostgreSQL's text and binary formats, and rows of them as messages.

All goes column by column. DuckDB first brings each value into a simple shape (text, bytes, numbers, or a struct of
numbers), and Arrow joins those into rows, whose buffer is then the very bytes to send.
"""

from __future__ import annotations

import decimal
import struct
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphdb.runtime.errors import LimitError
from graphdb.server.postgres.types import BINARY, TEXT, PgType

Cells: TypeAlias = pa.Array
"""A column of encoded values, as an Arrow array of large binary. A NULL stays NULL."""

MICROSECONDS_TO_2000 = 946_684_800_000_000
_MOST_ROW_BYTES = 2**30
_BYTES = pa.large_binary()

_AS_TEXT = "@::VARCHAR"
_WITH_ERA = r"CASE WHEN @ < '0001-01-01' THEN regexp_replace(@::VARCHAR, ' \(BC\)(.*)', '\1 BC') ELSE @::VARCHAR END"
_TIMESTAMP = f"""CASE WHEN isfinite(@) THEN epoch_us(@) - {MICROSECONDS_TO_2000}
                 WHEN @ = 'infinity' THEN {2**63 - 1} WHEN @ = '-infinity' THEN {-(2**63)} END::BIGINT"""
_DATE = f"""CASE WHEN isfinite(@) THEN @ - DATE '2000-01-01'
            WHEN @ = 'infinity' THEN {2**31 - 1} WHEN @ = '-infinity' THEN {-(2**31)} END::INTEGER"""
_INTERVAL = """{a: (hour(@) * 60 + minute(@)) * 60000000 + microsecond(@), b: day(@)::INTEGER,
                c: (year(@) * 12 + month(@))::INTEGER}"""
# For text and for binary. The others stay as they are.
_SHAPES = {
    "bytea": (r"'\x' || lower(hex(@))", "@"),
    "date": (_WITH_ERA, _DATE),
    "time": (_AS_TEXT, "epoch_us(@)"),
    "timetz": (_AS_TEXT, "{a: epoch_us(@::TIME), b: -timezone(@)::INTEGER}"),
    "timestamp": (_WITH_ERA, _TIMESTAMP),
    "timestamptz": (_WITH_ERA, _TIMESTAMP),
    "interval": ("replace(@::VARCHAR, 'month', 'mon')", _INTERVAL),
    "uuid": (_AS_TEXT, "unhex(replace(@::VARCHAR, '-', ''))"),
    "varbit": (_AS_TEXT, _AS_TEXT),
    "json": (_AS_TEXT, _AS_TEXT),
}


def shaped(value: str, given: str, kind: PgType, format: int) -> str:
    """Return SQL that brings a value of the DuckDB type `given` into the shape that `cells` needs for this type and
    format.
    """
    if kind.element:
        element = shaped("element", "", kind.element, format)
        return f"list_transform({value}, lambda element: {element})" if given.endswith("]") else "NULL::VARCHAR[]"
    if given != kind.duckdb:
        value = f"to_json({value})" if kind.name == "json" else f"{value}::{kind.duckdb}"
    return _SHAPES.get(kind.name, ("@", "@"))[format].replace("@", value)


def cells(values: pa.Array, kind: PgType, format: int) -> Cells:
    """Encode a column, in the shape that `shaped` gave it, as this type and format."""
    if kind.element:
        if values.null_count < len(values):
            elements = cells(values.flatten(), kind.element, format)
        else:
            elements = _constant(b"", 0)
        return _text_arrays(values, elements) if format == TEXT else _binary_arrays(values, elements, kind.element)
    if format == BINARY and (pack := _PACKED_ONE_BY_ONE.get(kind.name)):
        return pa.array([None if text is None else pack(text) for text in values.to_pylist()], _BYTES)
    return _text(values) if format == TEXT else _binary(values)


def _text(values: pa.Array) -> Cells:
    if pa.types.is_boolean(values.type):
        return pc.if_else(values, literal(b"t"), literal(b"f"))
    text = values.cast(pa.large_string())
    if pa.types.is_floating(values.type) and not pc.all(pc.is_finite(values), min_count=0).as_py():
        text = pc.replace_substring_regex(pc.replace_substring(text, "inf", "Infinity"), "-?nan", "NaN")
    return text.cast(_BYTES)


def _binary(values: pa.Array) -> Cells:
    if pa.types.is_struct(values.type):
        return joined(*map(_binary, values.flatten()))
    if pa.types.is_boolean(values.type):
        values = values.cast(pa.int8())
    if not pa.types.is_primitive(values.type):
        return values.cast(_BYTES)
    if not values.null_count:
        return _big_endian(values.to_numpy())
    return pc.if_else(values.is_valid(), _big_endian(values.fill_null(0).to_numpy()), literal(None))


def _big_endian(numbers: np.ndarray) -> Cells:
    return _of_equal_size(numbers.astype(numbers.dtype.newbyteorder(">")))


def _of_equal_size(items: np.ndarray) -> Cells:
    offsets = np.arange(0, (len(items) + 1) * items.itemsize, items.itemsize, dtype=np.int64)
    return pa.Array.from_buffers(_BYTES, len(items), [None, pa.py_buffer(offsets), pa.py_buffer(items.view(np.uint8))])


def literal(value: bytes | None) -> pa.Scalar:
    """Return the bytes as an Arrow scalar that can be joined with cells."""
    return pa.scalar(value, _BYTES)


def _constant(value: bytes, count: int) -> Cells:
    return pa.repeat(literal(value), count)


_NOTHING = literal(b"")
_NULL_IS_EMPTY = pc.JoinOptions("replace")


def joined(*pieces: Cells | pa.Scalar) -> Cells:
    """Concatenate the pieces row by row. A row is NULL if any of its pieces is."""
    return pc.binary_join_element_wise(*pieces, _NOTHING)


def _sizes(values: Cells) -> np.ndarray:
    """Return the length of each value in bytes, with -1 for NULL."""
    sizes = pc.binary_length(values)
    return (sizes.fill_null(-1) if values.null_count else sizes).to_numpy()


def _each_list(lists: pa.Array, elements: Cells, separator: bytes) -> tuple[Cells, np.ndarray]:
    """Return the joined elements of each list, and their number."""
    counts = pc.list_value_length(lists).fill_null(0).to_numpy()
    offsets = pa.array(np.concatenate([[0], np.cumsum(counts, dtype=np.int64)]))
    regrouped = pa.LargeListArray.from_arrays(offsets, elements, mask=lists.is_null())
    return pc.binary_join(regrouped, literal(separator)), counts


def _text_arrays(lists: pa.Array, elements: Cells) -> Cells:
    escaped = pc.replace_substring(pc.replace_substring(elements, b"\\", b"\\\\"), b'"', b'\\"')
    needs_quotes = pc.match_substring_regex(elements, r'^$|^(?i:null)$|[{},"\\\s\v]')
    elements = pc.if_else(needs_quotes, joined(literal(b'"'), escaped, literal(b'"')), elements)
    return joined(literal(b"{"), _each_list(lists, elements.fill_null(literal(b"NULL")), b",")[0], literal(b"}"))


def _binary_arrays(lists: pa.Array, elements: Cells, kind: PgType) -> Cells:
    sized = joined(_big_endian(_sizes(elements).astype(np.int32)), elements.fill_null(_NOTHING))
    contents, counts = _each_list(lists, sized, b"")
    start = literal(struct.pack("!iiI", 1, elements.null_count > 0, kind.oid))
    full = joined(start, _big_endian(counts.astype(np.int32)), literal((1).to_bytes(4)), contents)
    return pc.if_else(pc.equal(pc.list_value_length(lists), 0), literal(struct.pack("!iiI", 0, 0, kind.oid)), full)


def _numeric(text: str) -> bytes:
    """Encode a number as a binary numeric.

    That is the count of its digits, the first one's power, the sign, the number of decimals, and then the digits, in
    base 10,000.
    """
    number = decimal.Decimal(text)
    if number.is_nan():
        return struct.pack("!hhHh", 0, 0, 0xC000, 0)
    if number.is_infinite():
        return struct.pack("!hhHh", 0, 0, 0xD000 if number > 0 else 0xF000, 0)
    whole, _, fraction = f"{number.copy_abs():f}".partition(".")
    padded = "0" * (-len(whole) % 4) + whole + fraction + "0" * (-len(fraction) % 4)
    digits = [int(padded[at : at + 4]) for at in range(0, len(padded), 4)]
    power = (len(whole) - 1) // 4
    while digits and not digits[-1]:
        digits.pop()
    first = next((at for at, digit in enumerate(digits) if digit), 0)
    head = (len(digits) - first, power - first if digits else 0, 0x4000 if number < 0 else 0, len(fraction))
    return struct.pack(f"!hhHh{head[0]}h", *head, *digits[first:])


def _bits(text: str) -> bytes:
    return len(text).to_bytes(4) + (int(text or "0", 2) << -len(text) % 8).to_bytes((len(text) + 7) // 8)


_PACKED_ONE_BY_ONE: dict[str, Callable[[Any], bytes]] = {"numeric": _numeric, "varbit": _bits}
_ROW_START = np.dtype([("kind", "S1"), ("size", ">i4"), ("columns", ">u2")])
_LINE_START = np.dtype([("kind", "S1"), ("size", ">i4")])


def data_rows(columns: Sequence[Cells], kind: bytes = b"D") -> memoryview:
    """Return a DataRow message for each row, in one buffer. Binary COPY has the same form, under another `kind`."""
    sizes = [_sizes(column) for column in columns]
    start = _starts(_ROW_START, kind, sum(np.maximum(one, 0) for one in sizes) + 4 * len(columns))
    start["columns"] = len(columns)
    pieces = [_of_equal_size(start)]
    for size, column in zip(sizes, columns, strict=True):
        pieces += [_of_equal_size(size.astype(">i4")), column]
    return _contents(pc.binary_join_element_wise(*pieces, _NOTHING, options=_NULL_IS_EMPTY))


def copy_lines(lines: Cells) -> memoryview:
    """Return a CopyData message for each line, in one buffer."""
    return _contents(joined(_of_equal_size(_starts(_LINE_START, b"d", _sizes(lines))), lines))


def _starts(layout: np.dtype, kind: bytes, sizes: Any) -> np.ndarray:
    if sizes.max(initial=0) > _MOST_ROW_BYTES:
        raise LimitError("A row has over 1 GB, which the PostgreSQL protocol cannot carry; select less of it.")
    starts = np.empty(len(sizes), layout)
    starts["kind"] = kind
    starts["size"] = sizes + layout.itemsize - 1
    return starts


def _contents(rows: Cells) -> memoryview:
    _, offsets, data = rows.buffers()
    return memoryview(data).cast("B")[: np.frombuffer(offsets, np.int64)[len(rows)]]
