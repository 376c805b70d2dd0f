"""`graphs`, `procedures`, `runs` and `drop`."""

from __future__ import annotations

from typing import Annotated

import typer

from graphdb.cli.common import DEFAULT_DB, Db, GraphName, say, session
from graphdb.cli.completion import graph_names, procedure_names
from graphdb.cli.output import Format, print_table, show_result

Formatted = Annotated[Format, typer.Option(help="How to print the rows.")]


def graphs(
    graph: Annotated[
        str | None, typer.Argument(help="List this graph's snapshots.", autocompletion=graph_names)
    ] = None,
    format: Formatted = Format.table,
    db: Db = DEFAULT_DB,
) -> None:
    """List the graphs, or one graph's snapshots.

    Example: `graphdb graphs karate`
    """
    with session(db) as (database, _):
        result = database.graphs(graph)
    show_result(result, format)
    if not len(result):
        say("There are no graphs yet; load one with `graphdb ingest`, or try `graphdb demo`.")


def procedures(
    name: Annotated[str | None, typer.Argument(help="Describe this procedure.", autocompletion=procedure_names)] = None,
    db: Db = DEFAULT_DB,
) -> None:
    """List the procedures, or describe one.

    Example: `graphdb procedures influence`
    """
    from graphdb.api.manual import help_text
    from graphdb.api.registry import all_procedures, find_procedure

    if name:
        print(help_text(find_procedure(name)))
    else:
        rows = [(one.name, ", ".join(one.usual_backends), one.summary) for one in all_procedures().values()]
        print_table(["procedure", "backends", "gives"], rows)


def runs(
    graph: Annotated[str | None, typer.Argument(help="Only this graph's runs.", autocompletion=graph_names)] = None,
    limit: Annotated[int, typer.Option(min=1, help="How many to list.")] = 20,
    format: Formatted = Format.table,
    db: Db = DEFAULT_DB,
) -> None:
    """List the latest runs, and whether their input has changed since. The table graphdb_runs has their arguments.

    Example: `graphdb runs --limit 5`
    """
    with session(db) as (database, _):
        show_result(database.runs(graph, limit), format)


def drop(
    graph: GraphName,
    keep_results: Annotated[bool, typer.Option("--keep-results", help="Leave its saved results.")] = False,
    db: Db = DEFAULT_DB,
) -> None:
    """Drop a graph and its saved results. Tables that you made yourself stay.

    Example: `graphdb drop karate`
    """
    with session(db) as (database, _):
        print(f"Dropped {', '.join(database.drop(graph, keep_results=keep_results)) or graph}.")
