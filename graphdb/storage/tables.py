"""Tables by their full names, their columns, and the mark by which graphdb knows a table as its own."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from graphdb.storage.connection import Cursor, scalar
from graphdb.storage.names import literal, quote

MAIN = "main"


@dataclass(frozen=True)
class Table:
    """A table's full name, which no temporary table, search path or attached database can hide."""

    database: str
    schema: str
    name: str

    @classmethod
    def in_main(cls, cursor: Cursor, name: str) -> Table:
        """Return the table of this name in the database's main schema."""
        return cls(current_database(cursor), MAIN, name)

    def __str__(self) -> str:
        return ".".join(map(quote, (self.database, self.schema, self.name)))

    def exists(self, cursor: Cursor) -> bool:
        """Tell whether there is a table or a view of this name."""
        query = f"""SELECT true FROM duckdb_tables() WHERE {self.listed_as("table_name")}
                    UNION ALL SELECT true FROM duckdb_views() WHERE {self.listed_as("view_name")}"""
        return bool(scalar(cursor, query))

    def has_mark(self, cursor: Cursor, mark: str) -> bool:
        """Tell whether the table exists and carries the mark."""
        return bool(scalar(cursor, f"SELECT {carries(mark)} FROM duckdb_tables() WHERE {self.listed_as('table_name')}"))

    def set_mark(self, cursor: Cursor, mark: str) -> None:
        """Mark the table as graphdb's own. A comment that the user has put on it stays."""
        column = next(name for name, kind in column_types(cursor, str(self)).items() if kind == "VARCHAR")
        cursor.execute(f"ALTER TABLE {self} ALTER {quote(column)} SET DEFAULT {marking_default(mark)}")
        if not self.comment(cursor):
            cursor.execute(f"COMMENT ON TABLE {self} IS {literal(mark)}")

    def comment(self, cursor: Cursor) -> str | None:
        """Return the table's comment, if it has one."""
        comment: str | None = scalar(
            cursor, f"SELECT comment FROM duckdb_tables() WHERE {self.listed_as('table_name')}"
        )
        return comment

    @contextmanager
    def keeping_comments(self, cursor: Cursor) -> Iterator[None]:
        """Give the comments of the table and its columns to the table that the block makes in its place."""
        own = self.comment(cursor)
        query = f"""SELECT column_name, comment FROM duckdb_columns()
                    WHERE {self.listed_as("table_name")} AND comment IS NOT NULL"""
        of_columns = cursor.execute(query).fetchall()
        yield
        if own:
            cursor.execute(f"COMMENT ON TABLE {self} IS {literal(own)}")
        for column, comment in of_columns:
            if column in column_types(cursor, str(self)):
                cursor.execute(f"COMMENT ON COLUMN {self}.{quote(column)} IS {literal(comment)}")

    def listed_as(self, name_column: str) -> str:
        """Return the condition that finds the table in one of DuckDB's lists, such as `duckdb_tables()`."""
        return (
            f"database_name = {literal(self.database)} AND schema_name = {literal(self.schema)} "
            f"AND lower({name_column}) = lower({literal(self.name)})"
        )


def marking_default(mark: str) -> str:
    """Return a column default that is NULL, and spells out the mark.

    The mark is the table's comment too, but users write comments of their own. DuckDB has no other place for a tag.
    """
    return f"CASE WHEN false THEN {literal(mark)} END"


def carries(mark: str) -> str:
    """Return the condition that a row of `duckdb_tables()` is a table with the mark."""
    return f"(comment IS NOT DISTINCT FROM {literal(mark)} OR contains(sql, {literal(f'THEN ({literal(mark)})')}))"


def current_database(cursor: Cursor) -> str:
    """Return the name by which SQL knows the open file."""
    return str(scalar(cursor, "SELECT current_database()"))


def column_types(cursor: Cursor, relation: str) -> dict[str, str]:
    """Return the columns of a quoted table name or a bracketed query, with their SQL types."""
    return {column[0]: str(column[1]) for column in cursor.execute(f"SELECT * FROM {relation} LIMIT 0").description}


def is_numeric(kind: str) -> bool:
    """Tell whether values of this SQL type can serve as numbers."""
    return bool(re.fullmatch(r"U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|BIGNUM|FLOAT|DOUBLE|BOOLEAN|DECIMAL\(.*\)", kind))
