"""The settings that clients SET and SHOW. DuckDB's own settings stay fixed, as they do everywhere on a server."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from graphdb.runtime.errors import ForbiddenError
from graphdb.runtime.version import VERSION
from graphdb.server.postgres.commands import Words
from graphdb.sql_frontend.scan import Statement

_ON = "on|true|yes|1"
_OFF = "off|false|no|0"
_ANY = "(?s).{0,200}"
_DURATION = r"(\d{1,10}) ?(ms|s|min|h|d)?"
_SECONDS = {None: 0.001, "ms": 0.001, "s": 1, "min": 60, "h": 3600, "d": 86_400}
_ISOLATION = "read uncommitted|read committed|repeatable read"


class Variable(NamedTuple):
    """The definition of one PostgreSQL setting."""

    default: str
    accepts: str = ""
    """A pattern of the values that may be set."""
    is_kept: bool = False
    """Whether a value that is set is stored. If not, every accepted value leaves the default in place."""
    is_reported: bool = False
    """Whether the client is told the value at the start, and whenever it changes."""


VARIABLES = {
    "application_name": Variable("", _ANY, is_kept=True, is_reported=True),
    "bytea_output": Variable("hex", "hex"),
    "client_encoding": Variable("UTF8", "utf-?8|unicode|sql_ascii", is_reported=True),
    "client_min_messages": Variable("notice", r"debug\d?|log|info|notice|warning|error", is_kept=True),
    "DateStyle": Variable("ISO, MDY", "iso(, ?(mdy|dmy|ymd))?", is_reported=True),
    "default_transaction_isolation": Variable("repeatable read", _ISOLATION),
    "default_transaction_read_only": Variable("off", f"{_ON}|{_OFF}", is_kept=True, is_reported=True),
    "extra_float_digits": Variable("1", "[0-3]"),
    "in_hot_standby": Variable("off", is_reported=True),
    "integer_datetimes": Variable("on", is_reported=True),
    "IntervalStyle": Variable("postgres", "postgres", is_reported=True),
    "is_superuser": Variable("off", is_reported=True),
    "jit": Variable("off", f"{_ON}|{_OFF}"),
    "lc_collate": Variable("C"),
    "max_identifier_length": Variable("255"),
    "max_index_keys": Variable("32"),
    "search_path": Variable("main", r'("?(main|public|\$user|pg_catalog)?"?(, ?|$)){1,5}'),
    "server_encoding": Variable("UTF8", is_reported=True),
    "server_version": Variable(f"15.0 (graphdb {VERSION})", is_reported=True),
    "server_version_num": Variable("150000"),
    "session_authorization": Variable("", is_reported=True),
    "standard_conforming_strings": Variable("on", _ON, is_reported=True),
    "statement_timeout": Variable("0", _DURATION, is_kept=True),
    "TimeZone": Variable("UTC", r"(etc/)?(utc|gmt)|[+-]?00?(:00)?", is_reported=True),
    "transaction_deferrable": Variable("off", f"{_ON}|{_OFF}"),
    "transaction_isolation": Variable("repeatable read", _ISOLATION),
    "transaction_read_only": Variable("off"),
}
_NAMES = {name.lower(): name for name in VARIABLES}
_PHRASES = {
    "TIME ZONE": "TimeZone",
    "NAMES": "client_encoding",
    "SCHEMA": "search_path",
    "TRANSACTION ISOLATION LEVEL": "transaction_isolation",
    "SESSION AUTHORIZATION": "session_authorization",
}


def known_name(name: str) -> str | None:
    """Return a variable's name in its proper case, or None if there is no such variable."""
    return _NAMES.get(name.lower())


def read_name(words: Words) -> str | None:
    """Read a variable's name, or 'all'. Return None for any other name, which may be one of DuckDB's."""
    if phrase := words.take(*_PHRASES):
        return _PHRASES[phrase]
    name = words.statement.name(words.at)
    words.at += 1
    return "all" if name == "all" and not words.next else known_name(name)


def names_a_variable(statement: Statement) -> bool:
    """Tell whether a SET, RESET or SHOW is about one of these variables, or about all of them."""
    words = Words(statement)
    if statement.word(0) == "SET":
        words.take("SESSION", "LOCAL")
    return read_name(words) is not None


class Variables:
    """One connection's values of the variables. A change is undone if its transaction rolls back."""

    def __init__(self, startup: Mapping[str, str], may_write: bool) -> None:
        """Take the values of the startup message.

        One that cannot be had, such as a time zone, is ignored, and the client learns the real value from `unreported`.
        """
        self.values = {name: one.default for name, one in VARIABLES.items()}
        self.values["session_authorization"] = startup.get("user", "")
        self.values["transaction_read_only"] = "off" if may_write else "on"
        self._before: dict[str, str] = {}
        self._after: dict[str, str] = {}
        self._reported: dict[str, str] = {}
        options = re.findall(r"(?:-c ?|--)(\w+)=(\S*)", startup.get("options", ""))
        for given, value in (*options, *startup.items()):
            if (name := known_name(given)) and _accepts(name, value):
                self.set(name, value)
        self._first = dict(self.values)
        self.end_transaction(commit=True)

    def set(self, name: str, value: str | None, is_local: bool = False) -> None:
        """Set a variable, if it accepts the value. None restores the value with which the connection began."""
        if value is not None and not _accepts(name, value):
            if VARIABLES[name].is_kept:
                raise ForbiddenError(f"{name} cannot be {value[:40]!r}; give it a value like {self.values[name]!r}.")
            raise ForbiddenError(f"A server keeps {name} at {self.values[name]!r}; put what you need into the query.")
        if VARIABLES[name].is_kept:
            self.force(name, self._first[name] if value is None else value, is_local)

    def force(self, name: str, value: str, is_local: bool) -> None:
        """Set a variable without any check. A local value lasts until the transaction ends."""
        self._before.setdefault(name, self.values[name])
        if is_local:
            self._after.setdefault(name, self.values[name])
        else:
            self._after.pop(name, None)
        is_flag = VARIABLES[name].default == "off"
        if is_flag:
            value = "on" if re.fullmatch(_ON, value.lower()) else "off"
        self.values[name] = value

    def reset_all(self) -> None:
        """Restore the values with which the connection began."""
        for name in VARIABLES:
            self.set(name, None)

    def end_transaction(self, commit: bool) -> None:
        """Undo the transaction's local changes or, if it did not commit, all its changes."""
        self.values |= self._after if commit else self._before
        self._before = {}
        self._after = {}

    @property
    def timeout_seconds(self) -> float:
        """The statement_timeout in seconds, where 0 means no limit."""
        found = re.fullmatch(_DURATION, self.values["statement_timeout"].lower())
        return int(found[1]) * _SECONDS[found[2]] if found else 0

    def shows(self, severity: str) -> bool:
        """Tell whether client_min_messages lets a notice of this severity through."""
        return self.values["client_min_messages"].upper() not in {"ERROR", "WARNING"} - {severity}

    def unreported(self) -> Iterator[tuple[str, str]]:
        """Yield the name and value of each reported variable that has changed since the last call."""
        if self._reported != self.values:
            for name, value in self.values.items():
                if VARIABLES[name].is_reported and self._reported.get(name) != value:
                    yield name, value
            self._reported = dict(self.values)


def _accepts(name: str, value: str) -> bool:
    pattern = VARIABLES[name].accepts
    return bool(pattern and re.fullmatch(pattern, value, re.IGNORECASE))
