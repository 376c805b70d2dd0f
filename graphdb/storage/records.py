"""From tables to in-memory timed records."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pyarrow as pa

from graphdb.graph import Graph, Records
from graphdb.graph.graph import split_keys
from graphdb.runtime.errors import GraphDBError, UsageError, suggest
from graphdb.storage.connection import Cursor, registered, scalar
from graphdb.storage.graphs import View, node_names
from graphdb.storage.groups import groups_query, member_pairs
from graphdb.storage.names import quote
from graphdb.storage.span import Span
from graphdb.storage.stored_graph import StoredGraph
from graphdb.storage.tables import column_types, is_numeric

_FROM_TEXT = r"""CASE WHEN regexp_matches(time::VARCHAR, ':\d\d(\.\d+)? *[-+A-Za-z]')
    THEN try(make_timestamp(epoch_us(time::VARCHAR::TIMESTAMPTZ))) ELSE try_cast(time::VARCHAR AS TIMESTAMP) END"""
_EPOCH_UNITS = {"seconds": 1e6, "milliseconds": 1e3, "microseconds": 1.0, "nanoseconds": 1e-3}
_NO_AMOUNTS = ("source", "target", "time", "snapshot", "group_id")


def load_stored_records(cursor: Cursor, graph: StoredGraph, snapshot: str, span: Span | None, view: View) -> Records:
    """Load the records that count in a snapshot and a span. A group gives a record for each two of its members."""
    recipe = graph.recipe
    rows = graph.counted_records(cursor, snapshot, span)
    columns = column_types(cursor, rows)
    weight = _weight(view.weight, columns)
    if recipe.kind == "groups":
        groups = groups_query(rows, recipe.snapshot_key(columns), weight or "1::DOUBLE", "time", "group_id" in columns)
        pairs = member_pairs(f"({groups})", recipe.weighting, recipe.max_members, timed=True)
        rows = f"(SELECT source, target, weight, first_time AS time FROM {pairs})"
        weight = "weight"
    return _load(cursor, rows, weight, view, graph.further_nodes(cursor, snapshot, span))


def load_records(cursor: Cursor, rows: str, view: View) -> Records:
    """Load records from a relation with `source`, `target` and a timestamp `time`."""
    return _load(cursor, rows, _weight(view.weight, column_types(cursor, rows)), view, None)


def _weight(chosen: str | None, types: dict[str, str]) -> str | None:
    numeric = {name.lower(): name for name, kind in types.items() if is_numeric(kind) and name not in _NO_AMOUNTS}
    name = (chosen or "weight").lower()
    if name in numeric:
        return f"{quote(numeric[name])}::DOUBLE"
    if name in map(str.lower, types):
        raise UsageError(f"The records' column {name!r} holds no amounts; cast it to numbers, or weight by another.")
    if name != "weight":
        advice = suggest(name, numeric) if numeric else "leave out weight."
        raise UsageError(f"The records have no column {chosen!r} to weight by; {advice}")
    return None


def _load(cursor: Cursor, rows: str, weight: str | None, view: View, further_nodes: str | None) -> Records:
    rows = f"(SELECT source, target, time::TIMESTAMP AS time {f', {weight} AS weight' if weight else ''} FROM {rows})"
    if untimed := scalar(cursor, f"SELECT count(*) FROM {rows} WHERE time IS NULL OR isinf(time)"):
        raise GraphDBError(f"{untimed:,} of the records lack a time; correct them, or pass a subquery without them.")
    names = node_names(cursor, rows, further_nodes)
    with registered(cursor, pa.table({"node": names, "id": np.arange(len(names))})) as ids:
        key = "s.id << 32 | t.id" if view.directed else "least(s.id, t.id) << 32 | greatest(s.id, t.id)"
        table = cursor.sql(
            f"""SELECT epoch_us(r.time), {key} {", r.weight" if weight else ""} FROM {rows} r
                JOIN {ids} s ON s.node = r.source::VARCHAR JOIN {ids} t ON t.node = r.target::VARCHAR
                WHERE s.id <> t.id ORDER BY 1, 2 {", 3 DESC NULLS LAST" if weight else ""}"""
        ).to_arrow_table()
    weights = np.array(table.column(2).to_numpy(), np.float64) if weight else None
    source, target = split_keys(table.column(1).to_numpy())
    records = Records(names, source, target, np.array(table.column(0).to_numpy(), np.int64), view.directed, weights)
    if view.largest_component and records.n:
        return records.among(names.filter(Graph.from_edges(names, source, target).components() == 0))
    return records


def reading_of_times(cursor: Cursor, rows: str, note: Callable[[str], None]) -> str:
    """Return SQL that makes a timestamp in UTC of a subquery's column `time`."""
    kind = column_types(cursor, rows)["time"]
    if kind == "TIMESTAMP WITH TIME ZONE":
        return "make_timestamp(epoch_us(time))"
    if kind == "DATE" or kind.startswith("TIMESTAMP"):
        return "time::TIMESTAMP"
    sql = _from_numbers(cursor, rows, note) if is_numeric(kind) else _FROM_TEXT
    if bad := scalar(cursor, f"SELECT min(time::VARCHAR) FROM {rows} WHERE {sql} IS NULL"):
        raise UsageError(f"The subquery's time {bad[:40]!r} is no time; convert the column, as with strptime.")
    return sql


def _from_numbers(cursor: Cursor, rows: str, note: Callable[[str], None]) -> str:
    if scalar(cursor, f"SELECT bool_and(time::DOUBLE BETWEEN 1000 AND 2999 AND time::DOUBLE % 1 = 0) FROM {rows}"):
        note("The subquery's times are numbers, and are taken as years.")
        return "make_timestamp(time::BIGINT, 1, 1, 0, 0, 0)"
    as_day = "try_strptime(try_cast(time AS BIGINT)::VARCHAR, '%Y%m%d')"
    if scalar(
        cursor, f"SELECT bool_and(time::DOUBLE BETWEEN 19000101 AND 20991231 AND {as_day} IS NOT NULL) FROM {rows}"
    ):
        note("The subquery's times are numbers, and are taken as dates like 20240301.")
        return as_day
    largest = scalar(cursor, f"SELECT max(abs(time::DOUBLE)) FROM {rows}") or 0
    unit, microseconds = next((one for one in _EPOCH_UNITS.items() if largest * one[1] < 1e17), ("seconds", 1e6))
    note(f"The subquery's times are numbers, and are taken as {unit} since 1970.")
    return f"try(make_timestamp(try_cast(time::DOUBLE * {microseconds} AS BIGINT)))"
