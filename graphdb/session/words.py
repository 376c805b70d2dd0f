"""Cuts SQL into tokens for the guard. It uses DuckDB's own tokenizer, so the two agree on what a string or a comment is."""

from __future__ import annotations

import re
from dataclasses import dataclass

import duckdb

QUOTES = "\"'`"

# DuckDB turns some of these into blanks before it parses, which may move the start of a string.
_ODD_CHARACTER = re.compile(r"[^\w!-~ \t\r\n]")
_OPENING = ("(", "[", "{")
_CLOSING = (")", "]", "}")
# A clause that holds only values ends at a word that may lead to a table.
_VALUES_FOLLOW = {"SELECT", "WHERE", "HAVING", "QUALIFY", "ORDER", "VALUES"}
_TABLES_MAY_FOLLOW = {
    *("FROM", "JOIN", "USING", "INTO", "UPDATE", "TABLE", "WITH", "UNION", "INTERSECT", "EXCEPT", ";"),
    *("PIVOT", "PIVOT_WIDER", "PIVOT_LONGER", "UNPIVOT", "DESCRIBE", "DESC", "SHOW", "SUMMARIZE", "CALL", "COPY"),
}
_BEFORE_A_LABEL = {".", "$", ":", "::", "COLLATE"}  # after these, even a reserved word is a name


@dataclass
class Token:
    """One word, string, number or sign of a statement."""

    text: str
    """As typed, with its quotes."""
    is_value: bool = False
    """Whether it stands where no table can, as in a select list or a condition."""
    holds_comma: bool = False
    """Whether it opens a bracket with a comma of its own."""


@dataclass(frozen=True)
class Words:
    """The tokens of a text, without its comments."""

    tokens: list[Token]
    uncommented: str
    """The text, with a blank for each comment."""

    def word(self, at: int) -> str:
        """Return a token in upper case, or nothing beyond either end. Quotes stay, so no string equals a keyword."""
        return self.tokens[at].text.upper() if 0 <= at < len(self.tokens) else ""

    def all(self) -> list[str]:
        """Return every token as `word` does."""
        return [token.text.upper() for token in self.tokens]


def read_words(text: str) -> Words | None:
    """Return the tokens of a text, or None if DuckDB's parser might cut it otherwise."""
    if "\0" in text:
        return None
    try:
        encoded = text.encode()
    except UnicodeEncodeError:
        return None
    found = duckdb.tokenize(text)
    bounds = [start for start, _ in found] + [len(encoded)]
    if encoded[: bounds[0]].strip():
        return None
    tokens = []
    pieces = []
    for (start, kind), stop in zip(found, bounds[1:], strict=True):
        piece = encoded[start:stop].decode(errors="replace")
        if kind == duckdb.token_type.comment:
            pieces.append(" ")
            continue
        typed = piece.rstrip(" \t\r\n")
        is_quoted = len(typed) > 1 and typed[0] in QUOTES and typed[-1] == typed[0]
        if not is_quoted and _ODD_CHARACTER.search(typed):
            return None
        tokens.append(Token(typed))
        pieces.append(piece)
    words = Words(tokens, "".join(pieces))
    _mark_places(words)
    return words


def _mark_places(words: Words) -> None:
    clause = ""
    open_brackets: list[tuple[Token, str]] = []  # each with the clause that goes on after it
    for at, token in enumerate(words.tokens):
        word = words.word(at)
        if word in _OPENING:
            open_brackets.append((token, clause))
        elif word in _CLOSING and open_brackets:
            _, clause = open_brackets.pop()
        elif word == "," and open_brackets:
            open_brackets[-1][0].holds_comma = True
        elif word in _TABLES_MAY_FOLLOW or _starts_values(words, at, clause):
            clause = word
        token.is_value = clause in _VALUES_FOLLOW


def _starts_values(words: Words, at: int, clause: str) -> bool:
    word = words.word(at)
    if word not in _VALUES_FOLLOW or not words.tokens[at].text.isascii() or words.word(at - 1) in _BEFORE_A_LABEL:
        return False
    # In FROM, the rows of VALUES are one table, and others may follow.
    return word != "VALUES" or clause == "INTO"
