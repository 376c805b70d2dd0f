"""The commands under `graphdb jobs`."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING, Annotated, Any

import typer

from graphdb.cli.common import DEFAULT_DB, AllowedFolders, AllowedWebhooks, Cluster, Db, MemoryMb, say, session
from graphdb.cli.output import Format, show_result
from graphdb.errors import GraphDBError, UsageError
from graphdb.runtime.log_lines import LogFormat, logging_to_stderr

if TYPE_CHECKING:
    from graphdb import Database
    from graphdb.jobs.commands import JobCommands
    from graphdb.progress import Monitor

jobs = typer.Typer(
    no_args_is_help=True,
    help="""Run steps on a schedule.

    Example: `graphdb jobs add nightly --cron '0 2 * * *' --sql "CALL pagerank('payments')"`
    """,
)
Name = Annotated[str, typer.Argument(help="The job's name.")]
Many = list[str] | None
Strict = Annotated[
    bool, typer.Option("--strict", help="Exit with 1 after a bad file, or an outcome that was not posted.")
]
Log = Annotated[
    LogFormat | None, typer.Option(envvar="GRAPHDB_LOG_FORMAT", help="Also write a server's log to standard error.")
]


@jobs.command()
def add(
    name: Name,
    cron: Annotated[str, typer.Option(help="Minute, hour, day, month and weekday, such as '0 2 * * *'.")],
    timezone: Annotated[str, typer.Option(help="The zone of that schedule.")] = "UTC",
    graph: Annotated[str | None, typer.Option(help="The graph of all steps but SQL.")] = None,
    ingest: Annotated[
        Many, typer.Option(help="Append the new files of this folder or glob, read as the graph's first was.")
    ] = None,
    run: Annotated[Many, typer.Option(help="Then run this procedure on what is new or changed.")] = None,
    sql: Annotated[Many, typer.Option(help="Then run this SQL.")] = None,
    export: Annotated[Many, typer.Option(help="Then export to this file.")] = None,
    report: Annotated[Many, typer.Option(help="Then write a report to this file.")] = None,
    check: Annotated[Many, typer.Option(help="Then run this query, and tell the webhook if it has rows.")] = None,
    backup: Annotated[Many, typer.Option(help="Last, write a dated backup into this folder.")] = None,
    query: Annotated[str | None, typer.Option(help="Let --export write this query's rows, and not the graph.")] = None,
    keep: Annotated[int | None, typer.Option(help="How many of its backups to keep. Default: all.")] = None,
    webhook: Annotated[
        str | None, typer.Option(help="An address, or its name, to post failures and findings to.")
    ] = None,
    retries: Annotated[int, typer.Option(help="Further attempts after a failure.")] = 2,
    backoff: Annotated[
        float, typer.Option(help="Seconds before the first of them; each later wait is twice as long.")
    ] = 60,
    timeout: Annotated[float | None, typer.Option(help="Seconds after which an attempt ends as failed.")] = None,
    replace: Annotated[bool, typer.Option("--replace", help="Replace a job of that name.")] = False,
    db: Db = DEFAULT_DB,
) -> None:
    """Add a job. For steps with options, or in another order, use `jobs apply`."""
    given = {"ingest": ingest, "run": run, "sql": sql, "export": export, "report": report}
    given |= {"check": check, "backup": backup}
    for flag, value, needed in (("--query", query, "export"), ("--keep", keep, "backup")):
        if value is not None and not given[needed]:
            raise UsageError(f"{flag} belongs to --{needed}; add that, or leave it out.")
    step_options: dict[str, dict[str, Any]] = {"sql": {}, "backup": {"keep": keep}}
    if any("$snapshot" in script.lower() for script in sql or []):
        step_options["sql"] = {"graph": graph}
    if query:
        step_options["export"] = {"graph": graph, "query": query}
    steps = [
        {kind: value} | step_options.get(kind, {"graph": graph})
        for kind, values in given.items()
        for value in values or []
    ]
    with session(db) as (database, _):
        with _saying_which_are_replaced(database) as stored:
            settings = {"timezone": timezone, "retries": retries, "backoff": backoff, "timeout": timeout}
            database.jobs.add(name, cron, steps, replace=replace, webhook=webhook, **settings)
            stored.append(name)
        print(f"Added {name}; it is next due at {database.jobs.show(name)['next_run_at']} UTC.")


@jobs.command()
def apply(file: Annotated[str, typer.Argument(help="A TOML file.")], db: Db = DEFAULT_DB) -> None:
    """Add or replace the jobs of a TOML file."""
    with session(db) as (database, _), _saying_which_are_replaced(database) as stored:
        stored += database.jobs.apply(file)
        print(f"Stored {', '.join(stored)}.")


@contextmanager
def _saying_which_are_replaced(database: Database) -> Iterator[list[str]]:
    earlier = {row[0] for row in database.jobs.list()}
    stored = list[str]()
    yield stored
    if replaced := [name for name in stored if name in earlier]:
        say(f"Replaced the earlier definition of {', '.join(replaced)}.")


@jobs.command("list")
def list_jobs(
    format: Annotated[Format, typer.Option(help="How to print the rows.")] = Format.table, db: Db = DEFAULT_DB
) -> None:
    """List the jobs."""
    with session(db) as (database, _):
        show_result(database.jobs.list(), format)


@jobs.command()
def show(name: Name, db: Db = DEFAULT_DB) -> None:
    """Show a job and its latest attempts."""
    with session(db) as (database, _):
        print(json.dumps(database.jobs.show(name), indent=2, default=str, ensure_ascii=False))
        history = database.jobs.history(name)
        rejected = database.jobs.rejected(name)
    show_result(type(history)(history.table.drop_columns(["job", "log"])))
    for _, path, error in rejected:
        say(f"Rejected {path}: {error}")


@jobs.command("run")
def run_job(
    name: Name,
    strict: Strict = False,
    allow_folder: AllowedFolders = None,
    allow_webhook: AllowedWebhooks = None,
    log_format: Log = None,
    db: Db = DEFAULT_DB,
    cluster: Cluster = None,
    memory_mb: MemoryMb = None,
) -> None:
    """Run a job now."""
    with _running(db, allow_folder, allow_webhook, log_format, cluster=cluster, memory_mb=memory_mb) as (
        commands,
        monitor,
    ):
        _report([commands.run(name, monitor=monitor)], strict, shown=monitor.notes)


@jobs.command()
def retry(
    name: Name,
    files: Annotated[Many, typer.Argument(help="Which ones. Default: all.")] = None,
    strict: Strict = False,
    allow_folder: AllowedFolders = None,
    allow_webhook: AllowedWebhooks = None,
    db: Db = DEFAULT_DB,
    cluster: Cluster = None,
    memory_mb: MemoryMb = None,
) -> None:
    """Run a job now, and let it try the files again that it has rejected."""
    with _running(db, allow_folder, allow_webhook, None, cluster=cluster, memory_mb=memory_mb) as (commands, monitor):
        _report([commands.retry(name, *files or (), monitor=monitor)], strict, shown=monitor.notes)


@jobs.command("run-due")
def run_due(
    strict: Strict = False,
    keep_history_days: Annotated[
        float, typer.Option(help="Then forget runs and job attempts that ended longer ago. 0: keep all.")
    ] = 0,
    allow_folder: AllowedFolders = None,
    allow_webhook: AllowedWebhooks = None,
    log_format: Log = None,
    db: Db = DEFAULT_DB,
    cluster: Cluster = None,
    memory_mb: MemoryMb = None,
) -> None:
    """Run the jobs that are due. Call it every minute from system cron where no server runs."""
    with _running(db, allow_folder, allow_webhook, log_format, cluster=cluster, memory_mb=memory_mb) as (commands, _):
        outcomes = commands.run_due(keep_history_days=keep_history_days)
        if not outcomes and not len(commands.list()):
            say(f"{db} has no jobs; add some, or check --db.")
        _report(outcomes, strict)


@contextmanager
def _running(
    db: str, folders: Many, webhooks: Many, log_format: LogFormat | None, **options: Any
) -> Iterator[tuple[JobCommands, Monitor]]:
    with logging_to_stderr(log_format) if log_format else nullcontext(), session(db, **options) as (database, monitor):
        database.confine_if_shared(folders or (), webhooks or ())
        yield database.jobs, monitor


def _report(outcomes: Sequence[dict[str, Any]], strict: bool, shown: Sequence[str] = ()) -> None:
    """Print each outcome with the lines of its log that are not yet `shown`, and raise an error if any failed."""
    failing = ("failed", "cancelled", "partial") if strict else ("failed", "cancelled")
    for outcome in outcomes:
        log = [line for line in outcome["log"] if line not in shown]
        print("\n  ".join([f"{outcome['job']}: {outcome['status']}", *log]))
        if outcome["status"] == "partial" and not strict:
            say(outcome["error"])
    if failed := [outcome for outcome in outcomes if outcome["status"] in failing]:
        raise GraphDBError(" ".join(outcome["error"] for outcome in failed))


@jobs.command()
def pause(name: Name, db: Db = DEFAULT_DB) -> None:
    """Keep a job from running on its schedule."""
    with session(db) as (database, _):
        database.jobs.pause(name)


@jobs.command()
def resume(name: Name, db: Db = DEFAULT_DB) -> None:
    """Let a paused job run again. A run that fell due meanwhile is caught up once."""
    with session(db) as (database, _):
        database.jobs.resume(name)


@jobs.command()
def remove(name: Name, db: Db = DEFAULT_DB) -> None:
    """Remove a job. Its history stays."""
    with session(db) as (database, _):
        database.jobs.remove(name)
    print(f"Removed {name} and its list of the files that it had seen. Its history stays.")
