"""SQL that reads times into UTC. The order of day and month comes from the values or a flag, never from a guess."""

from __future__ import annotations

import re
import statistics
from datetime import UTC, datetime
from typing import NamedTuple

from graphdb.ingest.columns.cells import let
from graphdb.ingest.options import IngestOptions
from graphdb.ingest.workspace import Raw, Workspace
from graphdb.runtime.errors import GraphDBError, UsageError, suggest
from graphdb.storage.groups import utc_time
from graphdb.storage.names import as_text, literal

_EPOCHS = {"epoch": 1e6, "epoch_ms": 1e3, "epoch_us": 1.0, "epoch_ns": 1e-3}
_STEPS = {"days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}
_ORDERS = {"dmy": ["%d-%m-%y", "%d-%m-%Y"], "mdy": ["%m-%d-%y", "%m-%d-%Y"], "ymd": ["%y-%m-%d"]}
_NAMED_MONTHS = [
    pattern.replace("M", month) for month in ("%b", "%B") for pattern in ("%d-M-%y", "%d-M-%Y", "M-%d-%Y", "M-%Y")
]
_PARTS = (
    r"(?i)^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(.*?)"
    r"(?:[T ,]+(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([AP]M)? ?(Z|UTC|GMT)? ?(?:([-+])(\d\d?):?(\d\d)?)?(?: \(\w+\))?)?$"
)
_TWO_SMALL = r"^\s*(\d{1,2})[-/. ]+(\d{1,2})[-/. ]+(\d{4}|\d\d)\b"


class TimeReading(NamedTuple):
    """How a column of times is read: the SQL that gives UTC, the same in words, and any order of day and month."""

    sql: str
    description: str
    date_order: str | None = None


def read_times(work: Workspace, raw: Raw, index: int, options: IngestOptions, earlier_order: str | None) -> TimeReading:
    """Work out how to read a column of times, from its type, the options and a sample of its values.

    `earlier_order` is the order of day and month in earlier files. It decides where the values do not.
    """
    column = f"c{index}"
    kind = raw.types[index]
    zone = checked_zone(work, options.timezone)
    if kind == "DATE" or kind.startswith("TIMESTAMP"):
        local = kind != "DATE" and "ZONE" not in kind
        return TimeReading(utc_time(f"{column}::TIMESTAMP", zone if local else None), "typed times")
    text = as_text(column, kind)
    if options.time_format in _STEPS:
        return _steps(
            text, options.time_format, options.time_origin, zone or checked_zone(work, options.period_timezone)
        )
    if options.time_origin:
        raise UsageError(f"--time-origin is for numbered steps; set --time-format to {', '.join(_STEPS)}.")
    if options.time_format:
        return _stated(work, text, options.time_format, zone)
    query = f"SELECT trim({text}) AS t FROM {raw.relation} WHERE problem IS NULL AND t <> '' LIMIT 2000"
    sample = [value for (value,) in work.rows(query)]
    numbers = [value for value in sample if re.fullmatch(r"-?\d+([.,]\d+)?([eE]\+?\d+)?", value)]
    if len(numbers) > len(sample) / 2:
        return _numeric(work, raw, index, text, numbers, options)
    order = options.date_order
    if not order and any(re.match(_TWO_SMALL, value) for value in sample):
        order = _find_order(work, raw, index, text, earlier_order)
    return TimeReading(_written(text, order, zone), f"dates in {order} order" if order else "dates", order)


def checked_zone(work: Workspace, name: str | None) -> str | None:
    """Return the name of a time zone unchanged, or raise if DuckDB does not know it. None passes."""
    if name is None:
        return None
    known = [zone for (zone,) in work.rows("SELECT name FROM pg_timezone_names()")]
    if name not in known:
        raise UsageError(
            f"There is no time zone {name!r}; {suggest(name, known, 'use a name such as Europe/Budapest.')}"
        )
    return name


def with_local_dates(work: Workspace, raw: Raw, index: int, reading: TimeReading, zone: str | None) -> str:
    """Return the reading's SQL, changed so that a date without a clock time stands for midnight in `zone`.

    Periods are cut at that midnight, so the date stays in its period.
    """
    kind = raw.types[index]
    if (
        not checked_zone(work, zone)
        or kind.startswith("TIMESTAMP")
        or re.search("epoch|%-?[HI]|^(hours|minutes|seconds)", reading.description)
    ):
        return reading.sql
    is_date = f"t = date_trunc('day', t) AND NOT contains({as_text(f'c{index}', kind)}, ':')"
    return let(reading.sql, "t", f"CASE WHEN {is_date} THEN {utc_time('t', zone)} ELSE t END")


def _steps(text: str, unit: str, origin: str | None, zone: str | None) -> TimeReading:
    """Read numbers as days, hours, minutes or seconds since `origin`."""
    try:
        start = datetime.fromisoformat((origin or "1970-01-01").strip())
    except ValueError:
        raise UsageError(f"--time-origin must be a time such as 2017-01-01, not {origin!r}.") from None
    first = f"TIMESTAMP '{(start.astimezone(UTC) if start.tzinfo else start).replace(tzinfo=None)}'"
    elapsed = f"to_microseconds(round(try_cast(replace({text}, ',', '.') AS DOUBLE) * {_STEPS[unit]}e6)::BIGINT)"
    in_zone = first if start.tzinfo or unit == "days" else utc_time(first, zone)
    return TimeReading(f"try({in_zone} + {elapsed})", f"{unit} from {origin or '1970-01-01'}")


def _stated(work: Workspace, text: str, pattern: str, zone: str | None) -> TimeReading:
    """Read times in a known format: a unit since the epoch, `excel`, or a pattern for strptime."""
    number = f"try_cast(replace({text}, ',', '.') AS DOUBLE)"
    if pattern in _EPOCHS:
        return TimeReading(
            f"try(make_timestamp(try_cast({number} * {_EPOCHS[pattern]} AS BIGINT)))", pattern.replace("_", " ")
        )
    if pattern == "excel":
        days = f"try(TIMESTAMP '1899-12-30' + to_seconds(round({number} * 86400)))"
        return TimeReading(utc_time(days, zone), "spreadsheet day numbers")
    if "%" not in pattern:
        raise UsageError(
            f"--time-format cannot be {pattern!r}; use {', '.join([*_EPOCHS, *_STEPS])}, excel or a pattern like %y%m%d."
        )
    parsed = f"try_strptime(trim({text}), {literal(pattern)})::TIMESTAMP"
    is_local = re.search("%-?[HI]", pattern) and "%z" not in pattern.lower()
    return TimeReading(utc_time(parsed, zone if is_local else None), pattern)


def _numeric(
    work: Workspace, raw: Raw, index: int, text: str, numbers: list[str], options: IngestOptions
) -> TimeReading:
    """Read numbers as years, as dates such as 20170131, or as time since the epoch, whichever the sample shows."""

    def mostly(pattern: str) -> bool:
        return sum(bool(re.fullmatch(pattern, value)) for value in numbers) > 0.9 * len(numbers)

    if mostly(r"[12]\d{3}(\.0)?"):
        if options.every not in (None, "year"):
            raise UsageError(
                f"The column {raw.columns[index]!r} holds years, which have no {options.every}s; use --every year."
            )
        year = f"make_timestamp(try_cast({text} AS DOUBLE)::BIGINT, 1, 1, 0, 0, 0)"
        return TimeReading(f"CASE WHEN regexp_full_match(trim({text}), '[12]\\d{{3}}(\\.0)?') THEN {year} END", "years")
    day = r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d"
    for digits, pattern in ((day, "%Y%m%d"), (day + r"[0-2]\d[0-5]\d", "%Y%m%d%H%M"), (day + r"\d{6}", "%Y%m%d%H%M%S")):
        if mostly(digits):
            return _stated(work, text, pattern, options.timezone)
    typical = statistics.median(abs(float(value.replace(",", "."))) for value in numbers)
    if typical < 1e8:
        raise GraphDBError(
            f"In the column {raw.columns[index]!r} of {raw.name}, {numbers[0]!r} could be several kinds of time; "
            "set --time-format to epoch, excel, a pattern like %y%m%d, or days, hours or seconds with --time-origin."
        )
    unit = next((unit for unit, micros in _EPOCHS.items() if typical * micros < 1e17), "epoch_ns")
    reading = _stated(work, text, unit, None)
    # A value in a coarser unit than the rest would land silently in January 1970.
    if unit != "epoch":
        return reading._replace(sql=let(reading.sql, "t", "CASE WHEN abs(epoch(t)) > 1e7 THEN t END"))
    return reading


def _find_order(work: Workspace, raw: Raw, index: int, text: str, earlier: str | None) -> str:
    """Return the order of day and month that the values show, or else `earlier`. Raise if it stays in doubt."""
    ((day_first, month_first, differing, dashed, steadier_first),) = work.rows(
        f"""SELECT min(t) FILTER (a > 12 AND b <= 12), min(t) FILTER (b > 12 AND a <= 12), min(t) FILTER (a <> b),
                   min(t) FILTER (regexp_matches(t, '^\\s*\\d\\d-\\d\\d-\\d\\d\\b') OR a > 31 AND length(y) = 2),
                   CASE WHEN max(length(y)) = 2 AND count(DISTINCT a) < count(DISTINCT y) AND max(y) <= '31' THEN min(t) END
            FROM (SELECT {text} AS t, regexp_extract(t, '{_TWO_SMALL}', ['a', 'b', 'y']) AS p, try_cast(p['a'] AS INTEGER) AS a,
                         try_cast(p['b'] AS INTEGER) AS b, p['y'] AS y FROM {raw.relation} WHERE problem IS NULL)"""
    )
    dashed = dashed or steadier_first
    where = f"In the column {raw.columns[index]!r} of {raw.name},"
    if dashed and not earlier:
        raise GraphDBError(f"{where} {dashed!r} may begin or end with its year; set --date-order to dmy, mdy or ymd.")
    if dashed and earlier:
        return earlier
    if day_first and month_first:
        raise GraphDBError(f"{where} {day_first!r} has the day first but {month_first!r} the month; set --date-order.")
    if day_first or month_first:
        return "dmy" if day_first else "mdy"
    if earlier or not differing:
        return earlier or "dmy"
    raise GraphDBError(f"{where} {differing!r} may have the day or the month first; set --date-order to dmy or mdy.")


def _written(text: str, order: str | None, zone: str | None) -> str:
    """Return SQL that reads written dates, each perhaps with a clock time and an offset, into UTC."""
    day_text = r"regexp_replace(rtrim(p.d, '.'), '(?i)\bsept\b', 'Sep')"
    day_text = rf"regexp_replace(regexp_replace({day_text}, '(\d)(st|nd|rd|th)\b', '\1'), '[-/., ]+', '-', 'g')"
    day = let(
        day_text,
        "d",
        f"""CASE WHEN regexp_matches(d, '^\\d{{4}}(-|$)') THEN try_strptime(d, ['%Y-%m-%d', '%Y-%m', '%Y', '%Y-%b-%d'])
            ELSE try_strptime(d, {_ORDERS.get(order or "", []) + _NAMED_MONTHS}) END""",
    )
    hour = "CASE upper(p.half) WHEN '' THEN p.h::INT WHEN 'AM' THEN p.h::INT % 12 ELSE p.h::INT % 12 + 12 END"
    seconds = "('0' || replace(p.s, ',', '.'))::DOUBLE"
    local = f"{day} + to_microseconds(round((({hour}) * 3600 + p.m::INT * 60 + {seconds}) * 1e6)::BIGINT)"
    offset = "to_minutes((p.sign || '1')::INT * (p.oh::INT * 60 + ('0' || p.om)::INT))"
    in_utc = f"CASE WHEN p.sign <> '' THEN l - {offset} WHEN p.utc <> '' THEN l ELSE {utc_time('l', zone)} END"
    spaced = f"trim(regexp_replace({text}, '[\\s\\pZ]+', ' ', 'g'))"
    general = let(
        f"regexp_extract({spaced}, '{_PARTS}', ['d', 'h', 'm', 's', 'half', 'utc', 'sign', 'oh', 'om'])",
        "p",
        f"""CASE WHEN p.h = '' THEN {day} WHEN p.h::INT > 24 OR p.m::INT > 59 OR {seconds} >= 61 THEN NULL
            ELSE {let(local, "l", in_utc)} END""",
    )
    cast = f"try_cast({text} AS TIMESTAMP)"
    # DuckDB's cast is far quicker, but drops offsets and takes 01-02-03 for the year 1: it gets only plain ISO.
    return f"""CASE WHEN strlen({text}) = 10 AND {text} LIKE '____-__-__' THEN {cast}
        WHEN strlen({text}) = 19 AND {text} LIKE '____-__-_____:__:__' THEN {utc_time(cast, zone)}
        WHEN regexp_full_match({text}, '\\d{{4}}-\\d\\d-\\d\\d[ T]\\d\\d:\\d\\d:\\d\\d(\\.\\d+)?') THEN {utc_time(cast, zone)}
        WHEN regexp_full_match({text}, '\\d{{4}}-\\d\\d-\\d\\dT[\\d:.]{{8,}}Z') THEN {cast} ELSE {general} END"""
