"""What a procedure runs on: the snapshots of a stored graph, or the rows of a subquery."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import astuple, dataclass
from functools import partial
from typing import Any

import pyarrow as pa

from graphdb.graph import Graph
from graphdb.runtime.errors import GraphDBError, NotFoundError, UsageError, listing, suggest
from graphdb.session.session import Session
from graphdb.storage.cache import LEAST_ROWS_FOR_FILES
from graphdb.storage.catalog import GraphInfo, column_types, in_stored_order, require_graph
from graphdb.storage.connection import Cursor, registered
from graphdb.storage.fingerprints import digest, fingerprints
from graphdb.storage.graphs import View, load_graph, load_snapshot
from graphdb.storage.names import ALL, as_text, graph_table, literal
from graphdb.storage.sizes import Size, largest_snapshot, size_bound

_NO_SIZE = Size(0, 0, 0)


@dataclass(frozen=True)
class Subject:
    name: str | None
    fingerprints: dict[str, str]
    """Of each snapshot in order, and last of all merged."""
    columns: tuple[str, ...]
    """The columns that the fingerprints cover."""
    load: Callable[[str], Any]
    """Gives a `Graph`, or `Records`."""
    values: int = 0
    """How many edge columns `load` reads."""
    bound: Size = _NO_SIZE
    largest: Callable[[list[str]], Size] = lambda _: _NO_SIZE
    """The size of the largest of these snapshots."""

    def choose(self, snapshot: str | None) -> list[str]:
        """The labels that the `snapshot` option stands for."""
        if snapshot is None:
            return [label for label in self.fingerprints if label != ALL] or [ALL]
        if snapshot not in self.fingerprints:
            owner = f"The graph {self.name!r}" if self.name else "The subquery"
            raise NotFoundError(f"{owner} has no snapshot {snapshot!r}; {suggest(snapshot, self.fingerprints)}")
        return [snapshot]


def graph_named(session: Session, name: str) -> GraphInfo:
    known = session.peek(f"graph {name.lower()}")
    return GraphInfo(*known) if known else require_graph(session.cursor, name)


def stored_subject(
    session: Session,
    info: GraphInfo,
    options: Mapping[str, Any],
    columns: tuple[str, ...],
    layer: str | None,
) -> Subject:
    name = info.name
    info = GraphInfo(*session.recall(f"graph {name.lower()}", lambda: astuple(require_graph(session.cursor, name)), []))
    view = view_of(info.directed, options, columns, layer)
    read = tuple(sorted({*columns, *(name.lower() for name in (view.weight, layer) if name)}))
    cursor, edges, nodes = session.cursor, graph_table(info.name, "edges"), graph_table(info.name, "nodes")

    def survey() -> list[Any]:
        columns = [[*column_types(cursor, table).items()] for table in (edges, nodes)]
        return [fingerprints(cursor, info.name, read), size_bound(cursor, edges, nodes), *columns]

    tables = [f"{info.name}_{kind}" for kind in ("edges", "nodes", "records")]
    marks, size, edge_columns, node_columns = session.recall(repr((info.name, read)), survey, tables)
    bound, shape = Size(*size), digest(dict(edge_columns), dict(node_columns), info.settings.get("has_share"))

    def load(label: str) -> Graph:
        build = partial(load_snapshot, cursor, info.name, label, view)
        in_files = bound.rows >= LEAST_ROWS_FOR_FILES
        return session.file.cache.get((info.name, label, view), marks[label] + shape, build, in_files)

    def largest(labels: list[str]) -> Size:
        measure = partial(largest_snapshot, cursor, edges, labels, nodes)
        return Size(*session.recall(f"size {info.name} {digest(labels)}", measure, tables))

    return Subject(info.name, marks, read, load, view.count_read(dict(edge_columns)), bound, largest)


def subquery_subject(
    cursor: Cursor, rows: pa.Table, options: Mapping[str, Any], columns: tuple[str, ...], layer: str | None
) -> Subject:
    """Rows are directed edges unless `undirected` is set. A `snapshot` column cuts them into snapshots."""
    rows = rows.rename_columns([name.lower() for name in rows.column_names])
    if not {"source", "target"} <= set(rows.column_names):
        raise UsageError(
            f"A subquery that stands for a graph needs the columns source and target, but has "
            f"{listing(rows.column_names)}; rename two with AS."
        )
    if not rows.num_rows:
        raise GraphDBError("The subquery that stands for the graph gives no rows; loosen its conditions.")
    view = view_of(True, options, columns, layer)
    labels = []
    if "snapshot" in rows.column_names:
        with registered(cursor, rows) as edges:
            labels = [
                label for (label,) in cursor.execute(f"SELECT DISTINCT snapshot::VARCHAR FROM {edges}").fetchall()
            ]
        if None in labels:
            raise GraphDBError("The subquery's snapshot column holds NULL; filter those rows or leave the column out.")

    def load(label: str) -> Graph:
        with registered(cursor, rows) as given:
            return load_graph(cursor, subquery_rows(cursor, given, label), view)

    def largest(chosen: list[str]) -> Size:
        with registered(cursor, rows) as edges:
            return largest_snapshot(cursor, edges, chosen)

    marks = dict.fromkeys([*in_stored_order(cursor, None, set(labels) - {ALL}), ALL], "")
    bound = Size(rows.num_rows, rows.num_rows, 2 * rows.num_rows)
    return Subject(None, marks, (), load, view.count_read(rows.column_names), bound, largest)


def subquery_rows(cursor: Cursor, given: str, label: str) -> str:
    """One snapshot's rows, with ids as text."""
    kinds = column_types(cursor, given)
    ends = ", ".join(f"{as_text(end, kinds[end])} AS {end}" for end in ("source", "target"))
    edges = f"(SELECT * REPLACE ({ends}) FROM {given})"
    return edges if label == ALL else f"(FROM {edges} WHERE snapshot::VARCHAR = {literal(label)})"


def view_of(directed: bool, options: Mapping[str, Any], columns: tuple[str, ...], layer: str | None) -> View:
    return View(directed and not options["undirected"], options["weight"], options["largest_component"], columns, layer)
