"""SQL files: numbered migrations and worked queries."""

from __future__ import annotations

from pathlib import Path


def worked_queries(folder: str) -> dict[str, tuple[str, str]]:
    """By file name, each query's question (its first comment line) and its SQL."""
    found = {}
    for path in sorted((Path(__file__).parent / folder).glob("*.sql")):
        question, _, query = path.read_text(encoding="utf-8").partition("\n")
        found[path.stem] = (question.removeprefix("-- "), query.strip())
    return found
