"""Runs a statement where it belongs: in the connection, in the side catalog, or, untranslated, in the engine."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from graphdb.runtime.errors import ForbiddenError
from graphdb.runtime.progress import Monitor
from graphdb.server.postgres import copy_in, transaction
from graphdb.server.postgres.answers import Answer, Described, Wanted, gather, text_answer
from graphdb.server.postgres.catalog import CatalogView, SideCatalog
from graphdb.server.postgres.catalog_queries import is_catalog_query
from graphdb.server.postgres.client import Client
from graphdb.server.postgres.commands import Words, statements_of, tag_of
from graphdb.server.postgres.copy_options import Copy, is_client_copy, read_copy
from graphdb.server.postgres.copy_out import copy_messages
from graphdb.server.postgres.literals import narrowing_note
from graphdb.server.postgres.portals import CommandResult, Named, Portal, Prepared, read_fetch
from graphdb.server.postgres.sqlstate import SYNTAX, PgError
from graphdb.server.postgres.transaction import Transaction, read_modes
from graphdb.server.postgres.types import BINARY, TEXT, column_of
from graphdb.server.postgres.variables import names_a_variable, read_name
from graphdb.session.guard import READ_ONLY
from graphdb.session.session import Session
from graphdb.sql_frontend import describe
from graphdb.sql_frontend.parameter_types import numbered_parameters
from graphdb.sql_frontend.scan import Statement
from graphdb.sql_frontend.script import execute_script
from graphdb.storage.connection import registered
from graphdb.storage.names import quote

_HOUSEKEEPING = {"CLOSE", "DEALLOCATE", "DISCARD", "UNLISTEN"}
_SETS_MODES = ("TRANSACTION", "LOCAL TRANSACTION", "SESSION CHARACTERISTICS AS TRANSACTION")


class Statements:
    """Runs and describes the statements of one connection."""

    def __init__(self, client: Client, catalog: SideCatalog, process: int) -> None:
        self.client = client
        self.named = Named(client.limits)
        self.transaction = Transaction(client, self.named.end_transaction)
        self.catalog = CatalogView(catalog, client.variables, process)

    def run(self, statement: Statement, values: Sequence[Any], wanted: Wanted, more_follows: bool) -> CommandResult:
        """Run one statement. `more_follows` says that others were sent with it, which share an implicit transaction."""
        verb = statement.word(0)
        self.transaction.admit(statement)
        if verb in transaction.VERBS:
            return CommandResult(self.transaction.run(statement))
        if verb in _HOUSEKEEPING:
            return CommandResult(self._keep_house(verb, Words(statement)))
        if verb in ("FETCH", "MOVE"):
            name, direction, count = read_fetch(statement)
            rows = self.named.portal(name).move(direction, count)
            return CommandResult(f"{verb} {len(rows)}", rows if verb == "FETCH" else None)
        if verb == "SET" and (words := Words(statement)).take(*_SETS_MODES):
            return self._set_modes(words, more_follows)
        if _is_about_variables(statement):
            return self._show(statement) if verb == "SHOW" else self._set(statement)
        self.transaction.before_work(more_follows)
        if verb == "DECLARE":
            return self._declare(statement, values)
        if is_client_copy(statement):
            copy = read_copy(statement)
            return CommandResult(f"COPY {self._copy_in(copy) if copy.is_in else self._copy_out(copy)}")
        outcome = self._query(statement, values, wanted)
        if note := narrowing_note(statement):
            self.client.notify(note, "WARNING", "01000")
        return outcome

    def parameter_types(self, statement: Statement) -> dict[int, str]:
        """Return the DuckDB type that the statement calls for, by each parameter's number."""
        self.transaction.admit(statement)
        if statement.word(0) == "DECLARE":
            statement = _read_declare(statement)[2]
        if is_catalog_query(statement):
            return self.client.work(
                "catalog", lambda session, task: self.catalog.parameter_types(session, statement, task)
            )
        return self.client.work("catalog", lambda session, _: describe.parameter_types(session, statement))

    def describe(self, statement: Statement, types: dict[int, str]) -> Described | None:
        """Return the statement's columns without running it, or None if it gives no rows."""
        verb = statement.word(0)
        self.transaction.admit(statement)
        if verb == "FETCH":
            outcome = self.named.portal(read_fetch(statement)[0]).outcome
            return Described(outcome.answer.columns) if outcome and outcome.answer is not None else None
        if _is_about_variables(statement):
            shown = self._show(statement).answer if verb == "SHOW" else None
            return None if shown is None else Described(shown.columns)
        if verb in {*transaction.VERBS, *_HOUSEKEEPING, "MOVE", "DECLARE", "SET", "COPY"}:
            return None
        if is_catalog_query(statement):
            found = self.client.work(
                "catalog", lambda session, task: self.catalog.columns(session, statement, types, task)
            )
            return Described([column_of(name, kind, in_catalog=True) for name, kind in found])
        shape = self.client.work("catalog", lambda session, task: describe.shape(session, statement, types, task))
        return shape and Described([column_of(*one) for one in shape.columns], shape.may_lack_columns)

    def _query(self, statement: Statement, values: Sequence[Any], wanted: Wanted) -> CommandResult:
        limits = self.client.limits
        used = {str(number): values[number - 1] for number in _numbers(statement, values)}
        if is_catalog_query(statement):
            rows = self.client.work(
                "catalog", lambda session, task: self.catalog.query(session, statement, used, wanted, limits, task)
            )
            return CommandResult(f"SELECT {len(rows)}", rows)

        def run(session: Session, monitor: Monitor) -> CommandResult:
            writes = session.writes
            with execute_script(session, statement.whole, used, monitor, lazy=True) as rows:
                if statement.gives_rows:
                    answer = gather(rows, session.cursor, wanted, limits)
                    outcome = CommandResult(tag_of(statement, len(answer)), answer)
                else:
                    counts = rows.fetchall() if rows.description else []
                    outcome = CommandResult(tag_of(statement, counts[0][0] if counts else None))
            if session.writes != writes:
                self.transaction.note_write()
            return outcome

        return self.client.work("sql", run)

    def _rows_of(self, query: Statement, values: Sequence[Any], formats: Sequence[int] | None) -> Answer:
        answer = self._query(query, values, Wanted(formats)).answer if query.gives_rows else None
        if answer is None:
            raise PgError(SYNTAX, f"{query.verb} gives no rows to read; put a query there.")
        return answer

    def _declare(self, statement: Statement, values: Sequence[Any]) -> CommandResult:
        name, options, query = _read_declare(statement)
        if not self.transaction.is_open and "WITH HOLD" not in options:
            raise PgError("25P01", "A cursor ends with its transaction; BEGIN first, or declare it WITH HOLD.")
        formats = [BINARY if "BINARY" in options else TEXT]
        cursor = Portal(Prepared(query, []), formats=formats, is_held="WITH HOLD" in options)
        self.named.check_place_for(name)
        cursor.outcome = CommandResult("SELECT 0", self._rows_of(query, values, None))
        self.named.keep_rows(cursor)
        self.named.add_portal(name, cursor)
        return CommandResult("DECLARE CURSOR")

    def _copy_out(self, copy: Copy) -> int:
        answer = self._rows_of(_one_statement(copy.query), (), [BINARY if copy.format == "binary" else TEXT])
        for piece in copy_messages(answer, copy):
            self.client.channel.send(piece)
        return len(answer)

    def _copy_in(self, copy: Copy) -> int:
        if not self.client.may_write:
            raise ForbiddenError(READ_ONLY)
        columns = self.client.work("catalog", lambda session, task: describe.columns_of(session, copy.query, task))
        data = copy_in.receive(self.client.channel, copy, len(columns), self.client.limits.max_upload_mb)

        def store(session: Session, monitor: Monitor) -> int:
            with (
                registered(session.cursor, copy_in.read_rows(data, copy, columns)) as name,
                execute_script(session, copy_in.insert_statement(copy, columns, name), None, monitor) as cursor,
            ):
                return int(cursor.fetchall()[0][0])

        self.client.check_token()  # the data may have taken long to arrive
        count = self.client.work("sql", store)
        self.transaction.note_write()
        return count

    def _show(self, statement: Statement) -> CommandResult:
        words = Words(statement)
        values = self.client.variables.values
        name = read_name(words) or ""
        words.finish()
        if name == "all":
            return CommandResult(
                "SHOW", text_answer(["name", "setting", "description"], [(*one, "") for one in values.items()])
            )
        return CommandResult("SHOW", text_answer([name], [[values[name]]]))

    def _set(self, statement: Statement) -> CommandResult:
        verb = statement.word(0)
        words = Words(statement)
        is_local = verb == "SET" and words.take("SESSION", "LOCAL") == "LOCAL"
        name = read_name(words) or ""
        value = None
        if verb == "SET":
            words.take("TO", "=")
            value = None if words.take("DEFAULT", "LOCAL") else ", ".join(words.values())
        words.finish()
        if name == "all":
            self.client.variables.reset_all()
        else:
            self.client.variables.set(name, value, is_local)
        return CommandResult(verb)

    def _set_modes(self, words: Words, more_follows: bool) -> CommandResult:
        is_default = words.statement.word(1) == "SESSION"
        read_only = read_modes(words)
        if not is_default:
            self.transaction.before_work(more_follows)
            self.transaction.set_read_only(read_only)
        elif read_only is not None:
            self.client.variables.set("default_transaction_read_only", "on" if read_only else "off")
        return CommandResult("SET")

    def _keep_house(self, verb: str, words: Words) -> str:
        """Run CLOSE, DEALLOCATE, DISCARD or UNLISTEN, and return its tag."""
        if verb == "DISCARD":
            return f"DISCARD {self._discard(words)}"
        if verb == "UNLISTEN":  # there is no LISTEN, but pools send this as they reset a connection
            return verb
        if verb == "DEALLOCATE":
            words.take("PREPARE")
        name = None if words.take("ALL") else words.value()
        words.finish()
        if verb == "CLOSE":
            if name is None:
                self.named.portals.clear()
                return "CLOSE CURSOR ALL"
            self.named.portal(name)  # raises if there is none
            del self.named.portals[name]
            return "CLOSE CURSOR"
        if name is None:
            self.named.statements.clear()
            return "DEALLOCATE ALL"
        self.named.statement(name)  # raises if there is none
        del self.named.statements[name]
        return "DEALLOCATE"

    def _discard(self, words: Words) -> str:
        what = words.need("ALL", "TEMP", "TEMPORARY", "PLANS", "SEQUENCES")
        words.finish()
        if what == "ALL":
            if self.transaction.is_explicit:
                raise PgError("25001", "DISCARD ALL cannot run in a transaction; end that first.")
            self.named.statements.clear()
            self.named.portals.clear()
            self.client.variables.reset_all()
        if what in ("ALL", "TEMP", "TEMPORARY") and self.client.session.made_temporary_objects:
            self.client.work("catalog", _drop_temporary_objects)
            self.transaction.note_write()
        return what


def _drop_temporary_objects(session: Session, _: Monitor) -> None:
    found = session.cursor.execute(
        """SELECT 'VIEW', view_name, view_oid FROM duckdb_views() WHERE temporary AND NOT internal
           UNION ALL SELECT 'TABLE', table_name, table_oid FROM duckdb_tables() WHERE temporary
           UNION ALL SELECT 'SEQUENCE', sequence_name, sequence_oid FROM duckdb_sequences() WHERE temporary
           UNION ALL SELECT DISTINCT if(function_type = 'macro', 'MACRO', 'MACRO TABLE'), function_name, function_oid
                     FROM duckdb_functions() WHERE database_name = 'temp' AND NOT internal
           ORDER BY 3 DESC"""
    ).fetchall()
    session.note_write(changes_graphs=True)
    for kind, name, _oid in found:
        session.cursor.execute(f"DROP {kind} temp.main.{quote(name)}")


def _is_about_variables(statement: Statement) -> bool:
    return statement.word(0) in ("SET", "RESET", "SHOW") and names_a_variable(statement)


def _numbers(statement: Statement, values: Sequence[Any]) -> list[int]:
    """Return the numbers of the statement's parameters that have a value. The engine reports the others."""
    return [number for number in numbered_parameters(statement).values() if 1 <= number <= len(values)]


def _one_statement(text: str) -> Statement:
    statements = statements_of(text)
    if len(statements) != 1:
        raise PgError(SYNTAX, "One query is needed here; correct the statement.")
    return statements[0]


def _read_declare(statement: Statement) -> tuple[str, set[str], Statement]:
    """Return the cursor's name, the options and the query of a DECLARE."""
    words = Words(statement)
    options = set()
    name = words.value()
    known = ("BINARY", "ASENSITIVE", "INSENSITIVE", "NO SCROLL", "SCROLL", "CURSOR", "WITH HOLD", "WITHOUT HOLD", "FOR")
    while "FOR" not in options:
        options.add(words.need(*known))
    if not words.next:
        raise words.mistake("a query")
    return name, options, Statement(statement.script, statement.tokens[words.at :])
