"""Keeps text from running as a formula in a spreadsheet, by an apostrophe that ingest can take off again."""

from __future__ import annotations

import re

_FORMULA = r"'*[-=+@\t\r]"
_NUMBER = r"[-+]?\d+(\.\d+)?"


def is_formula(text: str) -> bool:
    """Tell whether text needs the guard: it starts like a formula, after any apostrophes, and is no plain number."""
    return bool(re.match(_FORMULA, text)) and not re.fullmatch(_NUMBER, text)


def guarded(text: str) -> str:
    """Return SQL that puts an apostrophe before the SQL expression `text` where `is_formula` would hold."""
    needs_guard = f"regexp_matches({text}, $$^{_FORMULA}$$) AND NOT regexp_full_match({text}, '{_NUMBER}')"
    return f"CASE WHEN {needs_guard} THEN '''' || {text} ELSE {text} END"


def unguarded(text: str) -> str:
    """Return SQL that takes off the apostrophe that `guarded` adds."""
    return f"CASE WHEN regexp_matches({text}, $$^'{_FORMULA}$$) THEN substr({text}, 2) ELSE {text} END"
