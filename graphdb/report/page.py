"""A report as one HTML file that needs no network."""

from __future__ import annotations

import base64
import gzip
import html
import json
import os
import secrets
from collections.abc import Callable
from datetime import UTC, datetime
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from graphdb.export.tables import replacing
from graphdb.runtime.errors import UsageError

WEB = Path(str(files("graphdb") / "web"))
STYLE_POLICY = (
    "default-src 'none'; style-src 'self' 'unsafe-inline'; img-src data: blob:; base-uri 'none'; form-action 'none'"
)


def plotly_script() -> Path:
    """Found without importing the package, whose Python side is not used."""
    spec = find_spec("plotly")
    assert spec and spec.origin
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"


def write_report(path: str | os.PathLike[str] | None, make_charts: Callable[[], dict[str, Any]]) -> str:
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
    data = json.dumps(content, separators=(",", ":")).replace("<", "\\u003c")
    style, *scripts = (
        (WEB / name).read_text(encoding="utf-8") for name in ("style.css", "dom.js", "charts.js", "report.js")
    )
    title, nonce = html.escape(content["graph"]), secrets.token_hex(16)
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{STYLE_POLICY}; script-src 'nonce-{nonce}'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}: graphdb report</title>
<style>{style}</style>
<main><h1>{title}</h1><p class="note">Made by graphdb on {datetime.now(UTC):%Y-%m-%d at %H:%M} UTC.</p></main>
<script type="application/json" id="content">{data}</script>
<script type="text/plain" id="plotly">{packed}</script>
<script nonce="{nonce}">{"".join(scripts)}</script>
</html>
"""
