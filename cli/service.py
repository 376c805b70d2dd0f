"""The commands `serve`, `tokens`, `backup` and `restore`."""

from __future__ import annotations

from dataclasses import fields
from functools import partial
from typing import Annotated, Any

import typer

import graphdb
from graphdb.cli.common import (
    DEFAULT_DB,
    AllowedFolders,
    AllowedWebhooks,
    Cluster,
    Db,
    Threads,
    existing,
    say,
    session,
    with_flags,
)
from graphdb.cli.output import print_table
from graphdb.runtime.events import log_event
from graphdb.runtime.log_lines import LogFormat, LogLevel, logging_to_stderr
from graphdb.server.settings import Limits
from graphdb.server.tokens import Tokens

tokens = typer.Typer(
    no_args_is_help=True, help="Admit others to a server.\n\nExample: `graphdb tokens add analyst --role read`"
)


@with_flags(
    [
        (one.name, float, one.default, typer.Option(help=one.metadata["help"], rich_help_panel="Limits"))
        for one in fields(Limits)
    ]
)
def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(help="The port. 0 takes a free one.")] = 8470,
    postgres_port: Annotated[
        int | None, typer.Option(help="Also speak the PostgreSQL protocol, on this port. 0 takes a free one.")
    ] = None,
    allow_folder: AllowedFolders = None,
    allow_webhook: AllowedWebhooks = None,
    tls_cert: Annotated[str | None, typer.Option(help="A PEM certificate, to serve with TLS.")] = None,
    tls_key: Annotated[str | None, typer.Option(help="Its key.")] = None,
    compile: Annotated[
        bool, typer.Option(envvar="GRAPHDB_COMPILE", help="Compile the kernels in the background, from the start.")
    ] = True,
    log_format: Annotated[
        LogFormat, typer.Option(envvar="GRAPHDB_LOG_FORMAT", help="Of the log on standard error.")
    ] = LogFormat.text,
    log_level: Annotated[
        LogLevel, typer.Option(envvar="GRAPHDB_LOG_LEVEL", help="warning leaves out all that went well.")
    ] = LogLevel.info,
    db: Db = DEFAULT_DB,
    threads: Threads = None,
    cluster: Cluster = None,
    **limits: Any,
) -> None:
    """Serve the database over HTTP, and run its jobs, until stopped.

    Example: `graphdb serve --port 0`
    """
    from graphdb.server.app import serve as start

    with logging_to_stderr(log_format, log_level):
        start(
            db,
            host,
            port,
            folders=allow_folder or (),
            certificate=tls_cert,
            key=tls_key,
            limits=Limits(**limits),
            threads=threads,
            cluster=cluster,
            compile=compile,
            postgres_port=postgres_port,
            webhooks=allow_webhook or (),
            say=say if log_format is LogFormat.text else partial(log_event, "server"),
        )


def backup(
    output: Annotated[str | None, typer.Argument(help="A new file.")] = None,
    output_flag: Annotated[str | None, typer.Option("--output", "-o", help="The same, as a flag.")] = None,
    db: Db = DEFAULT_DB,
) -> None:
    """Make a consistent copy of the database, also while it is served.

    Example: `graphdb backup copy.duckdb`
    """
    if not (path := output or output_flag):
        raise typer.BadParameter("name the file for the copy.")
    with session(existing(db)) as (database, _):
        print(f"Wrote {database.backup(path)}.")


def restore(
    backup: Annotated[str, typer.Argument(help="A file that `graphdb backup` or a job wrote.")],
    replace: Annotated[
        bool, typer.Option("--replace", help="Take the place of the database, which is kept under another name.")
    ] = False,
    db: Db = DEFAULT_DB,
) -> None:
    """Check a backup, and make it the database. Stop the server first. Tokens stay as they are.

    Example: `graphdb backup copy.duckdb && graphdb restore copy.duckdb --replace`
    """
    from graphdb.ingest.summary import counted

    done = graphdb.restore(backup, db, replace=replace)
    print(f"Restored {backup} as {db}: {counted(len(done.graphs), 'graph')} and {counted(done.jobs, 'job')}.")
    if done.replaced:
        say(f"The database that was there is now {done.replaced}; delete it when you no longer need it.")
    if done.jobs and not done.replaced:
        say("Its jobs write to the same folders as the original's; if this is a rehearsal, do not run or serve them.")
    if Tokens(db).path.exists():
        say("The tokens are as they were before the restore, since a backup holds none.")
    else:
        say("A backup holds no tokens; if others use this database, make theirs with `graphdb tokens add`.")


@tokens.command("add")
def add_token(
    name: Annotated[str, typer.Argument(help="Whose it is.")],
    role: Annotated[str, typer.Option(help="read or write.")] = "read",
    db: Db = DEFAULT_DB,
) -> None:
    """Make a token and print it. Only its hash is kept."""
    print(Tokens(db).add(name, role))


@tokens.command("list")
def list_tokens(db: Db = DEFAULT_DB) -> None:
    """List the tokens' names and roles."""
    print_table(["name", "role"], [(name, token["role"]) for name, token in Tokens(db).all().items()])


@tokens.command("revoke")
def revoke_token(name: Annotated[str, typer.Argument(help="Whose it is.")], db: Db = DEFAULT_DB) -> None:
    """Revoke a token, at once."""
    Tokens(db).revoke(name)
    print(f"Revoked {name}.")
