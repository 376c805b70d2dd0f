"""A report as one HTML file that needs no network."""

from __future__ import annotations

import base64
import gzip
import html
import os
from collections.abc import Callable
from datetime import UTC, datetime
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from graphdb.export.tables import replacing
from graphdb.runtime.errors import UsageError
from graphdb.text.pages import STYLE_POLICY, WEB, whole_page

__all__ = ["STYLE_POLICY", "WEB", "plotly_script", "write_report"]


def plotly_script() -> Path:
    """Return the path of Plotly's JavaScript, without importing the package, whose Python side is not used."""
    spec = find_spec("plotly")
    assert spec and spec.origin
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"


def write_report(path: str | os.PathLike[str] | None, make_charts: Callable[[], dict[str, Any]]) -> str:
    """Write what `make_charts` returns as an HTML file, and return its path. The default is `<graph>.html`."""
    output = os.fspath(path or "")
    if output and not output.lower().endswith((".html", ".htm")):
        raise UsageError(f"A report is a web page; give {output} the ending .html.")
    content = make_charts()
    output = output or f"{content['graph']}.html"
    with replacing(output) as partial:
        partial.write_text(_page(content), encoding="utf-8")
    return output


def _page(content: dict[str, Any]) -> str:
    # Plotly alone is nearly 5 MB, so it travels packed and the browser unpacks it.
    packed = base64.b64encode(gzip.compress(plotly_script().read_bytes(), 6, mtime=0)).decode()
    made = f"Made by graphdb on {datetime.now(UTC):%Y-%m-%d at %H:%M} UTC."
    body = f"""<main><h1>{html.escape(content["graph"])}</h1><p class="note">{made}</p></main>
<script type="text/plain" id="plotly">{packed}</script>"""
    return whole_page(f"{content['graph']}: graphdb report", body, "report.js", content)
