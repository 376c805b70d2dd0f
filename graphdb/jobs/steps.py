"""Carries out a job's steps."""

from __future__ import annotations

import errno
import glob
import os
import signal
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import duckdb

from graphdb.errors import CancelledError, ForbiddenError, GraphDBError, LimitError
from graphdb.jobs.definition import Step, step_kind, step_options
from graphdb.progress import Monitor
from graphdb.storage.catalog import find_graph
from graphdb.storage.connection import now, transaction

if TYPE_CHECKING:
    from graphdb.database import Database

SETTLE_SECONDS = 30
_UNFINISHED = (".tmp", ".part", ".partial", ".crdownload", ".filepart")


def check_path(db: Database, path: str) -> None:
    real = Path(os.path.realpath(path))
    if db.folders is not None and not any(real.is_relative_to(folder) for folder in db.folders):
        raise ForbiddenError(f"Jobs may not touch {path}; use a folder that was named with --allow-folder.")
    if str(real).startswith(db.path):  # its log, its tokens and its server file begin the same
        raise ForbiddenError(f"{path} belongs to the database; choose another path.")


@dataclass
class Attempt:
    db: Database
    job: str
    monitor: Monitor
    log: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    """Bad files, which stop nothing."""

    def perform(self, step: Step) -> None:
        self.monitor.check()
        db, kind, options = self.db, step_kind(step), step_options(step)
        what = step[kind]
        if kind == "ingest":
            self._ingest(what, step["graph"], options.pop("settle", SETTLE_SECONDS), options)
        elif kind == "sql":
            db.sql(what, monitor=self.monitor)
            self.log.append("Ran the SQL.")
        elif not find_graph(db.cursor, step["graph"]) and any(line.startswith("No new") for line in self.log):
            self.log.append(f"Skipped {kind}, since {step['graph']} has no data yet.")
        elif kind == "run" and self._too_early(what, step["graph"]):
            self.log.append(f"Skipped {what}, since {step['graph']} has one snapshot so far.")
        elif kind == "run":
            self.log.append(f"Saved {', '.join(db.run(what, step['graph'], monitor=self.monitor, **options).saved)}.")
        else:
            check_path(db, what)
            with suppress(OSError):  # writing the file says what is wrong
                Path(what).parent.mkdir(parents=True, exist_ok=True)
            getattr(db, kind)(step["graph"], what, **options)
            self.log.append(f"Wrote {what}.")

    def _too_early(self, procedure: str, graph: str) -> bool:
        from graphdb.api import Series
        from graphdb.api.registry import find_procedure

        return find_procedure(procedure).takes is Series and len(self.db.graphs(graph)) < 2

    def _ingest(self, where: str, graph: str, settle: float, options: Step) -> None:
        db = self.db
        check_path(db, where)
        if not glob.has_magic(where) and not os.path.exists(where):
            raise GraphDBError(f"There is no folder {where}; make it, or change the job.")
        query = "SELECT path, stamp, status FROM graphdb_job_files WHERE job = ? AND graph = ?"
        seen = {path: (stamp, status) for path, stamp, status in db.cursor.execute(query, [self.job, graph]).fetchall()}
        taken = 0
        for path in sorted(glob.glob(os.path.join(glob.escape(where), "*") if os.path.isdir(where) else where)):
            if not os.path.isfile(path) or path.endswith(_UNFINISHED) or os.path.basename(path).startswith("~$"):
                continue
            status = os.stat(path)
            stamp = f"{status.st_size} {status.st_mtime_ns}"
            earlier, outcome = seen.get(path, (None, None))
            if earlier == stamp:
                continue
            if time.time() - status.st_mtime < settle or _is_open_for_writing(path):
                self.log.append(f"Left {path} for later, since it may still be being written.")
            elif outcome == "loaded":
                self.problems.append(
                    f"{path} changed after it was loaded, and is not loaded again; put new rows in a new file."
                )
                self._record(graph, path, stamp, "loaded", self.problems[-1])
            else:
                taken += self._load(graph, path, stamp, options)
        if not taken:
            self.log.append(f"No new files were loaded from {where}.")

    def _load(self, graph: str, path: str, stamp: str, options: Step) -> bool:
        """A crash before the file is recorded is harmless: ingest knows its content the next time."""
        if isinstance(options.get("snapshot"), str):
            options = options | {
                "snapshot": options["snapshot"].replace("{file}", os.path.basename(path).partition(".")[0])
            }
        try:
            check_path(self.db, path)
            summary = self.db.ingest(path, graph=graph, monitor=self.monitor, **options | {"append": True})
        except GraphDBError as error:
            ours = (
                duckdb.OperationalError,
                duckdb.FatalException,
                duckdb.InternalError,
                duckdb.InterruptException,
                OSError,
            )
            if isinstance(error, CancelledError | LimitError) or isinstance(error.__cause__, ours):
                raise  # the machine's fault and not the file's, so it is tried again
            self.problems.append(str(error))
            self._record(graph, path, stamp, "rejected", str(error))
            return False
        self.log.append(f"Loaded {summary.rows_loaded:,} rows from {path}.")
        self.log += [*summary.notes, str(summary).splitlines()[-1]]
        self._record(graph, path, stamp, "loaded", None)
        return True

    def _record(self, graph: str, path: str, stamp: str, status: str, error: str | None) -> None:
        cursor, key = self.db.cursor, [self.job, graph, path]
        with transaction(cursor):
            cursor.execute("DELETE FROM graphdb_job_files WHERE job = ? AND graph = ? AND path = ?", key)
            cursor.execute(
                "INSERT INTO graphdb_job_files VALUES (?, ?, ?, ?, ?, ?, ?)", [*key, stamp, status, error, now()]
            )


def _is_open_for_writing(path: str) -> bool:
    """Linux grants a read lease only on a file that nobody is writing. Elsewhere, or on others' files, we cannot tell."""
    import fcntl

    if not hasattr(fcntl, "F_SETLEASE"):
        return False
    try:
        with open(path, "rb") as file:
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)  # a broken lease's usual signal would end the process
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except OSError as error:
        return error.errno == errno.EAGAIN
    return False
