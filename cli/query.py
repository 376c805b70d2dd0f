"""The commands `run` and `sql`."""

from __future__ import annotations

import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from graphdb.cli.common import DEFAULT_DB, Cluster, Db, MemoryMb, Threads, say, saying_what_is_replaced, session
from graphdb.cli.completion import graph_names, procedure_names
from graphdb.cli.names import with_names
from graphdb.cli.output import Format, choose_format, show_cursor, show_result
from graphdb.errors import GraphDBError, UsageError
from graphdb.ingest.summary import counted
from graphdb.public.interface import LEFT_OPEN
from graphdb.text.scripts import read_script

if TYPE_CHECKING:
    from graphdb.api import Procedure


def run(
    context: typer.Context,
    procedure: Annotated[
        str | None,
        typer.Argument(metavar="PROCEDURE", help="See `graphdb procedures`.", autocompletion=procedure_names),
    ] = None,
    words: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="GRAPH", help="The graph's name, and then the procedure's flags.", autocompletion=graph_names
        ),
    ] = None,
    top: Annotated[
        int | None, typer.Option(min=0, help="How many rows to print (10). It is also a procedure's own `top`.")
    ] = None,
    format: Annotated[Format, typer.Option(help="How to print them.")] = Format.table,
    db: Db = DEFAULT_DB,
    threads: Threads = None,
    cluster: Cluster = None,
    memory_mb: MemoryMb = None,
    help: Annotated[bool, typer.Option("--help", help="Show this or, after a procedure, its arguments.")] = False,
) -> None:
    """Run a procedure, save its tables, and print the top rows.

    A procedure's arguments are flags. Nodes are a list with commas, a repeated flag, or a query.

    Example: `graphdb run sir karate --sources 1,34 --beta 0.1`
    """
    if procedure is None:
        print(context.get_help())
        raise typer.Exit(0 if help else 2)
    from graphdb.api.manual import help_text
    from graphdb.api.registry import find_procedure

    chosen = find_procedure(procedure)
    if help:
        print(help_text(chosen))
        return
    graph, arguments = _parse_flags(chosen, words or [])
    if top and "top" in chosen.parameters:
        arguments["top"] = top
    with session(db, threads=threads, cluster=cluster, memory_mb=memory_mb) as (database, monitor):
        result = database.run(chosen.name, graph, monitor=monitor, **arguments)
        shown = result.top(10 if top is None else top)
        if format is Format.table:
            shown = with_names(database, graph, shown)
    show_result(shown, format)
    saved = (f"{table} ({counted(rows, 'row')})" for table, rows in result.saved.items())
    say(f"Saved {', '.join(saved)}.")


def _parse_flags(procedure: Procedure, words: list[str]) -> tuple[str | None, dict[str, Any]]:
    """Return the graph's name and the procedure's arguments, from the words that follow the procedure's name."""
    graph = None
    given = dict[str, list[Any]]()
    waiting = list(words)
    while waiting:
        word = waiting.pop(0)
        if not word.startswith("--"):
            if graph is not None:
                raise UsageError(
                    f"{word!r} belongs to no flag; write arguments as --name value, and lists with commas."
                )
            graph = word
            continue
        flag, equals, value = word[2:].partition("=")
        name = flag.replace("-", "_")
        if name.startswith("no_") and name not in procedure.parameters and procedure.parameter(name[3:]).is_flag:
            name = name[3:]
            equals = "="
            value = "false"
        parameter = procedure.parameter(name)
        if not equals and parameter.is_flag:
            value = waiting.pop(0) if waiting and waiting[0].lower() in ("true", "false") else "true"
        elif not equals:
            if not waiting or waiting[0].startswith("--"):
                raise UsageError(f"--{flag} needs a value ({parameter.expects}).")
            value = waiting.pop(0)
        if name in given and not parameter.takes_many:
            raise UsageError(f"--{flag} is given twice; leave one out.")
        given.setdefault(name, []).append(value)
    return graph, {name: values[0] if len(values) == 1 else values for name, values in given.items()}


def sql(
    query: Annotated[str | None, typer.Argument(help="Statements. Omitted: standard input, or a shell.")] = None,
    format: Annotated[Format | None, typer.Option(help="Default: by the ending of --output, else table.")] = None,
    file: Annotated[Path | None, typer.Option("--file", "-f", help="Read the statements from this file.")] = None,
    output: Annotated[str | None, typer.Option("--output", "-o", help="Write the rows to this file.")] = None,
    param: Annotated[
        list[str] | None, typer.Option("--param", "-p", help="NAME=VALUE for $NAME; 1=VALUE for the first ?.")
    ] = None,
    spreadsheet: Annotated[
        bool, typer.Option("--spreadsheet", help="CSV in which no text can run as a formula.")
    ] = False,
    db: Db = DEFAULT_DB,
    threads: Threads = None,
    cluster: Cluster = None,
    memory_mb: MemoryMb = None,
) -> None:
    """Run SQL, with procedures as tables, and print the last statement's rows.

    Example: `graphdb sql "SELECT node, score FROM pagerank('karate') ORDER BY score DESC LIMIT 3"`
    """
    if query is not None and file:
        raise UsageError("Give a query or --file, not both.")
    kind = choose_format(format or (Format.csv if spreadsheet and not output else None), output)
    if file:
        query = _read_script(file)
    elif query == "-" or (query is None and not sys.stdin.isatty()):
        query = sys.stdin.read()
    parameters = dict(map(_parse_parameter, param or []))
    with session(db, threads=threads, cluster=cluster, memory_mb=memory_mb) as (database, monitor):
        if query is None:
            from graphdb.cli.shell import run_shell

            run_shell(database, kind)
            return
        with saying_what_is_replaced([output]), database.stream(query, parameters, monitor=monitor) as cursor:
            monitor.make_way_for_rows(output)
            show_cursor(cursor, kind, output, spreadsheet)
        if database.in_transaction:
            database.sql("ROLLBACK")
            raise GraphDBError(LEFT_OPEN)


def _read_script(file: Path) -> str:
    try:
        return read_script(file)
    except OSError as error:
        raise GraphDBError(f"Cannot read {file} ({error.strerror}); check the path.") from None
    except UnicodeDecodeError:
        raise GraphDBError(f"{file} is not UTF-8 text; save it as UTF-8.") from None


def _parse_parameter(text: str) -> tuple[str, str]:
    if not re.match(r"\w+=", text):
        raise UsageError(f"--param takes NAME=VALUE, not {text!r}.")
    name, _, value = text.partition("=")
    return name, value
