"""The charts that draw a network. Each takes a bounded sample of edges, and asks `layout` for positions."""

from __future__ import annotations

from collections.abc import Iterator

from graphdb.report.figures import network
from graphdb.report.subject import Chart, Saved, Subject, tidy
from graphdb.storage.names import literal

MOST_NODES = 400
MOST_EDGES = 1000
AUDITED_EDGES = 40
_MEMBERS = {"communities": "", "community_events": "members"}
_NO_MEMBERS = "SELECT '' AS node, NULL::INT AS community"


def network_picture(subject: Subject) -> Iterator[Chart]:
    """Yield a picture of the best-connected nodes, coloured by saved communities if there are any."""
    if not subject.snapshots:
        return
    found = next((saved for saved in subject.results if saved.procedure in _MEMBERS), None)
    if found and subject.chosen not in (None, found.snapshot):
        found = None
    snapshot = found.snapshot if found else subject.pick(subject.snapshots)
    sample = f"""WITH edges AS (FROM {subject.edges} WHERE snapshot = {literal(snapshot)} AND source <> target),
        hubs AS (SELECT node FROM (SELECT unnest([source, target]) AS node FROM edges)
                 GROUP BY node ORDER BY count(*) DESC, node LIMIT {MOST_NODES}),
        among AS (SELECT DISTINCT source, target FROM edges WHERE source IN (FROM hubs) AND target IN (FROM hubs)),
        circles AS (SELECT a AS node, list(b) AS circle FROM (FROM among UNION SELECT target, source FROM among) t(a, b) GROUP BY a),
        alike AS (SELECT source, target, len(list_intersect(s.circle, t.circle)) / (len(s.circle) + len(t.circle)) AS overlap
                  FROM among JOIN circles s ON s.node = source JOIN circles t ON t.node = target)
        FROM alike ORDER BY least(row_number() OVER (PARTITION BY source ORDER BY overlap DESC, target),
                                  row_number() OVER (PARTITION BY target ORDER BY overlap DESC, source)), overlap DESC, source, target
        LIMIT {MOST_EDGES}"""
    members = _NO_MEMBERS
    if found:
        members = f"""SELECT node, arg_max(community, (size, -community)) AS community FROM (
            SELECT node, community, count(*) OVER (PARTITION BY community) AS size FROM {found.rows(_MEMBERS[found.procedure])}
        ) GROUP BY node"""
    title = "The network" if snapshot == "all" else f"The network, {snapshot}"
    note = f"Up to {MOST_NODES} of the best-connected nodes, and up to {MOST_EDGES:,} edges among them."
    note += " Each node keeps first its edges to those with whom it shares most neighbours."
    if found:
        note += f" A node has the colour of its largest community in {found.name}."
    else:
        note += " Save communities to colour it."
    yield from _picture(subject, title, note, sample, members, weighted=False)


def audit_picture(subject: Subject, saved: Saved) -> Iterator[Chart]:
    """Yield a picture of the edges with the most influence in a saved `audit_rank`."""
    layered = "layer" in subject.sql(f"FROM {saved.table('edges')} LIMIT 0").columns
    ends = "concat_ws(': ', layer, source) AS source, concat_ws(': ', target_layer, target) AS target"
    sample = f"""SELECT {ends if layered else "source, target"}, influence
        FROM {saved.rows("edges")} AND source IS NOT NULL AND target IS NOT NULL AND influence <> 0
        ORDER BY abs(influence) DESC, source, target LIMIT {AUDITED_EDGES}"""
    note = f"Up to {AUDITED_EDGES} edges of most influence, each as wide as its influence: orange if positive, blue if negative."
    yield from _picture(subject, f"Audited neighbourhood: {saved.title}", note, sample, _NO_MEMBERS, weighted=True)


def _picture(subject: Subject, title: str, note: str, sample: str, members: str, weighted: bool) -> Iterator[Chart]:
    if edges := subject.rows(sample):
        # The page shows the whole query, but the sample is costly and is not drawn a second time.
        sql, from_known = (
            f"""SELECT node, round(x, 4) AS x, round(y, 4) AS y, community
        FROM layout((SELECT source, target FROM ({rows})))
        LEFT JOIN ({members}) USING (node)"""
            for rows in (sample, "SELECT unnest($sources) AS source, unnest($targets) AS target")
        )
        placed = subject.sql(from_known, {"sources": [one[0] for one in edges], "targets": [one[1] for one in edges]})
        sizes: dict[str, float] = {}
        for *ends, strength in edges:
            for end in ends:
                sizes[end] = sizes.get(end, 0) + (abs(strength) if weighted else 1)
        nodes = sorted(((*row, sizes[row[0]]) for row in placed), key=lambda row: (-row[4], row[0]))
        shown = {node: name for (node, *_), (name, *_) in zip(nodes, subject.named(nodes), strict=True)}
        nodes = [(shown[node], *rest) for node, *rest in nodes]
        edges = [(shown.get(source), shown.get(target), strength) for source, target, strength in edges]
        figure = network(nodes, edges, labelled=40 if weighted else 15, weighted=weighted)
        yield {"title": title, "note": note, "sql": tidy(sql), "figure": figure}
