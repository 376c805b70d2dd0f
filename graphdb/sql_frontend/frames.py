"""Tables of the caller's that SQL reads by name, as temporary views of a session."""

from __future__ import annotations

from typing import TYPE_CHECKING

from graphdb.runtime.errors import LimitError, NotFoundError, UsageError, suggest
from graphdb.runtime.progress import Monitor
from graphdb.session.session import Session
from graphdb.storage.connection import Cursor, scalar

if TYPE_CHECKING:
    import pyarrow as pa

_MOST_FRAMES = 1000


def register(session: Session, name: str, table: pa.Table) -> None:
    """Let the session's SQL read the table as `name`. Refuse a name that would hide a table, and too much data."""
    key = name.lower()
    _require_idle(session)
    if key.startswith("graphdb_") or (key not in session.frames and _exists(session.cursor, key)):
        raise UsageError(f"{name} would hide a table or view of that name; register the frame under another.")
    sizes = session.frames | {key: _size(table)}
    if sum(sizes.values()) > (most := session.file.bounds.gathered_bytes) or len(sizes) > _MOST_FRAMES:
        raise LimitError(
            f"A session may hold {_MOST_FRAMES:,} frames of {most / 2**20:,.0f} MB together; unregister some, or store them as tables."
        )
    session.cursor.register(name, table)
    session.frames = sizes
    session.made_temporary_objects = True
    session.fact_cache.forget_surroundings()


def unregister(session: Session, name: str) -> None:
    """Remove a registered frame, or raise `NotFoundError`."""
    _require_idle(session)
    if name.lower() not in session.frames:
        raise NotFoundError(f"No frame is registered as {name!r}; {suggest(name, session.frames)}")
    session.cursor.unregister(name)
    del session.frames[name.lower()]
    session.fact_cache.forget_surroundings()


def give_way_to_tables(session: Session, monitor: Monitor) -> None:
    """Unregister each frame that would hide a table of its name.

    Call this before SQL, if a table may have been made.
    """
    with session.file.new_cursor() as other:  # which sees no temporary view
        hiding = [name for name in session.frames if _exists(other, name)]
    for name in hiding:
        unregister(session, name)
        monitor.note(f"{name} is now a table, so the frame of that name is no longer registered.")


def _require_idle(session: Session) -> None:
    if session.has_begun:
        raise UsageError(
            "A transaction is open, and its end could undo this; register or unregister frames outside it."
        )


def _exists(cursor: Cursor, name: str) -> bool:
    query = """SELECT EXISTS (FROM duckdb_tables() WHERE lower(table_name) = $1 AND schema_name = 'main')
                   OR EXISTS (FROM duckdb_views() WHERE lower(view_name) = $1 AND schema_name = 'main')"""
    return bool(scalar(cursor, query, [name]))


def _size(table: pa.Table) -> int:
    """Return the bytes that a table's rows take."""
    try:
        return int(table.nbytes)
    except TypeError:  # older versions of pyarrow cannot measure the string views that polars makes
        return int(table.get_total_buffer_size())
