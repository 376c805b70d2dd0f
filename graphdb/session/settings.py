"""Keeps a user's settings and temporary tables from changing what our own SQL means."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from graphdb.storage.connection import Cursor
from graphdb.storage.names import literal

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


class Surroundings(NamedTuple):
    unusual: dict[str, str]
    """The settings that differ from ours, with their values."""
    may_hide_tables: bool
    """Whether a graph's tables may not be the file's, through a search path or a temporary object of their name."""


def look_around(cursor: Cursor) -> Surroundings:
    names = "(?i)^graphdb_(graphs|snapshots|isolated_nodes)$|_(edges|nodes)$"
    ((may_hide_tables, *values),) = cursor.execute(
        f"""SELECT current_setting('search_path') <> ''
                   OR EXISTS (FROM duckdb_tables() WHERE temporary AND regexp_matches(table_name, '{names}'))
                   OR EXISTS (FROM duckdb_views() WHERE temporary AND regexp_matches(view_name, '{names}')),
                   {", ".join(map(_value_of, USUAL))}"""
    ).fetchall()
    unusual = {name: value for name, value in zip(USUAL, values, strict=True) if value != USUAL[name]}
    return Surroundings(unusual, may_hide_tables)


def make_usual(cursor: Cursor, unusual: Mapping[str, str]) -> None:
    for name in unusual:
        cursor.execute(f"SET SESSION {name} = {literal(USUAL[name])}")


def restore(cursor: Cursor, unusual: Mapping[str, str]) -> None:
    for name, value in unusual.items():
        cursor.execute(f"RESET SESSION {name}")  # so that a global value shows through again
        if cursor.execute(f"SELECT {_value_of(name)}").fetchall() != [(value,)]:
            cursor.execute(f"SET SESSION {name} = {literal(value)}")


def _value_of(name: str) -> str:
    return f"current_setting('{name}')::VARCHAR"
