"""Times and durations as arguments. Each function raises ValueError or TypeError for what it cannot read."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np

from graphdb.text.period_labels import period_of

InUtc = Callable[[datetime], datetime]
"""A function that converts a midnight to UTC, from the zone whose days and months are meant."""

_SECONDS = {
    "microsecond us": 1e-6,
    "millisecond ms": 1e-3,
    "second sec s": 1,
    "minute min": 60,
    "hour hr h": 3600,
    "day d": 86_400,
    "week w": 7 * 86_400,
}
_MONTHS = {"month": 1, "mon": 1, "quarter": 3, "year": 12, "y": 12}
_UNITS = {unit: seconds for units, seconds in _SECONDS.items() for unit in units.split()}
_AMOUNT = r"(\d+(?:\.\d+)?) *([a-z]+),? *"
_CLOCK = r"(\d+):(\d\d):(\d\d(?:\.\d+)?)"


def to_time(value: Any, end_of_period: bool = False, in_utc: InUtc | None = None) -> datetime:
    """Return a time in UTC, without a zone. A date or a period's label is its first moment or, with `end_of_period`, its last."""
    if not isinstance(value, date | str | int | np.datetime64):
        raise TypeError
    text = str(value).strip()
    if period := period_of(text):
        midnight = period.end if end_of_period else period.start
        moment = in_utc(midnight) if in_utc else midnight
        return moment - timedelta(microseconds=1) if end_of_period else moment
    if not re.match(r"\d{4}-\d\d-\d\d[T ]", text):
        raise ValueError
    time = datetime.fromisoformat(text)
    return time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time


def to_duration(value: Any) -> timedelta:
    """Return a duration of 0 or more, from text such as '30 days', an INTERVAL or a timedelta."""
    if isinstance(value, np.timedelta64):
        value = value.astype("timedelta64[us]").item()
    if hasattr(value, "months"):  # an INTERVAL, as Arrow gives it
        value = _of_months(value.months) + timedelta(value.days, microseconds=value.nanoseconds // 1000)
    duration = _from_text(value.strip().lower()) if isinstance(value, str) else value
    if not isinstance(duration, timedelta) or duration < timedelta():
        raise ValueError
    return timedelta(duration.days, duration.seconds, duration.microseconds)  # pandas has its own kind


def _of_months(months: float) -> timedelta:
    """Return the longest that so many months can be, so that a limit of one year lets 2020 reach 2021."""
    years, rest = divmod(months, 12)
    return timedelta(math.ceil(365.25 * years) + math.ceil(round(30.6 * rest, 6)))


def _from_text(text: str) -> timedelta:
    text = re.sub(_CLOCK, r"\1 h \2 min \3 s", text.removeprefix("interval").replace("'", "").strip())
    if not re.fullmatch(f"(?:{_AMOUNT})+", text):
        raise ValueError
    total = timedelta()
    for amount, word in re.findall(_AMOUNT, text):
        unit = word if word in _UNITS else word.removesuffix("s")
        if unit in _MONTHS:
            total += _of_months(float(amount) * _MONTHS[unit])
        elif unit in _UNITS:
            total += timedelta(seconds=float(amount) * _UNITS[unit])
        else:
            raise ValueError
    return total
