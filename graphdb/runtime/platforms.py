"""The operating systems that graphdb runs on. It needs POSIX file locks, user ids and process groups."""

from __future__ import annotations

import sys

from graphdb.runtime.errors import GraphDBError


def require_supported_platform() -> None:
    """Raise `GraphDBError` on Windows. Call it before importing any module that needs POSIX."""
    if sys.platform == "win32":
        raise GraphDBError("graphdb supports Linux and macOS; on Windows, run it inside WSL.")
