"""Graph analytics on DuckDB: load networks, run procedures, query the results with SQL."""

from __future__ import annotations

import importlib
import os
import sys
import warnings
from typing import TYPE_CHECKING, Any

from graphdb import errors, progress
from graphdb.moved import MovedModules
from graphdb.runtime.errors import GraphDBError, UsageError
from graphdb.runtime.version import VERSION

if TYPE_CHECKING:
    from graphdb.public.interface import Database
    from graphdb.storage.restore import Restored

__version__ = VERSION
__all__ = ["Database", "GraphDBError", "UsageError", "__version__", "connect", "errors", "progress", "restore"]

# First, or a module of a moved package would be found through that package, and loaded a second time.
sys.meta_path.insert(0, MovedModules())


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
    server: Database | None
    if where.startswith(("http://", "https://")):
        from graphdb.remote.database import RemoteDatabase

        server = RemoteDatabase(where, token or os.environ.get("GRAPHDB_TOKEN"))
    elif not (server := find_server(where)):
        from graphdb.database import Database as EmbeddedDatabase

        try:
            return EmbeddedDatabase(where, threads=threads, cluster=cluster, memory_mb=memory_mb)
        except GraphDBError:
            if not (server := find_server(where)):  # it may have been starting up
                raise
    if cluster:
        warnings.warn("A server runs this database's procedures, so only its own --cluster counts.", stacklevel=2)
    if memory_mb:
        warnings.warn("A server runs this database's procedures, so only its --run-memory-mb counts.", stacklevel=2)
    return server


def restore(
    backup: str | os.PathLike[str], path: str | os.PathLike[str] | None = None, *, replace: bool = False
) -> Restored:
    """Check a backup, and make it the database at `path`, which nothing may have open. The default is as for `connect`.

    With `replace`, a database that is there is kept under another name. Tokens stay as they are.
    """
    from graphdb.remote.discovery import refuse_replaced_file
    from graphdb.runtime.validation import file_path
    from graphdb.storage import restore

    where = file_path("path", path or os.environ.get("GRAPHDB_DB") or "graphdb.duckdb")
    if "://" in where or where == ":memory:":
        raise UsageError("A restore needs the database's file; stop its server, and run this on that machine.")
    if not isinstance(replace, bool):
        raise UsageError(f"replace must be True or False, not {replace!r}.")
    refuse_replaced_file(where)
    return restore.restore(file_path("backup", backup), where, replace)


def __getattr__(name: str) -> Any:
    """`Database` and the modules, imported on first use so that `import graphdb` stays quick."""
    if name == "Database":
        from graphdb.public.interface import Database

        return Database
    try:
        return importlib.import_module(f"graphdb.{name}")
    except ModuleNotFoundError as error:
        if error.name != f"graphdb.{name}":
            raise
        raise AttributeError(f"module 'graphdb' has no attribute {name!r}") from None
