"""What a job is, checked when it is added and again when it runs."""

from __future__ import annotations

import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from graphdb.export.options import ExportOptions, SnapshotOption
from graphdb.export.rows import format_of
from graphdb.ingest.options import IngestOptions
from graphdb.jobs.placeholders import (
    IN_NAMES,
    IN_QUERIES,
    Placeholders,
    check_file_name,
    parameters_among,
    parameters_of,
)
from graphdb.jobs.schedule import next_run
from graphdb.result import looks_like_query
from graphdb.runtime.errors import GraphDBError, UsageError, closest, suggest
from graphdb.runtime.spelling import option, unknown_option
from graphdb.runtime.validation import Number, Options, Switch, Text, Whole, validated
from graphdb.session.webhook_addresses import check_address, is_name
from graphdb.sql_frontend.scan import CHANGING_ROWS, split_script
from graphdb.storage.connection import now
from graphdb.storage.names import check_name
from graphdb.storage.own_files import refuse_own_file
from graphdb.text.scripts import read_script

Step = dict[str, Any]
STEP_KINDS = ("ingest", "run", "sql", "export", "report", "check", "backup")
PATH_STEPS = ("ingest", "export", "report", "backup")
SETTLE_SECONDS = 30

Timeout = Annotated[Annotated[Number, Field(gt=0)] | None, Field(description="a number of seconds above 0")]


class _JobSettings(Options):
    name: Text = Field(min_length=1, description="a name")
    cron: str = Field(min_length=1, description="a schedule such as '0 2 * * *'")
    steps: list[dict[str, Any]] = Field(min_length=1, description="a list of steps, as docs/jobs.md shows")
    timezone: str = Field("UTC", description="a zone's name")
    retries: Whole = Field(2, ge=0, le=30, description="a whole number from 0 to 30")
    backoff: Number = Field(60, ge=0, le=1e6, description="from 0 to 1,000,000 seconds")
    timeout: Timeout = None
    webhook: str | None = Field(None, description="an address, or a name that the server's owner gave one")


class _RowsOptions(SnapshotOption):
    query: str = Field(description="a query")
    format: Text | None = Field(None, description="the name of a format")


class _CheckOptions(SnapshotOption):
    name: Text | None = Field(None, description="a few words on what it finds")
    fail: Switch = False


class _BackupOptions(Options):
    keep: Whole | None = Field(None, ge=1, description="a whole number of 1 or more")


_FURTHER_KEYS: dict[str, type[Options]] = {
    "export": ExportOptions,
    "report": SnapshotOption,
    "sql": SnapshotOption,
    "check": _CheckOptions,
    "backup": _BackupOptions,
}


class HistoryOptions(Options):
    """The option that says how long old runs and attempts are kept."""

    keep_history_days: Number = Field(0, ge=0, description="a number of days, or 0 to keep all")


class StoreOptions(Options):
    """The option that says whether a new job may replace one of the same name."""

    replace: Switch = False


class StepSettings(Options):
    """The keys of a step that are the job's own. The others go to the call that it makes."""

    graph: str | None = Field(None, description="a graph's name")
    timeout: Timeout = None
    settle: Number = Field(SETTLE_SECONDS, description="a number of seconds")


@dataclass(frozen=True)
class CheckedStep:
    """A valid step. `value` is what stands under the key `kind`, such as the path of an ingest."""

    kind: str
    value: str
    settings: StepSettings
    options: dict[str, Any]

    @property
    def query(self) -> str | None:
        """The query of a check or of an export of rows, and None for any other step."""
        if self.kind == "check":
            return self.value
        return self.options.get("query") if self.kind == "export" else None

    @property
    def parameters(self) -> set[str]:
        """The names of the parameters, such as `$date`, in its SQL or among its procedure's arguments."""
        if self.kind == "sql":
            return parameters_of(self.value)
        if self.kind == "run":
            return parameters_among([self.settings.graph, *self.options.values()])
        return parameters_of(self.query or "")

    @property
    def names_a_snapshot(self) -> bool:
        """Whether the step uses `{snapshot}` or `$snapshot`."""
        in_name = self.kind == "export" and "{snapshot}" in self.value
        return in_name or "snapshot" in self.parameters

    @property
    def snapshot(self) -> str | None:
        """The snapshot that `$snapshot` stands for, or None for the graph's last."""
        wanted = self.options.get("snapshot")
        return None if wanted == "$snapshot" else wanted


@dataclass(frozen=True)
class Job:
    """A job's name, schedule, steps and settings. `Job.of` makes a checked one."""

    name: str
    cron: str
    steps: list[Step]
    timezone: str = "UTC"
    retries: int = 2
    backoff: float = 60.0
    timeout: float | None = None
    webhook: str | None = None

    @classmethod
    def of(cls, given: Mapping[str, Any], *, strict: bool = True) -> Job:
        """Check a definition, and return the job.

        A stored job is read with `strict` off, since format 2 let it say "true" for true.
        """
        with naming_the_place(given.get("name")):
            job = cls(**validated(_JobSettings, given, "A job", "setting", strict=strict).model_dump())
            job.next_run(now())
            if job.webhook is not None and not is_name(job.webhook):
                check_address(job.webhook)
        check_name(job.name.replace("-", "_"), "job")
        for number, step in enumerate(job.steps, start=1):
            with naming_the_place(job.name, number):
                checked = check_step(step, strict=strict)
                if strict:  # a stored job fails only at that step, and so still does the steps before it
                    require_graph_for_snapshot(checked, job.graph_at(number))
        return job

    def graph_at(self, step: int) -> str | None:
        """Return the graph that the step with this number names, or else the nearest step before it that names one."""
        graphs = (one.get("graph") for one in reversed(self.steps[:step]))
        return next((graph for graph in graphs if graph and not looks_like_query(graph)), None)

    def paths_of(self, *kinds: str) -> list[str]:
        """Return the paths that the steps of these kinds name, as they are written."""
        return [step[kind] for step in self.steps for kind in kinds if kind in step]

    def next_run(self, after: datetime) -> datetime:
        """Return the first scheduled time after `after`, in UTC."""
        return next_run(self.cron, self.timezone, after)


def require_graph_for_snapshot(step: CheckedStep, graph: str | None) -> None:
    """Refuse a step that names a snapshot where there is no graph to take it from."""
    if step.names_a_snapshot and not graph:
        raise UsageError(f"The step names a snapshot, but of no graph; name one with {option('graph')}.")


@contextmanager
def naming_the_place(job: object, step: int | None = None) -> Iterator[None]:
    """Put the job's name and the step's number before an error of the block, since a file may hold many of each."""
    try:
        yield
    except GraphDBError as error:
        if job and isinstance(job, str):
            error.args = (f"Job {job}, step {step}: {error}" if step else f"Job {job}: {error}",)
        raise


def step_kind(step: Step) -> str:
    """Return which of `STEP_KINDS` the step is. Raise unless it has exactly one, with text as its value."""
    kinds = [kind for kind in STEP_KINDS if kind in step]
    if len(kinds) > 1:
        raise UsageError(f"The step has both {kinds[0]} and {kinds[1]}; give each a step of its own.")
    if not kinds:
        others = [key for key in step if key not in StepSettings.model_fields]
        if not others:
            raise UsageError(f"The step does not say what to do; give it exactly one of {', '.join(STEP_KINDS)}.")
        key = next((key for key in others if closest(key, STEP_KINDS, cutoff=0.7)), others[0])
        raise UsageError(f"{key!r} is no kind of step; {suggest(key, STEP_KINDS)}")
    if not isinstance(step[kinds[0]], str):
        raise UsageError(f"{option(kinds[0])} must be text, not {step[kinds[0]]!r:.60}.")
    return kinds[0]


def check_step(step: Step, *, strict: bool) -> CheckedStep:
    """Validate a step, and split its keys into settings and options.

    `strict` is off for steps that are already stored.
    """
    kind = step_kind(step)
    owner = f"The step {kind}"
    own_keys = _own_keys(kind, step[kind])
    settings = validated(StepSettings, {key: step[key] for key in own_keys if key in step}, owner, strict=strict)
    options = {key: value for key, value in step.items() if key not in (kind, *own_keys)}
    exports_rows = kind == "export" and "query" in options
    if kind not in ("sql", "check", "backup") and not exports_rows and not settings.graph:
        other = f", or give it a {option('query')}" if kind == "export" else ""
        raise UsageError(f"{owner} needs a graph; name it with {option('graph')}{other}.")
    for key in options:
        if closest(key, own_keys, cutoff=0.8) and kind != "run":
            raise unknown_option(owner, "setting", key, own_keys)
    if kind == "ingest":
        for key in options.keys() & {"replace", "from_sql", "dry_run"}:
            raise UsageError(f"A job's ingest appends files; leave out {option(key)}.")
        options = IngestOptions.of(options, strict=strict).given()
    elif kind == "run":
        from graphdb.api.registry import find_procedure

        procedure = find_procedure(step[kind])
        stand_ins = Placeholders(now(), "UTC", snapshot=lambda: "2000")  # a label that is also a time
        with procedure.vocabulary.in_errors():
            procedure.backend_for(procedure.bind(stand_ins.in_arguments(options)))
    else:
        model = _RowsOptions if exports_rows else _FURTHER_KEYS[kind]
        options = validated(model, options, owner, "setting", strict=strict).model_dump()
    checked = CheckedStep(kind, step[kind], settings, options)
    if checked.query is not None:
        _check_query(checked.query)
    if strict or checked.query is not None:
        _check_parameters(checked.parameters)
    if exports_rows:
        format_of(checked.value, options["format"])
    if strict and kind in ("export", "report"):
        check_file_name(checked.value)
    if strict and kind == "backup" and any(f"{{{name}}}" in checked.value for name in IN_NAMES):
        raise UsageError("A backup's name holds its time already; give a folder without a place in braces.")
    return checked


def _check_query(text: str) -> None:
    statements = split_script(text) or []
    if len(statements) != 1 or not statements[0].gives_rows or statements[0].verb in {*CHANGING_ROWS, "CALL", "COPY"}:
        raise UsageError(
            "The step needs one query that only reads, such as a SELECT; put other SQL in a step sql before it."
        )


def _check_parameters(names: set[str]) -> None:
    for name in sorted(names - set(IN_QUERIES)):
        raise UsageError(f"The query has a parameter {name!r} without a value; a job gives only $date and $snapshot.")


def _own_keys(kind: str, value: str) -> tuple[str, ...]:
    """Return the keys of such a step that belong to `StepSettings`."""
    if kind == "run":
        from graphdb.api.registry import find_procedure

        if "timeout" in find_procedure(value).parameters:  # a plug-in's own
            return ("graph",)
    return ("graph", "timeout", "settle") if kind == "ingest" else ("graph", "timeout")


def with_absolute_paths(job: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Return the job with its paths resolved from `folder`, so that it means the same wherever it later runs."""

    def anchored(step: Any) -> Any:
        if not isinstance(step, dict):  # `Job.of` says what is wrong
            return step
        kinds = [kind for kind in (*PATH_STEPS, "aliases") if isinstance(step.get(kind), str)]
        return step | {kind: str(folder.absolute() / Path(step[kind]).expanduser()) for kind in kinds}

    steps = job.get("steps")
    return {**job, "steps": [anchored(step) for step in steps]} if isinstance(steps, list) else dict(job)


def read_jobs(path: Path) -> list[dict[str, Any]]:
    """Return the `[jobs.NAME]` tables of a TOML file, with paths resolved from its folder."""
    refuse_own_file(path)
    try:
        jobs = tomllib.loads(read_script(path)).get("jobs")
    except (OSError, ValueError) as error:
        raise GraphDBError(
            f"Cannot read {path} ({getattr(error, 'strerror', None) or error}); check that it is TOML in UTF-8."
        ) from None
    if not jobs or not isinstance(jobs, dict) or not all(isinstance(job, dict) for job in jobs.values()):
        raise GraphDBError(f"{path} has no [jobs.NAME] tables; see docs/jobs.md.")
    return [with_absolute_paths({"name": name, **job}, path.parent) for name, job in jobs.items()]
