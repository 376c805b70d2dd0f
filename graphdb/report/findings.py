"""A report's first screen: totals, what has changed, and who leads and rises."""

from __future__ import annotations

from collections.abc import Iterator

from graphdb.ingest.summary import counted
from graphdb.report.subject import Section, Subject, tidy
from graphdb.storage.names import ALL, literal

_LEADERS = 8


def totals(subject: Subject) -> Iterator[Section]:
    """Yield the tiles that count the nodes, edges and amount of the snapshot in view, against the one before."""
    if not subject.snapshots:
        return
    now, before = _compared(subject)
    figures = {
        "nodes with edges": "(SELECT count(*) FROM {0}_nodes)",
        "edges": "(SELECT count(*) FROM {0})",
        **({"total amount": "(SELECT sum(weight) FROM {0})"} if subject.outline.weighted else {}),
    }
    rows = [
        f"({literal(name)}, {sql.format('now')}, {sql.format('earlier') if before else 'NULL'})"
        for name, sql in figures.items()
    ]
    if before:
        changes = {
            "nodes that came": "FROM now_nodes EXCEPT FROM earlier_nodes",
            "nodes that went": "FROM earlier_nodes EXCEPT FROM now_nodes",
            "new edges": "SELECT source, target FROM now EXCEPT SELECT source, target FROM earlier",
        }
        rows += [f"({literal(name)}, (SELECT count(*) FROM ({sql})), NULL)" for name, sql in changes.items()]
    sides = [
        f"""{name} AS (FROM {subject.edges} WHERE snapshot = {literal(label)}),
        {name}_nodes AS (SELECT DISTINCT unnest([source, target]) FROM {name})"""
        for name, label in (("now", now), ("earlier", before))
        if label
    ]
    between = ",\n        "
    sql = f"WITH {between.join(sides)}\n        FROM (VALUES {between.join(rows)}) t(measure, value, earlier)"
    if now == ALL:
        title = "Totals"
    elif before:
        title = f"Totals of {now}, against {before}"
    else:
        title = f"Totals of {now}"
    tiles = [
        [name, float(value or 0), None if earlier is None else float(earlier)]
        for name, value, earlier in subject.rows(sql)
    ]
    yield {"title": title, "note": _whole_graph(subject), "sql": tidy(sql), "tiles": tiles}


def _whole_graph(subject: Subject) -> str:
    ((nodes, edges),) = subject.rows(f"SELECT (SELECT count(*) FROM {subject.nodes}), count(*) FROM {subject.edges}")
    kind = "directed edge" if subject.outline.directed else "undirected edge"
    return f"The whole graph has {counted(nodes, 'node')} and {counted(edges, kind)} in {counted(len(subject.snapshots), 'snapshot')}."


def leaders(subject: Subject) -> Iterator[Section | None]:
    """Yield tables of the top nodes and of the fastest rising.

    They rank by a saved score that covers the snapshots, PageRank first, or else by the nodes' edges or amounts.
    """
    if not subject.snapshots:
        return
    now, before = _compared(subject)
    covering = [one for one in subject.results if one.is_score and {now, before or now} <= {*one.snapshots}]
    if saved := min(covering, key=lambda one: one.procedure != "pagerank", default=None):
        by = saved.described
        column = "score"
        scores = f"SELECT snapshot, node, score FROM {saved.table()}"
    else:
        by, column = ("amount paid and received", "amount") if subject.outline.weighted else ("edges", "edges")
        if subject.outline.weighted and not subject.outline.directed:
            by = "weight"
        scores = f"""SELECT snapshot, node, {"sum(weight)" if subject.outline.weighted else "count(*)"} AS {column}
            FROM (SELECT snapshot, unnest([source, target]) AS node, weight FROM {subject.edges}) GROUP BY ALL"""
    yield subject.table(
        f"Top nodes by {by}",
        f"""SELECT node, {column} FROM ({scores})
        WHERE snapshot = {literal(now)} ORDER BY {column} DESC NULLS LAST, node LIMIT {_LEADERS}""",
    )
    if before:
        yield subject.table(
            f"Fastest rising since {before}",
            f"""WITH scores AS ({scores})
        SELECT node, earlier.{column} AS before, now.{column}, now.{column} - coalesce(earlier.{column}, 0) AS rise
        FROM (FROM scores WHERE snapshot = {literal(now)}) now
        LEFT JOIN (FROM scores WHERE snapshot = {literal(before)}) earlier USING (node)
        WHERE rise > 0 ORDER BY rise DESC, node LIMIT {_LEADERS}""",
        )


def _compared(subject: Subject) -> tuple[str, str | None]:
    """Return the snapshot in view, and the one before it or None."""
    place = subject.snapshots.index(subject.pick(subject.snapshots))
    return subject.snapshots[place], subject.snapshots[place - 1] if place else None
