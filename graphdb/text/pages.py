"""A page in one file, with the console's own scripts and style inside it."""

from __future__ import annotations

import html
import json
import re
import secrets
from importlib.resources import files
from pathlib import Path
from typing import Any

WEB = Path(str(files("graphdb") / "web"))
STYLE_POLICY = (
    "default-src 'none'; style-src 'self' 'unsafe-inline'; img-src data: blob:; base-uri 'none'; form-action 'none'"
)
_IMPORT = re.compile(r'^import \{[^}]*\} from "(\.\.?/.+)";\n', re.MULTILINE)


def whole_page(title: str, body: str, script: str, content: Any) -> str:
    """Return an HTML page with `body`, the console's style, and the module `script` with its imports.

    `body` is HTML, and is not escaped. The script finds `content` as JSON in the element whose id is `content`.
    """
    data = json.dumps(content, separators=(",", ":")).replace("<", "\\u003c")
    nonce = secrets.token_hex(16)
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{STYLE_POLICY}; script-src 'nonce-{nonce}'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{html.escape(title)}</title>
<style>{(WEB / "style.css").read_text(encoding="utf-8")}</style>
{body}
<script type="application/json" id="content">{data}</script>
<script type="module" nonce="{nonce}">{_with_imports(WEB / script, set())}</script>
</html>
"""


def _with_imports(module: Path, seen: set[Path]) -> str:
    """Return a module's code after that of its imports. They share one scope, so no two may use the same top-level name."""
    module = module.resolve()
    if module in seen:
        return ""
    seen.add(module)
    text = module.read_text(encoding="utf-8")
    earlier = [_with_imports(module.parent / one, seen) for one in _IMPORT.findall(text)]
    return "".join(earlier) + re.sub(r"(?m)^export ", "", _IMPORT.sub("", text))
