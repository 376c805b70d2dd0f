"""Carries out a job's steps."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import duckdb

from graphdb.export.options import VOCABULARY, ExportOptions
from graphdb.ingest.summary import counted
from graphdb.jobs.backups import take_backup
from graphdb.jobs.definition import CheckedStep, Job, check_step, require_graph_for_snapshot
from graphdb.jobs.folders import covers
from graphdb.jobs.inbox import Inbox, check_path
from graphdb.jobs.outputs import writing_outputs
from graphdb.jobs.placeholders import Placeholders, snapshot_of
from graphdb.result import Query, Result
from graphdb.runtime.errors import GraphDBError
from graphdb.runtime.progress import Monitor, TimeLimit
from graphdb.session.session import Session
from graphdb.sql_frontend.script import gather, query, run_for_effect
from graphdb.storage.catalog import find_graph
from graphdb.storage.listings import snapshots_query

if TYPE_CHECKING:
    import pyarrow as pa

POSTED_ROWS = 20


@dataclass
class Report:
    """What the steps have logged and found. It is kept even if a step fails."""

    log: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    """What went wrong. A bad file is listed here without stopping the steps."""
    checks: list[dict[str, Any]] = field(default_factory=list)
    """The checks that found rows."""


@dataclass
class Attempt:
    """One pass through a job's steps, which writes what happens into `report`."""

    session: Session
    job: Job
    started_at: datetime
    report: Report
    without_files: set[str] = field(default_factory=set)
    """The graphs whose ingest found nothing new."""

    def perform(self, monitor: Monitor) -> None:
        """Run the steps in order, within the job's timeout and their own. The first error stops them."""
        monitor = _within(monitor, self.job.timeout, "The job")
        for number, stored in enumerate(self.job.steps, start=1):
            monitor.check()
            step = check_step(stored, strict=False)
            limited = _within(monitor, step.settings.timeout, f"Step {number} ({step.kind})")
            try:
                with self.session.working(limited):
                    self._perform(step, number, limited)
            except GraphDBError as error:
                if isinstance(error.__cause__, duckdb.Error):  # DuckDB's words do not say which of the queries it was
                    error.args = (f"Step {number} ({step.kind}): {error}",)
                raise

    def _perform(self, step: CheckedStep, number: int, monitor: Monitor) -> None:
        session = self.session
        log = self.report.log
        graph = self.job.graph_at(number)
        require_graph_for_snapshot(step, graph)
        snapshot = cache(partial(snapshot_of, session, str(graph), step.snapshot))
        places = Placeholders(self.started_at, self.job.timezone, snapshot)
        if step.kind == "ingest":
            self._make_folders_for_exports_to(step.value, places)
            other_steps = [path for path in self.job.paths_of("ingest", "report", "backup") if path != step.value]
            step = replace(step, value=places.in_source(step.value))
            inbox = Inbox(session, self.job.name, step, monitor, log, self.report.problems, other_steps)
            if not inbox.take_new_files():
                self.without_files.add(str(graph))
        elif step.kind == "backup":
            for line in take_backup(
                session.file, self.job.name, step.value, step.options["keep"], self.started_at, monitor
            ):
                log.append(line)
        elif self._waits_for_data(step, graph):
            log.append(f"Skipped {step.kind}, since {graph} has no data yet.")
        elif step.kind == "sql":
            run_for_effect(session, places.in_script(step.value), monitor)
            log.append("Ran the SQL.")
        elif step.kind == "run":
            self._run(step, places, monitor)
        elif step.kind == "check":
            self._check(step.options["name"] or f"step {number}", self._rows(step.value, places, monitor), step)
        elif step.query:
            self._export_rows(self._rows(step.query, places, monitor), places.in_name(step.value), step)
        else:
            self._write_graph(step, str(graph), places.in_name(step.value), monitor)

    def _waits_for_data(self, step: CheckedStep, graph: str | None) -> bool:
        """Say whether the step needs a graph whose first file has yet to come."""
        if not self.without_files or not graph or find_graph(self.session.cursor, graph):
            return False
        if step.names_a_snapshot:
            return True
        if step.kind == "export" and step.query:
            # The first file may be the very one that this step writes.
            return not any(covers(watched, step.value) for watched in self.job.paths_of("ingest"))
        return step.kind != "sql"

    def _make_folders_for_exports_to(self, watched: str, places: Placeholders) -> None:
        """Make a watched folder that the job itself fills, since the ingest may come before the export."""
        if any(Path(watched) in Path(output).parents for output in self.job.paths_of("export")):
            folder = places.in_source(watched)
            check_path(self.session.file, folder)
            with suppress(OSError):  # the ingest says that the folder is missing
                Path(folder).mkdir(parents=True, exist_ok=True)

    def _run(self, step: CheckedStep, places: Placeholders, monitor: Monitor) -> None:
        from graphdb.api import Series
        from graphdb.api.registry import find_procedure
        from graphdb.sql_frontend.calls import run_procedure

        session = self.session
        log = self.report.log
        graph = places.in_argument(step.settings.graph)
        arguments = places.in_arguments(step.options)
        if (
            find_procedure(step.value).takes is Series
            and len(query(session, snapshots_query(session.cursor, graph))) < 2
        ):
            log.append(f"Skipped {step.value}, since {graph} has one snapshot so far.")
        else:
            log.append(f"Saved {', '.join(run_procedure(session, step.value, graph, arguments, monitor).saved)}.")

    def _rows(self, text: str, places: Placeholders, monitor: Monitor) -> pa.Table:
        return gather(self.session, Query(text, places.for_query(text)), monitor)

    def _check(self, name: str, rows: pa.Table, step: CheckedStep) -> None:
        found = f"The check {name!r} found {counted(rows.num_rows, 'row') if rows.num_rows else 'no rows'}"
        self.report.log.append(f"{found}.")
        if rows.num_rows:
            first = Result(rows.slice(0, POSTED_ROWS)).dicts()
            self.report.checks.append({"name": name, "rows": rows.num_rows, "first_rows": first})
            if step.options["fail"]:
                raise GraphDBError(f"{found}, so the later steps did not run; mend what it found, or the check.")

    def _export_rows(self, rows: pa.Table, output: str, step: CheckedStep) -> None:
        from graphdb.export.rows import export_rows

        self._prepare([output])
        with writing_outputs(self.session, self.job.name, [output], graph=None, rows=rows.num_rows):
            export_rows(rows, output, step.options["format"])
        self.report.log.append(f"Wrote {counted(rows.num_rows, 'row')} to {output}.")

    def _write_graph(self, step: CheckedStep, graph: str, output: str, monitor: Monitor) -> None:
        from graphdb.export.files import export_files, paths_for
        from graphdb.report.charts import charts_of
        from graphdb.report.page import write_report

        session = self.session
        paths = paths_for(output, step.options["format"])[1] if step.kind == "export" else [output]
        self._prepare(paths)
        with VOCABULARY.in_errors():
            if step.kind == "export":
                with writing_outputs(session, self.job.name, paths, graph):
                    export_files(session, graph, output, ExportOptions(**step.options))
            else:
                write_report(output, partial(charts_of, session, graph, step.options["snapshot"], monitor))
        self.report.log.append(f"Wrote {output}.")

    def _prepare(self, paths: list[str]) -> None:
        for path in paths:
            check_path(self.session.file, path)
        with suppress(OSError):  # writing the file says what is wrong
            Path(paths[0]).parent.mkdir(parents=True, exist_ok=True)


def _within(monitor: Monitor, seconds: float | None, what: str) -> Monitor:
    if seconds is None:
        return monitor
    return TimeLimit(
        monitor, seconds, f"{what} passed its timeout of {seconds:g} seconds; raise timeout, or give it less to do."
    )
