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
_NARROWER = {"NUMERIC": "three decimals", "DECIMAL": "three decimals", "FLOAT": "about seven digits"}


def with_duckdbs_literals(statement: Statement) -> Statement:
    if "'\\x" not in statement.script and "'{" not in statement.script:
        return statement
    edits: dict[Span, str] = {}
    word = statement.word
    for at, token in enumerate(statement.tokens):
        if not token.word.startswith("'"):
            continue
        is_cast = word(at + 1) == "::" or (word(at + 1), word(at - 2)) == ("AS", "CAST")
        if is_cast and word(at + 2) == "BYTEA" and (found := _HEX.fullmatch(token.value)):
            edits[at, at + 1] = f"unhex('{found[1]}')"
        elif token.value.startswith("{") and token.value.endswith("}"):
            is_searched = word(at - 2) in ("ANY", "ALL") and (word(at - 1), word(at + 1)) == ("(", ")")
            if is_searched or (is_cast and (word(at + 3), word(at + 4)) == ("[", "]")):
                edits[at, at + 1] = _list(decode(token.value.encode(), BY_NAME["_text"], TEXT), is_searched)
    return statements_of(statement.edited(edits))[0] if edits else statement


def _list(items: list[Any], may_be_numbers: bool) -> str:
    are_numbers = may_be_numbers and all(isinstance(one, str) and _NUMBER.fullmatch(one) for one in items)

    def written(item: Any) -> str:
        if isinstance(item, list):
            return _list(item, may_be_numbers)
        return "NULL" if item is None else item if are_numbers else literal(item)

    return f"[{', '.join(map(written, items))}]"


def narrowing_note(statement: Statement) -> str | None:
    """For a table that declares a type which holds less here than in PostgreSQL."""
    word = statement.word
    if word(0) not in ("CREATE", "ALTER"):
        return None
    for at in range(1, len(statement.tokens)):
        if word(at) in _NARROWER and word(at + 1) != "(" and statement.is_name(at - 1):
            return f"A plain {word(at)} keeps {_NARROWER[word(at)]} here; for more, declare DOUBLE PRECISION or NUMERIC(38, 10)."
    return None
