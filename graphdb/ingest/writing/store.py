"""Writes a graph's tables and its catalog rows. Everything here runs inside the caller's transaction."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from graphdb.ingest.summary import Summary, counted, some_labels
from graphdb.ingest.workspace import Workspace
from graphdb.ingest.writing.conditions import chosen_rows
from graphdb.ingest.writing.edges import Built, build_edges, finished, snapshot_labels_in
from graphdb.ingest.writing.widening import Values, common_type
from graphdb.ingest.writing.written import WrittenValues, plain_text
from graphdb.runtime.errors import UsageError
from graphdb.storage import catalog
from graphdb.storage.edges import merged
from graphdb.storage.groups import first_moment
from graphdb.storage.names import ALL, literal, quote
from graphdb.storage.recipe import Recipe
from graphdb.storage.stored_graph import MARKED_TABLES, StoredGraph, table_mark
from graphdb.storage.tables import column_types, current_database

_PAIR = "snapshot, source, target"
_COMPARED_NODES = 500_000
_NO_EDGES = "(SELECT '' AS snapshot, '' AS source, '' AS target, 1::DOUBLE AS weight, 1::BIGINT AS count LIMIT 0)"


class GraphWriter:
    """Changes one graph, and tells the summary what it did."""

    def __init__(self, work: Workspace, graph: str, recipe: Recipe, summary: Summary) -> None:
        self.work = work
        self.graph = graph
        self.recipe = recipe
        """The settings that the graph is to have."""
        self.summary = summary
        self.run = work.cursor.execute
        self.suspects: list[str] = []
        """Tables of nodes that may have lost their last row."""
        self.has_retyped_filter = False
        """Whether a column that a filter reads has got another type, so that other rows may pass now."""
        self._database = current_database(work.cursor)
        self.nodes = self.stored.nodes
        self.edges = self.stored.edges
        self.records = self.stored.records
        self.this = f"graph = {literal(graph)}"

    @property
    def stored(self) -> StoredGraph:
        """The graph as it is to be."""
        return StoredGraph(self.graph, self.recipe, self._database)

    def written(self, kind: str) -> WrittenValues:
        """Return the written forms of the values in the graph's `records` or `nodes`."""
        return WrittenValues(self.work, self.graph, kind)

    def create(self) -> None:
        """Make the tables of an empty graph."""
        for kind in ("nodes", "edges"):
            self.stored.require_free(self.work.cursor, kind)
        self.run(f"CREATE TABLE {self.nodes} (node VARCHAR)")
        self._create_edges(_NO_EDGES)

    def add_rows(self, kind: str, rows: str) -> None:
        """Append to one of the graph's tables, which is made or widened to take the rows."""
        cursor = self.work.cursor
        table = self.stored.table(kind)
        if self.stored.has(cursor, kind):
            self.widen(str(table), rows)
            self.run(f"INSERT INTO {table} BY NAME FROM {rows}")
            return
        self.stored.require_free(cursor, kind)
        self.run(f"CREATE TABLE {table} AS FROM {rows}")
        if kind in MARKED_TABLES:
            table.set_mark(cursor, table_mark(self.graph, kind))

    def add_records(self, rows: str) -> None:
        """Append rows to the records, in their order."""
        # The sort keeps their order, but fills DuckDB's row groups. It would rewrite part-filled ones at the next writes.
        self.add_rows("records", f"(FROM {rows} ORDER BY row_number() OVER ())")

    def add_columns(self, table: str, columns: Mapping[str, str]) -> None:
        """Give a table those of the columns that it lacks."""
        stored = {name.lower() for name in column_types(self.work.cursor, table)}
        for name, kind in columns.items():
            if name.lower() not in stored:
                self.run(f"ALTER TABLE {table} ADD COLUMN {quote(name)} {kind}")

    def widen(self, table: str, rows: str) -> None:
        """Let a table take the rows, without a change to any value."""
        work = self.work
        arriving = column_types(work.cursor, rows)
        self.add_columns(table, arriving)
        stored = {name.lower(): kind for name, kind in column_types(work.cursor, table).items()}
        for name, kind in arriving.items():
            column = quote(name)
            own = stored[name.lower()]
            if kind == own or not work.value(f"SELECT count({column}) FROM {rows}"):
                continue
            wider = kind
            if name != "weight" and work.value(f"SELECT count({column}) FROM {table}"):
                wider = common_type(work, [Values(table, column, own), Values(rows, column, kind)])
            if wider != own:
                value = plain_text(column, own) if wider == "VARCHAR" else f"{column}::{wider}"
                self.run(f"ALTER TABLE {table} ALTER {column} TYPE {wider} USING {value}")

    def filters_still_work(self) -> bool:
        """Tell whether the graph's conditions can be applied to its columns as they are now."""
        try:
            finished(self.work, self._build(f"(FROM {self.records} LIMIT 0)", None).edges, self.recipe, [])
        except UsageError:
            return False
        return True

    @contextmanager
    def edges_following_records(self, name: str) -> Iterator[None]:
        """After the block has changed an attribute of the records, give the edges its new values, but for edited ones."""
        if self.recipe.kind == "groups" or column_types(self.work.cursor, self.edges).get(name) != "VARCHAR":
            yield
            return
        column = quote(name)

        def values() -> str:
            return self.work.table(f"SELECT {_PAIR}, {column} AS value FROM {self._build(self.records, None).edges}")

        before = values()
        yield
        same_pair = " AND ".join(f"stored.{key} = old.{key}" for key in _PAIR.split(", "))
        self.run(
            f"""UPDATE {self.edges} AS stored SET {column} = new.value FROM {before} old JOIN {values()} new USING ({_PAIR})
                WHERE {same_pair} AND stored.{column} IS NOT DISTINCT FROM old.value AND new.value IS DISTINCT FROM old.value"""
        )

    def as_stored(self, rows: str) -> str:
        """Return a table of the rows, in the types that they will have among the records."""
        self.widen(self.records, rows)
        stored = {name.lower(): kind for name, kind in column_types(self.work.cursor, self.records).items()}
        casts = (
            f"{quote(name)}::{stored[name.lower()]} AS {quote(name)}" for name in column_types(self.work.cursor, rows)
        )
        return self.work.table(f"SELECT {', '.join(casts)} FROM {rows}")

    def suspect_unused(self, nodes: str) -> None:
        """Note nodes that may have lost their last row, to be looked at once all rows are written."""
        self.suspects.append(self.work.table(f"SELECT DISTINCT node FROM {nodes}"))

    def rebuild(self, records: str) -> None:
        """Make all edges anew."""
        built = self._build(records, self.summary.notes)
        with self.stored.table("edges").keeping_comments(self.work.cursor):
            self.run(f"DROP TABLE {self.edges}")
            self._create_edges(finished(self.work, built.edges, self.recipe, self.summary.notes))
        if built.periods or built.members:
            self.run(f"DELETE FROM graphdb_isolated_nodes WHERE {self.this}")
        if built.periods:
            self.run(f"DELETE FROM graphdb_snapshots WHERE {self.this}")
        self._register(built, self.edges, records)

    def merge(self, records: str, gone: str | None = None) -> None:
        """Add new records to the edges as they stand, so that edits made in SQL are kept.

        The edges that held the records that are `gone` are made anew from those that are stored now.
        """
        built = self._build(records, self.summary.notes)
        new = self.work.table(f"FROM {built.edges}")
        self.widen(self.edges, new)
        if gone:
            self._merge_and_mend(new, gone)
        else:
            self._rewrite(new, lambda old: self._added_up(old, new))
        self._register(built, new, records)

    def subtract(self, rows: str) -> None:
        """Take rows out of the edges of a graph that keeps no records."""
        weight = "-weight" if self.recipe.weighted else "weight"
        taken = self.work.table(
            f"SELECT * REPLACE ({weight} AS weight, -count AS count) FROM {self._build(rows, None).edges}"
        )
        self._rewrite(taken, lambda old: f"(FROM {self._added_up(old, taken)} WHERE count > 0)")
        self.suspect_unused(self.stored.nodes_in(rows))

    def _merge_and_mend(self, new: str, gone: str) -> None:
        work = self.work
        before = self._build(gone, None)
        after = self._build(self._records_near(gone), None)
        pairs = work.table(f"SELECT {_PAIR} FROM {before.edges}")
        fresh = work.table(f"FROM {after.edges} SEMI JOIN {pairs} USING ({_PAIR})")
        self.widen(self.edges, fresh)
        touched = f"(FROM {pairs} UNION ALL SELECT {_PAIR} FROM {new})"
        self._rewrite(touched, lambda old: self._with_fresh(self._added_up(old, new), pairs, fresh))
        if before.members and after.members:
            members = work.table(f"FROM {before.members}")
            theirs = f"(snapshot, node) IN (SELECT (snapshot, node) FROM {members})"
            self.run(f"DELETE FROM graphdb_isolated_nodes WHERE {self.this} AND {theirs}")
            self.add_isolated(f"(FROM {after.members} SEMI JOIN {members} USING (snapshot, node))")

    def _build(self, records: str, notes: list[str] | None) -> Built:
        rows = chosen_rows(self.work, records, self.recipe, self.records, notes)
        return build_edges(self.work, rows, self.recipe, [] if notes is None else notes)

    def _records_near(self, gone: str) -> str:
        """Return at least the stored records that share an edge, or a member, with these."""
        key = self.recipe.snapshot_key(column_types(self.work.cursor, self.records))
        nodes = self.work.table(f"SELECT DISTINCT node FROM {self.stored.nodes_in(gone)}")
        if self.recipe.kind == "groups":
            near = f"WHERE EXISTS (FROM unnest(members) AS listed(node) WHERE node IN (FROM {nodes}))"
        else:
            near = f"stored SEMI JOIN {nodes} a ON stored.source = a.node SEMI JOIN {nodes} b ON stored.target = b.node"
        candidates = self.work.table(f"FROM {self.records} {near}")
        return f"(FROM {candidates} WHERE {key} IN (SELECT {key} FROM {gone}))"

    def _with_fresh(self, old: str, pairs: str, fresh: str) -> str:
        """Return the old edges, with fresh ones for these pairs. Columns that the user added keep their values."""
        added = column_types(self.work.cursor, old).keys() - column_types(self.work.cursor, fresh).keys()
        values = "".join(f", any_value({quote(name)}) AS {quote(name)}" for name in sorted(added))
        own = f"(SELECT {_PAIR} {values} FROM {old} GROUP BY {_PAIR})"
        return f"""(FROM {old} ANTI JOIN {pairs} USING ({_PAIR})
                    UNION ALL BY NAME FROM {fresh} LEFT JOIN {own} USING ({_PAIR}))"""

    def _added_up(self, old: str, new: str) -> str:
        only_stored = column_types(self.work.cursor, old).keys() - column_types(self.work.cursor, new).keys()
        return merged(
            self.work.cursor, f"(FROM {old} UNION ALL BY NAME FROM {new})", self.recipe, frozenset(only_stored)
        )

    def _rewrite(self, pairs: str, change: Callable[[str], str]) -> None:
        """Put `change(old)` in the place of the stored edges of these pairs, and of those whose shares depend on them."""
        work = self.work
        is_ordered = self.recipe.directed or self.recipe.sides
        columns = "snapshot, target" if self.recipe.has_share else _PAIR
        reverse = (
            "" if is_ordered else f"UNION SELECT snapshot, target, source FROM {pairs}"
        )  # as SQL may have inserted them
        touched = work.table(f"SELECT DISTINCT {columns} FROM {pairs} {reverse}")
        stored = work.table(f"FROM {self.edges} SEMI JOIN {touched} USING ({columns})")
        left_out = "EXCLUDE (share)" if self.recipe.has_share else ""
        if is_ordered:
            ends = ""
        else:
            ends = "REPLACE (least(source, target) AS source, greatest(source, target) AS target)"
        old = f"(SELECT * {left_out} {ends} FROM {stored})"
        edges = work.table(f"FROM {finished(work, change(old), self.recipe, self.summary.notes)}")
        same = " AND ".join(f"stored.{name} = touched.{name}" for name in columns.split(", "))
        self.run(f"DELETE FROM {self.edges} AS stored USING {touched} AS touched WHERE {same}")
        self.run(f"INSERT INTO {self.edges} BY NAME FROM {edges}")

    def _create_edges(self, edges: str) -> None:
        defaults = {"snapshot": literal(ALL), "weight": "1", "count": "1"}
        columns = (
            f"{quote(name)} {kind}" + (f" DEFAULT {defaults[name]}" if name in defaults else "")
            for name, kind in column_types(self.work.cursor, edges).items()
        )
        self.run(f"CREATE TABLE {self.edges} ({', '.join(columns)}); INSERT INTO {self.edges} FROM {edges}")

    def _register(self, built: Built, edges: str, records: str) -> None:
        """Enter the nodes and snapshots of newly written edges. A filter leaves out edges, but no nodes."""
        self.add_nodes(self.stored.nodes_in(records) if self.recipe.drops_rows else _ends(edges))
        if built.members:
            self.add_isolated(built.members)
        if built.periods:
            bounds = ", ".join(first_moment(bound, self.recipe.period_timezone) for bound in ("starts_at", "ends_at"))
            self.run(
                f"""INSERT INTO graphdb_snapshots (graph, snapshot, position, starts_at, ends_at)
                    SELECT {literal(self.graph)}, snapshot, 0, {bounds} FROM {built.periods}
                    WHERE snapshot NOT IN (SELECT snapshot FROM graphdb_snapshots WHERE {self.this})"""
            )

    def add_nodes(self, rows: str) -> None:
        """Add those of the nodes that the graph does not have yet."""
        self.run(f"INSERT INTO {self.nodes} (node) SELECT node FROM {rows} EXCEPT SELECT node FROM {self.nodes}")

    def add_isolated(self, members: str) -> None:
        """Enter (snapshot, node) rows, so that those without an edge still belong to their snapshot."""
        alone = self.work.table(
            f"SELECT snapshot, node FROM {members} EXCEPT SELECT snapshot, unnest([source, target]) FROM {self.edges}"
        )
        self.add_nodes(alone)
        if not self.recipe.every:
            self.place_labels([label for (label,) in self.work.rows(f"SELECT DISTINCT snapshot FROM {alone}")])
        self.run(
            f"""INSERT INTO graphdb_isolated_nodes SELECT {literal(self.graph)}, * FROM {alone} WHERE snapshot <> '{ALL}'
                EXCEPT FROM graphdb_isolated_nodes WHERE {self.this}"""
        )

    def add_labels(self, labels: list[str]) -> None:
        """Enter snapshots that have no times. New labels follow the old ones."""
        self.run(
            f"""INSERT INTO graphdb_snapshots (graph, snapshot, position)
                SELECT {literal(self.graph)}, label, place + (SELECT count(*) FROM graphdb_snapshots WHERE {self.this})
                FROM unnest(?::VARCHAR[]) WITH ORDINALITY AS given(label, place)
                WHERE label NOT IN (SELECT snapshot FROM graphdb_snapshots WHERE {self.this})""",
            [labels],
        )

    def place_labels(self, labels: list[str]) -> None:
        """Enter snapshots that have no place yet. Labels that were in natural order stay so."""
        stored = self.stored.labels(self.work.cursor)
        if set(labels) - set(stored) and stored == catalog.in_stored_order(self.work.cursor, None, stored):
            ordered = catalog.in_stored_order(self.work.cursor, None, {*stored, *labels})
            self.add_labels(labels)
            self.run(f"UPDATE graphdb_snapshots SET position = list_position(?, snapshot) WHERE {self.this}", [ordered])

    def finish(self) -> None:
        """Bring the catalog and the summary up to date."""
        catalog.save_graph(self.work.cursor, self.stored)
        isolated = self.stored.isolated_nodes
        snapshots = self.work.table(
            f"""WITH held AS (SELECT coalesce(snapshot, '{ALL}') AS snapshot FROM {self.edges} UNION SELECT snapshot FROM {isolated})
                SELECT {literal(self.graph)} AS graph, snapshot,
                       row_number() OVER (ORDER BY ends_at, position, snapshot) AS position, starts_at, ends_at
                FROM (FROM held UNION ALL SELECT '{ALL}' WHERE NOT EXISTS (FROM held))
                LEFT JOIN (FROM graphdb_snapshots WHERE {self.this}) USING (snapshot)"""
        )
        self.run(f"DELETE FROM graphdb_snapshots WHERE {self.this}")
        self.run(f"INSERT INTO graphdb_snapshots FROM {snapshots} ORDER BY position")
        summarise(self.work, self.graph, self.summary)
        if self.summary.nodes <= _COMPARED_NODES and self.recipe.names == "exact":
            self._warn_of_lookalikes()

    def say_what_is_empty(self, before: list[str]) -> None:
        """After `finish`, name the snapshots that were listed `before` or have records, and are not listed now."""
        listed = {ALL, *self.summary.snapshots}
        if gone := [label for label in before if label not in listed]:
            noun, pronoun = ("snapshot", "it") if len(gone) == 1 else ("snapshots", "them")
            self.summary.removed.append(f"The {noun} {some_labels(gone)} went, since no edge is left in {pronoun}.")
        with_rows = snapshot_labels_in(self.work, self.records, self.recipe) if self.recipe.drops_rows else []
        if empty := [label for label in with_rows if label not in listed and label not in gone]:
            self.summary.notes.append(
                f"The filter leaves no edge in {some_labels(empty)}, and a snapshot without edges is not listed."
            )

    def _warn_of_lookalikes(self) -> None:
        form = r"rtrim(regexp_replace(lower(node), '\pZ+', ' ', 'g'), '.')"
        differences = "case, spacing or a last point"
        if self.recipe.kind == "groups":
            turned = r"regexp_replace(strip_accents(lower(node)), '^([^,]+), *([^,]+)$', '\2 \1')"
            form = rf"if(regexp_matches(node, '\pL'), trim(regexp_replace({turned}, '[\pZ.-]+', ' ', 'g')), node)"
            differences = "case, spacing, accents, stops or order"
        alike = self.work.rows(
            f"SELECT min(node), max(node) FROM {self.nodes} GROUP BY {form} HAVING count(*) > 1 ORDER BY 1"
        )
        if alike:
            self.summary.notes.append(
                f"Ids such as {alike[0][0]!r} and {alike[0][1]!r} differ only in {differences}, and are separate nodes "
                f"({counted(len(alike), 'such set')}); --names folded joins them, at ingest or in a recut."
            )


def _ends(rows: str) -> str:
    return f"(SELECT source AS node FROM {rows} UNION SELECT target FROM {rows})"


def summarise(work: Workspace, name: str, summary: Summary) -> None:
    """Put the graph's present sizes into the summary."""
    graph = catalog.require_graph(work.cursor, name)
    summary.directed = graph.recipe.directed
    summary.nodes = work.value(f"SELECT count(*) FROM {graph.nodes}")
    query = f"SELECT count(*), count(*) FILTER (source = target) FROM {graph.edges}"
    summary.edges, summary.self_loops = work.rows(query)[0]
    summary.snapshots = graph.labels(work.cursor)
