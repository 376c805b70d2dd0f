"""What a procedure runs on: the snapshots of a stored graph, or the rows of a subquery."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

import pyarrow as pa

from graphdb.graph import Graph
from graphdb.runtime.errors import GraphDBError, NotFoundError, UsageError, listing, suggest
from graphdb.runtime.progress import Monitor
from graphdb.session.conditions import evaluating
from graphdb.session.session import Session
from graphdb.storage.cache import LEAST_ROWS_FOR_FILES
from graphdb.storage.catalog import as_row, from_row, in_stored_order, require_graph
from graphdb.storage.checksums import digest
from graphdb.storage.connection import Cursor, registered
from graphdb.storage.fingerprints import fingerprints
from graphdb.storage.graphs import View, count_summed_edges, load_graph, load_snapshot
from graphdb.storage.names import ALL, as_text, literal
from graphdb.storage.sizes import Size, largest_snapshot, size_bound
from graphdb.storage.span import Span
from graphdb.storage.stored_graph import Inputs, StoredGraph
from graphdb.storage.tables import column_types

T = TypeVar("T")
_NO_SIZE = Size(0, 0, 0)


class Reading(NamedTuple):
    """How a call wants to see its graph."""

    options: Mapping[str, Any]
    columns: tuple[str, ...] = ()
    layer: str | None = None
    span: Span | None = None

    def view(self, directed: bool) -> View:
        """Return the view of a graph that is `directed`, or not, before the options."""
        options = self.options
        directed = directed and not options["undirected"]
        return View(directed, options["weight"], options["largest_component"], self.columns, self.layer)


@dataclass(frozen=True)
class Subject:
    """The graphs, or the records, that a procedure is handed one snapshot at a time."""

    graph: StoredGraph | None
    """None for a subquery."""
    fingerprints: dict[str, str]
    """Of each snapshot in order, and last of all merged."""
    inputs: Inputs
    """What the fingerprints cover."""
    load: Callable[[str], Any]
    """Gives a `Graph`, or `Records`."""
    values: int = 0
    """How many edge columns `load` reads."""
    bound: Size = _NO_SIZE
    largest: Callable[[list[str]], Size] = lambda _: _NO_SIZE
    """The size of the largest of these snapshots."""
    summed_edges: Callable[[str], int] = lambda _: 0
    """How many of a snapshot's weights are sums of several rows."""

    @property
    def name(self) -> str | None:
        """The stored graph's name, or None for a subquery."""
        return self.graph.name if self.graph else None

    def choose(self, snapshot: str | None) -> list[str]:
        """Return the labels that the option `snapshot` stands for."""
        if snapshot is None:
            return [label for label in self.fingerprints if label != ALL] or [ALL]
        if snapshot not in self.fingerprints:
            owner = f"The graph {self.name!r}" if self.name else "The subquery"
            if self.inputs.span:
                raise NotFoundError(
                    f"{owner} has no snapshot {snapshot!r} between since and until; widen them, or leave out snapshot."
                )
            raise NotFoundError(f"{owner} has no snapshot {snapshot!r}; {suggest(snapshot, self.fingerprints)}")
        return [snapshot]


def no_graph() -> Subject:
    """Return the subject of a procedure that takes a table."""

    def load(label: str) -> Graph:
        raise TypeError("a procedure that takes a table has no graph")

    return Subject(None, {ALL: ""}, Inputs(), load)


def graph_named(session: Session, name: str) -> StoredGraph:
    """Return the graph as it is just now, from memory if nothing can have changed it."""
    if known := session.peek(f"graph {name.lower()}"):
        return from_row(known)
    with session.usual_settings():
        return require_graph(session.cursor, name)


def recall_about(session: Session, graph: StoredGraph, key: object, find: Callable[[], T]) -> T:
    """Return what `find` gave last for this key, if the graph's tables cannot have changed since."""
    tables = [graph.table(kind).name for kind in ("edges", "nodes", "records")]
    return session.recall(repr((graph.name, key)), find, tables)


def stored_subject(session: Session, name: str, reading: Reading, monitor: Monitor) -> Subject:
    """Return a stored graph's snapshots or, if the reading has a span, their parts in it."""
    cursor = session.cursor
    graph = from_row(session.recall(f"graph {name.lower()}", lambda: as_row(require_graph(cursor, name)), []))
    recall = partial(recall_about, session, graph)
    view = reading.view(graph.recipe.directed)
    span = reading.span

    def survey() -> list[Any]:
        if span:
            graph.require_times(cursor)
        columns = [[*column_types(cursor, table).items()] for table in (graph.edges, graph.nodes)]
        return [size_bound(cursor, graph.edges, graph.nodes), *columns]

    size, edge_columns, node_columns = recall(("survey", bool(span)), survey)
    edge_columns = dict(edge_columns)
    bound = Size(*size)
    columns_read = [*reading.columns, *(name.lower() for name in (view.weight, view.layer) if name)]
    inputs = graph.inputs(columns_read, edge_columns, reading.options["snapshot"], span)
    with_conditions = partial(evaluating, session, graph, inputs, monitor)
    with with_conditions():
        take = partial(fingerprints, cursor, graph, inputs)
        marks = take() if graph.can_change_unwritten(inputs) else recall(inputs, take)
    labels = [label for label in marks if label != ALL]
    column_names = digest(edge_columns, dict(node_columns))

    def build(label: str) -> Graph:
        with with_conditions():
            built = load_snapshot(cursor, graph.name, label, view, span, labels)
        if span and not built.n:
            raise GraphDBError(graph.why_span_is_empty(cursor, span))
        return built

    def load(label: str) -> Graph:
        key = (graph.name, label, view, span)
        in_files = bound.rows >= LEAST_ROWS_FOR_FILES
        return session.file.cache.get(key, marks[label] + column_names, partial(build, label), in_files)

    def measure(chosen: list[str]) -> Size:
        if not span:
            return largest_snapshot(cursor, graph.edges, chosen, graph.nodes)
        with with_conditions():
            return largest_snapshot(cursor, graph.span_edges(cursor, span), [ALL])

    def largest(chosen: list[str]) -> Size:
        return Size(*recall(("size", digest(chosen), span), partial(measure, chosen)))

    def count_summed(label: str) -> int:
        is_weight = (view.weight or "").lower() == "weight"
        if is_weight and graph.recipe.merge_weights != "sum":
            return 0
        with with_conditions():
            edges = graph.span_edges(cursor, span, label) if span else graph.edges_in(label)
            return count_summed_edges(cursor, edges, view, by_count=is_weight and graph.recipe.counts_repeats)

    def summed_edges(label: str) -> int:
        return recall(("summed", marks[label], view), partial(count_summed, label))

    return Subject(graph, marks, inputs, load, view.count_read(edge_columns), bound, largest, summed_edges)


def subquery_subject(cursor: Cursor, rows: pa.Table, reading: Reading) -> Subject:
    """Return a subquery's rows as edges, directed unless `undirected` is set.

    A `snapshot` column cuts them into snapshots.
    """
    rows = rows.rename_columns([name.lower() for name in rows.column_names])
    if not {"source", "target"} <= set(rows.column_names):
        raise UsageError(
            f"A subquery that stands for a graph needs the columns source and target, but has "
            f"{listing(rows.column_names)}; rename two with AS."
        )
    if not rows.num_rows:
        raise GraphDBError("The subquery that stands for the graph gives no rows; loosen its conditions.")
    view = reading.view(directed=True)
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

    def summed_edges(label: str) -> int:
        with registered(cursor, rows) as given:
            return count_summed_edges(cursor, subquery_rows(cursor, given, label), view, by_count=False)

    marks = dict.fromkeys([*in_stored_order(cursor, None, set(labels) - {ALL}), ALL], "")
    bound = Size(rows.num_rows, rows.num_rows, 2 * rows.num_rows)
    return Subject(None, marks, Inputs(), load, view.count_read(rows.column_names), bound, largest, summed_edges)


def subquery_rows(cursor: Cursor, given: str, label: str) -> str:
    """Return a relation of one snapshot's rows, with ids as text."""
    kinds = column_types(cursor, given)
    ends = ", ".join(f"{as_text(end, kinds[end])} AS {end}" for end in ("source", "target"))
    edges = f"(SELECT * REPLACE ({ends}) FROM {given})"
    return edges if label == ALL else f"(FROM {edges} WHERE snapshot::VARCHAR = {literal(label)})"
