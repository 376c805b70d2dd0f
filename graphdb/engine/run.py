"""One call of a procedure, from the user's values to Arrow tables, and from those to saved tables and the run log."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import pyarrow as pa

from graphdb.api import Procedure, Records
from graphdb.engine.binding import BoundCall
from graphdb.engine.computing import Computation, Computed
from graphdb.engine.saving import store_run
from graphdb.engine.subjects import Reading, Subject, no_graph, stored_subject, subquery_subject
from graphdb.engine.timed import in_span, stored_records, subquery_records, with_records
from graphdb.result import Query, Result
from graphdb.runtime.errors import CancelledError, GraphDBError, UsageError
from graphdb.runtime.events import log_event
from graphdb.runtime.progress import Monitor
from graphdb.session.session import Session
from graphdb.session.transaction import State
from graphdb.storage import runs
from graphdb.storage.names import label_for
from graphdb.storage.results import check_writable
from graphdb.storage.stored_graph import RECORDS
from graphdb.storage.tables import Table


class Run:
    """A call that is checked when it is made, and computed by `rows` or by `save`."""

    def __init__(
        self,
        session: Session,
        procedure: Procedure,
        graph: Any,
        given: Mapping[str, Any],
        monitor: Monitor,
        rows_of: Callable[[Query], pa.Table],
        text_is_sql: bool = True,
    ) -> None:
        """With `text_is_sql`, a string that begins like a query is one. `rows_of` evaluates such a query."""
        self.session = session
        self.monitor = monitor
        self._started = time.monotonic()
        self.call = BoundCall(session, procedure, graph, given, rows_of, text_is_sql)

    def rows(self) -> pa.Table:
        """Return the chosen part. Nothing is saved."""
        if self.call.arguments["save_as"]:
            raise UsageError(f"FROM saves nothing; use CALL {self.call.procedure.name}(...) with save_as.")
        part = self.call.arguments["part"]
        rows = self._compute([part]).tables[part]
        self._log_event("succeeded")
        return rows

    def save(self) -> Result:
        """Compute, and save in one transaction. Once the run has started, the run log also keeps how it ended."""
        session = self.session
        call = self.call
        names = call.result_tables()
        with session.usual_settings():
            for name in names.values():
                check_writable(session.cursor, Table.in_main(session.cursor, name))
        run_id = session.write(
            lambda: runs.start_run(session.cursor, call.procedure.name, call.graph_name, call.logged, call.backend),
            queued=False,
        )
        try:
            with session.working(self.monitor):
                computed = self._compute([*names])
                self.monitor.check()
                stored = session.write(
                    partial(store_run, session, call, computed, run_id), self.monitor, changes_graphs=False
                )
        except BaseException as error:
            self._log_failure(run_id, error)
            raise
        self._log_event("succeeded", run_id=run_id)
        session.log_write("save", f"Saved {', '.join(stored.rows) or 'nothing'}.", run_id=run_id)
        for note in stored.notes:
            self.monitor.note(note)
        return Result(computed.tables[call.arguments["part"]], self.monitor.notes, stored.rows, run_id)

    def _compute(self, parts: list[str | None]) -> Computed:
        with self.session.read():
            subject = no_graph() if self.call.procedure.takes is pa.Table else self._subject()
            self.call.arguments["snapshot"] = label_for(self.call.arguments["snapshot"], subject.fingerprints)
            return Computation(self.session, self.call, subject, parts, self.monitor).run()

    def _subject(self) -> Subject:
        call = self.call
        cursor = self.session.cursor
        is_timed = call.procedure.reads_records(call.arguments)
        columns = [*call.procedure.columns_named(call.arguments)]
        if is_timed:
            columns.append(RECORDS)
        columns += [one.text.lower() for one in call.lookups.values() if one.text and one.per_node]
        reading = Reading(call.arguments, tuple(columns), call.layer, call.span)
        if call.graph:
            graph = stored_subject(self.session, call.graph.name, reading, self.monitor)
        else:
            rows = in_span(cursor, call.rows, call.span, self.monitor) if call.span else call.rows
            graph = subquery_subject(cursor, rows, reading)
        if not is_timed:
            return graph
        options = call.arguments
        if call.procedure.takes is not Records:  # weight and largest_component then apply to the graph alone
            options = options | {"weight": None, "largest_component": False}
        if call.graph:
            records = stored_records(self.session, graph, options, self.monitor)
        else:
            records = subquery_records(cursor, graph, rows, options, self.monitor)
        return records if call.procedure.takes is Records else with_records(graph, records)

    def _log_failure(self, run_id: int, error: BaseException) -> None:
        status = "cancelled" if isinstance(error, KeyboardInterrupt | CancelledError) else "failed"
        self._log_event(status, run_id=run_id, error=str(error))
        try:
            with self.session.working(Monitor()):
                if self.session.state is not State.FAILED:  # or the rollback takes the entry with it
                    entry = partial(runs.fail_run, self.session.cursor, run_id, status, str(error) or "Ctrl-C")
                    self.session.write(entry, queued=False)
        except GraphDBError as second:  # the first error is the one to raise
            self.monitor.note(f"Run {run_id} stays 'running' in the log until the file is opened again: {second}")

    def _log_event(self, status: str, **fields: Any) -> None:
        name = self.call.procedure.name
        level = logging.INFO if status == "succeeded" else logging.WARNING
        fields |= {"status": status, "seconds": round(time.monotonic() - self._started, 3)}
        log_event("run", f"{name} ended: {status}.", level, procedure=name, graph=self.call.graph_name, **fields)
