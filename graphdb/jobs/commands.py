"""`db.jobs`: the commands for jobs, as far as they are the same for a file and for a server."""

from __future__ import annotations

import builtins
import json
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from graphdb.jobs.definition import Step, StoreOptions, read_jobs, with_absolute_paths
from graphdb.result import Result
from graphdb.runtime.errors import NotFoundError, suggest
from graphdb.runtime.progress import Monitor
from graphdb.runtime.spelling import Spelling, spelled_as
from graphdb.runtime.validation import file_path, validated

Outcome = dict[str, Any]


class JobCommands(ABC):
    """The commands that add, inspect and run scheduled jobs. A subclass connects them to a file or a server."""

    def add(self, name: str, cron: str, steps: builtins.list[Step], *, replace: bool = False, **settings: Any) -> None:
        """Add a job that runs `steps` on the schedule `cron`.

        The settings are `timezone`, `retries`, `backoff`, `timeout` and `webhook`.
        """
        self.store([with_absolute_paths({"name": name, "cron": cron, "steps": steps, **settings}, Path())], replace)

    def apply(self, path: str | os.PathLike[str]) -> builtins.list[str]:
        """Add or replace the jobs of a TOML file, all or none. Other jobs stay."""
        with spelled_as(Spelling.TOML):
            return self.store(read_jobs(Path(file_path("path", path))), True)

    def store(self, jobs: Sequence[Mapping[str, Any]], replace: bool) -> builtins.list[str]:
        """Check and store the definitions of jobs, all or none, and return their names."""
        return self._store(jobs, validated(StoreOptions, {"replace": replace}, "A job").replace)

    def list(self) -> Result:
        """Return a row for each job, with its schedule and the outcome of its last attempt."""
        return self._query(
            """SELECT job, cron, timezone, paused, next_run_at, status AS last_status, error AS last_error FROM graphdb_jobs
               LEFT JOIN (FROM graphdb_job_attempts QUALIFY attempt_id = max(attempt_id) OVER (PARTITION BY job)) USING (job)
               ORDER BY job"""
        )

    def show(self, name: str) -> dict[str, Any]:
        """Return a job's stored settings and steps, or raise `NotFoundError`."""
        found = self._query("FROM graphdb_jobs WHERE job = ?", [name]).dicts()
        if not found:
            names = [job for (job,) in self._query("SELECT job FROM graphdb_jobs")]
            raise NotFoundError(f"There is no job {name!r}; {suggest(name, names)}")
        return found[0] | {"steps": json.loads(found[0]["steps"])}

    def history(self, name: str, limit: int = 20) -> Result:
        """Return the job's last `limit` attempts, newest first."""
        return self._query("FROM graphdb_job_attempts WHERE job = ? ORDER BY attempt_id DESC LIMIT ?", [name, limit])

    def rejected(self, name: str) -> Result:
        """Return the files that the job refused, or whose later change it refused."""
        return self._query(
            "SELECT graph, path, error FROM graphdb_job_files WHERE job = ? AND error IS NOT NULL ORDER BY path", [name]
        )

    def retry(self, name: str, *files: str | os.PathLike[str], monitor: Monitor | None = None) -> Outcome:
        """Run the job now, and let it try these rejected files again, or all.

        The end of a path is enough to name a file.
        """
        self.show(name)
        rejected = [path for _, path, _ in self.rejected(name)]
        if not rejected:
            raise NotFoundError(f"The job {name} has no rejected file; to run it again, use `jobs run`.")
        chosen = [path for file in files for path in _named(file_path("file", file), rejected, name)] or rejected
        self._query("UPDATE graphdb_job_files SET stamp = '' WHERE job = ? AND path IN ?", [name, chosen])
        return self.run(name, monitor=monitor)

    @abstractmethod
    def pause(self, name: str) -> None:
        """Stop running the job on its schedule, until it is resumed."""

    @abstractmethod
    def resume(self, name: str) -> None:
        """Put a paused job back on its schedule. A run that fell due during the pause is caught up once."""

    @abstractmethod
    def remove(self, name: str) -> None:
        """Remove the job and its list of loaded files. Its history stays."""

    @abstractmethod
    def run(self, name: str, *, monitor: Monitor | None = None) -> Outcome:
        """Make one attempt now, paused or not, and return its row of the history."""

    @abstractmethod
    def run_due(self, *, monitor: Monitor | None = None, keep_history_days: float = 0) -> Sequence[Outcome]:
        """Run each job that is due, and return the outcomes.

        Then forget the runs and attempts that ended over `keep_history_days` ago. 0 keeps all.
        """

    @abstractmethod
    def _store(self, jobs: Sequence[Mapping[str, Any]], replace: bool) -> builtins.list[str]: ...

    @abstractmethod
    def _query(self, text: str, parameters: Sequence[Any] | None = None) -> Result: ...


def _named(file: str, rejected: list[str], job: str) -> list[str]:
    ending = os.path.normpath(file)
    if found := [path for path in rejected if path == os.path.abspath(file) or path.endswith(os.sep + ending)]:
        return found
    advice = suggest(os.path.basename(file), map(os.path.basename, rejected))
    raise NotFoundError(f"The job {job} has not rejected {file}; {advice}")
