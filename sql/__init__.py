"""SQL files: numbered migrations and worked queries."""

from __future__ import annotations

import re
from pathlib import Path


def worked_queries(folder: str) -> dict[str, tuple[str, str]]:
    """By file name, each query's question (its first comment line) and its SQL."""
    found = {}
    for path in sorted((Path(__file__).parent / folder).glob("*.sql")):
        question, _, query = path.read_text(encoding="utf-8").partition("\n")
        found[path.stem] = (question.removeprefix("-- "), query.strip())
    return found


def examples_for(graph: str) -> list[tuple[str, str]]:
    """Every worked query, with this graph in place of its own and a value for each parameter."""
    values = {"$node": f"(SELECT min(node) FROM {graph}_community_events_members)", "$event": "1"}
    return [
        (
            question.replace("$node", "a node").replace("the event $event", "an event"),
            re.sub(
                r"\$\w+|\b(vis|network|karate|authors|payments)(?=_|')",
                lambda found: values.get(found[0], graph),
                query,
            ),
        )
        for folder in ("everyday", "demo", "communities")
        for question, query in worked_queries(folder).values()
    ]
