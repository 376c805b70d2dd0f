"""An ingest from start to end: plan it, read every input, then store them in one transaction."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from graphdb.ingest import steps
from graphdb.ingest.deliveries.growth import NotOnlyGrownError
from graphdb.ingest.deliveries.later_files import LaterFiles, Overtaken, find_overtaken
from graphdb.ingest.options import VOCABULARY, IngestOptions
from graphdb.ingest.plan import Plan, make_plan
from graphdb.ingest.seal import graph_state, require_seal, seal_of
from graphdb.ingest.sources.aliases import read_aliases
from graphdb.ingest.sources.faults import is_passing_fault
from graphdb.ingest.sources.readers import list_inputs, read, unpacked
from graphdb.ingest.staging.inputs import Input
from graphdb.ingest.staging.reading import read_inputs
from graphdb.ingest.summary import Summary
from graphdb.ingest.workspace import Workspace
from graphdb.ingest.writing.store import GraphWriter
from graphdb.result import Query
from graphdb.runtime.errors import GraphDBError, UsageError
from graphdb.runtime.progress import Monitor
from graphdb.session.session import Session
from graphdb.session.transaction import State
from graphdb.sql_frontend.script import gather
from graphdb.storage.names import check_name
from graphdb.storage.recipe import Recipe


class _DryRun(Exception):
    """Raised at the end of a dry run, so that its transaction is rolled back."""

    def __init__(self, summary: Summary) -> None:
        self.summary = summary


class _PlanOutdated(Exception):
    """Another ingest changed how the graph takes rows while ours were being read."""


def ingest(
    session: Session,
    source: Any,
    graph: str,
    options: IngestOptions,
    monitor: Monitor,
    *,
    loaded_part: Any = None,
    later: LaterFiles | None = None,
    then: Callable[[], None] | None = None,
    seal: str | None = None,
) -> Summary:
    """Load the source into the graph, all of it or none.

    `loaded_part` is the beginning of a file that has grown, and `later` the loaded files that came after it. `then`
    runs last in the same transaction. With the `seal` of a dry run, any other outcome than that run's is refused.
    """
    # The monitor's block lies inside the workspace's, so that a cancel cannot stop the clearing of temporary tables.
    with VOCABULARY.in_errors(), session.working(), Workspace(session, monitor) as work, session.working(monitor):
        if (source is None or (isinstance(source, list) and not source)) == (options.from_sql is None):
            raise UsageError("Give either files to read or --from-sql, and not both.")
        if options.dry_run and session.state is not State.IDLE:
            raise GraphDBError("A dry run needs a transaction of its own; COMMIT or ROLLBACK first.")
        if options.aliases:
            options = replace(options, aliases=read_aliases(options.aliases, session.file.folders))  # type: ignore[arg-type]
        given = [gather(session, Query(options.from_sql), monitor)] if options.from_sql else list_inputs(source)
        with session.usual_settings():
            plan = make_plan(session.cursor, check_name(graph), options)
            sources = [unpacked(work, one) for one in given]
            while True:
                inputs, recipe = read_inputs(work, plan, sources)
                before = _read_loaded_part(work, plan, loaded_part) if loaded_part and plan.continues else None
                overtaken = None
                if later and plan.continues and plan.stored.key:
                    overtaken = find_overtaken(work, plan, inputs[0], before, later)
                try:
                    store = partial(_store, work, plan, recipe, inputs, before, overtaken, then, seal)
                    summary = session.write(store, monitor).respelled()
                    session.log_write("ingest", summary.outcome()[-1], graph=plan.graph, rows=summary.rows_loaded)
                    return summary
                except _DryRun as dry:
                    return dry.summary.respelled()
                except _PlanOutdated:
                    plan = make_plan(session.cursor, graph, options)


def first_rows(session: Session, source: Any, options: IngestOptions, monitor: Monitor) -> dict[str, Any]:
    """Return an input's `columns` and a few `rows` as text, before any column has a role."""
    with session.working(), Workspace(session, monitor) as work, session.working(monitor), session.usual_settings():
        raw = read(work, unpacked(work, source), options)
        cells = ", ".join(f"c{at}::VARCHAR" for at in range(len(raw.columns)))
        rows = work.rows(f"SELECT {cells} FROM {raw.relation} LIMIT 5") if cells else []
        return {"description": raw.description, "columns": raw.columns, "rows": rows}


def _read_loaded_part(work: Workspace, plan: Plan, source: Any) -> Input:
    try:
        return read_inputs(work, plan, [unpacked(work, source)])[0][0]
    except GraphDBError as error:
        if is_passing_fault(error):
            raise
        raise NotOnlyGrownError("The file changed after it was loaded.") from None


def _store(
    work: Workspace,
    plan: Plan,
    recipe: Recipe,
    inputs: list[Input],
    loaded_part: Input | None,
    overtaken: Overtaken | None,
    then: Callable[[], None] | None,
    seal: str | None,
) -> Summary:
    if make_plan(work.cursor, plan.graph, plan.given) != plan:
        raise _PlanOutdated
    state_before = graph_state(work.cursor, plan.graph)
    writer = GraphWriter(work, plan.graph, recipe, Summary(plan.graph, dry_run=plan.options.dry_run))
    with work.session.with_search_path_of(writer.stored):
        summary = steps.store(steps.Load(plan, writer, inputs, loaded_part, overtaken))
    if seal is not None:
        require_seal(seal, seal_of(state_before, plan, inputs, summary), plan.graph)
    if plan.options.dry_run:
        raise _DryRun(replace(summary, seal=seal_of(state_before, plan, inputs, summary)))
    if then:
        then()
    return summary
