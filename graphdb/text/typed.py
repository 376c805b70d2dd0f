"""Rows for a page to show: JSON that says each column's kind, and loses neither NaN nor a digit."""

from __future__ import annotations

import datetime
import decimal
import math
from collections.abc import Iterable
from typing import Any

import pyarrow as pa

from graphdb.text.rows import Row
from graphdb.text.values import json_value

_EXACT_IN_JAVASCRIPT = 2**53


def typed_rows(schema: pa.Schema, rows: Iterable[Row]) -> dict[str, Any]:
    """Return `columns`, `types` and `rows` for a page. Numbers that JSON or JavaScript would change become text."""
    return {
        "columns": schema.names,
        "types": [*map(_kind, schema.types)],
        "rows": [[*map(_value, row)] for row in rows],
    }


def _kind(kind: pa.DataType) -> str:
    if pa.types.is_integer(kind) or getattr(kind, "scale", None) == 0:
        return "integer"
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return "number"
    return "time" if pa.types.is_timestamp(kind) or pa.types.is_date(kind) else "text"


def _value(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        if math.isnan(value):
            return "NaN"
        return "Infinity" if value > 0 else "-Infinity"
    if isinstance(value, decimal.Decimal):
        return f"{value:f}"
    if isinstance(value, int) and abs(value) >= _EXACT_IN_JAVASCRIPT:
        return str(value)
    if isinstance(value, list | tuple):
        return [*map(_value, value)]
    if isinstance(value, dict):
        return {str(key): _value(item) for key, item in value.items()}
    return str(value) if isinstance(value, datetime.datetime) else json_value(value)
