"""Finds where tables stand in a statement, which of them are calls, and the WITH tables that each can see."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from graphdb.sql_frontend.scan import CLOSING, OPENING, Span, Statement

SET_OPERATIONS = {"UNION", "INTERSECT", "EXCEPT"}
CLAUSE_STARTS = SET_OPERATIONS | {
    *("SELECT", "WHERE", "GROUP", "GROUP BY", "ORDER", "ORDER BY", "HAVING", "QUALIFY", "WINDOW", "LIMIT", "OFFSET"),
    *("RETURNING", "SET"),
}
PIVOTS = {"PIVOT", "PIVOT_WIDER", "UNPIVOT", "PIVOT_LONGER"}
QUERY_STARTS = PIVOTS | {"SELECT", "FROM", "WITH", "VALUES"}
_BEFORE_TABLE = {"TABLE", "DESCRIBE", "SUMMARIZE", "SHOW"}
_FROM_TAKING_FUNCTIONS = {"EXTRACT", "SUBSTRING", "TRIM", "OVERLAY"}
_AFTER_TABLE = (CLAUSE_STARTS | PIVOTS) | {
    *("ON", "USING", "JOIN", "INNER", "LEFT", "RIGHT", "FULL", "CROSS", "NATURAL", "SEMI", "ANTI", "ASOF"),
    *("POSITIONAL", "TABLESAMPLE", "FETCH", "WITH", "WHEN", "FOR", "FROM"),
}


class Definition(NamedTuple):
    """One table of a WITH."""

    name: str
    span: Span
    body: int
    """The position of its query's opening bracket."""


class Scope(NamedTuple):
    """The tables of one WITH that are defined so far."""

    recursive: bool
    definitions: tuple[Definition, ...]


class Table(NamedTuple):
    """A name, a call, VALUES or a bracket that stands where a table can."""

    start: int
    scopes: list[Scope]
    defining: tuple[str, ...]
    """The tables of a WITH RECURSIVE in whose queries it stands."""


class Call(NamedTuple):
    """A `name(...)` that stands where a table can, with the spans of the whole and of each argument."""

    name: str
    span: Span
    arguments: list[Span]
    table: Table
    beside: list[tuple[list[Table], int | None]]
    """The tables of each query around it. In a FROM clause, only those that start before the position are in reach."""


@dataclass
class Outline:
    """The calls and tables of one statement."""

    calls: list[Call] = field(default_factory=list)
    """Every `name(...)` that stands where a table can, or follows CALL."""
    tables: list[Table] = field(default_factory=list)
    inside: dict[int, list[Table]] = field(default_factory=dict)
    """For each opening bracket, the tables of the first query in it."""


@dataclass
class _Level:
    """The state inside one pair of brackets."""

    opened_at: int = -1
    table_at: int = -1
    tables: list[Table] = field(default_factory=list)
    in_from: bool = False
    row_at: int = -1  # where VALUES may have its next row
    awaits_using: bool = False
    in_with: bool = False
    recursive: bool = False
    definition_start: int = 0
    definitions: list[Definition] = field(default_factory=list)


def outline_of(statement: Statement) -> Outline:
    """Find the calls and tables of a statement, in one pass over its tokens."""
    return _Reader(statement).read()


def find_definition(name: str, scopes: list[Scope]) -> Definition | None:
    """Return the innermost WITH table of this name, or None."""
    return next((one for scope in reversed(scopes) for one in scope.definitions if one.name == name), None)


def alias_at(statement: Statement, start: int, stop: int) -> int | None:
    """Return the position of the alias of the table in this span, or None if it has none."""
    if statement.word(start - 1) == ":":
        return start - 2
    if has_ordinality(statement, stop):
        stop += 2
    if statement.word(stop) == "AS":
        return stop + 1
    return stop if statement.is_name(stop) and statement.word(stop) not in _AFTER_TABLE else None


def has_ordinality(statement: Statement, stop: int) -> bool:
    """Tell whether WITH ORDINALITY stands at the position `stop`."""
    return statement.word(stop) == "WITH" and statement.word(stop + 1) == "ORDINALITY"


class _Reader:
    def __init__(self, statement: Statement) -> None:
        self.statement = statement
        self.word = statement.word
        self.found = Outline()
        self.levels = [_Level()]

    def read(self) -> Outline:
        for index, token in enumerate(self.statement.tokens):
            level = self.levels[-1]
            word = token.word
            if index == level.table_at:
                self._table(index, level)
            if word in OPENING:
                self._open(index, level)
            elif word in CLOSING and len(self.levels) > 1:
                self._close(self.levels.pop(), self.levels[-1], index)
            elif self.word(index - 1) not in (".", "$") and not (level.in_from and self.word(index - 1) == "AS"):
                self._keyword(index, word, level)
        return self.found

    def _table(self, index: int, level: _Level) -> None:
        word = self.word(index)
        if word == "LATERAL" or self.word(index + 1) == ":":
            level.table_at = index + (1 if word == "LATERAL" else 2)
            return
        if word == "BY" and self.word(index - 1) == "JOIN":  # JOIN BY (TYPE inner)
            level.table_at = self.statement.after(index + 1)
            return
        if word != "VALUES" and (word in QUERY_STARTS or word in _BEFORE_TABLE):
            return
        table = Table(
            index,
            [Scope(one.recursive, tuple(one.definitions)) for one in self.levels if one.definitions],
            tuple(self.statement.name(one.definition_start) for one in self.levels if one.in_with and one.recursive),
        )
        is_call = word != "VALUES" and self.word(index + 1) == "(" and self.statement.is_name(index)
        if is_call and (closed := self.statement.items(index + 1)):
            beside = [(one.tables, index if one.in_from else None) for one in self.levels if not one.in_with]
            self.found.calls.append(Call(self.statement.name(index), (index, closed[1]), closed[0], table, beside))
        level.tables.append(table)
        self.found.tables.append(table)

    def _open(self, index: int, level: _Level) -> None:
        inner = _Level(index)
        if index == level.table_at:
            inner.in_from = True
            inner.table_at = index + 1
        self.found.inside[index] = inner.tables
        self.levels.append(inner)

    def _close(self, inner: _Level, outer: _Level, index: int) -> None:
        if inner.opened_at == outer.row_at and self.word(index + 1) == ",":
            outer.row_at = index + 2
        if outer.in_with and self.word(inner.opened_at - 1) in ("AS", "MATERIALIZED"):
            start = outer.definition_start
            outer.definitions.append(Definition(self.statement.name(start), (start, index + 1), inner.opened_at))
            outer.in_with = self.word(index + 1) == ","
            outer.definition_start = index + 2

    def _keyword(self, index: int, word: str, level: _Level) -> None:
        if word == "WITH" and self._begins_definitions(index, level):
            level.in_with = True
            level.in_from = False
            level.recursive = self.word(index + 1) == "RECURSIVE"
            level.definition_start = index + (2 if level.recursive else 1)
        elif level.in_with:
            return
        elif word == "VALUES":
            level.row_at = index + 1
        elif word in CLAUSE_STARTS:
            level.in_from = False
            if word in SET_OPERATIONS:
                level.tables = []
        elif word in PIVOTS and (not level.in_from or index == level.opened_at + 1):  # else it follows its table
            level.in_from = False
            level.table_at = index + 1
        elif word == "USING" and level.awaits_using:
            level.awaits_using = False
            level.in_from = True
            level.table_at = index + 1
        elif word == "FROM" and self._begins_from(index, level):
            level.in_from = True
            level.table_at = index + 1
        elif (word, self.word(index + 1)) in (("DELETE", "FROM"), ("MERGE", "INTO")):
            level.awaits_using = True
        elif self._precedes_table(index, word, level):
            level.table_at = index + 1

    def _precedes_table(self, index: int, word: str, level: _Level) -> bool:
        before = self.word(index - 1)
        if word == ",":
            return level.in_from and index + 1 != level.row_at
        if word == "UPDATE":
            return before in ("", "(", ")", "EXPLAIN", "ANALYZE")
        if word in _BEFORE_TABLE:
            return before in ("", "(", ")", "AS", "ALL") or before in SET_OPERATIONS
        return word == "JOIN" or (before, word) in (("", "CALL"), ("MERGE", "INTO"))

    def _begins_definitions(self, index: int, level: _Level) -> bool:
        if level.in_from and index != level.opened_at + 1:  # WITH ORDINALITY
            return False
        return self.word(index + 1) == "RECURSIVE" or self.word(index + 2) in ("AS", "(", "USING")

    def _begins_from(self, index: int, level: _Level) -> bool:
        is_comparison = self.word(index - 1) == "DISTINCT" and self.word(index - 2) in ("IS", "NOT")
        return not is_comparison and self.word(level.opened_at - 1) not in _FROM_TAKING_FUNCTIONS
