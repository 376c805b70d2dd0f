"""The conversation with one client, after its login: simple queries, and the extended protocol's steps."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from graphdb.runtime.errors import GraphDBError, SessionEndedError
from graphdb.runtime.events import log_error
from graphdb.server.postgres import messages
from graphdb.server.postgres.answers import Answer, Described, Wanted
from graphdb.server.postgres.catalog import SideCatalog
from graphdb.server.postgres.catalog_queries import is_catalog_query
from graphdb.server.postgres.client import Client
from graphdb.server.postgres.commands import statements_of
from graphdb.server.postgres.decoding import WITH_ZONE, parameter
from graphdb.server.postgres.encoding import data_rows
from graphdb.server.postgres.literals import with_duckdbs_literals
from graphdb.server.postgres.messages import Bind, Close, Describe, Execute, Parse, Query, each_format
from graphdb.server.postgres.portals import CommandResult, Portal, Prepared, read_fetch
from graphdb.server.postgres.sqlstate import PROTOCOL, SYNTAX, UNSUPPORTED, FatalError, PgError
from graphdb.server.postgres.statements import Statements
from graphdb.server.postgres.types import BINARY, BY_OID, PgType, pg_type_of
from graphdb.sql_frontend.length import check_length
from graphdb.sql_frontend.parameter_types import numbered_parameters
from graphdb.sql_frontend.scan import Statement

_MOST_PARAMETERS = 65_535
_UNKNOWN = 705
_IGNORED = (messages.COPY_DATA, messages.COPY_DONE, messages.COPY_FAIL)  # the rest of a COPY that has failed


class Connection:
    """Reads one client's messages and answers them. After an error it skips the messages up to the next Sync."""

    def __init__(self, client: Client, catalog: SideCatalog, process: int) -> None:
        self.client = client
        self.channel = client.channel
        self.send = client.channel.send
        self.statements = Statements(client, catalog, process)
        self.named = self.statements.named
        self.transaction = self.statements.transaction
        self._skips_to_sync = False

    def converse(self) -> None:
        """Answer messages until the client terminates the connection."""
        self._ready()
        while True:
            kind, body = self.channel.read()
            if kind == messages.TERMINATE:
                return
            if kind == messages.FLUSH:
                self.channel.flush()
            elif kind == messages.SYNC or not (self._skips_to_sync or kind in _IGNORED):
                self._answer(kind, body)

    def close(self) -> None:
        """Close the connection's cursor on the side catalog."""
        self.statements.catalog.close()

    def _answer(self, kind: bytes, body: bytes) -> None:
        ends_a_round = kind in (b"Q", b"F", messages.SYNC)
        try:
            if kind == b"F":
                raise PgError(UNSUPPORTED, "Functions cannot be called by their number; send a query.")
            if kind == messages.SYNC:
                self.transaction.end_implicit()
            else:
                self._act(messages.read_message(kind, body))
        except (FatalError, SessionEndedError):
            raise
        except GraphDBError as error:
            self.client.check_session()
            log_error(error, during="postgres")
            self.send(messages.error_response(error))
            self.transaction.fail()
            self._skips_to_sync = True
        if ends_a_round:
            self._ready()

    def _ready(self) -> None:
        """Report the variables that have changed, and send ReadyForQuery."""
        self._skips_to_sync = False
        for name, value in self.client.variables.unreported():
            self.send(messages.message(b"S", messages.strings(name, value)))
        self.send(messages.message(b"Z", self.transaction.status))
        self.channel.flush()

    def _act(self, message: messages.Message) -> None:
        match message:
            case Query():
                self._simple_query(message.script)
            case Parse():
                self._parse(message)
            case Bind():
                self._bind(message)
            case Describe(is_portal=True):
                self._describe_portal(message.name)
            case Describe():
                self._describe_statement(self.named.statement(message.name))
            case Execute():
                self._execute(self.named.portal(message.portal), message.most_rows)
            case Close():
                (self.named.portals if message.is_portal else self.named.statements).pop(message.name, None)
                self.send(messages.CLOSED)

    def _split(self, script: str) -> list[Statement]:
        check_length(script, self.client.limits.max_statement_kb * 1024, self.client.may_write)
        return [*map(with_duckdbs_literals, statements_of(script))]

    def _run(self, statement: Statement, values: Sequence[Any], wanted: Wanted, more_follows: bool) -> CommandResult:
        self.client.check_token()
        return self.statements.run(statement, values, wanted, more_follows)

    def _simple_query(self, script: str) -> None:
        self.named.statements.pop("", None)
        self.named.portals.pop("", None)
        statements = self._split(script)
        for statement in statements:
            is_last = statement is statements[-1]
            formats = self.named.portal(read_fetch(statement)[0]).formats if self._is_fetch(statement) else ()
            tag, answer = self._run(statement, (), Wanted(), more_follows=not is_last)
            if answer is not None:
                self.send(messages.row_description(answer.columns, formats))
                self._send_rows(answer, formats)
            if is_last:  # a commit may still fail
                self.transaction.end_implicit()
            self.send(messages.complete(tag))
        if not statements:
            self.transaction.end_implicit()
            self.send(messages.EMPTY_QUERY)

    def _is_fetch(self, statement: Statement) -> bool:
        return statement.word(0) == "FETCH" and not self.transaction.has_failed

    def _send_rows(self, answer: Answer, formats: Sequence[int]) -> None:
        for piece in answer.pieces(formats):
            self.client.check_cancelled()
            self.send(data_rows(piece))

    def _parse(self, message: Parse) -> None:
        if not message.name:
            self.named.statements.pop("", None)
        statements = self._split(message.script)
        if len(statements) > 1:
            raise PgError(
                SYNTAX, "A prepared statement holds one statement; send them one by one, or without parameters."
            )
        statement = statements[0] if statements else None
        count = max(numbered_parameters(statement).values(), default=0) if statement else 0
        if count > _MOST_PARAMETERS:
            raise PgError("54000", f"A statement may have {_MOST_PARAMETERS:,} parameters; pass a list as one.")
        if statement:
            self.transaction.admit(statement)
        oids = [0 if oid == _UNKNOWN else oid for oid in message.oids]
        self.named.add_statement(message.name, Prepared(statement, oids + [0] * (count - len(oids))))
        self.send(messages.PARSED)

    def _parameter_type(self, prepared: Prepared, at: int) -> PgType:
        """Return the type that the client gave a parameter, or else the one that the statement calls for."""
        if prepared.oids[at]:
            return BY_OID.get(prepared.oids[at]) or pg_type_of("VARCHAR")
        if prepared.inferred is None:
            self.client.check_token()
            prepared.inferred = self.statements.parameter_types(prepared.statement) if prepared.statement else {}
        in_catalog = prepared.statement is not None and is_catalog_query(prepared.statement)
        return pg_type_of(prepared.inferred.get(at + 1, "VARCHAR"), in_catalog)

    def _bind(self, message: Bind) -> None:
        prepared = self.named.statement(message.statement)
        if len(message.values) != len(prepared.oids):
            raise PgError(
                PROTOCOL, f"The statement has {len(prepared.oids)} parameters, not {len(message.values)}; pass each."
            )
        formats = each_format(message.value_formats, len(message.values))
        values = [self._value(prepared, at, data, formats[at]) for at, data in enumerate(message.values)]
        size = sum(len(data) for data in message.values if data)
        self.named.add_portal(
            message.portal, Portal(prepared, values, message.result_formats, size, prepared.described)
        )
        self.send(messages.BOUND)

    def _value(self, prepared: Prepared, at: int, data: bytes | None, format: int) -> Any:
        """Decode one parameter of a Bind.

        Text without a type is left to DuckDB, as a quoted string would be, unless it may be a time, an array or bytes.
        """
        oid = prepared.oids[at]
        if data is None:
            return None
        if format == BINARY and oid and oid not in BY_OID:
            raise PgError(UNSUPPORTED, f"The type {oid} of parameter {at + 1} is unknown here; send it as text.")
        if oid or format == BINARY:
            return parameter(data, self._parameter_type(prepared, at), format)
        if WITH_ZONE.fullmatch(data) and (kind := self._parameter_type(prepared, at)).category == "D":
            return parameter(data, kind, format)
        if prepared.inferred is not None or data.startswith((b"{", b"\\x")):
            kind = self._parameter_type(prepared, at)
            needs_decoding = data.startswith(b"{") if kind.element else kind.category not in ("S", "D")
            if needs_decoding:
                return parameter(data, kind, format)
        return messages.as_text(data)

    def _describe_statement(self, prepared: Prepared) -> None:
        kinds = [self._parameter_type(prepared, at) for at in range(len(prepared.oids))]
        prepared.described = self._columns(prepared)
        self.send(
            messages.parameter_description([oid or kind.oid for oid, kind in zip(prepared.oids, kinds, strict=True)])
        )
        self.send(messages.row_description(prepared.described and prepared.described.columns))

    def _columns(self, prepared: Prepared) -> Described | None:
        if prepared.statement is None:
            return None
        kinds = (self._parameter_type(prepared, at) for at in range(len(prepared.oids)))
        types = {number: kind.declared for number, kind in enumerate(kinds, start=1)}
        self.client.check_token()
        return self.statements.describe(prepared.statement, types)

    def _describe_portal(self, name: str) -> None:
        """Send a portal's columns.

        If its Execute has arrived already, run it now, since the real rows describe it better than its text can.
        """
        portal = self.named.portal(name)
        statement = portal.prepared.statement
        if statement and not portal.outcome and self.channel.has_arrived(b"E", messages.strings(name)):
            execute = messages.read_message(*self.channel.read())
            assert isinstance(execute, Execute)
            self._execute(portal, execute.most_rows, describes=True)
        elif portal.outcome:
            answer = portal.outcome.answer
            self.send(messages.row_description(None if answer is None else answer.columns, portal.formats))
        else:
            portal.described = portal.described or self._columns(portal.prepared)
            self.send(messages.row_description(portal.described and portal.described.columns, portal.formats))

    def _execute(self, portal: Portal, most_rows: int, describes: bool = False) -> None:
        """Run a portal unless it has run, and send its next rows. With `describes`, send its columns first."""
        statement = portal.prepared.statement
        if statement is None:
            self.send(messages.EMPTY_QUERY)
            return
        is_copy = statement.word(0) == "COPY"
        if describes and is_copy:  # its own messages come during the run
            self.send(messages.NO_DATA)
        if portal.outcome is None:
            more_follows = not self.transaction.is_open and self.channel.next_kind() != messages.SYNC
            portal.outcome = self._run(statement, portal.values, Wanted(portal.formats, portal.described), more_follows)
        else:
            self.client.check_token()
            self.transaction.admit(statement)
        tag, answer = portal.outcome
        if describes and not is_copy:
            self.send(messages.row_description(None if answer is None else answer.columns, portal.formats))
        if answer is not None:
            rows = portal.move("FORWARD", most_rows if most_rows > 0 else len(answer) + 1)
            self._send_rows(rows, portal.formats)
            if portal is not self.named.portals.get(""):
                self.named.keep_rows(portal)
            if portal.position < len(answer):
                self.send(messages.SUSPENDED)
                return
            tag = f"SELECT {len(rows)}" if tag.startswith("SELECT") else tag
        self.send(messages.complete(tag))
