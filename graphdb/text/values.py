"""Python values as JSON and CSV cells."""

from __future__ import annotations

import datetime
import decimal
import json
import math
from collections.abc import Sequence
from typing import Any


def json_value(value: Any) -> Any:
    """Return a value as JSON can hold it. NaN and infinities become None, and times become ISO text."""
    if isinstance(value, decimal.Decimal) and value.as_tuple().exponent == 0:
        return int(value)
    if isinstance(value, float | decimal.Decimal):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, list | tuple):
        return [json_value(item) for item in value]
    if isinstance(value, dict):
        return {str(key): json_value(item) for key, item in value.items()}
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return value if value is None or isinstance(value, str | int) else str(value)


def plain_text(value: Any) -> str:
    """Return a value as the text of a cell. Truth values, lists and structs are written as JSON."""
    if isinstance(value, decimal.Decimal):
        return f"{value:f}"  # or a zero with many decimals would read 0E-10
    if isinstance(value, bool | list | tuple | dict):
        return json.dumps(json_value(value), ensure_ascii=False)
    return str(value)


def float_text(value: float) -> str:
    """Return a number for display.

    Up to six decimals are shown in full. More are rounded, but never to less than cents.
    """
    size = abs(value)
    whole = f"{value:.15g}"  # fifteen digits hide the noise of sums, as in 0.1 + 0.2
    if size >= 1e13:
        return repr(value).removesuffix(".0")
    if whole == f"{round(value, 6):.15g}":
        return whole
    if size < 1e3:
        return f"{value:.6g}"
    if size < 1e6:
        return f"{value:.8g}"
    return f"{round(value, 2):.15g}"


def distinct_names(columns: Sequence[str]) -> list[str]:
    """Return the names as keys for an object. A repeated name gets its position added, as in `a_2`."""
    names: list[str] = []
    for position, name in enumerate(columns, start=1):
        key = name
        while key in names or (key != name and key in columns):
            key = f"{key}_{position}"
        names.append(key)
    return names
