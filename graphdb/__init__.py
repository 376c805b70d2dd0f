"""Graph analytics on DuckDB: load networks, run procedures, query the results with SQL."""

from __future__ import annotations

import os
import warnings
from typing import TYPE_CHECKING, cast

from graphdb.errors import GraphDBError, UsageError

if TYPE_CHECKING:
    from graphdb.database import Database

__version__ = "0.1.0"
__all__ = ["GraphDBError", "UsageError", "__version__", "connect"]


def connect(
    path_or_url: str | os.PathLike[str] | None = None,
    *,
    threads: int | None = None,
    token: str | None = None,
    cluster: str | None = None,
    memory_mb: float | None = None,
) -> Database:
    """Open a database file, creating it if need be, or a server's URL. A file that is being served leads to its server.

    The default is `$GRAPHDB_DB`, else `graphdb.duckdb`, and that of the token is `$GRAPHDB_TOKEN`. `cluster` is the
    address of a Dask scheduler, whose workers then share the procedures' work. A run that is estimated to need more
    than `memory_mb` is refused; the default is what the machine has free.
    """
    from graphdb.remote.discovery import find_server

    where = os.fspath(path_or_url or os.environ.get("GRAPHDB_DB") or "graphdb.duckdb")
    if where.startswith(("http://", "https://")):
        from graphdb.remote.database import RemoteDatabase

        server: RemoteDatabase | None = RemoteDatabase(where, token or os.environ.get("GRAPHDB_TOKEN"))
    elif not (server := find_server(where)):
        from graphdb.database import Database

        try:
            return Database(where, threads=threads, cluster=cluster, memory_mb=memory_mb)
        except GraphDBError:
            if not (server := find_server(where)):  # it may have been starting up
                raise
    if cluster:
        warnings.warn("A server runs this database's procedures, so only its own --cluster counts.", stacklevel=2)
    if memory_mb:
        warnings.warn("A server runs this database's procedures, so only its --run-memory-mb counts.", stacklevel=2)
    return cast("Database", server)
