"""The charts: for each, its SQL and the figure that its rows become."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from graphdb.api.registry import all_procedures
from graphdb.report.figures import ChartData, bars, flows, series
from graphdb.report.findings import leaders, totals
from graphdb.report.fits import calibration, fit_tables
from graphdb.report.pictures import audit_picture, network_picture
from graphdb.report.plug_ins import own_chart
from graphdb.report.subject import Chart, Saved, Subject
from graphdb.report.tables import first_rows, largest_communities, leading_members, watch_list
from graphdb.runtime.errors import GraphDBError
from graphdb.runtime.progress import Monitor
from graphdb.session.session import Session
from graphdb.storage.names import literal, quote
from graphdb.text.values import json_value

Charts = Iterator[Chart | None]
_THINNED = "QUALIFY row_number() OVER (ORDER BY {0}) % ceil(count(*) OVER () / 500) = 0 OR {0} <= min({0}) OVER () ORDER BY {0}"


def charts_of(session: Session, graph: str, snapshot: str | None, monitor: Monitor | None = None) -> dict[str, Any]:
    """Return a report's content: its findings, watch lists, charts, tables and notes, ready for JSON.

    A chart that cannot be drawn, say from an edited table, becomes a note and stops no other.
    """
    session = getattr(session, "current_session", session)  # released programs pass a database
    monitor = monitor or session.monitor
    subject = Subject(session, graph, snapshot, monitor)
    content: dict[str, list[Chart]] = {"findings": [], "watch_lists": [], "charts": [], "tables": []}
    notes = []
    if not subject.results:
        notes.append(f"No results are saved yet; try CALL pagerank({literal(subject.graph)}).")
    for place, name, make in _makers(subject):
        try:
            made = [*filter(None, make())]
        except GraphDBError as error:
            monitor.check()
            notes.append(f"No chart of {name}: {error}")
            continue
        content[place] += made
        if not made and any(name == saved.name for saved in subject.results):
            notes.append(f"{name} is left out, since it has no rows to show.")
    query = "SELECT DISTINCT table_name FROM graphdb_results JOIN graphdb_runs USING (run_id) WHERE input_changed"
    stale = {name for (name,) in subject.rows(query)} & {saved.name for saved in subject.results}
    notes += [
        f"The graph has changed since {name} was saved; run it again to bring it up to date." for name in sorted(stale)
    ]
    parts = [one.table for one in subject.outline.results if one.part]
    shown = " ".join(one["sql"] for made in content.values() for one in made)
    left_out = [table for table in parts if quote(table) not in shown]
    return dict(json_value({"graph": subject.graph, "notes": notes, "left_out": left_out, **content}))


def _makers(subject: Subject) -> Iterator[tuple[str, str, Callable[[], Charts]]]:
    """Yield each function that makes charts, after its place in the report and what to call it if it fails."""
    yield "findings", "the totals", partial(totals, subject)
    yield "findings", "the top nodes", partial(leaders, subject)
    yield "charts", "the network", partial(network_picture, subject)
    for saved in subject.results:
        known = all_procedures().get(saved.procedure)
        maker: Callable[[Subject, Saved], Charts]
        if known and known.chart:
            place = "charts"
            maker = own_chart
        elif saved.procedure in _BY_PROCEDURE or saved.is_score:
            place = "charts"
            maker = _BY_PROCEDURE.get(saved.procedure, _scores)
        else:
            place, maker = _TABLED.get(saved.procedure, ("tables", first_rows))
        yield place, saved.name, partial(maker, subject, saved)
        if saved.procedure == "fit_cascade":
            yield "charts", f"the calibration of {saved.name}", partial(calibration, subject, saved)
    yield "charts", "the graph's shape", partial(_shape, subject)


def _shape(subject: Subject) -> Charts:
    ends = f"(SELECT snapshot, unnest([source, target]) AS node FROM {subject.edges})"
    many = len(subject.snapshots) > 1

    def draw_size(rows: ChartData) -> dict[str, Any]:
        if many:
            return series(rows, x="snapshot", y="count")
        return bars([row[::2] for row in rows], "count")

    yield subject.chart(
        "Size by snapshot" if many else "Size",
        f"""SELECT measure, snapshot, size FROM (
            SELECT snapshot, count(DISTINCT node) AS "nodes with edges", count(*) // 2 AS edges
            FROM {ends} GROUP BY snapshot
        ) UNPIVOT (size FOR measure IN ("nodes with edges", edges))
        JOIN {subject.timeline} USING (snapshot) ORDER BY position, measure""",
        draw_size,
    )
    step = (len(subject.snapshots) + 5) // 6 or 1  # to show at most six, counting back from the last
    shown = subject.snapshots[::-step]
    note = ""
    if len(shown) < len(subject.snapshots):
        note = f"{len(shown)} of {len(subject.snapshots)} snapshots."
    yield subject.chart(
        "Degree distribution",
        f"""SELECT snapshot, degree,
            sum(count(*)) OVER (PARTITION BY snapshot ORDER BY degree DESC) / sum(count(*)) OVER (PARTITION BY snapshot)
        FROM (SELECT snapshot, count(*) AS degree FROM {ends}
              WHERE snapshot IN ({", ".join(map(literal, shown))}) GROUP BY snapshot, node)
        JOIN {subject.timeline} USING (snapshot) GROUP BY snapshot, position, degree ORDER BY position, degree""",
        partial(series, x="degree (log scale)", y="share with at least this degree (log scale)", log=True),
        note,
    )


def _scores(subject: Subject, saved: Saved) -> Charts:
    sql = f"SELECT node, score FROM {saved.rows()} ORDER BY score DESC, node LIMIT 15"
    yield subject.chart(f"Top nodes: {saved.title}", sql, lambda rows: bars(subject.named(rows), saved.procedure))
    if len(saved.snapshots) > 1:
        yield subject.chart(
            f"Ranks through time: {saved.described}",
            f"""WITH ranks AS (
            SELECT node, snapshot, rank() OVER (PARTITION BY snapshot ORDER BY score DESC) AS rank FROM {saved.table()}
        ), best AS (SELECT node FROM ranks GROUP BY node ORDER BY sum(1 / (rank + 5)) DESC, node LIMIT 5)
        SELECT node, snapshot, rank FROM best CROSS JOIN {subject.timeline}
        LEFT JOIN ranks USING (node, snapshot) ORDER BY position, node""",
            lambda rows: series(subject.named(rows), "snapshot", "rank (log scale)", ranks=True),
            "The five nodes that are most often near the top. A gap is a snapshot without the node.",
        )


def _events(subject: Subject, saved: Saved) -> Charts:
    recent = saved.snapshots[: saved.snapshots.index(saved.snapshot) + 1][-5:]
    yield subject.chart(
        f"Communities merging and splitting: {saved.described}",
        f"""SELECT previous_snapshot, previous_community, snapshot, community, shared, event
        FROM {saved.table()} JOIN {subject.timeline} USING (snapshot)
        WHERE shared > 0 AND snapshot IN ({", ".join(map(literal, recent))})
        QUALIFY row_number() OVER (PARTITION BY snapshot
            ORDER BY NOT regexp_matches(event, 'merge|split|obscure'), shared DESC, event_id, community, previous_community) <= 12
        ORDER BY position, event_id, previous_community, community""",
        lambda rows: flows(rows, _communities_in_words(subject, saved, rows)),
        "Up to 12 large flows in each of the last five steps, merges and splits first. A band is as wide as the members shared. "
        "A community has its number, the names of its best-connected members, and its size.",
    )
    yield subject.chart(
        f"Events by period: {saved.described}",
        f"""SELECT event, snapshot, count(DISTINCT event_id) AS events
        FROM {saved.table()} JOIN {subject.timeline} USING (snapshot)
        GROUP BY event, snapshot, position ORDER BY position, event""",
        partial(series, x="snapshot", y="events", events=True),
    )
    yield subject.chart(
        f"Events by size: {saved.described}",
        f"""SELECT event, low || '–' || (2 * low - 1) AS members, count(*) AS events FROM (
            SELECT event, (2 ** floor(log2(max(size))))::BIGINT AS low FROM {saved.table()} e JOIN {saved.table("tracks")} t
            ON t.snapshot = if(e.previous_community IS NULL, e.snapshot, e.previous_snapshot)
                AND t.community = coalesce(e.previous_community, e.community)
            GROUP BY e.snapshot, event_id, event
        ) GROUP BY event, low ORDER BY low, event""",
        partial(series, x="members of the largest earlier community, or of the newborn", y="events", events=True),
    )


def _communities_in_words(subject: Subject, saved: Saved, rows: ChartData) -> dict[tuple[Any, ...], str]:
    ends = {end for row in rows for end in (row[:2], row[2:4])}
    query = leading_members(subject, saved.table("members"), sorted({snapshot for snapshot, _ in ends}))
    found = [row for row in subject.rows(query) if row[:2] in ends]
    names = subject.names(node for row in found for node in row[3])
    return {
        row[:2]: f"{row[1]}: {'; '.join(names.get(node, node)[:20] for node in row[3][:2])} ({row[2]:,})"
        for row in found
    }


def _outbreak(subject: Subject, saved: Saved) -> Charts:
    new = 'infected AS "new cases"'
    total = 'total AS "cases so far"'
    columns = f"{new}, {total}" if saved.procedure == "sir" else "susceptible, exposed, infected, recovered"
    yield subject.chart(
        f"Outbreak: {saved.title}",
        f"""SELECT state, step, nodes FROM (SELECT step, {columns} FROM {saved.rows()}
        {_THINNED.format("step")})
        UNPIVOT (nodes FOR state IN (COLUMNS(* EXCLUDE step))) ORDER BY step, state""",
        partial(series, x="step", y="nodes"),
    )


def _reach(subject: Subject, saved: Saved) -> Charts:
    def draw(rows: list[tuple[Any, ...]]) -> dict[str, Any]:
        if len({row[1] for row in rows}) > 1:
            return series(rows, "seeds", "share of nodes reached")
        return bars([row[::2] for row in rows], "share of nodes reached")

    yield subject.chart(
        f"Reach by seeding method: {saved.title}",
        f"""SELECT method || if(count(DISTINCT beta) OVER () > 1, ', β = ' || round(beta, 4), '') AS method, seeds, reach
        FROM {saved.rows()} ORDER BY seeds, reach DESC""",
        draw,
    )


def _dismantling(subject: Subject, saved: Saved) -> Charts:
    rows = saved.rows("curve" if saved.procedure == "robustness" else "")
    yield subject.chart(
        f"Dismantling: {saved.title}",
        f"""SELECT 'largest' AS series, rank, largest FROM {rows}
        AND largest >= (SELECT max(largest) / 500 FROM {rows})
        {_THINNED.format("rank")}""",
        partial(series, x="nodes removed", y="largest component"),
    )


def _prediction(subject: Subject, saved: Saved) -> Charts:
    curve = f"FROM {saved.rows('curve')}\n{_THINNED.format('top_share')}"
    yield subject.chart(
        f"ROC: {saved.title}",
        f"SELECT 'prediction' AS series, false_positive_rate, true_positive_rate {curve}",
        lambda rows: series([*rows, ("chance", 0, 0), ("chance", 1, 1)], "false positive rate", "true positive rate"),
    )
    yield subject.chart(
        f"Lift: {saved.title}",
        f"SELECT 'prediction' AS series, top_share, lift {curve}",
        lambda rows: series([*rows, ("chance", 0, 1), ("chance", 1, 1)], "top share of nodes", "lift"),
    )


_BY_PROCEDURE: dict[str, Callable[[Subject, Saved], Charts]] = {
    "community_events": _events,
    "sir": _outbreak,
    "epidemic": _outbreak,
    "compare_seeds": _reach,
    "dismantle": _dismantling,
    "robustness": _dismantling,
    "score_prediction": _prediction,
    "audit_rank": audit_picture,
}
_TABLED = {
    "cascade": ("watch_lists", watch_list),
    "communities": ("tables", largest_communities),
    "fit_cascade": ("tables", fit_tables),
}
