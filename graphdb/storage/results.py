"""Saving result tables, without ever touching a table that the user made."""

from __future__ import annotations

from dataclasses import dataclass

import pyarrow as pa

from graphdb.runtime.errors import GraphDBError
from graphdb.storage.catalog import column_types, drop_result, result_marker, table_comment
from graphdb.storage.connection import Cursor, registered, scalar
from graphdb.storage.names import constant, constants, literal, quote


@dataclass(frozen=True)
class Origin:
    """The run behind some rows, with the fingerprint of each snapshot that it covered."""

    run_id: int
    procedure: str
    graph: str | None
    fingerprints: dict[str, str]


def check_writable(cursor: Cursor, table: str) -> None:
    if table_comment(cursor, table) not in (None, result_marker(table)):
        raise GraphDBError(
            f"The table {table} exists and is not a saved result, so it stays; choose another name with save_as."
        )


def save_result(cursor: Cursor, table: str, part: str | None, rows: pa.Table, origin: Origin, whole: bool) -> None:
    """Replace the table or, unless `whole`, only the origin's snapshots in it. Runs in the caller's transaction."""
    check_writable(cursor, table)
    this_table = f"lower(table_name) = lower({literal(table)})"
    with registered(cursor, rows) as new:
        if whole or not holds_same_result(cursor, table, part, origin):
            drop_result(cursor, table)
            cursor.execute(f"CREATE TABLE {quote(table)} AS SELECT * FROM {new}")
            cursor.execute(f"COMMENT ON TABLE {quote(table)} IS {literal(result_marker(table))}")
        else:
            stored = column_types(cursor, quote(table))
            for name, kind in column_types(cursor, new).items():
                if name not in stored:
                    cursor.execute(f"ALTER TABLE {quote(table)} ADD COLUMN {quote(name)} {kind}")
            covered = ", ".join(map(literal, origin.fingerprints))
            cursor.execute(f"DELETE FROM {quote(table)} WHERE snapshot IN ({covered})")
            cursor.execute(f"DELETE FROM graphdb_results WHERE {this_table} AND snapshot IN ({covered})")
            cursor.execute(f"INSERT INTO {quote(table)} BY NAME SELECT * FROM {new}")
    checksums = _checksums(cursor, table)
    labels, stamps = zip(*origin.fingerprints.items(), strict=True)
    sums = [checksums.get(one, "") for one in labels]
    cursor.execute(
        f"""INSERT INTO graphdb_results SELECT {constants([table, origin.graph, origin.procedure, part])},
            unnest({constant(labels)}), {origin.run_id}, unnest({constant(stamps)}), unnest({constant(sums)})"""
    )


def current_snapshots(cursor: Cursor, table: str, fingerprints: dict[str, str]) -> set[str]:
    """The snapshots whose saved rows came from these very inputs, and have not been edited since."""
    if table_comment(cursor, table) != result_marker(table) or "snapshot" not in column_types(cursor, quote(table)):
        return set()
    checksums = _checksums(cursor, table)
    query = "SELECT snapshot, fingerprint, checksum FROM graphdb_results WHERE lower(table_name) = lower(?)"
    saved = cursor.execute(query, [table]).fetchall()
    return {
        label for label, stamp, rows in saved if fingerprints.get(label) == stamp and checksums.get(label, "") == rows
    }


def saved_rows(cursor: Cursor, table: str, snapshot: str) -> pa.Table:
    return cursor.sql(f"FROM {quote(table)} WHERE snapshot = {literal(snapshot)}").to_arrow_table()


def _checksums(cursor: Cursor, table: str) -> dict[str, str]:
    return dict(
        cursor.execute(f"SELECT snapshot, sum(hash(saved))::VARCHAR FROM {quote(table)} saved GROUP BY 1").fetchall()
    )


def holds_same_result(cursor: Cursor, table: str, part: str | None, origin: Origin) -> bool:
    """Whether the table exists and holds the same kind of result."""
    same = scalar(
        cursor,
        f"""SELECT count(*) FROM graphdb_results
            WHERE lower(table_name) = lower({literal(table)}) AND procedure = {literal(origin.procedure)}
            AND graph IS NOT DISTINCT FROM {constant(origin.graph)} AND part IS NOT DISTINCT FROM {constant(part)}""",
    )
    return bool(same) and table_comment(cursor, table) is not None
