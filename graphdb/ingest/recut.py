"""Builds a graph's edges anew from its records: other periods, windows, weights, filters or rules for names."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from graphdb.ingest.columns.times import checked_zone
from graphdb.ingest.options import IngestOptions, flag, recut_options
from graphdb.ingest.plan import check_stored
from graphdb.ingest.sources.aliases import read_aliases
from graphdb.ingest.summary import Summary, counted
from graphdb.ingest.workspace import Workspace
from graphdb.ingest.writing import renaming, unlinked
from graphdb.ingest.writing.edges import snapshot_labels_in
from graphdb.ingest.writing.store import GraphWriter
from graphdb.runtime.errors import GraphDBError, UsageError
from graphdb.session.conditions import refresh_input_changed
from graphdb.session.session import Session
from graphdb.session.settings import search_path
from graphdb.storage.catalog import ROWS_OF_A_GRAPH, find_graph, require_graph
from graphdb.storage.groups import local_time
from graphdb.storage.names import ALL, check_name, literal
from graphdb.storage.recipe import Recipe
from graphdb.storage.stored_graph import StoredGraph
from graphdb.storage.tables import MAIN, column_types

_ONLY_IF_GIVEN_AGAIN = ("window", "cumulative", "where", "rows_where", "top_third", "prune_nodes")


def recut(session: Session, graph: str, into: str | None, given: Mapping[str, Any]) -> Summary:
    """Build the edges anew, in place or `into` a new graph.

    A setting stays unless it is given, but windows and filters hold only if given again. `every='all'` merges the
    periods, and empty aliases end the aliases.
    """
    options = recut_options(given)
    merges = given.get("every") == ALL
    if options.aliases:
        options = replace(options, aliases=read_aliases(options.aliases, session.file.folders))  # type: ignore[arg-type]
    # Refusals that need no writing come first, so that they fail no open transaction.
    with session.usual_settings():
        _new_recipe(require_graph(session.cursor, graph).recipe, options, merges)
    with Workspace(session, session.monitor) as work:
        summary = session.write(partial(_recut, work, graph, into and check_name(into), options, merges)).respelled()
    session.log_write("recut", summary.outcome()[-1], graph=into or graph)
    return summary


def _recut(work: Workspace, graph: str, into: str | None, options: IngestOptions, merges: bool) -> Summary:
    original = require_graph(work.cursor, graph)
    old = original.recipe
    name = into or original.name
    recipe = replace(_new_recipe(old, options, merges), search_path=search_path(work.cursor))
    writer = GraphWriter(work, name, replace(recipe, schema=MAIN) if into else recipe, Summary(name))
    if into or not old.keeps_records:
        _claim_name(writer, is_new=bool(into))
    if into:
        _copy(writer, original)
    else:
        _say_what_goes(writer, old)
    if dropped := [flag(one) for one in _ONLY_IF_GIVEN_AGAIN if getattr(old, one) and not getattr(options, one)]:
        writer.summary.notes.append(f"Not given again, and so not applied: {', '.join(dropped)}.")
    if not old.keeps_records:  # a plain edge list: its edges are all that there is to keep
        writer.add_rows("records", original.edges)
    if recipe.merge_weights != old.merge_weights:
        _require_single_rows(writer)
    if writer.recipe.period_timezone != old.period_timezone:
        _check_zone(writer, old)
    if (writer.recipe.names, writer.recipe.aliases) != (old.names, old.aliases) or options.names:
        renaming.rename_all(writer)
        if old.settled.get("members") == "ids":
            writer.summary.notes.append(
                "The nodes are author ids, which no rule for names joins; ingest the files anew with --names."
            )
    if old.joins_names or writer.recipe.joins_names:
        renaming.list_merged(writer)
    if old.every:
        for table in ("graphdb_snapshots", "graphdb_isolated_nodes"):
            writer.run(f"DELETE FROM {table} WHERE {writer.this}")
    elif old.drops_rows and not writer.recipe.every:  # labels that the filter had emptied may return
        writer.place_labels(snapshot_labels_in(work, writer.records, writer.recipe))
    writer.rebuild(writer.records)
    if recipe.drops_rows:
        unlinked.report_or_prune(writer)
    writer.finish()
    writer.say_what_is_empty([])
    refresh_input_changed(work.session, name)
    return writer.summary


def _new_recipe(old: Recipe, options: IngestOptions, merges: bool) -> Recipe:
    return replace(
        check_stored(old),
        **{name: getattr(options, name) for name in _ONLY_IF_GIVEN_AGAIN},
        every=None if merges else options.every or old.every,
        weighting=options.weighting or old.weighting,
        max_members=options.max_members or old.max_members,
        period_timezone=options.period_timezone or old.period_timezone,
        merge_weights=options.merge_weights or old.merge_weights,
        names=options.names or old.names,
        aliases=old.aliases if options.aliases is None else dict(options.aliases),  # type: ignore[arg-type]
        has_share=old.has_share or options.top_third,
        keeps_records=True,
        kind=old.kind or "pairs",
    ).checked()


def _check_zone(writer: GraphWriter, old: Recipe) -> None:
    checked_zone(writer.work, writer.recipe.period_timezone)
    local = local_time("time", old.period_timezone)
    if writer.work.value(f"SELECT bool_and({local} = date_trunc('day', {local})) FROM {writer.records}"):
        raise UsageError(
            "The records have dates without clock times, which no zone changes; leave out --period-timezone."
        )


def _say_what_goes(writer: GraphWriter, old: Recipe) -> None:
    ((edges, snapshots),) = writer.work.rows(f"SELECT count(*), count(DISTINCT snapshot) FROM {writer.edges}")
    edits = ", with any edits made to them in SQL" if old.keeps_records else ""
    writer.summary.removed.append(f"Replaced {counted(edges, 'edge')} in {counted(snapshots, 'snapshot')}{edits}.")


def _require_single_rows(writer: GraphWriter) -> None:
    has_counts = "count" in column_types(writer.work.cursor, writer.records)
    if has_counts and writer.work.value(f"SELECT max(count) > 1 FROM {writer.records}"):
        raise UsageError(
            "The graph kept only the sums of its repeated rows; load them anew with --replace and --merge-weights."
        )


def _claim_name(writer: GraphWriter, is_new: bool) -> None:
    if is_new and find_graph(writer.work.cursor, writer.graph):
        raise GraphDBError(f"The graph {writer.graph} exists; drop it first, or give --into another name.")
    writer.stored.require_free(writer.work.cursor, "records")


def _copy(writer: GraphWriter, original: StoredGraph) -> None:
    writer.create()
    writer.add_rows("nodes", original.nodes)
    if original.recipe.keeps_records:
        writer.add_rows("records", original.records)
    for table in ROWS_OF_A_GRAPH:
        writer.run(
            f"""INSERT INTO {table} SELECT * REPLACE ({literal(writer.graph)} AS graph) FROM {table} AS stored
                WHERE stored.graph = {literal(original.name)}"""
        )
