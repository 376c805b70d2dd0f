"""The chart that a procedure brings with it."""

from __future__ import annotations

import html
from collections.abc import Iterator
from typing import Any

from graphdb.api.registry import all_procedures
from graphdb.report.subject import Chart, Saved, Subject
from graphdb.runtime.errors import GraphDBError

MOST_BYTES = 2_000_000


def own_chart(subject: Subject, saved: Saved) -> Iterator[Chart]:
    """Yield the figure that the procedure's own chart function draws. Raise if that fails or draws too much."""
    draw = all_procedures()[saved.procedure].chart
    sql = f"FROM {saved.rows()}"
    rows = subject.sql(sql).table
    assert draw
    try:
        figure = draw(rows)
        figure = _as_text({"data": figure["data"], "layout": {"height": 380, **figure.get("layout", {})}})
    except Exception as error:  # a plug-in's code, which must not cost the whole report
        raise GraphDBError(f"its procedure's chart failed ({type(error).__name__}: {error}).") from None
    if len(str(figure)) > MOST_BYTES:
        raise GraphDBError(f"its procedure's chart has over {MOST_BYTES / 1e6:g} MB; it should draw fewer points.")
    yield {"title": saved.title, "note": "", "sql": sql, "figure": figure}


def _as_text(part: Any) -> Any:
    """Escape all text in a figure but its templates, since Plotly reads tags in labels, which may hold users' text."""
    if isinstance(part, dict):
        return {key: value if key.endswith("template") else _as_text(value) for key, value in part.items()}
    if hasattr(part, "to_pylist") or hasattr(part, "tolist"):
        return _as_text(part.to_pylist() if hasattr(part, "to_pylist") else part.tolist())
    if isinstance(part, list | tuple):
        return [*map(_as_text, part)]
    return html.escape(part, quote=False) if isinstance(part, str) else part
