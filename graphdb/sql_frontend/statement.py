"""Gives one statement to DuckDB: after the guard, in its turn, and with plain words for the usual mistakes."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any

import duckdb

from graphdb.runtime.errors import NotFoundError, UsageError, closest
from graphdb.runtime.progress import Monitor
from graphdb.session.conditions import refresh_input_changed
from graphdb.session.session import Session
from graphdb.session.settings import HiddenCatalogError
from graphdb.session.transaction import State
from graphdb.storage.connection import Cursor, cursor_over, fetch_arrow, is_conflict

Parameters = Sequence[Any] | Mapping[str, Any] | None

_QUEUED = {"INSERT", "UPDATE", "DELETE", "MERGE_INTO", "ALTER", "DROP"}
_ONLY_LOOKING = {"EXPLAIN", "PRAGMA", "SET", "CALL", "PREPARE"}
_NAMES = re.compile(r'(?:[\w.\s]|"[^"]*")*')
_VALUES_FOLLOW = re.compile(r"(?i)(?<=\s)(?:AS|SET|VALUES|SELECT|WHERE|USING|IS|DEFAULT|(?<!DELETE\s)FROM)\b")
_NO_ROWS = 'SELECT true AS "Success" LIMIT 0'
_COMMENT = re.compile(r"/\*.*?\*/|--[^\n]*", re.DOTALL)


def execute(
    session: Session, text: str, parameters: Parameters, monitor: Monitor, until_fetched: ExitStack, lazy: bool
) -> Cursor:
    """Execute one statement, and return a cursor in which its rows wait.

    If `lazy`, the result is good only for Arrow batches, and computes just those that are read.
    """
    statements = session.cursor.extract_statements(text)
    kinds = [statement.type.name for statement in statements]
    if not kinds:
        return session.cursor.execute(_NO_ROWS)
    if kinds == ["TRANSACTION"]:
        return _begin_or_end(session, text, monitor)
    if guard := session.guard:
        guard.check_statement(session.cursor, text, statements)
    session.has_set_seed |= "setseed" in text.lower()
    if "graphdb_runs" in text.lower() and not session.file.read_only:
        _refresh_run_log(session)
    if not session.may_write:
        until_fetched.enter_context(session.read(for_user=True))
    try:
        if kinds == ["SELECT"] and not (session.may_write and _writes_inside_with(text)):
            if lazy:
                return session.cursor.sql(statements[0], params=parameters or None)  # type: ignore[return-value]
            return session.cursor.execute(text, parameters or None)
        return _change(session, text, parameters, kinds, monitor, lazy)
    except duckdb.Error as error:
        _explain(session, text, error)
        raise


def _writes_inside_with(text: str) -> bool:
    return bool(re.search(r"(?i)\b(INSERT|UPDATE|DELETE|MERGE)\b", text) and re.search(r"(?i)\bWITH\b", text))


def _change(
    session: Session, text: str, parameters: Parameters, kinds: list[str], monitor: Monitor, lazy: bool
) -> Cursor:
    def attempt() -> Cursor:
        with ExitStack() as turn:
            if _QUEUED.intersection(kinds):
                turn.enter_context(session.file.turns.statement.held(session.owner, monitor))
            if lazy and kinds in (["INSERT"], ["UPDATE"], ["DELETE"], ["MERGE_INTO"]) and "RETURNING" in text.upper():
                return session.cursor.sql(text, params=parameters or None)  # type: ignore[return-value]  # it has run
            cursor = session.cursor.execute(text, parameters or None)
            if {"SET", "PRAGMA"}.intersection(kinds):
                session.file.changes.forget()  # other sessions may have looked at the settings a moment ago
            # A write inside WITH is committed only once its query's last row has been fetched.
            return cursor_over(fetch_arrow(cursor)) if kinds == ["SELECT"] else cursor

    session.note_write()
    if {"CREATE", "CREATE_FUNC", "MULTI"}.intersection(kinds) and re.search(r"(?i)\bTEMP(ORARY)?\b", text):
        session.made_temporary_objects = True
    can_be_repeated = len(kinds) == 1 and kinds != ["MULTI"]
    rows = session.until_no_conflict(attempt, monitor) if can_be_repeated else attempt()
    if not _ONLY_LOOKING.issuperset(kinds):
        session.log_write("sql", _opening_words(text))
    return rows


def _opening_words(text: str) -> str:
    """Return the statement's start for the log, such as INSERT INTO pay_edges. No value may reach the log."""
    words = _NAMES.match(_COMMENT.sub(" ", text[:2000]))
    return " ".join(_VALUES_FOLLOW.split(words[0] if words else "")[0].split())[:200]


def _begin_or_end(session: Session, text: str, monitor: Monitor) -> Cursor:
    word = re.findall(r"[A-Z]+", _COMMENT.sub(" ", text).upper())[0]
    commits = word in ("COMMIT", "END")
    if word in ("BEGIN", "START"):
        session.begin(text)
    elif session.state is State.IDLE and not (commits and session.may_write):
        monitor.note("No transaction was open, so there was nothing to end.")
    else:
        session.end(commit=commits)
    return session.cursor.execute(_NO_ROWS)


def _refresh_run_log(session: Session) -> None:
    """Bring `input_changed` up to date.

    A conflict outside a transaction is ignored, since each reader works it out anew.
    """
    is_idle = session.state is State.IDLE
    if is_idle or session.may_write:
        try:
            refresh_input_changed(session)
        except HiddenCatalogError:
            pass  # the statement may be the very one that drops the temporary graphdb_runs
        except duckdb.TransactionException as error:
            if not (is_idle and is_conflict(error)):
                raise


def _explain(session: Session, text: str, error: duckdb.Error) -> None:
    message = str(error)
    if isinstance(error, duckdb.CatalogException):
        _explain_unknown_function(message)
        if session.file.is_new and "Table with name" in message and _is_empty(session):
            raise NotFoundError(
                f"{session.file.path} is a new, empty database; check --db, or load data with `graphdb ingest`."
            ) from None
    elif isinstance(error, duckdb.BinderException | duckdb.ConversionException):
        compares_id_with_number = re.search(r"\b(node|source|target)\s*[<>=]+\s*\d", text, re.IGNORECASE)
        if compares_id_with_number and re.search("VARCHAR|string", message):
            raise UsageError(
                "Node ids are text; compare them with '7' in quotes, or cast them as in node::INT."
            ) from None


def _is_empty(session: Session) -> bool:
    with session.file.new_cursor() as other:  # the error may have failed the session's transaction
        return not other.execute("FROM duckdb_tables() WHERE NOT starts_with(table_name, 'graphdb_')").fetchall()


def _explain_unknown_function(message: str) -> None:
    if unknown := re.search(r'(Table|Scalar) Function with name "?(\w+)"? does not exist', message):
        from graphdb.api.registry import all_procedures

        kind, name = unknown.groups()
        if name.lower() in all_procedures():
            raise UsageError(f"{name} is a procedure, and gives a table; write SELECT * FROM {name}(...).") from None
        if kind == "Table":
            _suggest_procedure(name, [*all_procedures()], re.findall(r'Did you mean "(?:\w+\.)*(\w+)"', message))


def _suggest_procedure(name: str, procedures: list[str], of_duckdb: list[str]) -> None:
    """Raise an error that suggests a procedure, unless one of DuckDB's own functions is nearer to the name."""
    guess = closest(name, [*procedures, *of_duckdb], cutoff=0.7)
    words = name.lower().split("_")
    guess = guess or next((one for one in procedures if one in words), None) or closest(name, procedures, cutoff=0.6)
    if guess not in of_duckdb:
        advice = f"did you mean {guess!r}?" if guess else "`graphdb procedures` lists them."
        raise UsageError(f"There is no procedure {name!r}; {advice}") from None
