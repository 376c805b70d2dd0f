"""Reading a stored graph through the conditions that a user gave it, and keeping the run log up to date."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import duckdb

from graphdb.runtime.errors import ForbiddenError, GraphDBError, UsageError
from graphdb.runtime.progress import Monitor
from graphdb.session.session import Session
from graphdb.session.transaction import State
from graphdb.session.watchdog import Watch
from graphdb.storage import runs
from graphdb.storage.fingerprints import fingerprints
from graphdb.storage.stored_graph import Inputs, StoredGraph

_FAILING_A_TRANSACTION = (duckdb.DataError, duckdb.IOException, duckdb.InvalidInputException)


class BrokenConditionError(GraphDBError):
    """A graph's stored condition can no longer be evaluated."""


@contextmanager
def evaluating(session: Session, graph: StoredGraph, inputs: Inputs, monitor: Monitor) -> Iterator[None]:
    """Wrap SQL that reads these inputs. The graph's conditions are a user's SQL, so the guard and the time limit hold."""
    conditions = graph.conditions(inputs)
    if not conditions:
        yield
        return
    if guard := session.guard:
        for text in conditions.values():
            guard.check_text(text)
    with session.working(session.within_query_limit(monitor)), session.with_search_path_of(graph):
        try:
            yield
        except (duckdb.ProgrammingError, *_FAILING_A_TRANSACTION) as error:
            raise BrokenConditionError(
                f"The {' or '.join(conditions)} of {graph.name!r} no longer works ({str(error).splitlines()[0]}); "
                "give it another with `graphdb recut`."
            ) from None


def refresh_input_changed(session: Session, only: str | None = None) -> None:
    """Bring `input_changed` up to date in the run log, for every graph or for `only` one."""
    with session.usual_settings():
        outdated = runs.outdated_input_changed(session.cursor, partial(_fingerprints_if_known, session), only)
        runs.store_input_changed(session.cursor, outdated)


def _fingerprints_if_known(session: Session, graph: StoredGraph, inputs: Inputs) -> dict[str, str]:
    try:
        with evaluating(session, graph, inputs, session.monitor):
            if (
                graph.can_change_unwritten(inputs)
                and session.state is State.OPEN
                and _would_fail(session, graph, inputs)
            ):
                return {}
            return fingerprints(session.cursor, graph, inputs)
    except (BrokenConditionError, ForbiddenError, UsageError):
        if session.state is State.FAILED:
            raise
        return {}


def _would_fail(session: Session, graph: StoredGraph, inputs: Inputs) -> bool:
    """Try the conditions outside the open transaction, which must not fail just because its user reads the run log."""
    with session.file.new_cursor() as other, Watch(other.interrupt).on(session.monitor):
        try:
            fingerprints(other, graph, inputs)
        except _FAILING_A_TRANSACTION:
            return True
        except (
            duckdb.ProgrammingError
        ):  # it may need tables that only the transaction has, and such an error is harmless
            pass
    return False
