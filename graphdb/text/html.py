"""Tables for notebooks, in which text stays text."""

from __future__ import annotations

import decimal
import html
from collections.abc import Iterable, Sequence
from typing import Any

from graphdb.text.rows import Row
from graphdb.text.values import float_text, plain_text

_MOST_CHARACTERS = 200
# Notebooks would set what stands between two dollar signs as a formula.
_START = '<div class="tex2jax_ignore mathjax_ignore">'


def html_table(columns: Sequence[str], rows: Iterable[Row]) -> str:
    """Return the rows as an HTML table, with all text escaped and long cells cut short."""
    head = "".join(f"<th>{html.escape(name)}</th>" for name in columns)
    body = "".join(f"<tr>{''.join(map(_cell, row))}</tr>" for row in rows)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def html_block(tables: Iterable[str], sentences: Iterable[str]) -> str:
    """Return HTML tables followed by lines of plain text, in a block that notebooks do not search for formulas."""
    lines = "<br>".join(map(html.escape, sentences))
    return f"{_START}{''.join(tables)}<p>{lines}</p></div>"


def _cell(value: Any) -> str:
    if value is None:
        return '<td style="opacity: 0.5"><i>NULL</i></td>'
    is_number = isinstance(value, int | float | decimal.Decimal) and not isinstance(value, bool)
    text = float_text(value) if isinstance(value, float) else plain_text(value)
    text = text if len(text) <= _MOST_CHARACTERS else text[:_MOST_CHARACTERS] + "…"
    return f'<td style="text-align: {"right" if is_number else "left"}; white-space: pre-wrap">{html.escape(text)}</td>'
