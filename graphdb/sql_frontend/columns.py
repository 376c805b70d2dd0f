"""Names the columns of a statement's tables from its text and the catalog.

DuckDB is not asked to bind them, since a probe that failed would abort the user's transaction.
"""

from __future__ import annotations

from graphdb.api.registry import all_procedures
from graphdb.sql_frontend.outline import (
    CLAUSE_STARTS,
    PIVOTS,
    Call,
    Outline,
    Table,
    alias_at,
    find_definition,
    has_ordinality,
)
from graphdb.sql_frontend.scan import Span, Statement
from graphdb.storage.connection import Cursor
from graphdb.storage.names import literal

UNKNOWN = "*"
"""Stands for columns that only DuckDB could name, such as a file's."""
_NAMED_AS_THEIR_COLUMN = {"range", "generate_series", "unnest"}


def stored_columns(cursor: Cursor, table: str, schema: str | None = None) -> list[str]:
    """Return the columns of a table or view in lower case, or none if it does not exist.

    `schema` may also name a database.
    """
    where = "in_search_path(database_name, schema_name)"
    if schema:
        where = f"{literal(schema)} IN (lower(schema_name), lower(database_name))"
    query = f"""SELECT list(lower(column_name) ORDER BY column_index) FROM duckdb_columns()
                WHERE lower(table_name) = {literal(table)} AND {where}
                GROUP BY database_name, schema_name ORDER BY database_name <> 'temp'"""
    rows = cursor.execute(query).fetchall()
    return list(rows[0][0]) if rows else []


class Columns:
    """Finds the names and columns of the tables in one statement."""

    def __init__(self, cursor: Cursor, statement: Statement, outline: Outline) -> None:
        self.cursor = cursor
        self.statement = statement
        self.outline = outline
        self._known: dict[int, list[str]] = {}

    def in_reach(self, call: Call) -> list[Table]:
        """Return the tables whose columns a table macro could use in the call's place."""
        found = [one for tables, limit in call.beside for one in tables if limit is None or one.start < limit]
        found = [one for one in found if not one.start <= call.span[0] < self._stop(one)]
        return [member for one in found for member in self._members(one)]

    def name_of(self, table: Table) -> str:
        """Return the table's alias, or else the last part of its name."""
        stop = self._stop(table)
        alias = alias_at(self.statement, table.start, stop)
        return self.statement.name(self._last_name(table) if alias is None else alias)

    def of(self, table: Table) -> list[str]:
        """Return the table's columns as the query sees them, after any renaming by its alias."""
        if table.start not in self._known:
            stop = self._stop(table)
            columns = self._own(table)
            if has_ordinality(self.statement, stop):
                columns = [*columns, "ordinality"]
            alias = alias_at(self.statement, table.start, stop)
            self._known[table.start] = columns if alias is None else self._renamed(columns, alias + 1)
        return self._known[table.start]

    def _members(self, table: Table) -> list[Table]:
        """Return the tables of a join in brackets that has no alias, and otherwise the table itself."""
        inner = self.outline.inside.get(table.start)
        is_join = inner and inner[0].start == table.start + 1
        if not is_join or alias_at(self.statement, table.start, self._stop(table)) is not None:
            return [table]
        return [member for one in inner or () for member in self._members(one)]

    def _last_name(self, table: Table) -> int:
        index = table.start
        while self.statement.word(index + 1) == ".":
            index += 2
        return index

    def _stop(self, table: Table) -> int:
        """Return the position after the table, before any alias."""
        word = self.statement.word
        index = self._last_name(table)
        stop = self.statement.after(index + 1 if word(index) != "(" and word(index + 1) == "(" else index)
        while word(index) == "VALUES" and word(stop) == "," and word(stop + 1) == "(":
            stop = self.statement.after(stop + 1)
        return stop

    def _renamed(self, columns: list[str], bracket: int) -> list[str]:
        given = [self.statement.name(start) for start, _ in self._items(bracket)]
        return given + (columns if UNKNOWN in columns[: len(given)] else columns[len(given) :])

    def _items(self, bracket: int) -> list[Span]:
        closed = self.statement.items(bracket) if self.statement.word(bracket) == "(" else None
        return closed[0] if closed else []

    def _own(self, table: Table) -> list[str]:
        word = self.statement.word
        index = self._last_name(table)
        name = self.statement.name(index)
        if word(index) == "(":
            return self._of_query(index)
        if word(index) == "VALUES":
            return [f"col{i}" for i in range(len(self._items(index + 1)))]
        if word(index + 1) == "(":
            return self._of_call(name, index + 1)
        if index == table.start and (definition := find_definition(name, table.scopes)):
            return self._renamed(self._of_query(definition.body), definition.span[0] + 1)
        schema = self.statement.name(index - 2) if index > table.start else None
        return stored_columns(self.cursor, name, schema) or [UNKNOWN]

    def _of_call(self, name: str, bracket: int) -> list[str]:
        if name not in all_procedures():
            return [name if name in _NAMED_AS_THEIR_COLUMN else UNKNOWN]
        parts = [
            self.statement.name(stop - 1) for at, stop in self._items(bracket) if self.statement.name(at) == "part"
        ]
        return ["snapshot", *all_procedures()[name].columns.get(parts[0] if parts else None, [UNKNOWN])]

    def _of_query(self, bracket: int) -> list[str]:
        word = self.statement.word
        tables = self.outline.inside[bracket]
        index = bracket + 1
        end = self.statement.after(bracket) - 1
        while index < end and word(index) not in ("SELECT", "VALUES", "UNION", "INTERSECT", "EXCEPT", *PIVOTS):
            index = self.statement.after(index)
        if word(index) == "SELECT":
            return [name for item in self._selected(index + 1, end) for name in self._of_item(item, tables)]
        if word(index) == "VALUES" and not tables:
            return self._own(Table(index, [], ()))
        if word(index) in PIVOTS or not tables:
            return [UNKNOWN]
        return [name for table in tables for name in self.of(table)]

    def _selected(self, index: int, end: int) -> list[Span]:
        word = self.statement.word
        spans = []
        if word(index) in ("DISTINCT", "ALL"):
            index = self.statement.after(index + 2) if word(index + 1) == "ON" else index + 1
        start = index
        while (
            index < end
            and word(index) not in CLAUSE_STARTS
            and (word(index) != "FROM" or word(index - 1) == "DISTINCT")
        ):
            if word(index) == ",":
                spans.append((start, index))
                start = index + 1
            index = self.statement.after(index)
        return [*spans, (start, index)] if start < index else spans

    def _of_item(self, item: Span, tables: list[Table]) -> list[str]:
        """Return the columns of one item of a SELECT.

        An unnamed expression gives '', which keeps the others' positions.
        """
        (start, stop) = item
        word = self.statement.word
        name = self.statement.name
        if word(start + 1) == ":":
            return [name(start)]
        if word(start) == "*":
            return self._of_star(start, stop, tables)
        if (word(start + 1), word(start + 2)) == (".", "*"):
            return self._of_star(start + 2, stop, [one for one in tables if self.name_of(one) == name(start)])
        if word(start) == "COLUMNS":
            return [UNKNOWN]
        before = word(stop - 2)
        is_named = stop - start == 1 or before[-1] in ".)]}'\"_" or before[-1].isalnum()
        return [name(stop - 1) if is_named and self.statement.is_name(stop - 1) else ""]

    def _of_star(self, star: int, stop: int, tables: list[Table]) -> list[str]:
        columns = [name for table in tables for name in self.of(table)]
        if star + 1 == stop:
            return columns
        if self.statement.word(star + 1) == "EXCLUDE" and self.statement.after(star + 2) == stop:
            excluded = {self.statement.name(index) for index in range(star + 2, stop)}
            return [name for name in columns if name not in excluded]
        return [UNKNOWN]
