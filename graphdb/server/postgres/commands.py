"""Cuts a client's script into statements, and reads the words of those that the connection answers itself."""

from __future__ import annotations

import re
from collections.abc import Iterator

from graphdb.server.postgres.sqlstate import SYNTAX, PgError
from graphdb.sql_frontend.scan import Statement, split_script

_MODIFIERS = {"OR", "REPLACE", "TEMP", "TEMPORARY", "UNIQUE", "RECURSIVE", "LOCAL", "GLOBAL"}
_ESCAPES = {"t": "\t", "n": "\n", "r": "\r", "b": "\b", "f": "\f"}


def statements_of(script: str) -> list[Statement]:
    """Split a script into statements, or raise a syntax error if a quote or a comment is left open."""
    statements = split_script(script)
    if statements is None:
        raise PgError(SYNTAX, "The SQL has a string, a quoted name or a comment without an end; close it.")
    return statements


def tag_of(statement: Statement, count: int | None) -> str:
    """Return the CommandComplete tag of a statement that DuckDB ran.

    `count` is the number of rows that it gave or changed.
    """
    verb = statement.verb
    if verb in ("INSERT", "UPDATE", "DELETE", "MERGE"):
        return f"{verb} 0 {count}" if verb == "INSERT" else f"{verb} {count}"
    if statement.gives_rows or (verb == "CREATE" and count is not None):
        return f"SELECT {count}"
    if verb in ("CREATE", "DROP", "ALTER"):
        return f"{verb} {next(word for word in map(statement.word, range(1, 8)) if word not in _MODIFIERS)}"
    return "TRUNCATE TABLE" if verb == "TRUNCATE" else verb


class Words:
    """Reads a statement from left to right."""

    def __init__(self, statement: Statement, at: int = 1) -> None:
        self.statement = statement
        self.at = at

    @property
    def next(self) -> str:
        """The next word, which is empty at the statement's end."""
        return self.statement.word(self.at)

    def take(self, *choices: str) -> str | None:
        """Pass over the first of these words or phrases that comes next, and return it."""
        for choice in choices:
            words = choice.split()
            if [self.statement.word(self.at + ahead) for ahead in range(len(words))] == words:
                self.at += len(words)
                return choice
        return None

    def need(self, *choices: str) -> str:
        """Do as `take` does, but raise a syntax error if none of the choices comes next."""
        if found := self.take(*choices):
            return found
        raise self.mistake(" or ".join(choices))

    def value(self) -> str:
        """Read a name, a number or a string. A name is put in lower case unless it is quoted."""
        sign = self.take("-", "+") or ""
        if not self.next or self.next in ("(", ")", ","):
            raise self.mistake("a name or a value")
        token = self.statement.tokens[self.at]
        self.at = self.at + 1
        if token.word.startswith("E'"):
            typed = self.statement.text(self.at - 1, self.at)[2:-1]
            return re.sub(r"\\(.)|'(')", lambda found: found[2] or _ESCAPES.get(found[1], found[1]), typed)
        return sign + (token.value if token.word[0] in "'\"$" else token.value.lower())

    def values(self) -> Iterator[str]:
        """Read one or more values with commas between them."""
        yield self.value()
        while self.take(","):
            yield self.value()

    def finish(self) -> None:
        """Raise a syntax error if any word is left."""
        if self.next:
            raise self.mistake("its end")

    def mistake(self, wanted: str) -> PgError:
        """Return a syntax error which says what stands here, and what was `wanted`."""
        found = repr(self.statement.text(self.at, self.at + 1)[:40]) if self.next else "nothing"
        return PgError(SYNTAX, f"This {self.statement.word(0)} has {found} where it needs {wanted}; correct it.")
