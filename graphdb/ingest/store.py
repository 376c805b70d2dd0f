"""Writes a graph's tables and its catalog rows. Everything here runs inside the caller's transaction."""

from __future__ import annotations

from graphdb.errors import GraphDBError
from graphdb.ingest.edges import Built, build_edges, finished, merged
from graphdb.ingest.recipe import Recipe
from graphdb.ingest.summary import Summary, counted
from graphdb.ingest.workspace import Workspace
from graphdb.storage import catalog
from graphdb.storage.catalog import column_types, table_exists
from graphdb.storage.names import ALL, GRAPH_TABLES, graph_table, literal, quote

_COMPARED_NODES = 500_000
_NO_EDGES = "(SELECT '' AS snapshot, '' AS source, '' AS target, 1::DOUBLE AS weight, 1::BIGINT AS count LIMIT 0)"


class GraphWriter:
    def __init__(self, work: Workspace, graph: str, recipe: Recipe, summary: Summary) -> None:
        self.work, self.graph, self.recipe, self.summary = work, graph, recipe, summary
        self.run = work.cursor.execute
        self.nodes, self.edges, self.records = (graph_table(graph, kind) for kind in ("nodes", "edges", "records"))
        self.this = f"graph = {literal(graph)}"

    def create(self) -> None:
        for kind in GRAPH_TABLES:
            if table_exists(self.work.cursor, f"{self.graph}_{kind}"):
                raise GraphDBError(f"A table named {self.graph}_{kind} exists and stays; give the graph another name.")
        self.run(f"CREATE TABLE {self.nodes} (node VARCHAR)")
        self._create_edges(_NO_EDGES)

    def add_rows(self, kind: str, rows: str) -> None:
        """Append to one of the graph's tables, which is made or widened to take the rows."""
        table = graph_table(self.graph, kind)
        if table_exists(self.work.cursor, f"{self.graph}_{kind}"):
            self.widen(table, rows)
            self.run(f"INSERT INTO {table} BY NAME FROM {rows}")
        else:
            self.run(f"CREATE TABLE {table} AS FROM {rows}")

    def widen(self, table: str, rows: str) -> None:
        stored = {name.lower(): kind for name, kind in column_types(self.work.cursor, table).items()}
        for name, kind in column_types(self.work.cursor, rows).items():
            column = quote(name)
            if name.lower() not in stored:
                self.run(f"ALTER TABLE {table} ADD COLUMN {column} {kind}")
            elif kind != stored[name.lower()] and self.work.value(f"SELECT count({column}) FROM {rows}"):
                both = {kind, stored[name.lower()]}
                numbers = all(catalog.is_numeric(one) and one != "BOOLEAN" for one in both)
                whole = all(one in ("TINYINT", "SMALLINT", "INTEGER", "BIGINT") for one in both)
                wider = (
                    "BIGINT"
                    if whole
                    else "DOUBLE"
                    if numbers
                    else "TIMESTAMP"
                    if both == {"DATE", "TIMESTAMP"}
                    else "VARCHAR"
                )
                if not self.work.value(f"SELECT count({column}) FROM {table}"):
                    wider = kind
                if wider != stored[name.lower()]:
                    self.run(f"ALTER TABLE {table} ALTER {column} TYPE {wider}")

    def rebuild(self, records: str) -> None:
        """Make all edges anew."""
        built = build_edges(self.work, records, self.recipe, self.summary.notes)
        self.run(f"DROP TABLE {self.edges}")
        self._create_edges(finished(self.work, built.edges, self.recipe, self.summary.notes))
        if built.periods or built.members:
            self.run(f"DELETE FROM graphdb_isolated_nodes WHERE {self.this}")
        if built.periods:
            self.run(f"DELETE FROM graphdb_snapshots WHERE {self.this}")
        if self.recipe.is_filtered and self.recipe.kind == "pairs":
            self.add_nodes(_ends(records))
        self._register(built, self.edges)

    def merge(self, records: str) -> None:
        """Add new records to the edges as they stand, so that edits made in SQL are kept."""
        built = build_edges(self.work, records, self.recipe, self.summary.notes)
        new = self.work.table(f"FROM {built.edges}")
        only_stored = column_types(self.work.cursor, self.edges).keys() - column_types(self.work.cursor, new).keys()
        self.widen(self.edges, new)
        touched = f"snapshot IN (SELECT DISTINCT snapshot FROM {new})"
        ends = (
            ""
            if self.recipe.directed or self.recipe.sides
            else "REPLACE (least(source, target) AS source, greatest(source, target) AS target)"
        )
        old = f"SELECT * {'EXCLUDE (share)' * self.recipe.has_share} {ends} FROM {self.edges} WHERE {touched}"
        both = merged(self.work, f"({old} UNION ALL BY NAME FROM {new})", self.recipe, frozenset(only_stored))
        edges = self.work.table(f"FROM {finished(self.work, both, self.recipe, self.summary.notes)}")
        self.run(f"DELETE FROM {self.edges} WHERE {touched}")
        self.run(f"INSERT INTO {self.edges} BY NAME FROM {edges}")
        self._register(built, edges)

    def _create_edges(self, edges: str) -> None:
        defaults = {"snapshot": literal(ALL), "weight": "1", "count": "1"}
        columns = (
            f"{quote(name)} {kind}" + (f" DEFAULT {defaults[name]}" if name in defaults else "")
            for name, kind in column_types(self.work.cursor, edges).items()
        )
        self.run(f"CREATE TABLE {self.edges} ({', '.join(columns)}); INSERT INTO {self.edges} FROM {edges}")

    def _register(self, built: Built, edges: str) -> None:
        """Enter the nodes and snapshots of newly written edges."""
        self.add_nodes(_ends(edges))
        if built.members:
            self.add_isolated(built.members)
        if built.periods:
            self.run(
                f"""INSERT INTO graphdb_snapshots (graph, snapshot, position, starts_at, ends_at)
                    SELECT {literal(self.graph)}, snapshot, 0, starts_at, ends_at FROM {built.periods}
                    WHERE snapshot NOT IN (SELECT snapshot FROM graphdb_snapshots WHERE {self.this})"""
            )

    def add_nodes(self, rows: str) -> None:
        self.run(f"INSERT INTO {self.nodes} (node) SELECT node FROM {rows} EXCEPT SELECT node FROM {self.nodes}")

    def add_isolated(self, members: str) -> None:
        """Enter (snapshot, node) rows, so that those without an edge still belong to their snapshot."""
        alone = self.work.table(
            f"SELECT snapshot, node FROM {members} EXCEPT SELECT snapshot, unnest([source, target]) FROM {self.edges}"
        )
        self.add_nodes(alone)
        if not self.recipe.every:
            self._place_labels([label for (label,) in self.work.rows(f"SELECT DISTINCT snapshot FROM {alone}")])
        self.run(
            f"""INSERT INTO graphdb_isolated_nodes SELECT {literal(self.graph)}, * FROM {alone} WHERE snapshot <> '{ALL}'
                EXCEPT FROM graphdb_isolated_nodes WHERE {self.this}"""
        )

    def forget_snapshot(self, label: str) -> None:
        """Delete one snapshot's rows, and the nodes that nothing else mentions."""
        which = f"snapshot = {literal(label)}"
        mentions = f"""(SELECT snapshot, unnest([source, target]) AS node FROM {self.edges}
                        UNION ALL SELECT snapshot, node FROM graphdb_isolated_nodes WHERE {self.this})"""
        bare = "".join(
            f" AND {quote(name)} IS NULL" for name in column_types(self.work.cursor, self.nodes) if name != "node"
        )
        self.run(
            f"DELETE FROM {self.nodes} WHERE node IN (SELECT node FROM {mentions} GROUP BY 1 HAVING bool_and({which})) {bare}"
        )
        for table in [self.edges] + [self.records] * self.recipe.keeps_records:
            self.run(f"DELETE FROM {table} WHERE {which}")
        for table in ("graphdb_isolated_nodes", "graphdb_sources"):
            self.run(f"DELETE FROM {table} WHERE {self.this} AND {which}")

    def add_labels(self, labels: list[str]) -> None:
        """Enter snapshots that have no times. New labels follow the old ones."""
        self.run(
            f"""INSERT INTO graphdb_snapshots (graph, snapshot, position)
                SELECT {literal(self.graph)}, label, place + (SELECT count(*) FROM graphdb_snapshots WHERE {self.this})
                FROM unnest(?::VARCHAR[]) WITH ORDINALITY AS given(label, place)
                WHERE label NOT IN (SELECT snapshot FROM graphdb_snapshots WHERE {self.this})""",
            [labels],
        )

    def _place_labels(self, labels: list[str]) -> None:
        """Enter snapshots that have only isolated nodes. Labels that were in natural order stay so."""
        query = f"SELECT snapshot FROM graphdb_snapshots WHERE {self.this} ORDER BY position"
        stored = [label for (label,) in self.work.rows(query)]
        if set(labels) - set(stored) and stored == catalog.in_stored_order(self.work.cursor, None, stored):
            ordered = catalog.in_stored_order(self.work.cursor, None, {*stored, *labels})
            self.add_labels(labels)
            self.run(f"UPDATE graphdb_snapshots SET position = list_position(?, snapshot) WHERE {self.this}", [ordered])

    def finish(self) -> None:
        """Bring the catalog and the summary up to date."""
        catalog.save_graph(self.work.cursor, self.recipe.info(self.graph))
        isolated = catalog.isolated_nodes(self.graph)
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
        if self.summary.nodes <= _COMPARED_NODES:
            self._warn_of_lookalikes()

    def _warn_of_lookalikes(self) -> None:
        form = r"regexp_replace(lower(node), '\pZ+', ' ', 'g')"
        alike = self.work.rows(
            f"SELECT min(node), max(node) FROM {self.nodes} GROUP BY rtrim({form}, '.') HAVING count(*) > 1 ORDER BY 1"
        )
        if alike:
            self.summary.notes.append(
                f"Ids such as {alike[0][0]!r} and {alike[0][1]!r} differ only in case, spacing or a last point, "
                f"and are separate nodes ({counted(len(alike), 'such set')})."
            )


def _ends(rows: str) -> str:
    return f"(SELECT source AS node FROM {rows} UNION SELECT target FROM {rows})"


def summarise(work: Workspace, graph: str, summary: Summary) -> None:
    summary.directed = catalog.require_graph(work.cursor, graph).directed
    summary.nodes = work.value(f"SELECT count(*) FROM {graph_table(graph, 'nodes')}")
    query = f"SELECT count(*), count(*) FILTER (source = target) FROM {graph_table(graph, 'edges')}"
    summary.edges, summary.self_loops = work.rows(query)[0]
    query = f"SELECT snapshot FROM graphdb_snapshots WHERE graph = {literal(graph)} ORDER BY position"
    summary.snapshots = [label for (label,) in work.rows(query)]
