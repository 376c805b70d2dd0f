"""Executes a script statement by statement. Plain SQL takes a short way that imports little."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

from graphdb.result import Query, Result
from graphdb.runtime.errors import LimitError, UsageError
from graphdb.runtime.progress import Monitor
from graphdb.session.session import Session
from graphdb.session.transaction import State
from graphdb.sql_frontend.frames import give_way_to_tables
from graphdb.sql_frontend.length import check_length
from graphdb.sql_frontend.macros import notice_statement
from graphdb.sql_frontend.statement import Parameters, execute
from graphdb.storage.connection import Cursor, arrow_batches, fetch_arrow

if TYPE_CHECKING:
    import pyarrow as pa

    from graphdb.sql_frontend.scan import Span, Statement


@contextmanager
def execute_script(
    session: Session, script: str, parameters: Parameters, monitor: Monitor, *, lazy: bool = False
) -> Iterator[Cursor]:
    """Yield the cursor with the last statement's rows waiting in it. An error stops the script where it occurs."""
    if not isinstance(script, str):
        raise UsageError(f"A query must be text, not {type(script).__name__}.")
    monitor = session.within_query_limit(monitor)
    with (
        session.working(monitor),
        session.reporting_progress(monitor),
        session.failing_on_error(),
        ExitStack() as until_fetched,
    ):
        check_length(script, session.file.bounds.statement_characters, session.may_write)
        if session.frames and not session.has_begun and session.writes != session.writes_at_frame_check:
            session.writes_at_frame_check = session.writes
            give_way_to_tables(session, monitor)
        statements = _split(script)
        if not statements:
            cursor = execute(session, script, parameters, monitor, until_fetched, lazy)
            notice_statement(session, script)
            yield cursor
            return
        *earlier, last = zip(statements, _bind(statements, parameters), strict=True)
        with _undone_on_error(session, statements):
            for statement, values in earlier:
                with ExitStack() as cleanup:
                    text, used = _translate(session, statement, values, cleanup, monitor)
                    _discard(execute(session, text, used, monitor, cleanup, lazy=False), monitor)
                    notice_statement(session, text)
            text, used = _translate(session, *last, until_fetched, monitor)
            cursor = execute(session, text, used, monitor, until_fetched, lazy)
            notice_statement(session, text)
        yield cursor


def query(session: Session, script: str, parameters: Parameters = None, monitor: Monitor | None = None) -> Result:
    """Execute a script, and return all the rows of its last statement."""
    monitor = monitor or session.monitor
    with execute_script(session, script, parameters, monitor) as cursor:
        return Result(fetch_arrow(cursor), monitor.notes)


def run_for_effect(session: Session, script: str, monitor: Monitor) -> None:
    """Execute a script to its end, and discard the rows."""
    monitor = session.within_query_limit(monitor)
    with execute_script(session, script, None, monitor) as cursor:
        _discard(cursor, monitor)


def gather(session: Session, subquery: Query, monitor: Monitor) -> pa.Table:
    """Return a subquery's rows for a procedure or an ingest to read, or raise if they pass the limit on memory."""
    import pyarrow as pa

    most = session.file.bounds.gathered_bytes
    batches = []
    size = 0
    with execute_script(session, subquery.text, subquery.parameters, monitor, lazy=True) as cursor:
        if not cursor.description:
            return pa.table({})
        with arrow_batches(cursor) as reader:
            for batch in reader:
                batches.append(batch)
                if (size := size + batch.nbytes) > most:
                    raise LimitError(
                        f"The subquery gives over {most / 2**20:,.0f} MB of rows; narrow it, or raise --query-memory-mb."
                    )
            return pa.Table.from_batches(batches, reader.schema)


def _split(script: str) -> list[Statement] | None:
    if "(" not in script and ";" not in script.rstrip("; \n"):
        return None
    from graphdb.sql_frontend.scan import split_script

    return split_script(script)


def _discard(cursor: Cursor, monitor: Monitor) -> None:
    """Fetch and drop all rows, since results are lazy and a statement must finish before the next begins."""
    while cursor.description and cursor.fetchmany(10_000):
        monitor.check()


@contextmanager
def _undone_on_error(session: Session, statements: list[Statement]) -> Iterator[None]:
    """Roll back after an error if the script has its own BEGIN and COMMIT, so that no failed transaction stays open."""
    words = {statement.word(0) for statement in statements}
    is_self_contained = words & {"BEGIN", "START"} and words & {"COMMIT", "END"} and session.state is State.IDLE
    try:
        yield
    except BaseException:
        if is_self_contained and session.state is not State.IDLE:
            session.end(commit=False)
        raise


def _translate(
    session: Session, statement: Statement, values: dict[Span, Any], cleanup: ExitStack, monitor: Monitor
) -> tuple[str, Parameters]:
    from graphdb.sql_frontend.outline import outline_of

    if (outline := outline_of(statement)).calls:
        from graphdb.sql_frontend.rewrite import Evaluator, Rewriter

        evaluator = Evaluator(rows=partial(gather, session, monitor=monitor), value=partial(_value, session, monitor))
        rewriter = Rewriter(session, statement, outline, values, cleanup, monitor, evaluator)
        if rewriter.calls:
            return rewriter.rewrite()
    return statement.text(0, len(statement.tokens)), _by_name(statement, values)


def _by_name(statement: Statement, values: dict[Span, Any]) -> dict[str, Any]:
    """Return the values by the names that DuckDB knows them by. It gives a `?` the number after the highest so far."""
    if not values:
        return {}
    named = {}
    highest = 0
    for span, name in statement.parameters():
        key = name or str(highest + 1)
        named[key] = values[span]
        if key.isdecimal():
            highest = max(highest, int(key))
    return named


def _value(session: Session, monitor: Monitor, expression: Query) -> Any:
    with execute_script(session, expression.text, expression.parameters, monitor) as cursor:
        if str(cursor.description[0][1]) in ("INTERVAL", "TIMESTAMP WITH TIME ZONE"):
            return fetch_arrow(cursor).column(0)[0].as_py()  # as a Python row, an interval loses its months
        return cursor.fetchall()[0][0]


def _bind(statements: list[Statement], parameters: Parameters) -> list[dict[Span, Any]]:
    """Return each statement's parameter values by their spans. The `?` marks of a script are counted from its start."""
    given = parameters or {}
    pairs = given.items() if isinstance(given, Mapping) else enumerate(given, start=1)
    known = {str(name).lower(): value for name, value in pairs}
    bound: list[dict[Span, Any]] = []
    marks = 0
    highest = 0
    used = set()
    for statement in statements:
        if statement.word(0) == "PREPARE":  # EXECUTE gives its parameters their values
            bound.append({})
            continue
        values = {}
        for span, name in statement.parameters():
            if name is None:
                marks += 1
            # After a numbered parameter, a `?` is the next one, as in DuckDB, if there is such a value.
            key = (name or str(highest + 1 if str(highest + 1) in known else marks)).lower()
            if key.isdecimal():
                highest = max(highest, int(key))
            if key not in known:
                raise UsageError(
                    f"The query has a parameter {f'${name}' if name else f'? (number {marks})'} without a value; pass one."
                )
            values[span] = known[key]
            used.add(key)
        bound.append(values)
    if unused := sorted(known.keys() - used):
        raise UsageError(f"The query has no place for the parameter {unused[0]}; leave it out.")
    return bound
