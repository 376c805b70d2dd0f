"""The saved results that a report shows as tables."""

from __future__ import annotations

from collections.abc import Iterator

from graphdb.report.subject import Saved, Section, Subject
from graphdb.storage.names import literal

_WATCHED = 25
_FIRST = 10
_ORDERS = {"rank": "rank", "score": "score DESC", "probability": "probability DESC", "size": "size DESC"}


def watch_list(subject: Subject, saved: Saved) -> Iterator[Section | None]:
    """Yield the table of the nodes most at risk in a saved `cascade`."""
    is_ranked = "watch_rank" in saved.columns  # a table that an earlier version saved is not
    exposure, order = (", exposure", "watch_rank, ") if is_ranked else ("", "")
    ranking = (
        " Equal probabilities are in order of exposure: the amount that came from neighbours, weighed by their risk."
        " Nodes that had fallen already come last."
    )
    yield subject.table(
        f"Watch list: {saved.title}",
        f"""SELECT node, probability, stderr, prior, source{exposure}
        FROM (FROM {saved.rows()}) LEFT JOIN (
            SELECT target AS node, first(source ORDER BY risk DESC, source) AS source FROM {saved.rows("edges")} AND risk > 0 GROUP BY 1
        ) USING (node) ORDER BY {order}probability DESC NULLS LAST, node LIMIT {_WATCHED}""",
        "The nodes most at risk. The prior is a node's own risk, and the source the neighbour that passes it most. "
        "A simulated probability is uncertain by about its stderr." + (ranking if is_ranked else ""),
    )


def leading_members(subject: Subject, members: str, snapshots: list[str]) -> str:
    """Return a query for each community's size and its three members with the most edges."""
    chosen = f"snapshot IN ({', '.join(map(literal, snapshots))})"
    return f"""SELECT snapshot, community, count(*) AS size, list(node ORDER BY edges DESC NULLS LAST, node)[:3] AS members
        FROM {members} LEFT JOIN (
            SELECT snapshot, node, count(*) AS edges
            FROM (SELECT snapshot, unnest([source, target]) AS node FROM {subject.edges} WHERE {chosen}) GROUP BY ALL
        ) USING (snapshot, node) WHERE {chosen} GROUP BY snapshot, community"""


def largest_communities(subject: Subject, saved: Saved) -> Iterator[Section | None]:
    """Yield the table of the largest communities, with their best-connected members."""
    yield subject.table(
        f"Largest communities: {saved.title}",
        f"""SELECT community, size, members FROM ({leading_members(subject, saved.table(), [saved.snapshot])})
        ORDER BY size DESC, community LIMIT {_FIRST}""",
        "Each with its best-connected members.",
    )


def first_rows(subject: Subject, saved: Saved) -> Iterator[Section | None]:
    """Yield the first rows of any result, in order of its rank, score, probability or size if it has one."""
    ((count,),) = subject.rows(f"SELECT count(*) FROM {saved.rows()}")
    order = next((f" ORDER BY {order}" for column, order in _ORDERS.items() if column in saved.columns), "")
    yield subject.table(
        saved.title,
        f"SELECT * EXCLUDE snapshot FROM {saved.rows()}{order} LIMIT {_FIRST}",
        f"The first {_FIRST} of {count:,} rows." if count > _FIRST else "",
    )
