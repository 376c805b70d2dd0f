"""What a stored graph is made of. The engine asks here for its settings, its tables and its rows."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass

import duckdb

from graphdb.runtime.errors import GraphDBError, UsageError
from graphdb.storage import edges as edge_sql
from graphdb.storage.conditions import sees_only_its_row
from graphdb.storage.connection import Cursor
from graphdb.storage.groups import with_file_names
from graphdb.storage.names import ALL, literal, quote
from graphdb.storage.overlap import each_record_once
from graphdb.storage.recipe import Recipe
from graphdb.storage.span import Span
from graphdb.storage.tables import MAIN, Table, column_types, is_numeric

RECORDS = "#records"
"""Stands among the names of columns for the graph's records."""

MARKED_TABLES = {"rejects": "rejected rows", "merged": "merged names", "planted": "planted communities"}
"""The tables that a graph may have beside its nodes, edges and records, and what each holds."""

TABLE_KINDS = ("nodes", "edges", "records", *MARKED_TABLES)


def table_name(graph: str, kind: str) -> str:
    """Return the name, without quotes or schema, of a graph's table or of a result that is saved for it."""
    return f"{graph}_{kind}"


def table_mark(graph: str, kind: str) -> str:
    """Return the text that marks one of `MARKED_TABLES` as this graph's own. `Table.set_mark` stores it."""
    return f"graphdb {MARKED_TABLES[kind]} of {graph.lower()}"


@dataclass(frozen=True)
class Inputs:
    """What a result depends on, beside the graph's nodes and pairs."""

    columns: tuple[str, ...] = ()
    """Edge and node columns in lower case, '*' for all of them, and `RECORDS`."""
    span: Span | None = None
    """If set, the graph is made of the records in this span, and the stored edges do not matter."""

    @property
    def has_records(self) -> bool:
        """Whether the graph's records are read."""
        return self.span is not None or RECORDS in self.columns

    def among(self, columns: Iterable[str]) -> list[str]:
        """Return those of a table's columns that are read."""
        # A name such as source.risk reads the nodes' column risk.
        wanted = {*self.columns, *(name.partition(".")[2] for name in self.columns)}
        if "share" in wanted:  # which is computed from the weights
            wanted.add("weight")
        return [name for name in columns if "*" in wanted or name.lower() in wanted]


@dataclass(frozen=True)
class StoredGraph:
    """A graph in the catalog. Methods that give rows return SQL that can stand after FROM."""

    name: str
    recipe: Recipe
    database: str
    created_at: str | None = None
    """Tells the graph from an earlier or later one of its name. None until it is stored."""

    # Its tables.

    def table(self, kind: str) -> Table:
        """Return the place of one of `TABLE_KINDS`, whether the graph has that table or not."""
        return Table(self.database, self.recipe.schema, table_name(self.name, kind))

    @property
    def nodes(self) -> str:
        """The full name of the table of nodes."""
        return str(self.table("nodes"))

    @property
    def edges(self) -> str:
        """The full name of the table of edges."""
        return str(self.table("edges"))

    @property
    def records(self) -> str:
        """The full name of the table of records. Only `has` tells whether a table of that name is the graph's."""
        return str(self.table("records"))

    def has(self, cursor: Cursor, kind: str) -> bool:
        """Tell whether the table exists and is the graph's own, and not a user's that happens to have its name.

        Nodes and edges need only exist, and so do records if the recipe keeps them, so that users may remake them in SQL.
        Any other table must carry the graph's mark.
        """
        if kind in MARKED_TABLES:
            return self.table(kind).has_mark(cursor, table_mark(self.name, kind))
        is_claimed = kind != "records" or self.recipe.keeps_records
        return is_claimed and self.table(kind).exists(cursor)

    def own_tables(self, cursor: Cursor) -> dict[str, Table]:
        """Return the tables that the graph has, by kind."""
        return {kind: self.table(kind) for kind in TABLE_KINDS if self.has(cursor, kind)}

    def is_whole(self, cursor: Cursor) -> bool:
        """Tell whether the nodes and edges are there, with the columns that name them. A user may have dropped some."""
        for kind, needed in (("edges", edge_sql.KEYS), ("nodes", ("node",))):
            if not self.has(cursor, kind):
                return False
            if set(needed) - {name.lower() for name in column_types(cursor, str(self.table(kind)))}:
                return False
        return True

    def require_free(self, cursor: Cursor, kind: str) -> None:
        """Refuse to make one of the graph's tables where another table has its name."""
        table = self.table(kind)
        if table.exists(cursor):
            raise GraphDBError(
                f"A table named {table.name} exists and stays, but the graph {self.name} needs that name for its "
                f"{MARKED_TABLES.get(kind, kind)}; rename the table, or give the graph another name."
            )

    # Its snapshots.

    def _catalog_rows(self, table: str) -> str:
        return f"FROM {Table(self.database, MAIN, table)} WHERE graph = {literal(self.name)}"

    @property
    def snapshots(self) -> str:
        """The graph's rows of `graphdb_snapshots`."""
        return f"({self._catalog_rows('graphdb_snapshots')})"

    def labels(self, cursor: Cursor) -> list[str]:
        """Return the snapshots that the catalog lists, in their order."""
        rows = cursor.execute(f"SELECT snapshot FROM {self.snapshots} ORDER BY position").fetchall()
        return [label for (label,) in rows]

    @property
    def isolated_nodes(self) -> str:
        """Rows of (snapshot, node), for the nodes that are in a snapshot without an edge in it."""
        rows = self._catalog_rows("graphdb_isolated_nodes")
        return f"(SELECT snapshot, node {rows} AND node IN (SELECT node FROM {self.nodes}))"

    # Which records count.

    def has_times(self, cursor: Cursor) -> bool:
        """Tell whether the graph has timed records."""
        return self.has(cursor, "records") and "time" in column_types(cursor, self.records)

    def require_times(self, cursor: Cursor) -> None:
        """Refuse a graph that has no timed records."""
        if not self.has_times(cursor):
            raise UsageError(
                f"The graph {self.name!r} has no times; ingest it with --time, or pass a subquery of source, target and time."
            )

    def counted_records(self, cursor: Cursor, snapshot: str = ALL, span: Span | None = None) -> str:
        """Return the records that meet `--rows-where` now, and lie in the snapshot and in the span."""
        columns = column_types(cursor, self.records)
        rows = self.records
        if self.recipe.rows_where:
            named = with_file_names(rows, columns, self.recipe.file_names)
            condition = duckdb.SQLExpression(self.recipe.rows_where)  # parsed, so that it is one expression
            rows = f"(SELECT {', '.join(map(quote, columns))} FROM {named} WHERE {condition})"
        if span:
            rows = f"(FROM {rows} WHERE {span.holds('time')})"
        if snapshot == ALL:
            return rows
        if not self.recipe.every:
            return f"(FROM {rows} WHERE {self.recipe.snapshot_key(columns)} = {literal(snapshot)})"
        period = f"FROM {self.snapshots} WHERE snapshot = {literal(snapshot)}"
        return f"(FROM {rows} WHERE time >= (SELECT min(starts_at) {period}) AND time < (SELECT max(ends_at) {period}))"

    def nodes_in(self, records: str) -> str:
        """Return the nodes that these records mention, with repeats."""
        if self.recipe.kind == "groups":
            return f"(SELECT unnest(members) AS node FROM {records})"
        return f"(SELECT source AS node FROM {records} UNION ALL SELECT target FROM {records})"

    # The edges of a snapshot, of all merged, and of a span.

    def edges_in(self, snapshot: str) -> str:
        """Return the edges that are stored for a snapshot. For 'all' they are every snapshot's, side by side."""
        return self.edges if snapshot == ALL else f"(FROM {self.edges} WHERE snapshot = {literal(snapshot)})"

    def further_nodes(self, cursor: Cursor, snapshot: str, span: Span | None = None) -> str | None:
        """Return the nodes that a snapshot, or its part in a span, has beside the ends of its edges."""
        if span:
            is_grouped = self.recipe.kind == "groups"
            return self.nodes_in(self.counted_records(cursor, snapshot, span)) if is_grouped else None
        if snapshot == ALL:
            return self.nodes
        return f"(SELECT node FROM {self.isolated_nodes} WHERE snapshot = {literal(snapshot)})"

    def summable_edges(self, cursor: Cursor, weight: str | None = None) -> str:
        """Return the edges of all snapshots so that each record counts once, however the snapshots overlap.

        `weight` names the column that is to be added up, if that is one of the user's.
        """
        if not self.recipe.overlaps:
            return self.edges
        if not self.has_times(cursor):
            raise GraphDBError(
                f"The snapshots of {self.name!r} overlap, and only its timed records could tell what they share; "
                f"bring back {self.table('records').name}, or choose one snapshot."
            )
        rows = self._single_edges(cursor, self.counted_records(cursor))
        own_columns = dict.fromkeys(("snapshot", "source", "target", "weight", "count", "first_time"), "")
        periods = edge_sql.merged_by(self.merge_rules, rows, own_columns)
        columns = column_types(cursor, self.edges)
        from_records = {*self.merge_rules, "share", *column_types(cursor, rows)}
        added = (name for name, kind in columns.items() if name not in from_records and is_numeric(kind))
        users_weight_column = next((name for name in added if name.lower() == (weight or "").lower()), None)
        return each_record_once(self.edges, columns, periods, self.snapshots, self.recipe, users_weight_column)

    @property
    def merge_rules(self) -> dict[str, str]:
        """How the rows of a pair merge, for each column that has a rule."""
        return edge_sql.merge_rules(self.recipe.merge_weights)

    def merged_edges(self, cursor: Cursor, summable: str | None = None) -> str:
        """Return one edge for each pair of all snapshots, with its weight, count and times.

        `summable` is what `summable_edges` gave, if the caller has those rows at hand.
        """
        rows = summable or self.summable_edges(cursor)
        columns = {
            name: kind
            for name, kind in column_types(cursor, rows).items()
            if name in (*edge_sql.KEYS, *self.merge_rules)
        }
        relabelled = f"(SELECT * REPLACE ('{ALL}' AS snapshot, {edge_sql.stored_ends(self.recipe)}) FROM {rows})"
        return edge_sql.merged_by(self.merge_rules, relabelled, columns)

    def span_edges(self, cursor: Cursor, span: Span, snapshot: str = ALL) -> str:
        """Return the edges that the records of a span make, with their shares, and through the graph's filters."""
        rows = self._single_edges(cursor, self.counted_records(cursor, snapshot, span))
        edges = edge_sql.merged(
            cursor, f"(SELECT * REPLACE ({literal(snapshot)} AS snapshot) FROM {rows})", self.recipe
        )
        if self.recipe.has_share:
            edges = f"(WITH graphdb_span AS MATERIALIZED (FROM {edges}) FROM {edge_sql.with_shares('graphdb_span')})"
        if self.recipe.top_third:
            edges = edge_sql.top_third(edges)
        if self.recipe.where:
            condition = str(duckdb.SQLExpression(self.recipe.where))
            if snapshot == ALL and re.search(r"(?i)\bsnapshot\b", re.sub("'[^']*'", "", condition)):
                raise UsageError(
                    f"The --where of {self.name!r} names snapshot, which a span of time does not have; choose a "
                    "snapshot too, or recut the graph with --rows-where on the time."
                )
            edges = f"(FROM {edges} WHERE {condition})"
        return edges

    def why_span_is_empty(self, cursor: Cursor, span: Span) -> str:
        """Return the sentence for a span that gives no node."""
        query = f"SELECT min(time), max(time), bool_or({span.holds('time')}) FROM {self.records}"
        ((first, last, has_records),) = cursor.execute(query).fetchall()
        if has_records:
            return f"The filter of {self.name!r} leaves nothing between since and until; widen them."
        return f"No record of {self.name!r} lies between since and until; its records run from {first} to {last}."

    def _single_edges(self, cursor: Cursor, records: str) -> str:
        return edge_sql.single_edges(records, column_types(cursor, self.records), self.recipe)

    # What a result depends on.

    def inputs(
        self, columns: Iterable[str], edge_columns: Iterable[str], snapshot: str | None, span: Span | None
    ) -> Inputs:
        """Return what a run depends on that reads these columns of this snapshot or span. The edges have `edge_columns`."""
        inputs = Inputs(tuple(sorted(set(columns))), span)
        if snapshot == ALL and not span and self.merges_by_records(inputs, edge_columns):
            return Inputs(tuple(sorted({*inputs.columns, RECORDS})))
        return inputs

    def merges_by_records(self, inputs: Inputs, edge_columns: Iterable[str]) -> bool:
        """Tell whether merging all snapshots needs the records. The pairs alone can be had from the edges."""
        return self.recipe.overlaps and any(name not in edge_sql.KEYS for name in inputs.among(edge_columns))

    def can_change_unwritten(self, inputs: Inputs) -> bool:
        """Tell whether these inputs can change without a write, since a condition looks at other tables or the clock."""
        return not all(map(sees_only_its_row, self.conditions(inputs).values()))

    def conditions(self, inputs: Inputs) -> dict[str, str]:
        """Return, by their flags, the user's conditions that are evaluated when these inputs are read."""
        found = {}
        if self.recipe.rows_where and inputs.has_records:
            found["--rows-where"] = self.recipe.rows_where
        if self.recipe.where and inputs.span:
            found["--where"] = self.recipe.where
        return found
