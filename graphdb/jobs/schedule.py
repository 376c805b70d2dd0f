"""When a job is next due. All times here are UTC, without a zone."""

from __future__ import annotations

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo, available_timezones

from cronsim import CronSim, CronSimError

from graphdb.runtime.errors import UsageError, suggest

_SHORTHAND = {
    "@hourly": "0 * * * *",
    "@daily": "0 0 * * *",
    "@midnight": "0 0 * * *",
    "@weekly": "0 0 * * 0",
    "@monthly": "0 0 1 * *",
    "@yearly": "0 0 1 1 *",
    "@annually": "0 0 1 1 *",
}
_LONGEST_BACKOFF = 1e7


def next_run(cron: str, timezone: str, after: datetime) -> datetime:
    """Return the first time after `after` that the schedule names.

    A time that the clocks skip runs as they jump, and one that they repeat runs once. A schedule for every hour of the
    day goes by the hours that pass, and so runs in a repeated hour too.
    """
    zone = _zone(timezone)
    expression = _SHORTHAND.get(cron.strip().lower(), cron)
    local = after.replace(tzinfo=UTC).astimezone(zone)
    try:
        on_the_clock = CronSim(expression, local.replace(tzinfo=None))
        if len(on_the_clock.hours) == 24:
            times = (_in_utc(time) for time in CronSim(expression, local))
        else:
            times = (_first_reached(reading, zone) for reading in on_the_clock)
        return next(time for time in times if time > after)
    except (CronSimError, StopIteration, ValueError) as error:
        raise UsageError(
            f"{cron!r} is no schedule ({str(error) or 'it never comes'}); write one like '0 2 * * *'."
        ) from None


def after_attempt(
    cron: str, timezone: str, retries: int, backoff: float, failures: int, now: datetime
) -> tuple[datetime, int]:
    """Return when the job is due after a failed attempt, and its new count of failures.

    After a success, pass 0 for `retries`.
    """
    regular = next_run(cron, timezone, now)
    if failures >= retries:
        return regular, 0
    return min(regular, now + timedelta(seconds=min(backoff * 2**failures, _LONGEST_BACKOFF))), failures + 1


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        advice = suggest(name, available_timezones(), "use a name such as Europe/Budapest.")
        raise UsageError(f"There is no time zone {name!r}; {advice}") from None


def _in_utc(time: datetime) -> datetime:
    return time.astimezone(UTC).replace(tzinfo=None)


def _first_reached(reading: datetime, zone: ZoneInfo) -> datetime:
    """Return the moment at which the zone's clocks first show this time, or jump past it."""
    while reading.replace(tzinfo=zone).astimezone(UTC).astimezone(zone).replace(tzinfo=None) != reading:
        reading = reading.replace(second=0) + timedelta(minutes=1)
    return _in_utc(reading.replace(tzinfo=zone))
