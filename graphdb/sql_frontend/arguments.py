"""Reads a call's arguments from its tokens: their names, and the values that need no DuckDB."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from graphdb.api.registry import all_procedures
from graphdb.runtime.errors import UsageError
from graphdb.sql_frontend.outline import Call
from graphdb.sql_frontend.scan import Span, Statement

NOT_PLAIN = object()
_CONSTANTS = {"TRUE": True, "FALSE": False, "NULL": None}
_INTEGER = re.compile(r"-?[0-9]{1,18}")
_STRING = re.compile(r"'[^']*'")


def named_arguments(statement: Statement, call: Call) -> Iterator[tuple[str, Span]]:
    """Yield the name and the value's span of each argument. Unnamed ones come first, and the first is `graph`."""
    names = iter(["graph", *all_procedures()[call.name].parameters])
    for start, stop in call.arguments:
        if stop - start > 2 and statement.is_name(start) and statement.word(start + 1) in (":=", "=>", "="):
            names = iter(())
            yield statement.name(start), (start + 2, stop)
        elif name := next(names, None):
            yield name, (start, stop)
        else:
            raise UsageError(f"Name the argument {statement.text(start, stop)} of {call.name}, as in name := value.")


def is_bare_word(statement: Statement, span: Span) -> bool:
    """Tell whether the span is a single name other than TRUE, FALSE and NULL."""
    return span[1] - span[0] == 1 and statement.is_name(span[0]) and statement.word(span[0]) not in _CONSTANTS


def plain_value(statement: Statement, span: Span) -> Any:
    """Return the value of a bare word or a simple literal, or `NOT_PLAIN` if DuckDB has to evaluate the span."""
    if is_bare_word(statement, span):
        return statement.tokens[span[0]].value  # it is taken as text, as DuckDB's own table functions do
    text = statement.text(*span)
    if _STRING.fullmatch(text) and text.isprintable():
        return text[1:-1]
    return int(text) if _INTEGER.fullmatch(text) else _CONSTANTS.get(text.upper(), NOT_PLAIN)
