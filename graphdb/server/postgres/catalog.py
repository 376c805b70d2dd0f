"""The side catalog: a DuckDB in memory with tables shaped as PostgreSQL's, for the clients that ask for them."""

from __future__ import annotations

import string
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import duckdb
import pyarrow as pa

from graphdb.api.arguments import REQUIRED
from graphdb.api.declaration import Procedure
from graphdb.api.registry import all_procedures
from graphdb.runtime.progress import Monitor
from graphdb.server.postgres.answers import Answer, Wanted, gather
from graphdb.server.postgres.catalog_queries import FOLDER, translated
from graphdb.server.postgres.commands import statements_of
from graphdb.server.postgres.types import BY_OID, column_of, pg_type_of
from graphdb.server.postgres.variables import Variables, known_name
from graphdb.server.settings import Limits
from graphdb.session.session import Session
from graphdb.session.watchdog import Watch
from graphdb.sql_frontend.describe import column_types
from graphdb.sql_frontend.parameter_types import numbered_parameters, planned_types
from graphdb.sql_frontend.scan import Statement
from graphdb.storage.connection import Cursor, registered
from graphdb.storage.names import literal

_FIRST_PROCEDURE = 50_000
_CONFIG: dict[str, Any] = {
    "threads": 1,
    "memory_limit": "1GB",
    "autoload_known_extensions": False,
    "autoinstall_known_extensions": False,
    "python_enable_replacements": False,
    "integer_division": True,
}
_LOCK_DOWN = """SET GLOBAL TimeZone = 'UTC'; SET temp_directory = ''; SET enable_external_access = false;
                SET lock_configuration = true"""


def _script(name: str) -> str:
    return (FOLDER / f"{name}.sql").read_text(encoding="utf-8")


def _known(cursor: Cursor) -> dict[str, pa.Table]:
    """Return tables that describe the database's objects, as this cursor's transaction sees them."""
    found = {
        path.stem: cursor.sql(_script(f"known/{path.stem}")).to_arrow_table()
        for path in (FOLDER / "known").glob("*.sql")
    }
    columns = [column_of("", kind or "") for kind in found["columns"]["data_type"].to_pylist()]
    found["columns"] = (
        found["columns"]
        .append_column("type_oid", pa.array([one.type.oid for one in columns], pa.uint32()))
        .append_column("modifier", pa.array([one.modifier for one in columns], pa.int32()))
    )
    return found


def _store(cursor: Cursor, tables: Mapping[str, pa.Table], kind: str) -> None:
    for name, table in tables.items():
        with registered(cursor, table) as rows:
            cursor.execute(f"CREATE OR REPLACE {kind} known_{name} AS FROM {rows}")


def _types() -> pa.Table:
    rows = [{**vars(one), "element": one.element.oid if one.element else 0} for one in BY_OID.values()]
    numbers = dict.fromkeys(["oid", "array_oid", "element"], pa.uint32())
    return pa.Table.from_pylist(
        rows, pa.schema({**numbers, "size": pa.int16(), **dict.fromkeys(["name", "sql_name", "category"], pa.string())})
    )


def _default_as_sql(value: Any) -> str:
    if value is None:
        return "NULL"
    return literal(value) if isinstance(value, str) else str(value).lower()


def _procedure_row(oid: int, procedure: Procedure) -> dict[str, Any]:
    given = {"graph": "VARCHAR"} | {name: one.sql_type for name, one in procedure.parameters.items()}
    arguments = {name: pg_type_of(kind) for name, kind in given.items()}
    columns = {name: pg_type_of(kind or "") for name, kind in column_types(procedure.types[None]).items()}
    defaults = {name: one.default for name, one in procedure.parameters.items() if one.default is not REQUIRED}
    shown = {name: _default_as_sql(value) for name, value in defaults.items()}
    return {
        "oid": oid,
        "name": procedure.name,
        "summary": procedure.summary,
        "arguments": ", ".join(
            f"{name} {kind.sql_name}" + (f" DEFAULT {shown[name]}" if name in shown else "")
            for name, kind in arguments.items()
        ),
        "result": f"TABLE({', '.join(f'{name} {kind.sql_name}' for name, kind in columns.items())})",
        "argument_types": [kind.oid for kind in arguments.values()],
        "column_types": [kind.oid for kind in columns.values()],
        "names": [*arguments, *columns],
        "defaults": len(defaults),
    }


def _procedures() -> pa.Table:
    rows = [_procedure_row(*one) for one in enumerate(all_procedures().values(), start=_FIRST_PROCEDURE)]
    schema = dict.fromkeys(["name", "summary", "arguments", "result"], pa.string())
    schema |= dict.fromkeys(["argument_types", "column_types"], pa.list_(pa.uint32()))
    return pa.Table.from_pylist(
        rows, pa.schema({"oid": pa.uint32(), "defaults": pa.int16(), "names": pa.list_(pa.string()), **schema})
    )


class SideCatalog:
    """The in-memory database of the catalog. All connections share it, and it is built when the first one asks."""

    def __init__(self) -> None:
        self._connection: Cursor | None = None
        self._lock = threading.Lock()

    def new_cursor(self, known: Mapping[str, pa.Table]) -> Cursor:
        """Return a cursor on the catalog.

        The first call builds the catalog, and takes its tables' columns from `known`.
        """
        with self._lock:
            if self._connection is None:
                connection = duckdb.connect(config=_CONFIG)
                letters = ", ".join(map(literal, ["", *sorted(" ,*" + string.ascii_letters + string.digits)]))
                connection.execute(f"CREATE TYPE letter AS ENUM ({letters})")
                shapes = {name: table.schema.empty_table() for name, table in known.items()}
                _store(connection, shapes | {"types": _types(), "procedures": _procedures()}, "TABLE")
                for name in ("functions", "empty", "tables"):
                    connection.execute(_script(name))
                connection.execute(_LOCK_DOWN)
                self._connection = connection
            return self._connection.cursor()

    def close(self) -> None:
        """Close the in-memory database, if it was built."""
        if self._connection is not None:
            self._connection.close()


class CatalogView:
    """The catalog as one connection sees it, with its own temporary tables and what it has not committed."""

    def __init__(self, catalog: SideCatalog, variables: Variables, process: int) -> None:
        self.catalog = catalog
        self.variables = variables
        self.process = process
        self._cursor: Cursor | None = None
        self._known: dict[str, pa.Table] = {}

    def close(self) -> None:
        """Close this connection's cursor, if it has one."""
        if self._cursor is not None:
            self._cursor.close()

    def query(
        self,
        session: Session,
        statement: Statement,
        values: dict[str, Any],
        wanted: Wanted,
        limits: Limits,
        monitor: Monitor,
    ) -> Answer:
        """Run a query of the catalog and return its rows. Its calls of set_config change the connection's variables."""
        with self._reading(session, statement, monitor) as (cursor, query):
            answer = gather(cursor.sql(query, params=values or None), cursor, wanted, limits, in_catalog=True)
        for name, value, is_local in _settings_made(statement, values):
            self.variables.set(name, value, is_local)
        return answer

    def parameter_types(self, session: Session, statement: Statement, monitor: Monitor) -> dict[int, str]:
        """Return the DuckDB type of each parameter of a query of the catalog, by its number."""
        with self._reading(session, statement, monitor) as (cursor, query):
            return planned_types(cursor, statements_of(query)[0])

    def columns(
        self, session: Session, statement: Statement, types: Mapping[int, str], monitor: Monitor
    ) -> list[tuple[str, str]]:
        """Return the name and DuckDB type of each column of a query of the catalog, without running it."""
        with self._reading(session, statement, monitor) as (cursor, query):
            translation = statements_of(query)[0]
            nulls = {
                span: f"(NULL::{types.get(number, 'VARCHAR')})"
                for span, number in numbered_parameters(translation).items()
            }
            return [(one[0], str(one[1])) for one in cursor.sql(translation.edited(nulls)).description]

    @contextmanager
    def _reading(self, session: Session, statement: Statement, monitor: Monitor) -> Iterator[tuple[Cursor, str]]:
        """Yield a cursor and the translated query.

        The guard, the time limit and a read-only transaction hold here as they do for the database itself.
        """
        query = translated(statement.whole)
        cursor = self._current(session)
        if guard := session.guard:
            guard.check_text(statement.whole)
            guard.check_statement(cursor, query)
        cursor.execute("BEGIN TRANSACTION READ ONLY")
        try:
            with Watch(cursor.interrupt).on(session.within_query_limit(monitor)):
                yield cursor, query
        finally:
            cursor.execute("ROLLBACK")

    def _current(self, session: Session) -> Cursor:
        """Return this connection's cursor, after bringing its tables and settings up to date."""
        with session.read():
            known = _known(session.cursor)
        if self._cursor is None:
            self._cursor = self.catalog.new_cursor(known)
            self._cursor.execute(f"SET VARIABLE process = {self.process}; SET VARIABLE may_write = {session.may_write}")
        if known != self._known:
            self._known = {}
            _store(self._cursor, known, "TEMP TABLE")
            self._cursor.execute(_script("refill"))
            self._known = known
        values = self.variables.values
        self._cursor.execute("SET VARIABLE settings = map(?, ?)", [[*map(str.lower, values)], [*values.values()]])
        return self._cursor


def _argument_at(statement: Statement, at: int, values: Mapping[str, Any]) -> Any:
    """Return the value of the parameter or the literal that starts at this token."""
    if statement.word(at) == "$":
        return values.get(statement.word(at + 1))
    return statement.tokens[at].value


def _settings_made(statement: Statement, values: Mapping[str, Any]) -> Iterator[tuple[str, str, bool]]:
    """Yield the name, the value and `is_local` of each call of set_config.

    The side catalog itself only echoes the value.
    """
    for at in range(len(statement.tokens)):
        if statement.word(at) == "SET_CONFIG" and (arguments := statement.items(at + 1)) and len(arguments[0]) == 3:
            name, value, is_local = (_argument_at(statement, start, values) for start, _ in arguments[0])
            if known := known_name(str(name)):
                yield known, str(value), str(getattr(is_local, "object", is_local)).lower() in ("true", "t")
