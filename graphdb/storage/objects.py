"""Lists the objects that a database stores, so that a copy can be compared with its source."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

from graphdb.storage.connection import Cursor, scalar
from graphdb.storage.names import literal, quote

FullName = tuple[str, ...]
"""An object's schemas, from the outermost in, and then its own name."""


class _Listing(NamedTuple):
    """Where DuckDB lists a kind of object, and which columns name one and define it."""

    function: str
    names: str
    definition: str
    condition: str = "true"


_LISTINGS = {
    "type": _Listing("duckdb_types", "type_name", "logical_type, labels, comment", "NOT internal"),
    "sequence": _Listing("duckdb_sequences", "sequence_name", "min_value, max_value, increment_by, cycle, comment"),
    "table": _Listing("duckdb_tables", "table_name", "comment"),
    "column": _Listing(
        "duckdb_columns",
        "table_name, column_name",
        "column_index, data_type, column_default, is_nullable, generation_expression, comment",
        "table_oid IN (SELECT table_oid FROM system.main.duckdb_tables())",
    ),
    "comment on": _Listing("duckdb_columns", "table_name, column_name", "comment", "comment IS NOT NULL"),
    "constraint on": _Listing("duckdb_constraints", "table_name", "constraint_text"),
    "index": _Listing("duckdb_indexes", "index_name", "table_name, is_unique, expressions, comment"),
    "view": _Listing("duckdb_views", "view_name", "sql, comment", "NOT internal"),
    "trigger": _Listing("duckdb_triggers", "table_name, trigger_name", "action_timing, event_manipulation, for_each"),
}


class StoredObject(NamedTuple):
    """One thing that a database stores, such as a table, a macro or a trigger, with its definition."""

    kind: str
    name: FullName
    definition: str = ""

    def __str__(self) -> str:
        return f"the {self.kind} {'.'.join(self.name).removeprefix('main.')}"


def in_sql(name: FullName) -> str:
    """Write a name for a query."""
    return ".".join(map(quote, name))


def schema_names(cursor: Cursor, database: str | None = None) -> dict[int, FullName]:
    """Return each schema's full name by its number. Schemas nest, so the last name alone may be ambiguous."""
    rows = _listed(cursor, database, "duckdb_schemas", "oid, schema_name, parent_schema_oid")
    schemas = {number: (name, parent) for number, name, parent in rows}

    def full_name(number: int | None) -> FullName:
        if number is None:
            return ()
        name, parent = schemas[number]
        return (*full_name(parent), name)

    return {number: full_name(number) for number in schemas}


def stored_objects(cursor: Cursor, database: str | None = None) -> set[StoredObject]:
    """Return all objects of a database, by default the current one. The positions of sequences are left out."""
    schemas = schema_names(cursor, database)
    objects = {StoredObject("schema", name) for name in schemas.values()}
    for kind, listing in _LISTINGS.items():
        columns = f"schema_oid, [{listing.names}], {listing.definition}"
        for schema, name, *facts in _listed(cursor, database, listing.function, columns, listing.condition):
            objects.add(StoredObject(kind, (*schemas[schema], *name), repr(facts)))
    # DuckDB gives no number for the schema of a macro, only the innermost name.
    columns = "schema_name, function_name, function_type, parameters, macro_definition, comment"
    for schema, name, *facts in _listed(cursor, database, "duckdb_functions", columns, "NOT internal"):
        objects.add(StoredObject("macro", (schema, name), repr(facts)))
    return objects


def trigger_statements(cursor: Cursor) -> list[str]:
    """Return the statements that create the current database's triggers."""
    return [statement for _, statement in sorted(_listed(cursor, None, "duckdb_triggers", "trigger_oid, sql"))]


def first_forward_reference(cursor: Cursor) -> tuple[StoredObject, StoredObject] | None:
    """Find a type or a view that depends on one that DuckDB's COPY takes after it, and return the two."""
    dependencies = cursor.execute("SELECT objid, refobjid FROM system.main.duckdb_dependencies()").fetchall()
    schemas = schema_names(cursor)
    for kind in ("type", "view"):
        rows = _listed(cursor, None, f"duckdb_{kind}s", f"{kind}_oid, schema_oid, {kind}_name", "NOT internal")
        objects = {number: StoredObject(kind, (*schemas[schema], name)) for number, schema, name in rows}
        for needed, dependent in dependencies:
            if {needed, dependent} <= objects.keys() and _copy_order(objects[needed]) > _copy_order(objects[dependent]):
                return objects[dependent], objects[needed]
    return None


def first_default_naming_its_database(cursor: Cursor) -> StoredObject | None:
    """Find a column whose default draws from a sequence by a name that starts with the current database's."""
    database = scalar(cursor, "SELECT system.main.current_database()")
    qualified = re.compile(rf"""nextval\('"?{re.escape(database)}"?\.""", re.IGNORECASE)
    columns = "schema_oid, table_name, column_name, column_default"
    for schema, table, column, default in _listed(cursor, None, "duckdb_columns", columns):
        if qualified.search(default or ""):
            return StoredObject("column", (*schema_names(cursor)[schema], table, column))
    return None


def _copy_order(one: StoredObject) -> tuple[list[bytes], bytes]:
    """Return the key by which DuckDB copies objects: by name in any letter case, and a schema's own before those of its inner schemas."""
    *schemas, name = (part.encode().upper() for part in one.name)
    return schemas, name


def _listed(cursor: Cursor, database: str | None, function: str, columns: str, condition: str = "true") -> list[Any]:
    # By their full names, since the database's own macros may hide these functions.
    name = literal(database) if database else "system.main.current_database()"
    query = f"SELECT {columns} FROM system.main.{function}() WHERE database_name = {name} AND {condition}"
    return cursor.execute(query).fetchall()
