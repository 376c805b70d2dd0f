"""The commands `ingest`, `recut`, `export`, `report` and `generate`."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import fields
from typing import Annotated, Any, get_type_hints

import typer

from graphdb.cli.common import (
    DEFAULT_DB,
    Db,
    Flag,
    GraphName,
    Threads,
    existing,
    saying_what_is_replaced,
    session,
    with_flags,
)
from graphdb.cli.completion import graph_names
from graphdb.errors import UsageError
from graphdb.ingest.options import SHAPING, IngestOptions, flag


def _ingest_flags(only: Container[str] | None = None) -> list[Flag]:
    hints = get_type_hints(IngestOptions)
    return [
        (
            one.name,
            hints[one.name],
            one.default,
            typer.Option(
                flag(one.name) + (f"/--{one.metadata['opposite']}" if one.metadata["opposite"] else ""),
                help=one.metadata["help"],
                metavar="|".join(one.metadata["choices"]) or None,
                rich_help_panel=one.metadata["panel"],
                show_default=False,
            ),
        )
        for one in fields(IngestOptions)
        if only is None or one.name in only
    ]


@with_flags(_ingest_flags())
def ingest(
    graph: Annotated[str, typer.Option("--graph", "-g", help="The graph's name.", autocompletion=graph_names)],
    sources: Annotated[
        list[str] | None,
        typer.Argument(metavar="SOURCE...", help="Files, globs, - for standard input, or collection:NAME."),
    ] = None,
    db: Db = DEFAULT_DB,
    threads: Threads = None,
    **options: Any,
) -> None:
    """Load edges, transactions, group records or node attributes. All or nothing.

    Example: `graphdb ingest --from-sql "FROM payments_records" --graph pay --directed --time time --every quarter`
    """
    with session(db, threads=threads) as (database, monitor):
        summary = database.ingest(sources, graph=graph, monitor=monitor, **options)
    print(summary)


@with_flags(_ingest_flags(SHAPING))
def recut(
    graph: GraphName,
    into: Annotated[str | None, typer.Option(help="Make a new graph, and leave this one as it is.")] = None,
    db: Db = DEFAULT_DB,
    **options: Any,
) -> None:
    """Build a graph's edges anew from its records: other periods (`--every all` merges them), windows or filters.

    Example: `graphdb recut payments --every quarter --top-third --into strong_ties`
    """
    with session(existing(db)) as (database, _):
        print(database.recut(graph, into=into, **options))


def export(
    graph: GraphName,
    output: Annotated[str, typer.Option("--output", "-o", help="Ending in .graphml, .gexf, .csv, .parquet or .xlsx.")],
    snapshot: Annotated[
        str | None, typer.Option(help="A label, or all to merge them. Default: each one's edges.")
    ] = None,
    results: Annotated[
        list[str] | None, typer.Option("--with", help="A saved result, or result.column, to add as node attributes.")
    ] = None,
    format: Annotated[str | None, typer.Option(help="Default: by the file's ending.")] = None,
    db: Db = DEFAULT_DB,
) -> None:
    """Write a graph or one snapshot to a file, for Gephi, a spreadsheet or another program.

    Example: `graphdb export karate --output karate.gexf --with pagerank`
    """
    from graphdb.export.files import paths_for

    chosen = [name.strip() for names in results or [] for name in names.split(",")]
    with session(existing(db)) as (database, _), saying_what_is_replaced(paths_for(output, format)[1]):
        written = database.export(graph, output, snapshot=snapshot, results=chosen, format=format)
        print(f"Wrote {' and '.join(written)}.")


def report(
    graph: GraphName,
    output: Annotated[str | None, typer.Option("--output", "-o", help="Default: GRAPH.html.")] = None,
    snapshot: Annotated[str | None, typer.Option(help="For charts of one snapshot. Default: the last.")] = None,
    db: Db = DEFAULT_DB,
) -> None:
    """Write charts of a graph and its saved results to one HTML file that needs no network.

    Example: `graphdb report karate`
    """
    with session(existing(db)) as (database, _), saying_what_is_replaced([output or f"{graph}.html"]):
        print(f"Wrote {database.report(graph, output, snapshot=snapshot)}.")


def generate(
    model: Annotated[
        str, typer.Argument(help="erdos_renyi, preferential_attachment, forest_fire, lfr, payments or coauthorship.")
    ],
    graph: Annotated[str | None, typer.Option("--graph", "-g", help="Store it under this name.")] = None,
    output: Annotated[
        str | None, typer.Option("--output", "-o", help="Write it to this .csv or .parquet file.")
    ] = None,
    nodes: Annotated[int | None, typer.Option(help="The number of nodes.")] = None,
    degree: Annotated[
        float | None, typer.Option(help="The mean degree (erdos_renyi, preferential_attachment, lfr).")
    ] = None,
    directed: Annotated[bool | None, typer.Option("--directed", help="Give edges a direction (erdos_renyi).")] = None,
    forward: Annotated[float | None, typer.Option(help="The forward burning probability (forest_fire).")] = None,
    backward: Annotated[float | None, typer.Option(help="The backward burning ratio (forest_fire).")] = None,
    mixing: Annotated[float | None, typer.Option(help="The share of edges that leave a community (lfr).")] = None,
    rows: Annotated[int | None, typer.Option(help="The number of payments or papers.")] = None,
    periods: Annotated[int | None, typer.Option(help="Months of payments, or years of papers.")] = None,
    rings: Annotated[int | None, typer.Option(help="Plant this many rings that pay a sum round (payments).")] = None,
    mules: Annotated[
        int | None, typer.Option(help="Plant this many accounts that collect and pass on (payments).")
    ] = None,
    overlapping_nodes: Annotated[
        int | None, typer.Option(help="This many nodes are in several communities (lfr).")
    ] = None,
    memberships: Annotated[int | None, typer.Option(help="How many communities each of those is in (lfr).")] = None,
    weight_mixing: Annotated[
        float | None, typer.Option(help="Add weights, of which this share leaves a community (lfr).")
    ] = None,
    max_degree: Annotated[int | None, typer.Option(help="The largest degree (lfr).")] = None,
    min_community: Annotated[int | None, typer.Option(help="The smallest community's size (lfr).")] = None,
    max_community: Annotated[int | None, typer.Option(help="The largest community's size (lfr).")] = None,
    random_seed: Annotated[int, typer.Option(help="The same seed gives the same rows.")] = 0,
    replace: Annotated[bool, typer.Option("--replace", help="Replace a graph of that name.")] = False,
    db: Db = DEFAULT_DB,
) -> None:
    """Generate a random graph, or sample payments or papers.

    Example: `graphdb generate lfr --nodes 500 --mixing 0.3 --graph planted`
    """
    from graphdb.generate import generate as make

    if not graph and not output:
        raise UsageError("Say where the data goes: --graph NAME, --output FILE, or both.")
    shape = {"degree": degree, "directed": directed, "forward": forward, "backward": backward, "mixing": mixing}
    shape |= {"overlapping_nodes": overlapping_nodes, "memberships": memberships, "weight_mixing": weight_mixing}
    shape |= {"max_degree": max_degree, "min_community": min_community, "max_community": max_community}
    sample = make(model, random_seed, nodes=nodes, rows=rows, periods=periods, rings=rings, mules=mules, **shape)
    if output:
        with saying_what_is_replaced(sample.files(output)):
            print(f"Wrote generated data to {' and '.join(sample.write(output))}.")
    if graph:
        with session(db) as (database, _):
            print(sample.store(database, graph, replace))
