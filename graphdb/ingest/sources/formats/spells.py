"""Edges that last for spells of time, as a row for each period that a spell touches."""

from __future__ import annotations

import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from graphdb.ingest.sources.formats.network import MAX_MADE_EDGES, Attributes, ParsedGraph
from graphdb.ingest.workspace import Malformed
from graphdb.text.period_labels import label_of, period_of

Moment = Any
"""A number or a datetime."""


class Spell(NamedTuple):
    """A stretch of time. An end that is None is open."""

    start: Moment | None
    end: Moment | None
    """The last moment, which belongs to the spell."""

    def meets(self, first: Moment, after: Moment) -> bool:
        """Tell whether the spell overlaps the period from `first` up to, but not including, `after`."""
        return (self.start is None or self.start < after) and (self.end is None or self.end >= first)


class Timing(NamedTuple):
    """When an edge exists, and its attributes' values in their own spells."""

    spells: list[Spell]
    values: list[tuple[Spell, str, Any]]


def spell_of(given: dict[str, str]) -> Spell:
    """Return the spell that an element's XML attributes give, in GEXF 1.1 to 1.3."""
    start, end = (given.get(name) or given.get(f"{name}open") or given.get("timestamp") for name in ("start", "end"))
    last = _moment(end)
    if last is not None and "endopen" in given:
        last -= timedelta(microseconds=1) if isinstance(last, datetime) else 1e-6
    return Spell(_moment(start), last)


def spells_in(given: dict[str, str]) -> list[Spell]:
    """Return the spells in the short lists of GEXF 1.3: timestamps="<[1, 2]>" and intervals="<[1, 2]; [4, 5]>"."""
    lists = [
        [one.strip() for one in inner.split(",")]
        for inner in re.findall(r"[\[(](.*?)[\])]", given.get("intervals", ""))
    ]
    times = re.findall(r"[^\s,<>\[\]]+", given.get("timestamps", ""))
    return [Spell(_moment(one[0]), _moment(one[-1])) for one in [*lists, *([time] for time in times)]]


def _moment(text: str | None) -> Moment | None:
    if not text or "inf" in text.lower():
        return None
    try:
        if re.fullmatch(r"\s*-?[\d.]+([eE]\+?\d+)?\s*", text):
            return float(text)
        time = datetime.fromisoformat(text.strip())
    except ValueError:
        raise Malformed(f"{text[:30]!r} is neither a number nor an ISO time") from None
    return time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time


def cut_into_periods(network: ParsedGraph, timings: list[Timing], every: str | None) -> None:
    """Give each edge a row with a `time` for each period, or for each whole number. Open spells end where the file does."""
    spells = [spell for one in timings for spell in (*one.spells, *(value[0] for value in one.values))]
    moments = [moment for spell in spells for moment in spell if moment is not None]
    if not moments or len({type(moment) for moment in moments}) > 1:
        raise Malformed("its edges have no times, or both numbers and dates")
    first, last = min(moments), max(moments)
    edges = network.edges
    network.edges = []
    for (source, target, attributes, directed), timing in zip(edges, timings, strict=True):
        rows: dict[Moment, Attributes] = {}
        for start, end in timing.spells:
            start = first if start is None else start
            end = last if end is None else end
            for opens, closes in _periods(start, end, every):
                values = {name: value for spell, name, value in timing.values if spell.meets(opens, closes)}
                rows.setdefault(
                    opens,
                    attributes | values | {"time": _written(opens, start)},
                )
                if len(network.edges) + len(rows) > MAX_MADE_EDGES:
                    raise Malformed(f"its spells make over {MAX_MADE_EDGES:,} rows, the limit for this format")
        for row in rows.values():
            network.add_edge(source, target, row, directed)
    network.implied = {"time": "time"} if every else {}


def _written(opens: Moment, start: Moment) -> str:
    """Return the text of a row's time. A midnight is written as a date, which no time zone moves."""
    return str(max(opens, start)).removesuffix(" 00:00:00") if isinstance(opens, datetime) else str(opens)


def _periods(start: Moment, end: Moment, every: str | None) -> Iterator[tuple[Moment, Moment]]:
    if not isinstance(start, datetime):
        if end - start > MAX_MADE_EDGES:
            raise Malformed(f"its times are numbers that span over {MAX_MADE_EDGES:,} steps")
        yield from ((step, step + 1) for step in range(int(start // 1), int(end // 1) + 1))
        return
    while start <= end and (period := period_of(label_of(start, every or "day"))):
        yield period.start, period.end
        start = period.end
