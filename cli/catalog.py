"""The commands `graphs`, `procedures`, `runs` and `drop`."""

from __future__ import annotations

import io
from itertools import islice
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
    """List the procedures by the question that they answer, or describe one.

    Example: `graphdb procedures influence`
    """
    from graphdb.api.manual import help_text
    from graphdb.api.registry import find_procedure

    if name:
        print(help_text(find_procedure(name)))
    else:
        _list_procedures()
        say("\n`graphdb procedures NAME` gives a procedure's arguments and an example.")


def _list_procedures() -> None:
    """Print the procedures as one table, so that its columns line up, with each topic as a comment above its rows."""
    from graphdb.api.questions import by_topic
    from graphdb.api.registry import all_procedures

    known = all_procedures()
    topics = by_topic(known)
    listed = [known[name] for names in topics.values() for name in names]
    table = io.StringIO()
    rows = [(one.name, ", ".join(one.usual_backends), one.summary) for one in listed]
    print_table(["procedure", "backends", "gives"], rows, table)
    lines = iter(table.getvalue().splitlines())
    print(*islice(lines, 2), sep="\n")
    for topic, names in topics.items():
        typer.secho(f"\n# {topic}", bold=True)
        print(*islice(lines, len(names)), sep="\n")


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
