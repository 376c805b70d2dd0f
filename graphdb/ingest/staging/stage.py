"""Types and checks one input's rows into a temporary table, before anything is stored."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import duckdb

from graphdb.ingest.columns.amounts import CURRENCY, amount, find_decimal
from graphdb.ingest.columns.attributes import conversion, kinds_of
from graphdb.ingest.columns.cells import MISSING, STYLES, find_separator, member_list, trimmed
from graphdb.ingest.columns.roles import Roles, is_export, key_columns
from graphdb.ingest.columns.times import read_times, with_local_dates
from graphdb.ingest.options import IngestOptions
from graphdb.ingest.summary import counted
from graphdb.ingest.workspace import Raw, Workspace
from graphdb.runtime.errors import GraphDBError
from graphdb.storage.connection import in_transaction
from graphdb.storage.groups import local_time
from graphdb.storage.names import RESERVED, as_text, attribute_names, decimal_places, literal, quote
from graphdb.text.period_labels import period_of
from graphdb.text.spreadsheet import unguarded

_ROLES = ("snapshot_column", "node", "source", "target", "group", "members", "weight", "count", "time")
COMPUTED = ("first_time", "last_time", "share")
_OUTSIDE = "outside the snapshot"


@dataclass
class Staged:
    """One input's rows in a temporary table, typed and checked, with what was learnt in reading them."""

    raw: Raw
    table: str = ""
    rows: str = ""
    """A relation of the good rows, under the names that records have."""
    rejects: str = ""
    read: int = 0
    rejected: int = 0
    roles: dict[str, str] = field(default_factory=dict)
    """Each role's column, and how it was read."""
    settled: dict[str, str] = field(default_factory=dict)
    """The decimal mark and the date order, where the values settled them."""
    key: list[str] = field(default_factory=list)
    """The names that the key's columns have in `rows`."""
    attributes: dict[int, str] = field(default_factory=dict)
    """The names in `rows` of the input's columns that have no role, by their places."""
    signs: list[str] = field(default_factory=list)
    """The currency signs and codes in the amounts."""
    good: str = ""
    """A relation of the good rows, with the attributes that came as text still as they were written."""
    text_kinds: dict[str, str] = field(default_factory=dict)
    """The kind that each of those attributes was found to have."""
    values: dict[str, str] = field(default_factory=dict)
    """The SQL that makes each column of `rows` from `good`."""

    def select(self, changes: Mapping[str, str]) -> str:
        """Return the query of `rows`, with other SQL for some columns, or further ones."""
        values = (f"{sql} AS {quote(name)}" for name, sql in (self.values | dict(changes)).items())
        return f"SELECT {', '.join(values)} FROM {self.good}"

    def reread(self, relation: str, changes: Mapping[str, str]) -> str:
        """Return a relation that was made of `rows`, as it would be if `rows` had these changes."""
        return f"(WITH {self.rows} AS NOT MATERIALIZED ({self.select(changes)}) FROM {relation})"

    def describe(self) -> str:
        """Return the summary's lines on how the input was read."""
        roles = ", ".join(f"{role.removesuffix('_column')} = {how}" for role, how in self.roles.items() if role != how)
        return "\n  ".join(
            [f"Read {self.raw.name} as {self.raw.description}{roles and ': '}{roles}.", *map(_sentence, self.raw.notes)]
        )


def stored_name(role: str) -> str:
    """Return the name that the column with a role has among the records."""
    return {"snapshot_column": "snapshot", "group": "group_id"}.get(role, role)


def _sentence(note: str) -> str:
    return f"{note[0].upper()}{note[1:]}."


PaddedIds = Callable[[str, int], bool]
"""Tells whether the graph's ids in a column are written with this many decimal places, as formats before 5 did."""


def stage(
    work: Workspace,
    raw: Raw,
    roles: Roles,
    options: IngestOptions,
    earlier: dict[str, str],
    has_padded_ids: PaddedIds = lambda *_: False,
) -> Staged:
    """Type and check the rows.

    The quick reading is tried first, and only a bad row calls for the exact one, which counts lines.
    """
    if raw.exact and not in_transaction(work.cursor):  # a failed try would abort the user's transaction
        try:
            staged = _Stager(work, replace(raw, notes=[*raw.notes]), roles, options, earlier, has_padded_ids).run()
            if not staged.rejected:
                return staged
            work.drop(staged.table)
        except duckdb.InvalidInputException:
            pass
    if raw.exact:
        raw = replace(raw, relation=raw.exact().relation, exact=None)
    staged = _Stager(work, raw, roles, options, earlier, has_padded_ids).run()
    if staged.rejected and (not options.skip_bad_rows or staged.rejected == staged.read):
        raise GraphDBError(_bad_rows(work, staged))
    return staged


def _bad_rows(work: Workspace, staged: Staged) -> str:
    (line, problem), *others = work.rows(f"SELECT line, problem FROM {staged.rejects} ORDER BY line LIMIT 6")
    unit = staged.raw.unit
    more = staged.rejected - 1 - len(others)
    lines = ", ".join(str(line) for line, _ in others)
    if more:
        lines += f" and {more:,} more"
    also = ""
    if len(others) == 1:
        also = f", and {unit} {lines} is bad too"
    elif others:
        also = f", and {unit}s {lines} are bad too"
    fix = "correct the input, or set such rows aside with --skip-bad-rows"
    if _OUTSIDE in problem:
        fix = "take such rows out, or correct --snapshot"
    elif staged.rejected == staged.read and "has the time" in problem:
        fix = "check --time, or give the times' pattern with --time-format, such as '%b-%y'"
    elif staged.rejected == staged.read and "has the weight" in problem:
        fix = "check --weight, or convert the column in a query with --from-sql"
    elif staged.rejected == staged.read:
        fix = "that is every row, so check which columns the flags name"
    elif "no weight" in problem:
        fix = "correct the input, give --missing-weight, or set such rows aside with --skip-bad-rows"
    return f"{unit.capitalize()} {line} of {staged.raw.name} {problem}{also}; {fix}."


class _Stager:
    def __init__(
        self,
        work: Workspace,
        raw: Raw,
        roles: Roles,
        options: IngestOptions,
        earlier: dict[str, str],
        has_padded_ids: PaddedIds,
    ) -> None:
        self.has_padded_ids = has_padded_ids
        self.work = work
        self.raw = raw
        self.roles = roles
        self.options = options
        self.earlier = earlier
        self.staged = Staged(raw, roles={role: raw.columns[roles[role]] for role in _ROLES if role in roles})
        self.values: dict[str, str] = {}
        self.problems: list[str] = []

    def run(self) -> Staged:
        readers: dict[str, Callable[[str, int], None]] = {
            "weight": self._weight,
            "count": self._count,
            "time": self._time,
            "members": self._members,
            "snapshot_column": self._label,
        }
        for role in self.staged.roles:
            readers.get(role, self._id)(stored_name(role), self.roles[role])
        texts = self._attributes()
        cells = ", ".join(f"c{i}::VARCHAR" for i in range(len(self.raw.columns)))
        values = ", ".join(f"{sql} AS v{i}" for i, sql in enumerate(self.values.values()))
        names = ", ".join(f"v{i} AS {quote(name)}" for i, name in enumerate(self.values))
        problem = f"CASE WHEN problem IS NOT NULL THEN problem {' '.join(self.problems)} END"
        # The quick reading only has to tell whether any row is bad.
        if self.raw.exact:
            details = ""
        else:
            details = (
                f""", line AS "#line", CASE WHEN "#problem" IS NOT NULL THEN concat_ws(',', {cells}) END AS "#text" """
            )
        staged = self.staged
        table = staged.table = self.work.table(
            f"""SELECT {names}, {problem} AS "#problem" {details} FROM (SELECT *, {values} FROM {self.raw.relation})"""
        )
        staged.read, staged.rejected = self.work.rows(f"""SELECT count(*), count("#problem") FROM {table}""")[0]
        staged.rejects = f"""(SELECT "#line" AS line, "#problem" AS problem, "#text" AS text FROM {table} WHERE "#problem" IS NOT NULL)"""
        good = f"""(FROM {table} WHERE "#problem" IS NULL)""" if staged.rejected else table
        staged.good = good
        staged.text_kinds = kinds_of(self.work, good, texts)
        staged.values = {name: quote(name) for name in self.values if name[0] != "#"}
        staged.values |= {name: conversion(quote(name), kind) for name, kind in staged.text_kinds.items()}
        staged.rows = self.work.table(staged.select({})) if texts else f"({staged.select({})})"
        if "#currency" in self.values:
            staged.signs = [sign for (sign,) in self.work.rows(f"""SELECT DISTINCT "#currency" FROM {good}""") if sign]
        return staged

    def _add(self, name: str, sql: str) -> str:
        """Add a column, and return the name by which checks know its value."""
        self.values[name] = sql
        return f"v{len(self.values) - 1}"

    def _text(self, index: int) -> str:
        text = as_text(f"c{index}", self.raw.types[index])
        return unguarded(text) if self.raw.guarded else text

    def _require(self, value: str, good: str, index: int, what: str, wanted: str) -> None:
        text = f"trim({self._text(index)})"
        self.problems.append(
            f"""WHEN {value} IS NULL OR NOT ({good}) THEN CASE WHEN coalesce(lower({text}), '') IN {MISSING} THEN 'has no {what}'
                ELSE 'has the {what} ''' || left({text}, 40) || {literal(f"', which is not {wanted}")} END"""
        )

    def _id(self, name: str, index: int, what: str | None = None) -> None:
        what = what or name.removesuffix("_id")
        if self.raw.types[index].endswith("]"):
            raise GraphDBError(
                f"The column {self.raw.columns[index]!r} of {self.raw.name} holds lists, but a {what} is one id; join each "
                "list's members with --members, or unnest them with --from-sql."
            )
        text = self._text(index)
        if places := decimal_places(self.raw.types[index]):
            text = f"c{index}::VARCHAR" if self.has_padded_ids(name, places) else text
        value = self._add(name, trimmed(text))
        self.problems.append(f"WHEN {value} IS NULL THEN 'has an empty {what}'")

    def _label(self, name: str, index: int) -> None:
        self._id(name, index)
        if label := self.options.snapshot:
            value = f"v{len(self.values) - 1}"
            self._require_in_snapshot(f"{value} = {literal(label)}", value)

    def _require_in_snapshot(self, holds: str, shown: str) -> None:
        outside = literal(f", {_OUTSIDE} {self.options.snapshot}")
        self.problems.append(f"WHEN NOT ({holds}) THEN 'is from ' || left({shown}, 40) || {outside}")

    def _count(self, name: str, index: int) -> None:
        value = self._add(name, f"try_cast(c{index} AS BIGINT)")
        self._require(value, f"{value} >= 0", index, name, "a whole number")

    def _weight(self, name: str, index: int) -> None:
        column = f"c{index}"
        wanted = "a number"
        sql = f"try_cast({column} AS DOUBLE)"
        if self.raw.types[index] == "VARCHAR":
            decimal = self.options.decimal or find_decimal(self.work, self.raw, index, self.earlier.get("decimal"))
            self.staged.settled |= {"decimal": decimal} if decimal else {}
            if decimal == ",":
                wanted = "a number with a decimal comma"
                self.staged.roles[name] = f"{self.raw.columns[index]} (decimal comma)"
            self._add("#currency", f"CASE WHEN {sql} IS NULL THEN regexp_extract({column}, '{CURRENCY}') END")
            sql = amount(column, decimal or ".")
        if self.options.missing_weight is not None:
            missing = f"coalesce(lower(trim({column}::VARCHAR)), '') IN {MISSING}"
            sql = f"CASE WHEN {missing} THEN {float(self.options.missing_weight)!r}::DOUBLE ELSE {sql} END"
        value = self._add(name, sql)
        self._require(value, f"isfinite({value})", index, name, wanted)

    def _time(self, name: str, index: int) -> None:
        reading = read_times(self.work, self.raw, index, self.options, self.earlier.get("date_order"))
        self.staged.settled |= {"date_order": reading.date_order} if reading.date_order else {}
        self.staged.roles[name] += f" ({reading.description})"
        zone = self.options.period_timezone
        value = self._add(name, with_local_dates(self.work, self.raw, index, reading, zone))
        plausible = f"{value} BETWEEN TIMESTAMP '1000-01-01' AND TIMESTAMP '9999-12-31 23:59:59'"
        self._require(value, plausible, index, name, f"readable as {reading.description}")
        if self.options.every and (period := period_of(self.options.snapshot)):
            local = local_time(value, zone)
            self._require_in_snapshot(period.holds(local), f"replace({local}::VARCHAR, ' 00:00:00', '')")

    def _members(self, name: str, index: int) -> None:
        separator = self.options.separator
        kind = self.raw.types[index]
        if separator is None and kind == "VARCHAR" and "group" not in self.roles:
            separator = find_separator(self.work, self.raw, index)
        if separator and kind == "VARCHAR":
            self.staged.roles[name] += f" ({STYLES.get(separator, f'split at {separator!r}')})"
        elif kind == "VARCHAR" and "group" not in self.roles:
            self.raw.notes.append("no separator was found, so each row has one member; --separator names one")
        self._add(name, member_list(f"c{index}", kind, separator))

    def _attributes(self) -> list[str]:
        """Add the columns without a role, and return those whose type is still to be found."""
        raw = self.raw
        free = [i for i in range(len(raw.columns)) if i not in self.roles.values()]
        if "weight" in self.roles and self._has_long_amounts(self.roles["weight"]):
            free.append(self.roles["weight"])
            raw.notes.append("amounts of over 15 digits are rounded in weight, and kept exactly in the records")
        reserved: tuple[str, ...] = RESERVED + COMPUTED
        if "node" in self.roles:
            reserved = ("node",)
        elif is_export(raw):
            reserved = RESERVED
        key = key_columns(raw, self.options)
        texts = []
        names = {index: stored_name(role) for role, index in self.roles.items()}
        for index, name in zip(free, attribute_names((raw.columns[i] for i in free), reserved), strict=True):
            if name != attribute_names([raw.columns[index]], ())[0] and not raw.holds_papers:
                raw.notes.append(f"the column {raw.columns[index]!r} is kept as {name}, since its name is taken")
            self.staged.attributes[index] = name
            if index in key and index not in names:
                names[index] = name
                self._id(name, index, "key")
                continue
            is_text = raw.types[index] == "VARCHAR" and raw.is_text
            self._add(name, self._text(index) if is_text else f"c{index}")
            if is_text:
                texts.append(name)
        self.staged.key = [names[index] for index in key]
        return texts

    def _has_long_amounts(self, index: int) -> bool:
        if self.raw.types[index] in ("DOUBLE", "FLOAT") or is_export(self.raw):
            return False
        sample = f"(SELECT c{index}::VARCHAR AS a FROM {self.raw.relation} LIMIT 10000)"
        return bool(
            self.work.value(
                f"SELECT bool_or(regexp_matches(a, '^\\D*(\\d[, ]?){{16}}|0[xX]0*[1-9a-fA-F]\\w{{13}}')) FROM {sample}"
            )
        )


def skipped_note(work: Workspace, staged: Staged) -> str:
    """Return the note that counts the rows that were set aside, by their commonest problems."""
    without_time = f"regexp_replace(problem, 'from .*, {_OUTSIDE}', '{_OUTSIDE}')"
    query = f"""SELECT regexp_replace({without_time}, ' ''.*', ' that cannot be read'), count(*) FROM {staged.rejects}
                GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 3"""
    kinds = "; ".join(f"{count:,} × {problem}" for problem, count in work.rows(query))
    return f"Set aside {counted(staged.rejected, 'row')} of {staged.raw.name} ({kinds})."
