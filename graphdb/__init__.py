"""Graph analytics on DuckDB: load networks, run procedures, query the results with SQL."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from graphdb.errors import GraphDBError, UsageError

if TYPE_CHECKING:
    from graphdb.database import Database

__version__ = "0.1.0"
__all__ = ["GraphDBError", "UsageError", "__version__", "connect"]


def connect(path_or_url: str | os.PathLike[str] | None = None, *, threads: int | None = None) -> Database:
    """Open a database file, creating it if need be. The default is `$GRAPHDB_DB`, else `graphdb.duckdb`."""
    from graphdb.database import Database

    return Database(os.fspath(path_or_url or os.environ.get("GRAPHDB_DB") or "graphdb.duckdb"), threads=threads)
