"""Opening the file, migrating it, and transactions."""

from __future__ import annotations

import importlib
import itertools
import re
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import duckdb

import graphdb.sql
from graphdb.runtime.errors import ConflictError, GraphDBError, LimitError
from graphdb.storage.names import literal, quote

if TYPE_CHECKING:
    import pyarrow as pa

Cursor = duckdb.DuckDBPyConnection

LOCK_WAIT_SECONDS = 3.0
CLOSE_WAIT_SECONDS = 10.0

OLDEST_READABLE_FORMAT = 2
"""Later migrations add only what writing needs, so a read-only file is of use without them."""

_UPGRADES = {5: "graphdb.storage.format_5"}
"""The modules whose `upgrade` follows a migration's SQL. They use all of storage, so they are imported when needed."""

_scratch_numbers = itertools.count(1)


def now() -> datetime:
    """Return the time as the catalog stores it: UTC, without a zone."""
    return datetime.now(UTC).replace(tzinfo=None)


def scalar(cursor: Cursor, query: str, parameters: Any = None) -> Any:
    """Run a query, and return the first value of its first row, or None."""
    rows = cursor.execute(query, parameters).fetchall()
    return rows[0][0] if rows else None


def fetch_arrow(cursor: Cursor) -> pa.Table:
    """Return the rows that wait in a cursor as an Arrow table."""
    import pyarrow as pa

    _ignore_arrow_advice()
    return cursor.to_arrow_table() if cursor.description else pa.table({})


@contextmanager
def arrow_batches(rows: Cursor | duckdb.DuckDBPyRelation) -> Iterator[pa.RecordBatchReader]:
    """Yield a reader of the rows. While it is open, its cursor refuses every statement, ROLLBACK too."""
    _ignore_arrow_advice()
    reader: pa.RecordBatchReader = rows.to_arrow_reader(100_000)
    with reader:
        yield reader


def cursor_over(table: pa.Table) -> Cursor:
    """Put Arrow rows in a cursor of their own, which gives the same Python values as the query's cursor would have."""
    cursor = duckdb.connect(config={"threads": 1})
    cursor.execute("SET enable_progress_bar = false; SET TimeZone = 'UTC'")
    cursor.register("given", table.rename_columns([f"c{i}" for i in range(table.num_columns)]))
    names = ", ".join(f"c{i} AS {quote(name)}" for i, name in enumerate(table.column_names))
    return cursor.execute(f"SELECT {names} FROM given" if names else "DROP VIEW given")


def each_row(cursor: Cursor) -> Iterator[tuple[Any, ...]]:
    """Yield the rows that wait in a cursor, without holding them all."""
    while batch := cursor.fetchmany(10_000):
        yield from batch


def _ignore_arrow_advice() -> None:
    # DuckDB advises a relation, but that would run a statement again each time it is read.
    warnings.filterwarnings("ignore", "Arrow output on a DB-API result")


def scratch_name() -> str:
    """Return a name for a temporary table or view that nothing else has."""
    return f"graphdb_scratch_{next(_scratch_numbers)}"


@contextmanager
def registered(cursor: Cursor, rows: Any) -> Iterator[str]:
    """Let SQL read an Arrow table or a DataFrame under the yielded name."""
    name = scratch_name()
    cursor.register(name, rows)
    try:
        yield name
    finally:
        with suppress(duckdb.Error):  # an aborted transaction takes the view with it
            cursor.unregister(name)


@contextmanager
def plain_errors() -> Iterator[None]:
    """Turn DuckDB's errors into ours, without the echo of the query."""
    try:
        yield
    except duckdb.Error as error:
        if is_aborted(error):
            raise GraphDBError("An earlier error has failed this transaction; ROLLBACK, and begin again.") from error
        if is_conflict(error):
            raise ConflictError(
                "Another transaction has changed the same rows or tables, so this one fails; run it again from its start."
            ) from error
        raise GraphDBError(" ".join(str(error).split("\n\nLINE ")[0].split())) from error
    except MemoryError as error:
        raise LimitError("The machine ran out of memory; work on one snapshot or a smaller subgraph.") from error
    except RuntimeError as error:
        if str(error) == "Query interrupted":  # how DuckDB's client reports Ctrl-C
            raise KeyboardInterrupt from None
        raise


def in_transaction(cursor: Cursor) -> bool:
    """Tell whether the cursor has a transaction open."""
    # A second BEGIN would abort the user's transaction, so ask without one.
    return bool(scalar(cursor, "SELECT txid_current()") == scalar(cursor, "SELECT txid_current()"))


def is_aborted(error: duckdb.Error) -> bool:
    """Tell whether the error only says that an earlier one has failed the transaction."""
    return isinstance(error, duckdb.TransactionException) and "transaction is aborted" in str(error)


def is_conflict(error: duckdb.Error) -> bool:
    """Tell whether the error comes from another transaction's change to the same rows or tables."""
    signs = "conflict|(another|different) transaction"
    return isinstance(error, duckdb.TransactionException) and bool(re.search(signs, str(error), re.IGNORECASE))


def migrations() -> list[Path]:
    """Return the migration files in order. Their number is the format version."""
    return sorted((Path(graphdb.sql.__file__).parent / "migrations").glob("[0-9]*.sql"))


def open_database(path: str, *, read_only: bool = False, threads: int | None = None) -> Cursor:
    """Open or create the file, and bring it to the current format."""
    connection = _connect(path, read_only)
    try:
        _migrate(connection, path, read_only)
        if threads:
            connection.execute(f"SET threads = {int(threads)}")
    except BaseException:
        connection.close()
        raise
    return connection


def lock_down(connection: Cursor, scratch: str, memory: int) -> None:
    """Leave DuckDB no file but its own and those in `scratch`, no extension, and no setting but a session's own."""
    if memory:
        connection.execute(f"SET memory_limit = '{memory}B'")
    connection.execute(
        f"""SET allowed_directories = [{literal(scratch)}];
        SET enable_external_access = false; SET autoload_known_extensions = false;
        SET allowed_configs = ['TimeZone', 'search_path', 'enable_progress_bar', 'enable_progress_bar_print', 'python_enable_replacements'];
        SET lock_configuration = true"""
    )


def new_cursor(connection: Cursor) -> Cursor:
    """Return a cursor for one thread. Its times are in UTC, whatever the machine's zone."""
    cursor = connection.cursor()
    cursor.execute(
        """SET enable_progress_bar_print = false; SET enable_progress_bar = true;  -- measured, but not drawn
        SET python_enable_replacements = false; SET TimeZone = 'UTC'"""
    )
    return cursor


def stop_query(cursor: Cursor) -> None:
    """Interrupt the cursor's running query. Any thread may call it."""
    with suppress(duckdb.ConnectionException):  # closed meanwhile
        cursor.interrupt()


def close_cursor(cursor: Cursor) -> None:
    """Close a cursor, after stopping any query that another thread runs on it. DuckDB would refuse otherwise."""
    deadline = time.monotonic() + CLOSE_WAIT_SECONDS
    while True:
        try:
            cursor.close()
            return
        except duckdb.ResourceInUseException:
            if time.monotonic() > deadline:
                raise
            stop_query(cursor)
            time.sleep(0.01)


def _connect(path: str, read_only: bool) -> Cursor:
    if Path(path).is_file() and not _is_duckdb_file(path):
        raise GraphDBError(f"{path} is not a DuckDB database; give another --db, and load data with `graphdb ingest`.")
    deadline = time.monotonic() + LOCK_WAIT_SECONDS
    while True:
        try:
            return duckdb.connect(path, read_only=read_only, config={"autoinstall_known_extensions": False})
        except duckdb.Error as error:
            message = str(error)
            if "Conflicting lock" not in message:
                raise GraphDBError(f"Cannot open {path}: {message.splitlines()[0]}") from None
            if time.monotonic() > deadline:
                holder = message.partition("held in ")[2].partition(")")[0] + ")"
                raise GraphDBError(
                    f"{path} is held by {holder}; close that program, or share the file with `graphdb serve`."
                ) from None
            time.sleep(0.1)


def check_database_name(path: str) -> None:
    """Refuse a path that DuckDB would not take for a database file."""
    if not _is_duckdb_file(path) or Path(path).is_dir():
        raise GraphDBError(f"{path} cannot be a database's name; give one that ends in .duckdb.")


def _is_duckdb_file(path: str) -> bool:
    # DuckDB would open a CSV or Parquet file as a database in memory, and lose every write. The name has to decide:
    # closing a second handle on a database would release this process's lock on it.
    data_suffixes = {".csv", ".tsv", ".json", ".jsonl", ".ndjson", ".parquet", ".xlsx", ".gz", ".zst"}
    return Path(path).suffix.lower() not in data_suffixes


def _stored_version(connection: Cursor) -> int:
    try:
        return int(scalar(connection, "SELECT max(version) FROM graphdb_migrations") or 0)
    except duckdb.CatalogException:
        return 0


def _migrate(connection: Cursor, path: str, read_only: bool) -> None:
    files = migrations()
    stored = _stored_version(connection)
    if stored == len(files):
        return
    if stored > len(files):
        connection.execute("PRAGMA disable_checkpoint_on_shutdown")
        raise GraphDBError(
            f"{path} has format {stored}, and this release reads formats up to {len(files)}; upgrade graphdb to open it."
        )
    if read_only and stored >= OLDEST_READABLE_FORMAT:
        return
    if read_only:
        raise GraphDBError(f"{path} must be brought to format {len(files)}; open it once with write access.")
    connection.execute("BEGIN")  # after an error the caller closes the connection, which rolls back
    for version, file in enumerate(files[stored:], start=stored + 1):
        connection.execute(file.read_text(encoding="utf-8"))
        if stored and version in _UPGRADES:
            importlib.import_module(_UPGRADES[version]).upgrade(connection)
        connection.execute("INSERT INTO graphdb_migrations VALUES (?, ?, ?)", [version, file.stem, now()])
    connection.execute("COMMIT")
