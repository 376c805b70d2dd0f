"""Keeps text from running as a formula in a spreadsheet, by an apostrophe that ingest can take off again."""

from __future__ import annotations

import re

_FORMULA = r"'*[-=+@\t\r]"
_NUMBER = r"[-+]?\d+(\.\d+)?"


def is_formula(text: str) -> bool:
    return bool(re.match(_FORMULA, text)) and not re.fullmatch(_NUMBER, text)


def guarded(text: str) -> str:
    """SQL for the text of a SQL expression, with an apostrophe before it where `is_formula` holds."""
    needs_guard = f"regexp_matches({text}, $$^{_FORMULA}$$) AND NOT regexp_full_match({text}, '{_NUMBER}')"
    return f"CASE WHEN {needs_guard} THEN '''' || {text} ELSE {text} END"


def unguarded(text: str) -> str:
    """The inverse of `guarded`."""
    return f"CASE WHEN regexp_matches({text}, $$^'{_FORMULA}$$) THEN substr({text}, 2) ELSE {text} END"
