"""How a local command finds the server that holds its file."""

from __future__ import annotations

import json
import os
from typing import TYPE_CHECKING

from graphdb.runtime.errors import GraphDBError

if TYPE_CHECKING:
    from graphdb.remote.database import RemoteDatabase


def server_file(path: str) -> str:
    """It holds the address and the local token, and only its owner can read it."""
    return _real(path) + ".server"


def _real(path: str) -> str:
    return os.path.realpath(os.path.expanduser(path))


def find_server(path: str) -> RemoteDatabase | None:
    try:
        with open(server_file(path)) as file:
            found = json.load(file)
        os.kill(found["pid"], 0)
    except (OSError, ValueError, KeyError):
        return None
    from graphdb.remote.database import RemoteDatabase

    try:
        # The token goes only to the very server that wrote the file, and not to whatever took its port since.
        return RemoteDatabase(found["url"], found["token"], found["certificate"], found["instance"], _real(path))
    except GraphDBError:
        return None
