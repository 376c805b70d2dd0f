"""Carries out a job's steps."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from graphdb.export.options import VOCABULARY, ExportOptions
from graphdb.frontend.script import query, run_for_effect
from graphdb.jobs.definition import CheckedStep, Job, check_step
from graphdb.jobs.inbox import Inbox, check_path
from graphdb.runtime.progress import Monitor, TimeLimit
from graphdb.session.session import Session
from graphdb.storage.catalog import find_graph
from graphdb.storage.listings import snapshots_query


@dataclass
class Attempt:
    session: Session
    job: Job
    log: list[str]
    problems: list[str]
    """Bad files, which stop nothing."""
    found_no_files: bool = False

    def perform(self, monitor: Monitor) -> None:
        monitor = _within(monitor, self.job.timeout, "The job")
        for number, stored in enumerate(self.job.steps, start=1):
            monitor.check()
            step = check_step(stored, strict=False)
            limited = _within(monitor, step.settings.timeout, f"Step {number} ({step.kind})")
            with self.session.working(limited):
                self._perform(step, limited)

    def _perform(self, step: CheckedStep, monitor: Monitor) -> None:
        graph = str(step.settings.graph)
        if step.kind == "ingest":
            inbox = Inbox(self.session, self.job.name, step, monitor, self.log, self.problems)
            self.found_no_files |= not inbox.take_new_files()
        elif step.kind == "sql":
            run_for_effect(self.session, step.value, monitor)
            self.log.append("Ran the SQL.")
        elif self.found_no_files and not find_graph(self.session.cursor, graph):
            self.log.append(f"Skipped {step.kind}, since {graph} has no data yet.")
        elif step.kind == "run":
            self._run(step, graph, monitor)
        else:
            self._write_file(step, graph, monitor)

    def _run(self, step: CheckedStep, graph: str, monitor: Monitor) -> None:
        from graphdb.api import Series
        from graphdb.api.registry import find_procedure
        from graphdb.frontend.calls import run_procedure

        session = self.session
        if (
            find_procedure(step.value).takes is Series
            and len(query(session, snapshots_query(session.cursor, graph))) < 2
        ):
            self.log.append(f"Skipped {step.value}, since {graph} has one snapshot so far.")
        else:
            self.log.append(
                f"Saved {', '.join(run_procedure(session, step.value, graph, step.options, monitor).saved)}."
            )

    def _write_file(self, step: CheckedStep, graph: str, monitor: Monitor) -> None:
        from graphdb.export.files import export_files, paths_for, spare_sources
        from graphdb.report.charts import charts_of
        from graphdb.report.page import write_report

        session, output = self.session, step.value
        for path in paths_for(output, step.options["format"])[1] if step.kind == "export" else [output]:
            check_path(session.file, path)
        with suppress(OSError):  # writing the file says what is wrong
            Path(output).parent.mkdir(parents=True, exist_ok=True)
        with VOCABULARY.in_errors():
            if step.kind == "export":
                spare_sources(partial(query, session), graph, output, step.options["format"])
                export_files(session, graph, output, ExportOptions(**step.options))
            else:
                write_report(output, partial(charts_of, session, graph, step.options["snapshot"], monitor))
        self.log.append(f"Wrote {output}.")


def _within(monitor: Monitor, seconds: float | None, what: str) -> Monitor:
    if seconds is None:
        return monitor
    return TimeLimit(
        monitor, seconds, f"{what} passed its timeout of {seconds:g} seconds; raise timeout, or give it less to do."
    )
