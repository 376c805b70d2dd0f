"""Remembers the users' table macros, since a procedure hides one of its name and listing them takes 30 ms."""

from __future__ import annotations

import re
import threading
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

from graphdb.runtime.progress import Monitor
from graphdb.session.file import DatabaseFile
from graphdb.session.session import Session
from graphdb.storage.connection import Cursor

_MAY_CHANGE_MACROS = re.compile(r"(?i)\b(MACRO|FUNCTION|IMPORT|USE|SCHEMA|search_path)\b")
_QUERY = """SELECT lower(function_name), schema_name FROM duckdb_functions()
            WHERE function_type = 'table_macro' AND NOT internal AND in_search_path(database_name, schema_name)"""


@dataclass
class _Listing:
    moment: Hashable = None
    schemas: dict[str, str] = field(default_factory=dict)

    def renew(self, cursor: Cursor, moment: Hashable) -> None:
        self.schemas = dict(cursor.execute(_QUERY).fetchall())
        self.moment = moment


@dataclass
class _Memory:
    changes: int = 0
    common: _Listing = field(default_factory=_Listing)
    own: WeakKeyDictionary[Session, _Listing] = field(default_factory=WeakKeyDictionary)
    """A listing for each session that made changes, since those may be temporary or not yet committed."""


_lock = threading.Lock()
_memories: WeakKeyDictionary[DatabaseFile, _Memory] = WeakKeyDictionary()


def notice_statement(session: Session, text: str) -> None:
    """Have the macros listed again if this statement may have changed them. Call this after each statement."""
    if session.may_write and _MAY_CHANGE_MACROS.search(text):
        with _lock:
            memory = _memories.setdefault(session.file, _Memory())
            memory.changes += 1
            memory.own[session] = _Listing()


def note_hidden_macros(session: Session, procedures: Iterable[str], monitor: Monitor) -> None:
    """Tell the user of each of these procedures that hides a table macro of the same name."""
    schemas = _macro_schemas(session)
    for name in procedures:
        if name in schemas:
            monitor.note(
                f"{name} is a procedure, which hides your macro of that name; "
                f"call the macro as {schemas[name]}.{name}(...), or rename it."
            )


def _macro_schemas(session: Session) -> dict[str, str]:
    with _lock:
        memory = _memories.get(session.file) or _memories.setdefault(session.file, _Memory())
        # The end of a transaction may publish or undo a change.
        moment = memory.changes, frozenset(id(one) for one in memory.own if one.has_begun)
        listing = memory.own.get(session, memory.common)
    if listing.moment != moment and listing is memory.common:
        with session.file.new_cursor() as cursor:  # the session's transaction may see an earlier state
            listing.renew(cursor, moment)
    elif listing.moment != moment:
        listing.renew(session.cursor, moment)
    return listing.schemas
