"""PostgreSQL's types, and which of them stands for each of DuckDB's."""

from __future__ import annotations

import functools
import re
from dataclasses import dataclass
from typing import NamedTuple

TEXT = 0
BINARY = 1
"""The two formats of a value."""


@dataclass(frozen=True)
class PgType:
    """One of PostgreSQL's types, as its catalog describes it."""

    oid: int
    name: str
    sql_name: str
    size: int
    category: str
    duckdb: str
    """The DuckDB type that holds all its values. There is none for numeric, which is carried as text."""
    array_oid: int = 0
    element: PgType | None = None

    @property
    def declared(self) -> str:
        """The type of a parameter while its statement is described."""
        if self.element:
            return f"{self.element.declared}[]"
        return "DECIMAL(18,3)" if self.name == "numeric" else self.duckdb


_SCALARS = [
    PgType(16, "bool", "boolean", 1, "B", "BOOLEAN", 1000),
    PgType(17, "bytea", "bytea", -1, "U", "BLOB", 1001),
    PgType(18, "char", '"char"', 1, "Z", "VARCHAR", 1002),
    PgType(19, "name", "name", 64, "S", "VARCHAR", 1003),
    PgType(20, "int8", "bigint", 8, "N", "BIGINT", 1016),
    PgType(21, "int2", "smallint", 2, "N", "SMALLINT", 1005),
    PgType(22, "int2vector", "int2vector", -1, "U", "VARCHAR", 1006),
    PgType(23, "int4", "integer", 4, "N", "INTEGER", 1007),
    PgType(25, "text", "text", -1, "S", "VARCHAR", 1009),
    PgType(26, "oid", "oid", 4, "N", "UINTEGER", 1028),
    PgType(114, "json", "json", -1, "U", "JSON", 199),
    PgType(700, "float4", "real", 4, "N", "FLOAT", 1021),
    PgType(701, "float8", "double precision", 8, "N", "DOUBLE", 1022),
    PgType(1042, "bpchar", "character", -1, "S", "VARCHAR", 1014),
    PgType(1043, "varchar", "character varying", -1, "S", "VARCHAR", 1015),
    PgType(1082, "date", "date", 4, "D", "DATE", 1182),
    PgType(1083, "time", "time without time zone", 8, "D", "TIME", 1183),
    PgType(1114, "timestamp", "timestamp without time zone", 8, "D", "TIMESTAMP", 1115),
    PgType(1184, "timestamptz", "timestamp with time zone", 8, "D", "TIMESTAMP WITH TIME ZONE", 1185),
    PgType(1186, "interval", "interval", 16, "T", "INTERVAL", 1187),
    PgType(1266, "timetz", "time with time zone", 12, "D", "TIME WITH TIME ZONE", 1270),
    PgType(1560, "bit", "bit", -1, "V", "BIT", 1561),
    PgType(1562, "varbit", "bit varying", -1, "V", "BIT", 1563),
    PgType(1700, "numeric", "numeric", -1, "N", "VARCHAR", 1231),
    PgType(2249, "record", "record", -1, "P", "VARCHAR", 2287),
    PgType(2950, "uuid", "uuid", 16, "U", "UUID", 2951),
    PgType(3802, "jsonb", "jsonb", -1, "U", "JSON", 3807),
]
_ARRAYS = [
    PgType(one.array_oid, f"_{one.name}", f"{one.sql_name}[]", -1, "A", f"{one.duckdb}[]", element=one)
    for one in _SCALARS
]
BY_OID = {one.oid: one for one in (*_SCALARS, *_ARRAYS)}
BY_NAME = {one.name: one for one in BY_OID.values()}

# The first pattern that matches the start of DuckDB's name counts. The rest is text.
_FOR_DUCKDB = {
    "BOOLEAN": "bool",
    "U?TINYINT|SMALLINT": "int2",
    "USMALLINT|INTEGER": "int4",
    "UINTEGER|BIGINT": "int8",
    "UBIGINT|U?HUGEINT|BIGNUM|DECIMAL": "numeric",
    "FLOAT": "float4",
    "DOUBLE": "float8",
    "BLOB": "bytea",
    "BIT": "varbit",
    "UUID": "uuid",
    "DATE": "date",
    "INTERVAL": "interval",
    "TIMESTAMP WITH|TIMESTAMPTZ(_NS)?": "timestamptz",
    "TIMESTAMP(_[A-Z]+)?": "timestamp",
    "TIME WITH": "timetz",
    "TIME(_NS)?": "time",
    "JSON|STRUCT|MAP|UNION|TUPLE|VARIANT": "json",
}
NULL = '"NULL"'
_LIST = re.compile(r"\[\d*\]$")


class Column(NamedTuple):
    """A column as a client sees it. The modifier holds a decimal's precision and scale, and is otherwise -1."""

    name: str
    type: PgType
    modifier: int = -1


def element_of(duckdb_type: str) -> str | None:
    """Return the type of a list's elements, or None if the type is no list."""
    return _LIST.sub("", duckdb_type) if duckdb_type.endswith("]") else None


@functools.lru_cache(1000)
def pg_type_of(duckdb_type: str, in_catalog: bool = False) -> PgType:
    """Return the PostgreSQL type that stands for a DuckDB type.

    PostgreSQL's arrays are rectangular, so a list of lists is JSON. In the catalog, UINTEGER is oid and an ENUM is
    char.
    """
    if element := element_of(duckdb_type):
        return BY_NAME["json"] if element_of(element) else BY_OID[pg_type_of(element, in_catalog).array_oid]
    if in_catalog and duckdb_type.startswith(("UINTEGER", "ENUM")):
        return BY_NAME["oid" if duckdb_type == "UINTEGER" else "char"]
    names = (name for pattern, name in _FOR_DUCKDB.items() if re.match(rf"({pattern})\b", duckdb_type))
    return BY_NAME[next(names, "text")]


def column_of(name: str, duckdb_type: str, in_catalog: bool = False) -> Column:
    """Describe a column of this DuckDB type for a client."""
    if in_catalog and name in ("indkey", "indoption") and duckdb_type == "VARCHAR":
        return Column(name, BY_NAME["int2vector"])
    digits = re.match(r"DECIMAL\((\d+), ?(\d+)\)", duckdb_type)
    modifier = (int(digits[1]) << 16 | int(digits[2])) + 4 if digits else -1
    return Column(name, pg_type_of(duckdb_type, in_catalog), modifier)
