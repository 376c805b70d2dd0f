"""Decodes a client's values, text or binary, into text that DuckDB casts exactly, and then into query parameters."""

from __future__ import annotations

import decimal
import math
import re
import struct
import uuid
from collections.abc import Callable
from typing import Any

import duckdb
import numpy as np

from graphdb.server.postgres.messages import Fields, as_text
from graphdb.server.postgres.sqlstate import UNSUPPORTED, FatalError, PgError
from graphdb.server.postgres.types import BINARY, PgType

_DAYS_TO_2000 = 10_957
_MICROSECONDS_A_DAY = 86_400_000_000
_TRUTH = dict.fromkeys(["t", "true", "y", "yes", "on", "1"], True) | dict.fromkeys(
    ["f", "false", "n", "no", "off", "0"], False
)
_ARRAY_TOKEN = re.compile(r'\s*(?:([{},])|"((?:[^"\\]|\\.)*)"|((?:[^{},"\\]|\\.)+))', re.DOTALL)
_MOST_DIMENSIONS = 6
WITH_ZONE = re.compile(rb"(\d{4,}-\d\d-\d\d|(?:\d{4,}-\d\d-\d\d )?\d\d:[\d:.]+) ?[+-]\d\d(?::\d\d){0,2}")
"""Matches a date or time with a zone, which JDBC adds to every one.

For a type without a zone PostgreSQL ignores it, while DuckDB would shift the time.
"""
CHANGED_IN_TEXT = {"bool", "bytea", "date", "timestamp", "timestamptz", "interval"}
"""The types whose text DuckDB may read differently from PostgreSQL. The same goes for all arrays."""


def decode(data: bytes | None, kind: PgType, format: int) -> Any:
    """Decode a client's value into None, text, bytes, or a list of those."""
    if data is None:
        return None
    try:
        return _from_binary(data, kind) if format == BINARY else _from_text(as_text(data), kind)
    except (ValueError, LookupError, ArithmeticError, struct.error, FatalError):
        shown, code = ("The binary value", "22P03") if format == BINARY else (repr(as_text(data)[:60]), "22P02")
        raise PgError(code, f"{shown} is no {kind.sql_name}; correct the value, or its type.") from None


def parameter(data: bytes | None, kind: PgType, format: int) -> Any:
    """Decode a client's value into the object to pass to DuckDB as a parameter."""
    lacks_zone = kind.name in ("date", "time", "timestamp")
    if data and format != BINARY and lacks_zone and (found := WITH_ZONE.fullmatch(data)):
        data = found[1]
    value = decode(data, kind, format)
    try:
        return _typed(value, kind)
    except (ValueError, ArithmeticError):
        raise PgError("22P02", f"{str(value)[:60]!r} is no {kind.sql_name}; correct the value, or its type.") from None


def _typed(value: Any, kind: PgType) -> Any:
    if isinstance(value, list):
        return [_typed(one, kind.element or kind) for one in value]
    if value is None:
        return None
    if kind.name == "numeric":
        return _exact_number(decimal.Decimal(value))
    if kind.duckdb in ("VARCHAR", "BLOB"):
        return value
    if kind.name in ("int2", "int4", "int8", "oid"):
        return int(value)
    return duckdb.Value(value, duckdb.sqltype(kind.duckdb))


def _exact_number(number: decimal.Decimal) -> Any:
    """Return the number as an integer or an exact decimal where DuckDB has one, and otherwise as a double.

    DuckDB's decimals have 38 digits. A longer whole number stays exact as a BIGNUM.
    """
    if not number.is_finite() or abs(number.adjusted()) > 1000:
        return float(number)
    whole, _, fraction = f"{number.copy_abs():f}".partition(".")
    digits = max(len(whole.lstrip("0")) + len(fraction), 1)
    if not fraction and number.copy_abs() < 2**127:
        return int(number)
    if not fraction:
        return duckdb.Value(f"{number:f}", duckdb.sqltype("BIGNUM"))
    if digits > 38:
        return float(number)
    return duckdb.Value(f"{number:f}", duckdb.decimal_type(min(len(whole + fraction), 38), len(fraction)))


def _from_text(text: str, kind: PgType) -> Any:
    if kind.element:
        return _text_array(text, kind.element)
    if kind.name == "bool":
        return str(_TRUTH[text.strip().lower()]).lower()
    if kind.name == "bytea":
        return bytes.fromhex(text[2:]) if text.startswith("\\x") else _unescaped_bytes(text)
    if kind.name == "interval":
        return text.replace("+", "")
    return re.sub(r"^(\S+)(.*) BC$", r"\1 (BC)\2", text) if kind.category == "D" else text


def _unescaped_bytes(text: str) -> bytes:
    return re.sub(rb"\\([0-3][0-7]{2}|\\)", lambda m: m[1] if m[1] == b"\\" else bytes([int(m[1], 8)]), text.encode())


def _text_array(text: str, element: PgType) -> list[Any]:
    levels: list[list[Any]] = [[]]
    at = 0
    text = text.strip()
    while at < len(text):
        if not (found := _ARRAY_TOKEN.match(text, at)) or len(levels) > _MOST_DIMENSIONS + 1:
            raise ValueError
        at = found.end()
        (sign, quoted, bare) = found.groups()
        if sign == "{":
            levels.append([])
        elif sign == "}":
            inner = levels.pop()
            levels[-1].append(inner)
        elif bare and bare.strip().upper() == "NULL":
            levels[-1].append(None)
        elif not sign:
            levels[-1].append(_from_text(re.sub(r"(?s)\\(.)", r"\1", bare.strip() if bare else quoted), element))
    ((values,),) = levels
    if not isinstance(values, list):
        raise ValueError
    return values


def _from_binary(data: bytes, kind: PgType) -> Any:
    if kind.element:
        return _binary_array(Fields(data), kind.element)
    if kind.name in _NUMBERS:
        return repr(struct.unpack(_NUMBERS[kind.name], data)[0])
    if kind.name == "record":
        raise PgError(UNSUPPORTED, "A record cannot be a parameter; send JSON, and cast it.")
    return _BINARY.get(kind.name, as_text)(data)


def _binary_array(fields: Fields, element: PgType) -> list[Any]:
    dimensions = fields.number(4)
    fields.take(8)
    if dimensions > _MOST_DIMENSIONS:
        raise ValueError
    lengths = [int.from_bytes(fields.take(8)[:4]) for _ in range(dimensions)]
    values = [decode(fields.value(), element, BINARY) for _ in range(math.prod(lengths) if lengths else 0)]
    fields.finish()
    for length in reversed(lengths[1:] if values else []):
        values = [values[at : at + length] for at in range(0, len(values), length)]
    return values


def _numeric(data: bytes) -> str:
    count, power, sign, decimals = struct.unpack_from("!HhHH", data)
    if sign not in (0, 0x4000):
        return {0xC000: "NaN", 0xD000: "Infinity", 0xF000: "-Infinity"}[sign]
    digits = "".join(f"{digit:04}" for digit in struct.unpack(f"!{count}H", data[8:]))
    if len(digits) != 4 * count:
        raise ValueError
    number = decimal.Decimal(f"{'-' if sign else ''}0{digits}e{4 * (power + 1 - count)}")
    return f"{number:.{decimals}f}"


def _day(days: int) -> str:
    return str(np.datetime64(days + _DAYS_TO_2000, "D"))


def _date(data: bytes) -> str:
    (days,) = struct.unpack("!i", data)
    return {2**31 - 1: "infinity", -(2**31): "-infinity"}.get(days) or _day(days)


def _clock(microseconds: int) -> str:
    seconds, fraction = divmod(microseconds, 10**6)
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}.{fraction:06}"


def _timestamp(data: bytes, zone: str = "") -> str:
    (microseconds,) = struct.unpack("!q", data)
    days, rest = divmod(microseconds, _MICROSECONDS_A_DAY)
    return {2**63 - 1: "infinity", -(2**63): "-infinity"}.get(microseconds) or f"{_day(days)} {_clock(rest)}{zone}"


def _zoned_time(data: bytes) -> str:
    microseconds, seconds_west = struct.unpack("!qi", data)
    return f"{_clock(microseconds)}{'-' if seconds_west > 0 else '+'}{_clock(abs(seconds_west) * 10**6)[:-7]}"


def _bits(data: bytes) -> str:
    return "".join(f"{byte:08b}" for byte in data[4:])[: struct.unpack_from("!I", data)[0]]


_NUMBERS = {"int2": "!h", "int4": "!i", "int8": "!q", "oid": "!I", "float4": "!f", "float8": "!d"}
_BINARY: dict[str, Callable[[bytes], Any]] = {
    "bool": lambda data: "true" if struct.unpack("?", data)[0] else "false",
    "bytea": bytes,
    "numeric": _numeric,
    "date": _date,
    "time": lambda data: _clock(*struct.unpack("!q", data)),
    "timetz": _zoned_time,
    "timestamp": _timestamp,
    "timestamptz": lambda data: _timestamp(data, "+00"),
    "interval": lambda data: "{2} months {1} days {0} microseconds".format(*struct.unpack("!qii", data)),
    "uuid": lambda data: str(uuid.UUID(bytes=data)),
    "jsonb": lambda data: as_text(data[1:]),
    "bit": _bits,
    "varbit": _bits,
}
