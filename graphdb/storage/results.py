"""Saving result tables, without ever touching a table that the user made."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from graphdb.runtime.errors import GraphDBError
from graphdb.storage.catalog import drop_result, result_mark
from graphdb.storage.checksums import checksum, with_former_names
from graphdb.storage.connection import Cursor, registered, scalar
from graphdb.storage.names import constant, constants, literal, quote
from graphdb.storage.tables import Table, column_types

if TYPE_CHECKING:
    import pyarrow as pa


@dataclass(frozen=True)
class Origin:
    """The run behind some rows, with the fingerprint of each snapshot that it covered."""

    run_id: int
    procedure: str
    graph: str | None
    fingerprints: dict[str, str]


def check_writable(cursor: Cursor, table: Table) -> None:
    """Refuse a name that a table of the user's has."""
    if not table.has_mark(cursor, result_mark(table.name)) and table.exists(cursor):
        raise GraphDBError(
            f"The table {table.name} exists and is not a saved result, so it stays; choose another name with save_as."
        )


def save_result(cursor: Cursor, table: Table, part: str | None, rows: pa.Table, origin: Origin, whole: bool) -> None:
    """Replace the table or, unless `whole`, only the origin's snapshots in it. Runs in the caller's transaction."""
    check_writable(cursor, table)
    with registered(cursor, rows) as new:
        if whole or not holds_same_result(cursor, table, part, origin):
            with table.keeping_comments(cursor):
                drop_result(cursor, table)
                cursor.execute(f"CREATE TABLE {table} AS SELECT * FROM {new}")
            table.set_mark(cursor, result_mark(table.name))
        else:
            _replace_snapshots(cursor, table, new, [*origin.fingerprints])
    checksums = own_checksums(cursor, table)
    labels = [*origin.fingerprints]
    sums = [checksums.get(label, "") for label in labels]
    cursor.execute(
        f"""INSERT INTO graphdb_results SELECT {constants([table.name, origin.graph, origin.procedure, part])},
            unnest({constant(labels)}), {origin.run_id}, unnest({constant([*origin.fingerprints.values()])}),
            unnest({constant(sums)})"""
    )


def _replace_snapshots(cursor: Cursor, table: Table, new: str, labels: list[str]) -> None:
    stored = column_types(cursor, str(table))
    for name, kind in column_types(cursor, new).items():
        if name not in stored:
            cursor.execute(f"ALTER TABLE {table} ADD COLUMN {quote(name)} {kind}")
    covered = f"list_contains({constant(labels)}, snapshot)"
    cursor.execute(f"DELETE FROM {table} WHERE {covered}")
    cursor.execute(f"DELETE FROM graphdb_results WHERE {_entries_of(table)} AND {covered}")
    cursor.execute(f"INSERT INTO {table} BY NAME SELECT * FROM {new} WHERE {covered}")


def _entries_of(table: Table) -> str:
    return f"lower(table_name) = lower({literal(table.name)})"


def saved_by_later_runs(cursor: Cursor, table: Table, run_id: int) -> dict[str, str | None]:
    """Return the snapshots whose rows come from a run that began after this one, each with that run's `snapshot`."""
    query = f"""SELECT snapshot, arguments ->> 'snapshot' FROM graphdb_results LEFT JOIN graphdb_runs USING (run_id)
                WHERE {_entries_of(table)} AND run_id > {int(run_id)}"""
    later = dict(cursor.execute(query).fetchall())
    return later if later and table.exists(cursor) else {}


def current_snapshots(cursor: Cursor, table: Table, fingerprints: dict[str, str]) -> set[str]:
    """Return the snapshots whose saved rows came from these very inputs, and have not been edited since."""
    if not table.has_mark(cursor, result_mark(table.name)) or "snapshot" not in column_types(cursor, str(table)):
        return set()
    checksums = own_checksums(cursor, table)
    formers = with_former_names(cursor, table.name, checksums)
    query = f"SELECT snapshot, fingerprint, checksum FROM graphdb_results WHERE {_entries_of(table)}"
    return {
        label
        for label, stamp, of_rows in cursor.execute(query).fetchall()
        if fingerprints.get(label) == stamp and of_rows in (checksums.get(label, ""), formers.get(label))
    }


def saved_rows(cursor: Cursor, table: Table, snapshot: str) -> pa.Table:
    """Return one snapshot's rows of a result table."""
    return cursor.sql(f"FROM {table} WHERE snapshot = {literal(snapshot)}").to_arrow_table()


def own_checksums(cursor: Cursor, table: Table) -> dict[str, str]:
    """Return the checksum of each snapshot's rows, without regard to earlier formats."""
    query = f"SELECT snapshot, {checksum(column_types(cursor, str(table)))} FROM {table} GROUP BY 1"
    return dict(cursor.execute(query).fetchall())


def holds_same_result(cursor: Cursor, table: Table, part: str | None, origin: Origin) -> bool:
    """Tell whether the table exists and holds the same kind of result."""
    same = scalar(
        cursor,
        f"""SELECT count(*) FROM graphdb_results WHERE {_entries_of(table)} AND procedure = {literal(origin.procedure)}
            AND graph IS NOT DISTINCT FROM {constant(origin.graph)} AND part IS NOT DISTINCT FROM {constant(part)}""",
    )
    return bool(same) and table.exists(cursor)
