"""The two literals that drivers write into a query and DuckDB would misread: bytes in hex, and arrays in braces."""

from __future__ import annotations

import re
from typing import Any

from graphdb.server.postgres.commands import statements_of
from graphdb.server.postgres.decoding import decode
from graphdb.server.postgres.types import BY_NAME, TEXT
from graphdb.sql_frontend.scan import Span, Statement
from graphdb.storage.names import literal

_HEX = re.compile(r"\\x((?:[0-9a-fA-F]{2})*)")
_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?")
_ARRAY = re.compile(r"\s*\{.*\}\s*", re.DOTALL)
_MAY_HOLD_LITERAL = re.compile(r"'(\\+x|\s*\{)")
_MEMBERSHIP = {("=", "ANY"): "IN", ("=", "SOME"): "IN", ("<>", "ALL"): "NOT IN", ("!=", "ALL"): "NOT IN"}
_COMPARISONS = {"=", "<>", "!=", "<", "<=", ">", ">="}
_BEFORE_A_CONDITION = {"SELECT", "WHERE", "ON", "HAVING", "WHEN", "AND", "OR", "NOT", "(", ","}
_WITHIN_A_TYPE = {"(", "PRECISION", "VARYING", "WITH", "WITHOUT", "TIME", "ZONE"}
_NARROWER = {"NUMERIC": "three decimals", "DECIMAL": "three decimals", "FLOAT": "about seven digits"}


def with_duckdbs_literals(statement: Statement) -> Statement:
    """Return the statement with both kinds of literal written as DuckDB reads them."""
    if not _MAY_HOLD_LITERAL.search(statement.script):
        return statement
    edits: dict[Span, str] = {}
    word = statement.word
    for at, token in enumerate(statement.tokens):
        if not token.word.startswith(("'", "E'")):
            continue
        is_cast = word(at + 1) == "::" or (word(at + 1), word(at - 2)) == ("AS", "CAST")
        if is_cast and word(at + 2) == "BYTEA" and (found := _HEX.fullmatch(token.value)):
            edits[at, at + 1] = f"unhex('{found[1]}')"
        elif not _ARRAY.fullmatch(token.value):
            continue
        elif word(at - 2) in ("ANY", "SOME", "ALL") and (word(at - 1), word(at + 1)) == ("(", ")"):
            edits |= _comparison(statement, at)
        elif is_cast and _is_array_type(statement, at + 2):
            edits[at, at + 1] = _written(_items(token.value))
    return statements_of(statement.edited(edits))[0] if edits else statement


def _is_array_type(statement: Statement, at: int) -> bool:
    """Whether the type that starts here is an array, as in `int[]`, `numeric(9, 2)[]` or `double precision ARRAY`."""
    at += 1
    while statement.word(at) in _WITHIN_A_TYPE:
        at = statement.after(at)
    return statement.word(at) in ("[", "ARRAY")


def _comparison(statement: Statement, at: int) -> dict[Span, str]:
    """Rewrite `x = ANY('{…}')` or its kin, so that the items take the type of `x` as they do in PostgreSQL."""
    word = statement.word
    items = _flat(_items(statement.tokens[at].value))
    given = [one for one in items if one is not None]
    are_numbers = all(_NUMBER.fullmatch(one) for one in given)
    # As text, a fraction would be rounded to the type of x, and match what it does not equal.
    has_fractions = are_numbers and any("." in one for one in given)
    if items and not has_fractions:
        if membership := _MEMBERSHIP.get((word(at - 3), word(at - 2))):
            return {(at - 3, at + 2): f"{membership} ({', '.join(map(_written, items))})"}
        if word(at - 3) in _COMPARISONS and (column := _column_before(statement, at - 3)):
            return {(at, at + 1): f"cast_to_type({_written(items)}, [{column}])"}
    if are_numbers:
        return {(at, at + 1): f"[{', '.join(one or 'NULL' for one in items)}]"}
    return {(at, at + 1): _written(items)}


def _column_before(statement: Statement, operator: int) -> str | None:
    """Return the left side of a comparison, if it is only a column's name."""
    start = operator - 1
    while statement.word(start - 1) == ".":
        start -= 2
    if statement.is_name(start) and statement.word(start - 1) in _BEFORE_A_CONDITION:
        return statement.text(start, operator)
    return None


def _items(array: str) -> list[Any]:
    items: list[Any] = decode(array.encode(), BY_NAME["_text"], TEXT)
    return items


def _flat(item: Any) -> list[str | None]:
    if not isinstance(item, list):
        return [item]
    return [inner for one in item for inner in _flat(one)]


def _written(item: Any) -> str:
    if isinstance(item, list):
        return f"[{', '.join(map(_written, item))}]"
    return "NULL" if item is None else literal(item)


def narrowing_note(statement: Statement) -> str | None:
    """For a table that declares a type which holds less here than in PostgreSQL."""
    word = statement.word
    if word(0) not in ("CREATE", "ALTER"):
        return None
    for at in range(1, len(statement.tokens)):
        if word(at) in _NARROWER and word(at + 1) != "(" and statement.is_name(at - 1):
            return f"A plain {word(at)} keeps {_NARROWER[word(at)]} here; for more, declare DOUBLE PRECISION or NUMERIC(38, 10)."
    return None
