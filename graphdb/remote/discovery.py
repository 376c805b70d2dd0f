"""How a local command finds the server that holds its file."""

from __future__ import annotations

import json
import os
from typing import TYPE_CHECKING, Any

from graphdb.runtime.errors import GraphDBError

if TYPE_CHECKING:
    from graphdb.remote.database import RemoteDatabase


def server_file(path: str) -> str:
    """Name the file that holds the server's address and local token. Only its owner can read it."""
    return _real(path) + ".server"


def held_file(path: str) -> dict[str, Any]:
    """Describe a database's file for its server file, so that no copy of the two is taken for the original."""
    return {"path": _real(path), "identity": _identity(path)}


def find_server(path: str) -> RemoteDatabase | None:
    """Connect to the server that holds this very file, if there is one."""
    found = _read_server_file(path)
    if found is None:
        return None
    if _holds(found, path):
        return _connect(found, path)
    refuse_replaced_file(path)
    return None


def refuse_replaced_file(path: str) -> None:
    """Raise an error if a running server opened another file at this path, since the two would share one log."""
    found = _read_server_file(path)
    if found is None or found.get("path") != _real(path) or _holds(found, path):
        return
    if server := _connect(found, path):
        server.close()
        raise GraphDBError(
            f"{path} was replaced or removed while the server at {server.url} had it open; "
            f"stop that server (process {found['pid']}) first."
        )


def _real(path: str) -> str:
    return os.path.realpath(os.path.expanduser(path))


def _identity(path: str) -> list[int] | None:
    # The file is never opened here, since closing it would release this process's lock on it.
    try:
        status = os.stat(_real(path))
    except OSError:
        return None
    return [status.st_dev, status.st_ino]


def _read_server_file(path: str) -> dict[str, Any] | None:
    """Return what the server file says, or None if it is missing or damaged, or its process has ended."""
    try:
        with open(server_file(path)) as file:
            found: dict[str, Any] = json.load(file)
        os.kill(found["pid"], 0)
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return found


def _holds(found: dict[str, Any], path: str) -> bool:
    identity = _identity(path)
    if identity is None:
        return False
    if "identity" in found:
        return bool(found["identity"] == identity)
    import psutil

    # A server of an earlier release does not say which file it holds, so the system is asked.
    try:
        return any(_identity(one.path) == identity for one in psutil.Process(found["pid"]).open_files())
    except psutil.Error:
        return True


def _connect(found: dict[str, Any], path: str) -> RemoteDatabase | None:
    from graphdb.remote.database import RemoteDatabase

    try:
        # The token goes only to the very server that wrote the file, and not to whatever took its port since.
        return RemoteDatabase(found["url"], found["token"], found["certificate"], found["instance"], _real(path))
    except GraphDBError:
        return None
