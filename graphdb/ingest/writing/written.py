"""`graphdb_written_values`: attribute values as their files wrote them, so that a column can become text again.

A column of `1.10` and `NA` is stored as 1.1 and NULL. If a later file brings `unknown`, the column must be text, and
must then hold what one load of both files would have given. So each value that is written otherwise than its plain
text is kept, under a key of its row. A value that was edited in SQL no longer matches its entry, and stays as edited.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from graphdb.ingest.workspace import Workspace
from graphdb.storage.names import constant, literal, quote
from graphdb.storage.recipe import AS_GIVEN
from graphdb.storage.tables import column_types

_TABLE = "graphdb_written_values"


def plain_text(value: str, kind: str) -> str:
    """Return SQL for the shortest usual text of a typed value. It stays the same when the value's type is widened."""
    if kind == "DOUBLE":
        is_whole = f"{value} = trunc({value}) AND abs({value}) < 1e15"
        return f"CASE WHEN {is_whole} THEN {value}::BIGINT::VARCHAR ELSE {value}::VARCHAR END"
    if kind == "TIMESTAMP":
        return f"CASE WHEN {value} = {value}::DATE THEN {value}::DATE::VARCHAR ELSE {value}::VARCHAR END"
    return f"{value}::VARCHAR"


def node_key(node: str) -> str:
    """Return SQL for the key of a node's row."""
    return _key([node])


def _key(texts: list[str]) -> str:
    # MD5, since DuckDB's own hash may change between versions.
    return f"md5_number_lower(concat_ws(chr(31), {', '.join(texts)}))"


def _row_key(columns: Mapping[str, str]) -> str:
    """Return SQL for a row's key. That of a record is made of what no append and no recut changes."""
    if "source" not in columns and "members" not in columns:
        return node_key("node")
    texts = []
    for name in ("source", "target", "members"):
        if name in columns:
            given = f"coalesce({name}{AS_GIVEN}, {name})" if name + AS_GIVEN in columns else name
            texts.append(f"list_sort({given})::VARCHAR" if name == "members" else given)
    if "time" in columns:
        texts.append("epoch_us(time)")
    return _key(texts + [name for name in ("weight", "group_id", "snapshot") if name in columns])


def unusual_values(work: Workspace, rows: str, texts: Mapping[str, str]) -> str | None:
    """Return a table of the entries for these rows, or None if they need none.

    `texts` gives, for each typed column, the column of `rows` that holds its values as they were written.
    """
    columns = column_types(work.cursor, rows)
    values = [plain_text(quote(name), columns[name]) for name in texts]
    written = [quote(text) for text in texts.values()]
    differs = [
        f"({text} IS NOT NULL AND {text} IS DISTINCT FROM {value})" for text, value in zip(written, values, strict=True)
    ]
    node = "node," if "source" not in columns and "members" not in columns else ""
    cells = f"""SELECT {node} unnest({constant([*texts])}) AS column_name, {_row_key(columns)} AS row_key,
                       unnest([{", ".join(values)}]) AS value, unnest([{", ".join(written)}]) AS written
                FROM {rows} WHERE list_contains([{", ".join(differs)}], true)"""
    table = work.table(f"FROM ({cells}) WHERE written IS NOT NULL AND written IS DISTINCT FROM value")
    return table if work.value(f"SELECT count(*) FROM {table}") else None


@dataclass(frozen=True)
class WrittenValues:
    """The entries for one of a graph's tables."""

    work: Workspace
    graph: str
    kind: str
    """'records' or 'nodes'."""

    @property
    def _own(self) -> str:
        return f"graph = {literal(self.graph)} AND kind = {literal(self.kind)}"

    def of_column(self, name: str) -> str:
        """Return a relation of one column's entries."""
        return f"(FROM {_TABLE} WHERE {self._own} AND column_name = {literal(name)})"

    def keys_of(self, rows: str) -> str:
        """Return a subquery of the keys of these rows."""
        return f"(SELECT {_row_key(column_types(self.work.cursor, rows))} FROM {rows})"

    def enter(self, entries: str, rows: str | None = None) -> None:
        """Store what `unusual_values` gave. With `rows`, only the entries of those."""
        chosen = f"WHERE row_key IN {self.keys_of(rows)}" if rows else ""
        key = node_key("node") if self.kind == "nodes" else "row_key"  # a rule for names may have changed the node
        self.work.cursor.execute(
            f"""INSERT INTO {_TABLE} SELECT {literal(self.graph)}, {literal(self.kind)}, column_name, {key}, value, written
                FROM {entries} {chosen}"""
        )

    def forget(self, rows: str) -> None:
        """Delete the entries of rows that go, in the columns that these rows have."""
        columns = column_types(self.work.cursor, rows)
        for (name,) in self.work.rows(f"SELECT DISTINCT column_name FROM {_TABLE} WHERE {self._own}"):
            if name not in columns:
                continue
            # Several records may have one key, while a node's earlier value goes whatever it was.
            same_value = "true" if self.kind == "nodes" else "entry.value IS NOT DISTINCT FROM gone.value"
            self.work.cursor.execute(
                f"""DELETE FROM {_TABLE} AS entry
                    USING (SELECT {_row_key(columns)} AS row_key, {plain_text(quote(name), columns[name])} AS value FROM {rows}) gone
                    WHERE {self._own} AND column_name = {literal(name)} AND entry.row_key = gone.row_key AND {same_value}"""
            )

    def forget_column(self, name: str) -> None:
        """Delete all of a column's entries."""
        self.work.cursor.execute(f"DELETE FROM {_TABLE} WHERE {self._own} AND column_name = {literal(name)}")

    def follow_nodes(self, moves: str) -> None:
        """Give the entries to the nodes' new names. `moves` has the columns `old` and `node`."""
        self.work.cursor.execute(
            f"""UPDATE {_TABLE} SET row_key = {node_key("moves.node")} FROM {moves} AS moves
                WHERE {self._own} AND row_key = {node_key("moves.old")} AND moves.node <> moves.old"""
        )

    def restore(self, table: str, name: str) -> None:
        """Put a column's values back as they were written. It holds their plain text, and its entries go."""
        column = quote(name)
        key = _row_key(column_types(self.work.cursor, table))
        # Rows with equal keys and values are matched with their entries one to one.
        copy = "row_number() OVER (PARTITION BY row_key, value) AS copy"
        changes = self.work.table(
            f"""SELECT stored.id, entry.written
                FROM (SELECT *, {copy} FROM (SELECT rowid AS id, {key} AS row_key, {column} AS value FROM {table})) stored
                JOIN (SELECT *, {copy} FROM {self.of_column(name)}) entry
                ON stored.row_key = entry.row_key AND stored.copy = entry.copy AND stored.value IS NOT DISTINCT FROM entry.value"""
        )
        self.work.cursor.execute(
            f"UPDATE {table} AS stored SET {column} = changes.written FROM {changes} AS changes WHERE stored.rowid = changes.id"
        )
        self.forget_column(name)
