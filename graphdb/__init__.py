"""Graph analytics on DuckDB: load networks, run procedures, query the results with SQL."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, cast

from graphdb.errors import GraphDBError, UsageError

if TYPE_CHECKING:
    from graphdb.database import Database

__version__ = "0.1.0"
__all__ = ["GraphDBError", "UsageError", "__version__", "connect"]


def connect(
    path_or_url: str | os.PathLike[str] | None = None, *, threads: int | None = None, token: str | None = None
) -> Database:
    """Open a database file, creating it if need be, or a server's URL. A file that is being served leads to its server.

    The default is `$GRAPHDB_DB`, else `graphdb.duckdb`, and that of the token is `$GRAPHDB_TOKEN`.
    """
    from graphdb.remote.discovery import find_server

    where = os.fspath(path_or_url or os.environ.get("GRAPHDB_DB") or "graphdb.duckdb")
    if where.startswith(("http://", "https://")):
        from graphdb.remote.database import RemoteDatabase

        return cast("Database", RemoteDatabase(where, token or os.environ.get("GRAPHDB_TOKEN")))
    if server := find_server(where):
        return cast("Database", server)
    from graphdb.database import Database

    try:
        return Database(where, threads=threads)
    except GraphDBError:
        if server := find_server(where):  # it was starting up
            return cast("Database", server)
        raise
