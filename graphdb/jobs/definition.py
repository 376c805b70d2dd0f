"""What a job is, checked when it is added and again when it runs."""

from __future__ import annotations

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, fields
from datetime import UTC, datetime
from difflib import get_close_matches
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

from cronsim import CronSim, CronSimError

from graphdb.errors import GraphDBError, UsageError, suggest
from graphdb.ingest.options import IngestOptions
from graphdb.scripts import read_script
from graphdb.storage.connection import now
from graphdb.storage.names import check_name

Step = dict[str, Any]
STEP_KINDS = ("ingest", "run", "sql", "export", "report")
PATH_STEPS = ("ingest", "export", "report")
_SHORTHAND = {"@hourly": "0 * * * *", "@daily": "0 0 * * *", "@weekly": "0 0 * * 0", "@monthly": "0 0 1 * *"}
_FURTHER_KEYS = {"sql": (), "export": ("graph", "snapshot", "results", "format"), "report": ("snapshot",)}


@dataclass(frozen=True)
class Job:
    name: str
    cron: str
    steps: list[Step]
    timezone: str = "UTC"
    retries: int = 2
    backoff: float = 60.0

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Job:
        known = [one.name for one in fields(cls)]
        for key in given.keys() - set(known):
            raise UsageError(f"A job has no setting {key!r}; {suggest(key, known)}")
        for key in {"name", "cron", "steps"} - {key for key, value in given.items() if value}:
            raise UsageError(f"A job needs its {key}; see docs/jobs.md.")
        job = cls(**given)
        check_name(str(job.name).replace("-", "_"), "job")
        if (
            not isinstance(job.retries, int)
            or not 0 <= job.retries <= 30
            or not isinstance(job.backoff, int | float)
            or not 0 <= job.backoff <= 1e6
        ):
            raise UsageError("retries must be from 0 to 30, and backoff from 0 to 1,000,000 seconds.")
        job.next_run(now())
        for step in job.steps if isinstance(job.steps, list) else [None]:
            _check_step(step)
        return job

    def next_run(self, after: datetime) -> datetime:
        """In UTC. A time that the clocks skip runs as they jump, and one that they repeat runs once."""
        try:
            zone = ZoneInfo(str(self.timezone))
        except (KeyError, ValueError, OSError):
            advice = suggest(str(self.timezone), available_timezones(), "use a name such as Europe/Budapest.")
            raise UsageError(f"There is no time zone {self.timezone!r}; {advice}") from None
        try:
            times = CronSim(_SHORTHAND.get(str(self.cron), str(self.cron)), after.replace(tzinfo=UTC).astimezone(zone))
            return next(time for time in (one.astimezone(UTC).replace(tzinfo=None) for one in times) if time > after)
        except (CronSimError, StopIteration, ValueError) as error:
            raise UsageError(
                f"{self.cron!r} is no schedule ({str(error) or 'it never comes'}); write one like '0 2 * * *'."
            ) from None


def step_kind(step: Step) -> str:
    kinds = [kind for kind in STEP_KINDS if isinstance(step, dict) and kind in step]
    if len(kinds) != 1 or not isinstance(step[kinds[0]], str):
        raise UsageError(
            f"Each step needs exactly one of {', '.join(STEP_KINDS)}, with text as its value; see docs/jobs.md."
        )
    return kinds[0]


def step_options(step: Step) -> dict[str, Any]:
    return {key: value for key, value in step.items() if key not in (step_kind(step), "graph")}


def _check_step(step: Any) -> None:
    kind, options = step_kind(step), step_options(step)
    if kind != "sql" and not isinstance(step.get("graph"), str):
        raise UsageError(f"The step {kind} needs a graph; name it.")
    if kind == "ingest":
        settle = options.pop("settle", 0)
        if not isinstance(settle, int | float) or options.keys() & {"replace", "from_sql", "dry_run"}:
            raise UsageError("A job's ingest appends files, and settle is a number of seconds; leave out the rest.")
        for key in get_close_matches("settle", options, cutoff=0.8):
            raise UsageError(f"The step ingest has no setting {key!r}; did you mean 'settle'?")
        IngestOptions.of(options)
    elif kind == "run":
        from graphdb.api.registry import find_procedure

        find_procedure(step[kind]).bind(options)
    else:
        for key in options.keys() - set(_FURTHER_KEYS[kind]):
            raise UsageError(f"The step {kind} has no setting {key!r}; {suggest(key, _FURTHER_KEYS[kind])}")


def with_absolute_paths(job: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """So that a job means the same wherever it later runs."""

    def anchored(step: Step) -> Step:
        kind = step_kind(step)
        return step | {kind: str(folder.absolute() / Path(step[kind]).expanduser())} if kind in PATH_STEPS else step

    steps = job.get("steps")
    return {**job, "steps": [anchored(step) for step in steps]} if isinstance(steps, list) else dict(job)


def read_jobs(path: Path) -> list[dict[str, Any]]:
    """The `[jobs.NAME]` tables of a TOML file, with paths taken from its folder."""
    try:
        jobs = tomllib.loads(read_script(path)).get("jobs")
    except (OSError, ValueError) as error:
        raise GraphDBError(
            f"Cannot read {path} ({getattr(error, 'strerror', None) or error}); check that it is TOML in UTF-8."
        ) from None
    if not jobs or not isinstance(jobs, dict) or not all(isinstance(job, dict) for job in jobs.values()):
        raise GraphDBError(f"{path} has no [jobs.NAME] tables; see docs/jobs.md.")
    return [with_absolute_paths({"name": name, **job}, path.parent) for name, job in jobs.items()]
