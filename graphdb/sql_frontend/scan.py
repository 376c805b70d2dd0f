"""Cuts a script into statements, and those into tokens.

It uses sqlglot's tokens and not its syntax trees, since sqlglot does not know all of DuckDB's grammar.
All positions are indexes into a statement's tokens, and spans exclude their end.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from sqlglot.dialects.duckdb import DuckDB
from sqlglot.errors import TokenError

Span = tuple[int, int]

OPENING = ("(", "[", "{")
CLOSING = (")", "]", "}")
_NAME = re.compile(r'[^\W\d][\w$]*|".*"')
CHANGING_ROWS = {"INSERT", "UPDATE", "DELETE", "MERGE"}
_AFTER_WITH = CHANGING_ROWS | {"SELECT", "FROM", "VALUES", "TABLE", "PIVOT", "UNPIVOT", "("}
_WITHOUT_ROWS = {"CREATE", "DROP", "ALTER", "TRUNCATE", "COMMENT", "ANALYZE", "VACUUM"}
_MOST_REMEMBERED = 4000  # characters of a script whose tokens are kept, since programs repeat their queries
# DuckDB reads these as blanks. The last is the byte-order mark.
_UNSEEN = re.compile("[\u200b-\u200f\u2060\ufeff]")


class _Tokenizer(DuckDB.Tokenizer):
    COMMANDS: ClassVar[set] = set()  # or all that follows CALL or EXPLAIN would be one token


class Token(NamedTuple):
    """One token. `value` is its text without quotes, and `start` and `stop` are offsets into the script."""

    word: str
    """The token as typed, in upper case. Quotes stay, so that no string is taken for a keyword."""
    value: str
    start: int
    stop: int

    @property
    def is_name(self) -> bool:
        """Whether the token is a word or a name in double quotes. Keywords count too."""
        return bool(_NAME.fullmatch(self.word))


@dataclass
class Statement:
    """The tokens of one statement, with the whole script that they point into."""

    script: str
    tokens: list[Token]

    def word(self, index: int) -> str:
        """Return the token at a position in upper case, or '' beyond either end."""
        return self.tokens[index].word if 0 <= index < len(self.tokens) else ""

    def name(self, index: int) -> str:
        """Return the token at a position without quotes and in lower case, as names compare, or '' beyond either end."""
        return self.tokens[index].value.lower() if 0 <= index < len(self.tokens) else ""

    def is_name(self, index: int) -> bool:
        """Tell whether there is a word or a quoted name at this position."""
        return 0 <= index < len(self.tokens) and self.tokens[index].is_name

    def text(self, start: int, stop: int) -> str:
        """Return the text of a span as it was typed, with any comments inside it."""
        return self.script[self.tokens[start].start : self.tokens[stop - 1].stop]

    @property
    def whole(self) -> str:
        """The statement's text, without its semicolon."""
        return self.text(0, len(self.tokens))

    def edited(self, edits: Mapping[Span, str], span: Span | None = None) -> str:
        """Return the text, or that of `span`, with the spans in `edits` replaced.

        An edit inside another is passed over.
        """
        first, end = span or (0, len(self.tokens))
        pieces = []
        position = self.tokens[first].start
        for start, stop in sorted(edits, key=lambda one: (one[0], -one[1])):
            if self.tokens[start].start >= position and stop <= end:
                pieces += [self.script[position : self.tokens[start].start], f" {edits[start, stop]} "]
                position = self.tokens[stop - 1].stop
        return "".join(pieces) + self.script[position : self.tokens[end - 1].stop]

    def outermost(self) -> Iterator[int]:
        """Yield the positions outside all brackets, and those of the opening brackets there."""
        depth = 0
        for index, token in enumerate(self.tokens):
            if not depth:
                yield index
            depth += (token.word in OPENING) - (token.word in CLOSING)

    @functools.cached_property
    def verb_at(self) -> int:
        """The position of the word that says what it does, which follows the tables of a WITH."""
        if self.word(0) != "WITH":
            return 0
        return next((at for at in self.outermost() if self.word(at - 1) == ")" and self.word(at) in _AFTER_WITH), 0)

    @property
    def verb(self) -> str:
        """The word that says what the statement does, such as SELECT or INSERT."""
        return self.word(self.verb_at)

    @functools.cached_property
    def gives_rows(self) -> bool:
        """Whether the statement gives rows, other than a count of those that it changed."""
        if self.verb in CHANGING_ROWS:
            return any(self.word(at) == "RETURNING" for at in self.outermost())
        return self.verb not in _WITHOUT_ROWS

    def parameters(self) -> list[tuple[Span, str | None]]:
        """Return the span and name of each `?`, `?1`, `$1` or `$name`. A bare `?` has the name None."""
        found: list[tuple[Span, str | None]] = []
        for index, token in enumerate(self.tokens):
            if token.word not in ("?", "$"):
                continue
            if re.fullmatch(r"[0-9]+" if token.word == "?" else r"\w+", self.word(index + 1)):
                found.append(((index, index + 2), self.text(index + 1, index + 2)))
            elif token.word == "?":
                found.append(((index, index + 1), None))
        return found

    def items(self, bracket: int) -> tuple[list[Span], int] | None:
        """Return the spans between a bracket's commas and the position after its partner, or None if it is never
        closed.
        """
        spans = []
        start = bracket + 1
        depth = 0
        for index in range(bracket, len(self.tokens)):
            word = self.tokens[index].word
            depth += (word in OPENING) - (word in CLOSING)
            if depth == 0 or (depth == 1 and word == ","):
                spans.append((start, index))
                start = index + 1
            if depth == 0:
                return [span for span in spans if span[0] < span[1]], index + 1
        return None

    def after(self, index: int) -> int:
        """Return the position after a token, or after the partner of an opening bracket."""
        closed = self.items(index) if self.word(index) in OPENING else None
        return closed[1] if closed else index + 1


def split_script(script: str) -> list[Statement] | None:
    """Return a script's statements, or None if it has an unclosed string or comment.

    They are cached, so do not change them.
    """
    return _remembered(script) if len(script) <= _MOST_REMEMBERED else _split(script)


@functools.lru_cache(256)
def _remembered(script: str) -> list[Statement] | None:
    return _split(script)


def _split(script: str) -> list[Statement] | None:
    try:
        tokens = _Tokenizer(dialect="duckdb").tokenize(_UNSEEN.sub(" ", script))
    except TokenError:
        return None
    statements = [Statement(script, [])]
    for token in tokens:
        typed = script[token.start : token.end + 1]
        word = " ".join(typed.upper().split())
        value = token.text
        if typed.startswith('"'):  # between quotes, the unseen characters count
            value = typed[1:-1].replace('""', '"')
        elif value in ("GROUP BY", "ORDER BY") and word.startswith(value[:5]):  # a comment may part the two
            word = value
        if word == ";":
            statements.append(Statement(script, []))
        elif word == "?::":  # another dialect's operator; here a parameter and a cast
            statements[-1].tokens.append(Token("?", "?", token.start, token.start + 1))
            statements[-1].tokens.append(Token("::", "::", token.start + 1, token.end + 1))
        else:
            statements[-1].tokens.append(Token(word, value, token.start, token.end + 1))
    return [statement for statement in statements if statement.tokens]
