"""Tells whether a user's SQL condition can give another answer for a row that has not changed."""

from __future__ import annotations

import functools
import re

import duckdb

_LOOKING_ELSEWHERE = {"select", "from", "localtime", "localtimestamp"}
_KEYWORDS_BEFORE_BRACKETS = {
    "and",
    "or",
    "not",
    "in",
    "between",
    "when",
    "then",
    "else",
    "cast",
    "try_cast",
    "coalesce",
}
_OF_THE_CLOCK_OR_SESSION = {"age", "ago", "getvariable", "getenv"}


def sees_only_its_row(condition: str) -> bool:
    """Tell whether the condition reads no table, clock, variable or macro of the user's. In doubt, it does."""
    text = re.sub("'[^']*'", "''", condition).lower()
    words = set(re.findall(r"\w+", text))
    if words & _LOOKING_ELSEWHERE or any(word.startswith("current_") for word in words):
        return False
    if re.search(r'"\s*\(|\.\s*\w+\s*\(|--|/\*|\\|\$', text):  # a call or a string that the next line would miss
        return False
    calls = set(re.findall(r"(\w+)\s*\(", text)) - _KEYWORDS_BEFORE_BRACKETS
    return not calls or calls <= _steady_functions()


@functools.cache
def _steady_functions() -> set[str]:
    query = """SELECT lower(function_name) FROM duckdb_functions()
               WHERE function_type = 'scalar' AND stability = 'CONSISTENT'"""
    with duckdb.connect() as plain:
        return {name for (name,) in plain.execute(query).fetchall()} - _OF_THE_CLOCK_OR_SESSION
