"""What a key must be before rows are matched by it."""

from __future__ import annotations

from graphdb.ingest.workspace import Workspace
from graphdb.runtime.errors import GraphDBError
from graphdb.storage.names import quote
from graphdb.storage.tables import column_types


def is_shared(key: list[str]) -> bool:
    """Tell whether several rows share a key.

    That is so where each member of a group has a row, and the key is the group's id.
    """
    return key == ["group_id"]


def check_can_adopt(work: Workspace, graph: str, records: str | None, key: list[str], load_anew: str) -> None:
    """Refuse a key for a graph that was loaded without one, unless it tells the stored rows apart."""
    types = column_types(work.cursor, records) if records else {}
    if missing := [name for name in key if name not in types]:
        raise GraphDBError(
            f"{graph} keeps no column {missing[0]!r} for --key to find its rows by; keep --key, and {load_anew}."
        )
    if is_shared(key):
        return
    complete = " AND ".join(f"{quote(name)} IS NOT NULL" for name in key)
    listed = ", ".join(map(quote, key))
    query = f"SELECT {listed} FROM {records} WHERE {complete} GROUP BY ALL HAVING count(*) > 1 ORDER BY ALL LIMIT 1"
    if twice := work.rows(query):
        raise GraphDBError(
            f"{graph} holds several rows with the key {', '.join(map(str, twice[0]))!r}; give --key columns that tell "
            f"its rows apart, or {load_anew}."
        )
