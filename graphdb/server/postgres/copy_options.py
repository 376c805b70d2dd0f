"""Parses a COPY from or to the client, in today's syntax and the older one. A COPY of a file is left to the guard."""

from __future__ import annotations

from dataclasses import dataclass, field

from graphdb.server.postgres.commands import Words
from graphdb.server.postgres.sqlstate import UNSUPPORTED, PgError
from graphdb.sql_frontend.scan import Statement
from graphdb.storage.names import quote

SIGNATURE = b"PGCOPY\n\xff\r\n\0"
_WITH_VALUE = ("FORMAT", "DELIMITER", "NULL", "QUOTE", "ESCAPE", "ENCODING")
_WITH_COLUMNS = ("FORCE_QUOTE", "FORCE_NULL", "FORCE_NOT_NULL", "FORCE QUOTE", "FORCE NULL", "FORCE NOT NULL")
_ANSWERS = ("TRUE", "FALSE", "ON", "OFF", "0", "1", "'TRUE'", "'FALSE'", "'ON'", "'OFF'")


@dataclass
class Copy:
    """A parsed COPY FROM STDIN or COPY TO STDOUT."""

    is_in: bool
    query: str
    """For COPY TO, the query whose rows are sent. For COPY FROM, one that selects the columns to fill."""
    table: str
    options: dict[str, str] = field(default_factory=dict)
    forced: dict[str, set[str]] = field(default_factory=dict)
    """The columns that each FORCE option names."""

    @property
    def format(self) -> str:
        """The data's format, which is text, csv or binary."""
        return self.options.get("FORMAT", "text").lower()

    @property
    def has_header(self) -> bool:
        """Whether the first line holds the columns' names."""
        return self.options.get("HEADER", "false") in ("true", "on", "1")

    @property
    def delimiter(self) -> bytes:
        """The character between two values."""
        return self.options.get("DELIMITER", "," if self.format == "csv" else "\t").encode()

    @property
    def null(self) -> bytes:
        """The text that stands for NULL."""
        return self.options.get("NULL", "" if self.format == "csv" else "\\N").encode()

    @property
    def quote(self) -> bytes:
        """The character that encloses a CSV value."""
        return self.options.get("QUOTE", '"').encode()

    @property
    def escape(self) -> bytes:
        """The character that precedes a quote inside a CSV value."""
        return self.options.get("ESCAPE", "").encode() or self.quote

    def forces(self, option: str, column: str) -> bool:
        """Tell whether an option such as FORCE_QUOTE applies to this column."""
        return bool({"*", column.lower()} & self.forced.get(option, set()))


def _direction_at(statement: Statement) -> int | None:
    """Return the position of FROM STDIN or TO STDOUT among the tokens, or None."""
    ends = (("FROM", "STDIN"), ("TO", "STDOUT"))
    return next((at for at in statement.outermost() if (statement.word(at), statement.word(at + 1)) in ends), None)


def is_client_copy(statement: Statement) -> bool:
    """Tell whether the statement is a COPY FROM STDIN or a COPY TO STDOUT."""
    return statement.word(0) == "COPY" and _direction_at(statement) is not None


def read_copy(statement: Statement) -> Copy:
    """Parse a COPY from or to the client, and check its options."""
    at = _direction_at(statement) or 0
    words = Words(statement)
    is_in = statement.word(at) == "FROM"
    if words.next == "(" and not is_in and statement.after(1) == at > 3:
        copy = Copy(is_in, statement.text(2, at - 1), "")
    else:
        parts = [words.value()]
        while words.take("."):
            parts.append(words.value())
        table = ".".join(map(quote, parts))
        columns = "*"
        if words.take("("):
            columns = ", ".join(map(quote, words.values()))
            words.need(")")
        if words.at != at:
            raise words.mistake("FROM STDIN or TO STDOUT")
        copy = Copy(is_in, f"SELECT {columns} FROM {table}", table)
    words.at = at + 2
    words.take("WITH")
    is_bracketed = words.take("(")
    while words.next not in ("", ")"):
        _read_option(words, copy)
        words.take(",")
    if is_bracketed:
        words.need(")")
    words.finish()
    _check(copy)
    return copy


def _read_option(words: Words, copy: Copy) -> None:
    option = words.need(*_WITH_VALUE, "HEADER", "CSV", "BINARY", "FREEZE", *_WITH_COLUMNS)
    if option in ("CSV", "BINARY"):
        copy.options["FORMAT"] = option
    elif option in _WITH_VALUE:
        words.take("AS")
        copy.options[option] = words.value()
    elif option in _WITH_COLUMNS:
        is_bracketed = words.take("(")
        names = ["*"] if words.take("*") else words.values()
        copy.forced[option.replace(" ", "_")] = {name.lower() for name in names}
        if is_bracketed:
            words.need(")")
    else:
        copy.options[option] = (words.take(*_ANSWERS) or "true").strip("'").lower()


def _check(copy: Copy) -> None:
    if copy.format not in ("text", "csv", "binary"):
        raise PgError(UNSUPPORTED, f"COPY has no format {copy.format!r} here; choose text, csv or binary.")
    if copy.options.get("ENCODING", "utf8").lower() not in ("utf8", "utf-8"):
        raise PgError(UNSUPPORTED, "COPY takes only UTF-8; convert the data, or load it with `graphdb ingest`.")
    signs = (copy.delimiter, copy.quote, copy.escape)
    if copy.format == "csv":
        is_unfit = copy.delimiter == copy.quote
    else:
        is_unfit = copy.delimiter.isalnum() or copy.delimiter in b"\\."
    if is_unfit or any(len(sign) != 1 or sign in b"\r\n\0" for sign in signs):
        raise PgError("22023", "COPY needs one plain character each as DELIMITER, QUOTE and ESCAPE; choose others.")
