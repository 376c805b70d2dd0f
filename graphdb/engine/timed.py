"""What a procedure runs on when it reads timed records: those of a stored graph, or the rows of a subquery."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa

from graphdb.engine.subjects import Reading, Subject, recall_about, subquery_rows
from graphdb.graph import Graph, Records
from graphdb.runtime.errors import GraphDBError, UsageError, listing
from graphdb.runtime.progress import Monitor
from graphdb.session.conditions import evaluating
from graphdb.session.session import Session
from graphdb.storage.cache import LEAST_ROWS_FOR_FILES
from graphdb.storage.connection import Cursor, registered, scalar
from graphdb.storage.records import load_records, load_stored_records, reading_of_times
from graphdb.storage.sizes import Size
from graphdb.storage.span import Span
from graphdb.storage.stored_graph import RECORDS, StoredGraph


def stored_records(session: Session, graph: Subject, options: Mapping[str, Any], monitor: Monitor) -> Subject:
    """Return the records behind a stored graph, whose fingerprints must cover them."""
    cursor = session.cursor
    stored = graph.graph
    assert stored
    span = graph.inputs.span
    count = recall_about(session, stored, "pairs", partial(_count_pairs, cursor, stored))
    view = Reading(options, (RECORDS,)).view(stored.recipe.directed)

    def build(label: str) -> Records:
        with evaluating(session, stored, graph.inputs, monitor):
            return load_stored_records(cursor, stored, label, span, view)

    def load(label: str) -> Records:
        key = (stored.name, label, view, span, RECORDS)
        return session.file.cache.get(
            key, graph.fingerprints[label], partial(build, label), count >= LEAST_ROWS_FOR_FILES
        )

    def largest(labels: list[str]) -> Size:
        size = graph.largest(labels)
        records = max(size.rows, count * size.rows // graph.bound.rows) if graph.bound.rows else count
        return Size(records, records, size.nodes)

    return replace(graph, load=load, values=2, bound=Size(count, count, graph.bound.nodes), largest=largest)


def _count_pairs(cursor: Cursor, graph: StoredGraph) -> int:
    graph.require_times(cursor)
    count = scalar(cursor, f"SELECT count(*) FROM {graph.records}")
    if graph.recipe.kind != "groups":
        return int(count)
    return int(max(count, scalar(cursor, f"SELECT coalesce(sum(count), 0) FROM {graph.edges}")))


def in_span(cursor: Cursor, rows: pa.Table, span: Span, monitor: Monitor) -> pa.Table:
    """Return those of a subquery's rows that lie in a span, with their times as timestamps."""
    rows, time = _with_reading_of_times(cursor, rows, monitor)
    with registered(cursor, rows) as given:
        timed = f"(SELECT * REPLACE ({time} AS time) FROM {given})"
        if untimed := scalar(cursor, f"SELECT count(*) FROM {timed} WHERE time IS NULL"):
            raise GraphDBError(f"{untimed:,} of the subquery's rows lack a time; correct them, or filter them out.")
        kept = cursor.sql(f"FROM {timed} WHERE {span.holds('time')}").to_arrow_table()
    if rows.num_rows and not kept.num_rows:
        raise GraphDBError("No row of the subquery lies between since and until; widen them.")
    return kept


def _with_reading_of_times(cursor: Cursor, rows: pa.Table, monitor: Monitor) -> tuple[pa.Table, str]:
    rows = rows.rename_columns([name.lower() for name in rows.column_names])
    if "time" not in rows.column_names:
        raise UsageError(f"The subquery has no column time, only {listing(rows.column_names)}; name one with AS time.")
    with registered(cursor, rows) as given:
        return rows, reading_of_times(cursor, given, monitor.note)


def subquery_records(
    cursor: Cursor, graph: Subject, rows: pa.Table, options: Mapping[str, Any], monitor: Monitor
) -> Subject:
    """Return a subquery's rows as records."""
    rows, time = _with_reading_of_times(cursor, rows, monitor)

    def load(label: str) -> Records:
        with registered(cursor, rows) as given:
            timed = f"(SELECT * REPLACE ({time} AS time) FROM {subquery_rows(cursor, given, label)})"
            return load_records(cursor, timed, Reading(options).view(directed=True))

    def largest(labels: list[str]) -> Size:
        size = graph.largest(labels)
        return size._replace(edges=size.rows)

    return replace(graph, load=load, values=2, largest=largest)


def with_records(graph: Subject, records: Subject) -> Subject:
    """Return a subject whose graphs come with their `records`."""

    def load(label: str) -> Graph:
        plain = graph.load(label)
        timed = replace(plain, records=records.load(label).among(plain.names))
        timed.memo.update({key: value for key, value in list(plain.memo.items()) if key != "files"})
        return timed

    return replace(records, load=load, values=graph.values + records.values)
