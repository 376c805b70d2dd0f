"""Asks DuckDB's planner what type each parameter of a query should have."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

from graphdb.sql_frontend.scan import Span, Statement
from graphdb.storage.connection import Cursor, scalar

_MOST_ONE_BY_ONE = 100
_ARITHMETIC = ("+", "-", "*", "/", "%", "//")
_AS_JSON = {"STRUCT", "MAP", "UNION", "TUPLE", "VARIANT"}


def numbered_parameters(statement: Statement) -> dict[Span, int]:
    """Return the number of each `$1`, `$2` and so on, by its span."""
    if "$" not in statement.script:
        return {}
    return {span: int(name) for span, name in statement.parameters() if name and name.isdecimal() and len(name) < 10}


def planned_types(cursor: Cursor, statement: Statement) -> dict[int, str]:
    """Return the types that the planner finds for the parameters, by their numbers.

    The planner gives up if one type stays open. Then each parameter is tried alone, with NULL for the others.
    """
    numbers = numbered_parameters(statement)
    if not numbers:
        return {}
    if found := _plan(cursor, statement.whole):
        return found
    for span, number in [*numbers.items()][:_MOST_ONE_BY_ONE]:
        if number not in found and (kind := _alone(cursor, statement, span, dict.fromkeys(numbers, "NULL"))):
            found[number] = kind
    return found


def _alone(cursor: Cursor, statement: Statement, span: Span, others: dict[Span, str]) -> str | None:
    (start, stop) = span
    word = statement.word
    if (word(start - 1), word(stop)) == ("(", ")") and word(start - 2) in ("ANY", "ALL", "SOME"):
        element = _plan(cursor, statement.edited(others | {(start - 2, stop + 1): "$1"})).get(1, "VARCHAR")
        return f"{element}[]"
    if kind := _plan(cursor, statement.edited(others | {span: "$1"})).get(1):
        return kind
    if word(start - 1) not in _ARITHMETIC and word(stop) not in _ARITHMETIC:
        return None
    # As in PostgreSQL, it takes the type of the other operand.
    if word(start - 1) in _ARITHMETIC:
        first = start - 4 if word(start - 3) == "." else start - 2
        operand = (max(first, 0), start - 1)
        both = (max(first, 0), stop)
    else:
        last = min(stop + 4 if word(stop + 2) == "." else stop + 2, len(statement.tokens))
        operand = (last - 1 if last <= stop + 1 else stop + 1, last)
        both = (start, last)
    together = f"coalesce({statement.text(*operand)}, $1)"
    return _plan(cursor, statement.edited(others | {both: together})).get(1, "DOUBLE")


def _plan(cursor: Cursor, query: str) -> dict[int, str]:
    """Return the parameters' types in the query's plan.

    An error comes back as JSON too, and fails no open transaction.
    """
    plan = scalar(cursor, "SELECT json_serialize_plan(?, skip_null := true, optimize := false)", [query])
    return {int(one["identifier"]): _type_name(one["return_type"]) for one in _parameters(json.loads(plan))}


def _parameters(plan: Any) -> Iterator[dict[str, Any]]:
    waiting = [plan]
    while waiting:
        part = waiting.pop()
        if isinstance(part, dict) and part.get("expression_class") == "BOUND_PARAMETER":
            if part["identifier"].isdecimal():
                yield part
        elif isinstance(part, dict | list):
            waiting += part.values() if isinstance(part, dict) else part


def _type_name(kind: dict[str, Any]) -> str:
    details = kind.get("type_info") or {}
    if kind["id"] in ("LIST", "ARRAY"):
        return f"{_type_name(details['child_type'])}[]"
    return "JSON" if details.get("alias") == "JSON" or kind["id"] in _AS_JSON else str(kind["id"])
