"""The console's files. They hold no data, so they need no token."""

from __future__ import annotations

from fastapi import APIRouter
from fastapi.responses import FileResponse

from graphdb.report.page import plotly_script
from graphdb.runtime.errors import NotFoundError
from graphdb.text.pages import STYLE_POLICY, WEB

router = APIRouter(include_in_schema=False)
_HEADERS = {
    "Content-Security-Policy": f"{STYLE_POLICY}; script-src 'self'; connect-src 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


@router.get("/")
def home() -> FileResponse:
    """Serve the console's page."""
    return FileResponse(WEB / "index.html", headers=_HEADERS)


@router.get("/console/{name:path}")
def console_file(name: str) -> FileResponse:
    """Serve one of the console's scripts, styles or other files."""
    files = {path.relative_to(WEB).as_posix(): path for path in WEB.rglob("*.*")} | {"plotly.js": plotly_script()}
    if name not in files:
        raise NotFoundError("The console has no such file; open the server's home page.")
    return FileResponse(files[name], headers=_HEADERS)
