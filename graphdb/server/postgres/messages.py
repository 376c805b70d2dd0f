"""The protocol's messages: reading a client's, and writing ours. Nothing here touches a socket."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from typing import NamedTuple

from graphdb.runtime.errors import GraphDBError
from graphdb.server.postgres.sqlstate import PgError, code_of, malformed
from graphdb.server.postgres.types import BINARY, TEXT, Column


class Fields:
    """Reads the fields of a message's body, one after another."""

    def __init__(self, body: bytes) -> None:
        self.body = body
        self.at = 0

    @property
    def is_done(self) -> bool:
        """Whether the whole body has been read."""
        return self.at == len(self.body)

    def take(self, size: int) -> bytes:
        """Read the next `size` bytes."""
        if not 0 <= size <= len(self.body) - self.at:
            raise malformed("a message that is shorter than its fields")
        self.at += size
        return self.body[self.at - size : self.at]

    def number(self, size: int, signed: bool = False) -> int:
        """Read a big-endian integer of `size` bytes."""
        return int.from_bytes(self.take(size), signed=signed)

    def text(self) -> str:
        """Read a string that ends in a zero byte."""
        end = self.body.find(b"\0", self.at)
        if end == -1:
            raise malformed("a message that is shorter than its fields")
        return as_text(self.take(end + 1 - self.at)[:-1])

    def value(self) -> bytes | None:
        """Read a length and then that many bytes. Return None for NULL, whose length is -1."""
        size = self.number(4, signed=True)
        return None if size == -1 else self.take(size)

    def numbers(self, size: int) -> list[int]:
        """Read a count and then that many integers of `size` bytes."""
        return [self.number(size) for _ in range(self.number(2))]

    def finish(self) -> None:
        """Raise an error if any of the body is left unread."""
        if not self.is_done:
            raise malformed("a message that is longer than its fields")


def as_text(data: bytes) -> str:
    """Decode UTF-8, or raise an error for the client."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        raise PgError("22021", "The text is not UTF-8; set the client's encoding to UTF8.") from None


class Query(NamedTuple):
    """Asks to run a script, in the simple protocol."""

    script: str


class Parse(NamedTuple):
    """Asks to prepare a statement under a name. `oids` are the types of its parameters."""

    name: str
    script: str
    oids: list[int]


class Bind(NamedTuple):
    """Asks to make a portal from a prepared statement and values for its parameters."""

    portal: str
    statement: str
    value_formats: list[int]
    values: list[bytes | None]
    result_formats: list[int]


class Describe(NamedTuple):
    """Asks for the columns of a portal, or for the parameters and columns of a prepared statement."""

    is_portal: bool
    name: str


class Close(NamedTuple):
    """Asks to forget a portal or a prepared statement."""

    is_portal: bool
    name: str


class Execute(NamedTuple):
    """Asks to run a portal and to send up to `most_rows` rows, where 0 means all."""

    portal: str
    most_rows: int


Message = Query | Parse | Bind | Describe | Close | Execute
SYNC = b"S"
FLUSH = b"H"
TERMINATE = b"X"
COPY_DATA = b"d"
COPY_DONE = b"c"
COPY_FAIL = b"f"
CLIENT_KINDS = b"QPBDCESHXdcfF"


def read_message(kind: bytes, body: bytes) -> Message:
    """Parse the body of a client's message of this kind."""
    fields = Fields(body)
    message: Message
    if kind == b"Q":
        message = Query(fields.text())
    elif kind == b"P":
        message = Parse(fields.text(), fields.text(), fields.numbers(4))
    elif kind == b"B":
        portal = fields.text()
        statement = fields.text()
        formats = fields.numbers(2)
        values = [fields.value() for _ in range(fields.number(2))]
        message = Bind(portal, statement, formats, values, fields.numbers(2))
    elif kind == b"E":
        message = Execute(fields.text(), fields.number(4, signed=True))
    elif kind in (b"D", b"C") and (target := fields.take(1)) in (b"S", b"P"):
        message = (Describe if kind == b"D" else Close)(target == b"P", fields.text())
    else:
        raise malformed("a message of an unknown kind")
    fields.finish()
    return message


def read_startup(fields: Fields) -> dict[str, str]:
    """Read the names and values of the startup message."""
    options = {}
    while name := fields.text():
        options[name] = fields.text()
    fields.finish()
    return options


def each_format(formats: Sequence[int], count: int) -> list[int]:
    """Return a format for each of `count` values. An empty list means text, and a single format applies to all."""
    if len(formats) not in (0, 1, count) or not {*formats} <= {TEXT, BINARY}:
        raise PgError("08P01", f"The formats {[*formats[:8]]} do not fit {count} values; send none, one, or one each.")
    if len(formats) == count:
        return [*formats]
    return [formats[0] if formats else TEXT] * count


def message(kind: bytes, body: bytes = b"") -> bytes:
    """Frame a body as a message, with its kind and length before it."""
    return kind + (len(body) + 4).to_bytes(4) + body


def strings(*texts: str) -> bytes:
    """Encode the texts, each with a zero byte at its end."""
    return b"".join(text.replace("\0", "\ufffd").encode(errors="replace") + b"\0" for text in texts)


PARSED, BOUND, CLOSED, NO_DATA, SUSPENDED, EMPTY_QUERY = (message(bytes([kind])) for kind in b"123nsI")


def complete(tag: str) -> bytes:
    """Return the CommandComplete message with this tag."""
    return message(b"C", strings(tag))


def parameter_description(oids: Sequence[int]) -> bytes:
    """Return the ParameterDescription message for these types."""
    return message(b"t", struct.pack(f"!H{len(oids)}I", len(oids), *oids))


def row_description(columns: Sequence[Column] | None, formats: Sequence[int] = ()) -> bytes:
    """Return the RowDescription message for these columns, or NoData for None."""
    if columns is None:
        return NO_DATA
    described = (
        strings(column.name) + struct.pack("!IhIhih", 0, 0, column.type.oid, column.type.size, column.modifier, format)
        for column, format in zip(columns, each_format(formats, len(columns)), strict=True)
    )
    return message(b"T", len(columns).to_bytes(2) + b"".join(described))


def copy_response(kind: bytes, format: int, columns: int) -> bytes:
    """Return the message that starts a COPY. Its kind is G for data from the client, and H for data to it."""
    return message(kind, struct.pack(f"!bH{columns}h", format, columns, *[format] * columns))


def error_response(error: GraphDBError, severity: str = "ERROR") -> bytes:
    """Return the ErrorResponse message for an error, with its SQLSTATE code."""
    routine = [f"R{error.routine}"] if isinstance(error, PgError) and error.routine else []
    return message(b"E", strings(f"S{severity}", f"V{severity}", f"C{code_of(error)}", f"M{error}", *routine, ""))


def notice(text: str, severity: str = "NOTICE", code: str = "00000") -> bytes:
    """Return a NoticeResponse message."""
    return message(b"N", strings(f"S{severity}", f"V{severity}", f"C{code}", f"M{text}", ""))
