"""`jobs`."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer

from graphdb.cli.common import DEFAULT_DB, AllowedFolders, Cluster, Db, MemoryMb, say, session
from graphdb.cli.output import Format, show_result
from graphdb.errors import GraphDBError

if TYPE_CHECKING:
    from graphdb import Database

jobs = typer.Typer(
    no_args_is_help=True,
    help="""Run steps on a schedule.

    Example: `graphdb jobs add nightly --cron '0 2 * * *' --sql "CALL pagerank('payments')"`
    """,
)
Name = Annotated[str, typer.Argument(help="The job's name.")]
Many = list[str] | None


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
    steps = [
        {kind: value} | ({} if kind == "sql" else {"graph": graph})
        for kind, values in given.items()
        for value in values or []
    ]
    with session(db) as (database, _):
        with _saying_which_are_replaced(database) as stored:
            settings = {"timezone": timezone, "retries": retries, "backoff": backoff, "timeout": timeout}
            database.jobs.add(name, cron, steps, replace=replace, **settings)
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
    earlier, stored = {row[0] for row in database.jobs.list()}, list[str]()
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
    show_result(type(history)(history.table.drop_columns(["job", "log"])))


@jobs.command("run")
def run_job(
    name: Name,
    allow_folder: AllowedFolders = None,
    db: Db = DEFAULT_DB,
    cluster: Cluster = None,
    memory_mb: MemoryMb = None,
) -> None:
    """Run a job now."""
    with session(db, cluster=cluster, memory_mb=memory_mb) as (database, monitor):
        database.confine_if_shared(allow_folder or ())
        _report([database.jobs.run(name, monitor=monitor)], shown=monitor.notes)


@jobs.command("run-due")
def run_due(
    allow_folder: AllowedFolders = None, db: Db = DEFAULT_DB, cluster: Cluster = None, memory_mb: MemoryMb = None
) -> None:
    """Run the jobs that are due. Call it every minute from system cron where no server runs."""
    with session(db, cluster=cluster, memory_mb=memory_mb) as (database, _):
        database.confine_if_shared(allow_folder or ())
        _report(database.jobs.run_due())


def _report(outcomes: Sequence[dict[str, Any]], shown: Sequence[str] = ()) -> None:
    for outcome in outcomes:
        log = [line for line in outcome["log"] if line not in shown]
        print("\n  ".join([f"{outcome['job']}: {outcome['status']}", *log]))
        if outcome["status"] == "partial":
            say(outcome["error"])
    if failed := [outcome for outcome in outcomes if outcome["status"] in ("failed", "cancelled")]:
        raise GraphDBError(" ".join(outcome["error"] for outcome in failed))


@jobs.command()
def pause(name: Name, db: Db = DEFAULT_DB) -> None:
    """Keep a job from running on its schedule."""
    with session(db) as (database, _):
        database.jobs.pause(name)


@jobs.command()
def resume(name: Name, db: Db = DEFAULT_DB) -> None:
    """Let it run again. A run that fell due meanwhile is caught up once."""
    with session(db) as (database, _):
        database.jobs.resume(name)


@jobs.command()
def remove(name: Name, db: Db = DEFAULT_DB) -> None:
    """Remove a job. Its history stays."""
    with session(db) as (database, _):
        database.jobs.remove(name)
    print(f"Removed {name} and its list of the files that it had seen. Its history stays.")
