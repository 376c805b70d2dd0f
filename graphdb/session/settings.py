"""Keeps a user's settings and temporary tables from changing what our own SQL means."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress

import duckdb

from graphdb.runtime.errors import UsageError
from graphdb.storage.connection import Cursor, scalar
from graphdb.storage.names import literal, quote
from graphdb.storage.tables import MAIN, Table, current_database

USUAL = {
    "default_collation": "",
    "default_order": "ASCENDING",
    "default_null_order": "NULLS_LAST",
    "integer_division": "false",
    "ieee_floating_point_ops": "true",
    "scalar_subquery_error_on_multiple_rows": "true",
    "TimeZone": "UTC",
    "Calendar": "gregorian",
}
SEARCH_PATH = "search_path"


class HiddenCatalogError(UsageError):
    """A temporary table or view has the name of one of the catalog's tables."""


def unusual_settings(cursor: Cursor) -> dict[str, str]:
    """Return the settings that differ from ours, with their values. Refuse to go on if the catalog is hidden."""
    usual = USUAL | {SEARCH_PATH: ""}
    ((hidden, *values),) = cursor.execute(
        f"""WITH objects AS MATERIALIZED (
                SELECT lower(table_name) AS name, temporary FROM duckdb_tables()
                UNION ALL SELECT lower(view_name), true FROM duckdb_views() WHERE temporary
            )
            SELECT (SELECT min(name) FROM (
                        SELECT name FROM objects WHERE starts_with(name, 'graphdb_')
                        GROUP BY name HAVING bool_or(temporary) AND NOT bool_and(temporary))),
                   {", ".join(map(_value_of, usual))}"""
    ).fetchall()
    if hidden:
        raise HiddenCatalogError(
            f"The temporary {hidden} hides graphdb's own table of that name; drop temp.{hidden}, or rename it."
        )
    return {name: value for name, value in zip(usual, values, strict=True) if value != usual[name]}


def make_usual(cursor: Cursor, unusual: Mapping[str, str]) -> None:
    """Give these settings our values for the session."""
    for name, value in unusual.items():
        if name == SEARCH_PATH:
            _find_the_catalog(cursor, value)
        else:
            cursor.execute(f"SET SESSION {name} = {literal(USUAL[name])}")


def _find_the_catalog(cursor: Cursor, path: str) -> None:
    """After USE of an attached database that has no catalog, put our own first. Any schema falls back on main."""
    if Table.in_main(cursor, "graphdb_graphs").exists(cursor):
        return
    cursor.execute(f"RESET SESSION {SEARCH_PATH}")
    set_search_path(cursor, f"{quote(current_database(cursor))}.{MAIN},{path}")


def search_path(cursor: Cursor) -> str:
    """Return the schemas in which the session looks for a table without a full name."""
    return str(scalar(cursor, f"SELECT {_value_of(SEARCH_PATH)}"))


def set_search_path(cursor: Cursor, path: str) -> None:
    """Set the session's search path, or the usual one if this names a schema that is gone."""
    cursor.execute(f"RESET SESSION {SEARCH_PATH}")
    if path:
        with suppress(duckdb.CatalogException):
            cursor.execute(f"SET SESSION {SEARCH_PATH} = {literal(path)}")


def restore(cursor: Cursor, unusual: Mapping[str, str]) -> None:
    """Give these settings back the values that the user had set."""
    for name, value in unusual.items():
        cursor.execute(f"RESET SESSION {name}")  # so that a global value shows through again
        if cursor.execute(f"SELECT {_value_of(name)}").fetchall() != [(value,)]:
            cursor.execute(f"SET SESSION {name} = {literal(value)}")


def _value_of(name: str) -> str:
    return f"current_setting('{name}')::VARCHAR"
