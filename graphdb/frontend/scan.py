"""Finds statements, table-function calls, common table expressions and parameters.

It works on sqlglot's tokens and not its syntax trees, since sqlglot does not know all of DuckDB's grammar.
All positions are indexes into a statement's tokens, and spans exclude their end.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

from sqlglot.dialects.duckdb import DuckDB
from sqlglot.errors import TokenError

Span = tuple[int, int]

_CLAUSE_ENDS = {
    *("SELECT", "WHERE", "GROUP BY", "ORDER BY", "HAVING", "QUALIFY", "WINDOW", "LIMIT", "OFFSET"),
    *("UNION", "INTERSECT", "EXCEPT", "RETURNING", "SET", "VALUES"),
}
_FROM_TAKING_FUNCTIONS = {"EXTRACT", "SUBSTRING", "TRIM", "OVERLAY"}
_NEVER_CALLS = {"LATERAL", "SELECT", "FROM", "WITH", "VALUES", "PIVOT", "UNPIVOT"}


class _Tokenizer(DuckDB.Tokenizer):
    COMMANDS: ClassVar[set] = set()  # or all that follows CALL or EXPLAIN would be one token


class Token(NamedTuple):
    word: str
    """As typed, in upper case. Quotes stay, so that no string is taken for a keyword."""
    value: str
    start: int
    stop: int

    @property
    def is_name(self) -> bool:
        return bool(re.fullmatch(r'[^\W\d]\w*|".*"', self.word))


class Scope(NamedTuple):
    """The common table expressions of one WITH that a call can see."""

    recursive: bool
    definitions: tuple[tuple[str, Span], ...]


class Call(NamedTuple):
    name: str
    span: Span
    arguments: list[Span]
    scopes: list[Scope]


@dataclass
class _Level:
    """The state inside one pair of brackets."""

    opened_at: int = -1
    in_from: bool = False
    holds_table: bool = False
    in_with: bool = False
    recursive: bool = False
    definition_start: int = 0
    definitions: list[tuple[str, Span]] = field(default_factory=list)


@dataclass
class Statement:
    script: str
    tokens: list[Token]

    def word(self, index: int) -> str:
        return self.tokens[index].word if 0 <= index < len(self.tokens) else ""

    def text(self, start: int, stop: int) -> str:
        return self.script[self.tokens[start].start : self.tokens[stop - 1].stop]

    def parameters(self) -> list[tuple[Span, str | None]]:
        """Each `?` (None), `$1` or `$name`."""
        found: list[tuple[Span, str | None]] = []
        for index, token in enumerate(self.tokens):
            if token.word == "?":
                found.append(((index, index + 1), None))
            elif token.word == "$" and re.fullmatch(r"\w+", self.word(index + 1)):
                found.append(((index, index + 2), self.text(index + 1, index + 2)))
        return found

    def calls(self) -> list[Call]:
        """Every `name(...)` that stands where a table can, or follows CALL."""
        found, levels = [], [_Level()]
        for index, token in enumerate(self.tokens):
            level, word = levels[-1], token.word
            if word in ("(", "[", "{"):
                holds_table = word == "(" and self._expects_table(index, level)
                levels.append(_Level(index, in_from=holds_table, holds_table=holds_table))
            elif word in (")", "]", "}") and len(levels) > 1:
                self._close(levels.pop(), levels[-1], index)
            elif word == "WITH" and self.word(index + 1) not in ("ORDINALITY", "TIME", "("):
                level.in_with, level.in_from, level.recursive = True, False, self.word(index + 1) == "RECURSIVE"
                level.definition_start = index + 1 + level.recursive
            elif word == "FROM":
                function = self.word(level.opened_at - 1) in _FROM_TAKING_FUNCTIONS
                level.in_from = not function and (self.word(index - 2), self.word(index - 1)) not in (
                    ("IS", "DISTINCT"),
                    ("NOT", "DISTINCT"),
                )
            elif word in _CLAUSE_ENDS and self.word(index - 1) != ".":
                level.in_from = False
            elif self._is_call(index) and self._expects_table(index, level) and (closed := self._arguments(index + 1)):
                scopes = [Scope(one.recursive, tuple(one.definitions)) for one in levels if one.definitions]
                found.append(Call(token.value.lower(), (index, closed[1]), closed[0], scopes))
        return found

    def _is_call(self, index: int) -> bool:
        return self.word(index + 1) == "(" and self.tokens[index].is_name and self.word(index) not in _NEVER_CALLS

    def _expects_table(self, index: int, level: _Level) -> bool:
        before = self.word(index - 1)
        if before == "(":
            return level.holds_table
        if before in ("FROM", ",", ":"):
            return level.in_from
        if before == "USING":
            return self.word(0) in ("DELETE", "MERGE") and self.word(index) != "("
        return before in ("JOIN", "LATERAL", "PIVOT", "UNPIVOT") or (before == "CALL" and index == 1)

    def _close(self, inner: _Level, outer: _Level, index: int) -> None:
        if outer.in_with and self.word(inner.opened_at - 1) in ("AS", "MATERIALIZED"):
            name = self.tokens[outer.definition_start].value.lower()
            outer.definitions.append((name, (outer.definition_start, index + 1)))
            outer.in_with, outer.definition_start = self.word(index + 1) == ",", index + 2

    def _arguments(self, bracket: int) -> tuple[list[Span], int] | None:
        """The spans between a bracket's commas, and the position after its partner."""
        spans, start, depth = [], bracket + 1, 0
        for index in range(bracket, len(self.tokens)):
            word = self.word(index)
            depth += (word in ("(", "[", "{")) - (word in (")", "]", "}"))
            if depth == 0 or (depth == 1 and word == ","):
                spans.append((start, index))
                start = index + 1
            if depth == 0:
                return [span for span in spans if span[0] < span[1]], index + 1
        return None


def split_script(script: str) -> list[Statement] | None:
    """The statements of a script, or None if it has an unclosed string or comment."""
    try:
        tokens = _Tokenizer(dialect="duckdb").tokenize(script)
    except TokenError:
        return None
    statements = [Statement(script, [])]
    for token in tokens:
        word = " ".join(script[token.start : token.end + 1].upper().split())
        if word == ";":
            statements.append(Statement(script, []))
        elif word == "?::":  # another dialect's operator; here a parameter and a cast
            statements[-1].tokens.append(Token("?", "?", token.start, token.start + 1))
            statements[-1].tokens.append(Token("::", "::", token.start + 1, token.end + 1))
        else:
            statements[-1].tokens.append(Token(word, token.text, token.start, token.end + 1))
    return [statement for statement in statements if statement.tokens]
