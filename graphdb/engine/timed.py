"""What a procedure runs on when it reads timed records: those of a stored graph, or the rows of a subquery."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import duckdb
import pyarrow as pa

from graphdb.engine.subjects import Subject, subquery_rows, view_of
from graphdb.graph import Graph, Records
from graphdb.runtime.errors import GraphDBError, UsageError, listing
from graphdb.runtime.progress import Monitor
from graphdb.session.session import Session
from graphdb.storage.cache import LEAST_ROWS_FOR_FILES
from graphdb.storage.catalog import GraphInfo, column_types, require_graph
from graphdb.storage.connection import Cursor, registered, scalar
from graphdb.storage.fingerprints import RECORDS, digest
from graphdb.storage.groups import with_file_names
from graphdb.storage.names import graph_table, quote
from graphdb.storage.records import load_records, load_stored_records, reading_of_times, records_table
from graphdb.storage.sizes import Size


def stored_records(session: Session, graph: Subject, options: Mapping[str, Any], monitor: Monitor) -> Subject:
    """The records behind a stored graph, whose fingerprints must cover them."""
    cursor, name = session.cursor, str(graph.name)

    def survey() -> list[Any]:
        info, table = require_graph(cursor, name), records_table(cursor, name)
        return [info.directed, info.period, info.settings, table, _count_pairs(cursor, info, table)]

    directed, period, settings, rows, count = session.recall(f"records {name}", survey, [f"{name}_records"])
    info, of_filtered = GraphInfo(name, directed, period, settings), ""
    if settings.get("rows_where"):
        rows, of_filtered = _filtered(session, info, rows, monitor)
    view = view_of(directed, options, (RECORDS,), None)

    def load(label: str) -> Records:
        def build() -> Records:
            return load_stored_records(cursor, info, rows, label, view)

        mark = graph.fingerprints[label] + of_filtered
        return session.file.cache.get((name, label, view, RECORDS), mark, build, count >= LEAST_ROWS_FOR_FILES)

    def largest(labels: list[str]) -> Size:
        size = graph.largest(labels)
        records = max(size.rows, count * size.rows // graph.bound.rows) if graph.bound.rows else count
        return Size(records, records, size.nodes)

    return replace(graph, load=load, values=2, bound=Size(count, count, graph.bound.nodes), largest=largest)


def _count_pairs(cursor: Cursor, info: GraphInfo, table: str) -> int:
    count = scalar(cursor, f"SELECT count(*) FROM {table}")
    if info.settings.get("kind") != "groups":
        return int(count)
    return int(max(count, scalar(cursor, f"SELECT coalesce(sum(count), 0) FROM {graph_table(info.name, 'edges')}")))


def _filtered(session: Session, info: GraphInfo, table: str, monitor: Monitor) -> tuple[str, str]:
    """The rows that meet `--rows-where`, and their checksum: the condition may look at other tables, or at the clock."""
    cursor, text = session.cursor, info.settings["rows_where"]
    if guard := session.guard:
        guard.check_text(text)
    columns = column_types(cursor, table)
    named = with_file_names(table, columns, info.settings.get("file_names", {}))
    own = ", ".join(map(quote, columns))
    try:
        rows = f"(SELECT {own} FROM {named} WHERE {duckdb.SQLExpression(text)})"
        with session.working(session.within_query_limit(monitor)):
            return rows, digest(cursor.execute(f"SELECT count(*), sum(hash(hash({own}))) FROM {rows}").fetchall())
    except (duckdb.ProgrammingError, duckdb.DataError) as error:
        raise GraphDBError(
            f"The --rows-where of {info.name!r} no longer works ({str(error).splitlines()[0]}); "
            "give it another with `graphdb recut`."
        ) from None


def subquery_records(
    cursor: Cursor, graph: Subject, rows: pa.Table, options: Mapping[str, Any], monitor: Monitor
) -> Subject:
    rows = rows.rename_columns([name.lower() for name in rows.column_names])
    if "time" not in rows.column_names:
        raise UsageError(f"The subquery has no column time, only {listing(rows.column_names)}; name one with AS time.")
    with registered(cursor, rows) as given:
        time = reading_of_times(cursor, given, monitor.note)

    def load(label: str) -> Records:
        with registered(cursor, rows) as given:
            timed = f"(SELECT * REPLACE ({time} AS time) FROM {subquery_rows(cursor, given, label)})"
            return load_records(cursor, timed, view_of(True, options, (), None))

    def largest(labels: list[str]) -> Size:
        size = graph.largest(labels)
        return size._replace(edges=size.rows)

    return replace(graph, load=load, values=2, largest=largest)


def with_records(graph: Subject, records: Subject) -> Subject:
    """Graphs that come with their `records`."""

    def load(label: str) -> Graph:
        plain = graph.load(label)
        timed = replace(plain, records=records.load(label).among(plain.names))
        timed.memo.update({key: value for key, value in list(plain.memo.items()) if key != "files"})
        return timed

    return replace(records, load=load, values=graph.values + records.values)
