"""The labels of periods, and the times that each stands for."""

from __future__ import annotations

from datetime import datetime, timedelta
from typing import NamedTuple

LABEL_PATTERNS = {"year": "%Y", "month": "%Y-%m", "week": "%G-W%V", "day": "%Y-%m-%d"}
_MONTHS = {"month": 1, "quarter": 3, "year": 12}


class Period(NamedTuple):
    """A year, quarter, month, week or day. `every` says which."""

    every: str
    start: datetime
    end: datetime
    """The first moment after the period."""

    def holds(self, time: str) -> str:
        """Return a SQL condition that is true where the SQL expression `time` lies in the period."""
        return f"({time} >= TIMESTAMP '{self.start}' AND {time} < TIMESTAMP '{self.end}')"

    def covers(self, other: Period) -> bool:
        """Tell whether the other period lies wholly inside this one."""
        return self.start <= other.start and other.end <= self.end


def label_of(time: datetime, every: str) -> str:
    """Return the label of the period that holds `time`, such as 2024-Q1 or 2024-W05."""
    if every == "quarter":
        return f"{time.year}-Q{(time.month + 2) // 3}"
    return time.strftime(LABEL_PATTERNS[every])


def period_of(label: str | None) -> Period | None:
    """Return the period that a label stands for, or None unless it is written exactly as `label_of` writes it."""
    if not label:
        return None
    for every in ("quarter", *LABEL_PATTERNS):
        try:
            start = _start(str(label), every)
            if label_of(start, every) == label:
                return Period(every, start, _end(start, every))
        except (ValueError, OverflowError):
            continue
    return None


def _start(label: str, every: str) -> datetime:
    if every == "quarter":
        year, quarter = label.split("-Q")
        return datetime(int(year), 3 * int(quarter) - 2, 1)
    if every == "week":
        return datetime.strptime(f"{label}-1", "%G-W%V-%u")
    return datetime.strptime(label, LABEL_PATTERNS[every])


def _end(start: datetime, every: str) -> datetime:
    if every not in _MONTHS:
        return start + timedelta(days=7 if every == "week" else 1)
    year, month = divmod(12 * start.year + start.month - 1 + _MONTHS[every], 12)
    return datetime(year, month + 1, 1)
