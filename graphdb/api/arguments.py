"""The types that a procedure's arguments may have, and how a user's value becomes one."""

from __future__ import annotations

import enum
import inspect
import json
import math
import types
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import pyarrow as pa

from graphdb.api.times import InUtc, to_duration, to_time
from graphdb.graph import Floats, Ints
from graphdb.runtime.errors import UsageError, closest

REQUIRED = inspect.Parameter.empty


class Kind(enum.Enum):
    """Arguments that the engine looks up in the database before the procedure sees them."""

    NODES = "nodes"
    NODE_VALUES = "a value per node"
    NODE_MEANS = "one or more values per node"
    TABLE = "a subquery"
    COLUMN = "a column's name"
    LAYER = "an edge column's name"


@dataclass(frozen=True)
class Between:
    """Bounds of a number, for `Annotated`."""

    low: float = -math.inf
    high: float = math.inf
    open_low: bool = False
    open_high: bool = False

    def holds(self, value: float) -> bool:
        """Tell whether the value lies within the bounds."""
        above = value > self.low if self.open_low else value >= self.low
        return above and (value < self.high if self.open_high else value <= self.high)

    def __str__(self) -> str:
        parts = []
        if self.low > -math.inf:
            parts.append(f"{'above' if self.open_low else 'from'} {self.low:,}")
        if self.high < math.inf:
            parts.append(f"{'and below' if self.open_high else 'up to'} {self.high:,}")
        return " ".join(parts)


_MAY_BE_EMPTY = "may be empty"
_END_OF_PERIOD = "end of period"

Nodes = Annotated[Ints, Kind.NODES]
"""A list or subquery of names. The procedure gets distinct node numbers, ascending."""
NodesOrNone = Annotated[Ints, Kind.NODES, _MAY_BE_EMPTY]
"""As `Nodes`, but a snapshot that holds none of them is not skipped."""
NodeValues = Annotated[Floats, Kind.NODE_VALUES]
"""A subquery of (node, value), or a node column's name. The procedure gets a number per node, NaN if none."""
NodeMeans = Annotated[Floats, Kind.NODE_MEANS]
"""As `NodeValues`, but a node may have several rows, and gets their mean."""
Table = Annotated[pa.Table, Kind.TABLE]
"""A subquery or a table's name, handed over as it is."""
Column = Annotated[str, Kind.COLUMN]
"""The name of an edge or node column. The engine loads it into the graph."""
Layer = Annotated[str, Kind.LAYER]
"""An edge column's name, or 'snapshot'. The graph comes with `layers`: its edges for each value of that column."""
Until = Annotated[datetime, _END_OF_PERIOD]
"""A time that ends a span.

A date, a month or a year stands for its last moment, and not for its first as in `datetime`.
"""
Count = Annotated[int, Between(1, 10**9)]
Positive = Annotated[float, Between(0, open_low=True)]
Probability = Annotated[float, Between(0, 1)]
PositiveProbability = Annotated[float, Between(0, 1, open_low=True)]

_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_SQL_TYPES = {bool: "BOOLEAN", int: "BIGINT", float: "DOUBLE", datetime: "TIMESTAMP", timedelta: "INTERVAL"}
_WORDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    dict: "a struct or JSON object",
    datetime: "a time such as '2024-03-01'",
    timedelta: "a duration such as '30 days'",
}


@dataclass(frozen=True)
class Parameter:
    """One argument of a procedure, with the type annotation that says how its values are checked."""

    name: str
    annotation: Any
    default: Any = REQUIRED
    help: str = ""

    @property
    def kinds(self) -> set[Kind]:
        """Every `Kind` in the annotation, including those inside a list."""
        return set(_kinds(self.annotation))

    @property
    def lookup(self) -> Kind | None:
        """The kind of rows that this argument takes, if it takes rows."""
        return next(iter(self.kinds - {Kind.COLUMN, Kind.LAYER}), None)

    @property
    def needs_a_node(self) -> bool:
        """Whether the argument takes nodes and must have at least one, unlike `NodesOrNone`."""
        may_be_empty = any(_MAY_BE_EMPTY in get_args(one) for one in _alternatives(self.annotation))
        return self.lookup is Kind.NODES and not may_be_empty

    @property
    def is_flag(self) -> bool:
        """Whether the argument may be true or false."""
        return bool in _alternatives(self.annotation)

    @property
    def is_number(self) -> bool:
        """Whether the argument takes nothing but a number."""
        return all(_unwrap(one)[0] in (int, float) for one in _alternatives(self.annotation))

    @property
    def takes_many(self) -> bool:
        """Whether the argument takes nodes or a list."""
        return self.lookup is Kind.NODES or any(get_origin(one) is list for one in _alternatives(self.annotation))

    @property
    def choices(self) -> list[Any]:
        """The values that `Literal` annotations allow."""
        return [
            choice for one in _alternatives(self.annotation) if get_origin(one) is Literal for choice in get_args(one)
        ]

    def is_choice(self, value: Any) -> bool:
        """Tell whether the value is text and one of the choices."""
        return isinstance(value, str) and value in self.choices

    @property
    def sql_type(self) -> str:
        """The SQL type, for clients that ask before they send a parameter. Of several types, it is the first."""
        return "VARCHAR[]" if self.lookup is Kind.NODES else _sql_type(_alternatives(self.annotation)[0])

    @property
    def expects(self) -> str:
        """What the argument takes, in words for the manual and for errors."""
        return " or ".join(_describe(one) for one in _alternatives(self.annotation))

    def convert(self, value: Any, in_utc: InUtc | None = None) -> Any:
        """Check a value from SQL, Python or the command line. None stands for the default."""
        if value is None:
            return self.default
        if self.lookup:
            return value
        alternatives = _alternatives(self.annotation)
        for one in alternatives:
            try:
                return _convert(one, value, in_utc)
            except (TypeError, ValueError, KeyError, OverflowError):
                continue
        guess = closest(str(value), self.choices)
        shown = repr(value) if isinstance(value, str) else str(value)
        raise UsageError(
            f"{self.name} must be {self.expects}, not {shown[:60]}" + (f"; did you mean {guess!r}?" if guess else ".")
        )


def _alternatives(annotation: Any) -> list[Any]:
    union = get_origin(annotation) in (Union, types.UnionType)
    return [one for one in (get_args(annotation) if union else [annotation]) if one is not type(None)]


def _unwrap(annotation: Any) -> tuple[Any, Any]:
    return get_args(annotation)[:2] if get_origin(annotation) is Annotated else (annotation, None)


def _kinds(annotation: Any) -> Iterator[Kind]:
    for one in _alternatives(annotation):
        base, marker = _unwrap(one)
        if isinstance(marker, Kind):
            yield marker
        elif get_origin(base) is list:
            yield from _kinds(get_args(base)[0])


def _sql_type(annotation: Any) -> str:
    base = _unwrap(annotation)[0]
    if get_origin(base) is list:
        return f"{_sql_type(get_args(base)[0])}[]"
    return _SQL_TYPES.get(type(get_args(base)[0]) if get_origin(base) is Literal else base, "VARCHAR")


def _describe(annotation: Any) -> str:
    base, marker = _unwrap(annotation)
    if isinstance(marker, Kind):
        return marker.value
    if get_origin(base) is Literal:
        return ("one of " if len(get_args(base)) > 1 else "") + ", ".join(map(repr, get_args(base)))
    if get_origin(base) is list:
        return f"a list, each {_describe(get_args(base)[0])}"
    word = _WORDS.get(get_origin(base) or base)
    if word is None:
        raise TypeError(f"an argument cannot have the type {annotation}")
    return f"{word} {marker}" if isinstance(marker, Between) else word


def _convert(annotation: Any, value: Any, in_utc: InUtc | None) -> Any:
    base, marker = _unwrap(annotation)
    origin = get_origin(base) or base
    if isinstance(value, pa.Table):  # a subquery where one value, or a list, is wanted
        (column,) = value.columns
        if origin is not list:
            (value,) = column.to_pylist()
        elif pa.types.is_list(column.type):
            value = column.combine_chunks().flatten().to_pylist()
        else:
            value = column.to_pylist()
    if origin is Literal:
        return {str(choice).lower(): choice for choice in get_args(base)}[str(value).lower()]
    if origin is list:
        return [_convert(get_args(base)[0], item, in_utc) for item in _items(value)]
    if origin is datetime:
        return to_time(value, marker == _END_OF_PERIOD, in_utc)
    if origin is timedelta:
        return to_duration(value)
    if origin is dict:
        return dict(json.loads(value) if isinstance(value, str) else value)
    if origin is bool:
        return _TRUTH[str(value).lower()]
    if isinstance(value, bool) or (isinstance(value, Iterable) and not isinstance(value, str)):
        raise TypeError
    if origin is str:
        return str(value)
    number = float(value)
    if not math.isfinite(number) or (origin is int and number % 1) or (marker and not marker.holds(number)):
        raise ValueError
    if origin is float:
        return number
    return int(value if str(value).removeprefix("-").isdigit() else number)


def _items(value: Any) -> list[Any]:
    if isinstance(value, str):
        return [item.strip(" '\"") for item in value.strip("[]").split(",") if item.strip()]
    return list(value) if isinstance(value, Iterable) else [value]
