"""`db.jobs` against a server."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from typing import Any

from graphdb.jobs.commands import JobCommands, Outcome
from graphdb.remote.client import segment
from graphdb.remote.sessions import RemoteSessions
from graphdb.remote.wire import encode
from graphdb.result import Result
from graphdb.runtime.progress import Monitor


class RemoteJobs(JobCommands):
    """Manages the jobs of a server through its HTTP API."""

    def __init__(self, sessions: RemoteSessions, sql: Callable[[str, Sequence[Any] | None], Result]) -> None:
        self._send = sessions.send
        self._sql = sql

    def _query(self, text: str, parameters: Sequence[Any] | None = None) -> Result:
        return self._sql(text, parameters)

    def _store(self, jobs: Sequence[Mapping[str, Any]], replace: bool) -> list[str]:
        return list(self._send("POST", "/v1/jobs", json={"jobs": encode(jobs), "replace": replace}).json())

    def pause(self, name: str) -> None:
        """Keep a job from running on its schedule."""
        self._send("POST", f"{_job(name)}/pause")

    def resume(self, name: str) -> None:
        """Let a paused job run on its schedule again."""
        self._send("POST", f"{_job(name)}/resume")

    def remove(self, name: str) -> None:
        """Remove a job. Its history stays."""
        self._send("DELETE", _job(name))

    def run(self, name: str, *, monitor: Monitor | None = None) -> Outcome:
        """Run a job on the server now, and return the attempt's outcome."""
        outcome: Outcome = self._send("POST", f"{_job(name)}/run", monitor or Monitor()).json()
        return outcome | {key: datetime.fromisoformat(outcome[key]) for key in ("started_at", "finished_at")}

    def run_due(self, *, monitor: Monitor | None = None, keep_history_days: float = 0) -> Sequence[Outcome]:
        """Do nothing, since the server runs what is due by itself, and has its own setting for the history."""
        return []


def _job(name: str) -> str:
    return f"/v1/jobs/{segment(name)}"
