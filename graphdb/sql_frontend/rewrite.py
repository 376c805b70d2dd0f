"""Runs the procedure calls of one statement, and puts their rows where the calls stood."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any, NamedTuple, TypeVar

import pyarrow as pa

from graphdb.api.arguments import Kind
from graphdb.api.columns import schema_of
from graphdb.api.registry import all_procedures
from graphdb.engine.run import Run
from graphdb.engine.subjects import graph_named
from graphdb.result import Query
from graphdb.runtime.errors import UsageError
from graphdb.runtime.progress import Monitor
from graphdb.runtime.spelling import Spelling, spelled_as
from graphdb.session.session import Session
from graphdb.sql_frontend.arguments import NOT_PLAIN, named_arguments, plain_value
from graphdb.sql_frontend.columns import Columns
from graphdb.sql_frontend.correlation import without_outer_columns
from graphdb.sql_frontend.macros import note_hidden_macros
from graphdb.sql_frontend.outline import QUERY_STARTS, Call, Definition, Outline, Scope, alias_at, has_ordinality
from graphdb.sql_frontend.scan import Span, Statement
from graphdb.sql_frontend.sharing import is_write, shared_definitions, stored
from graphdb.storage.connection import registered
from graphdb.storage.names import quote

T = TypeVar("T")
_DESCRIBING = ("DESCRIBE", "DESC", "SHOW")
_MODIFIERS = ("OR", "REPLACE", "TEMP", "TEMPORARY", "RECURSIVE")


class Evaluator(NamedTuple):
    """Runs the SQL of a call's arguments, which may hold further calls."""

    rows: Callable[[Query], pa.Table]
    value: Callable[[Query], Any]


class Rewriter:
    """Replaces the procedure calls of one statement by their rows, which stay registered until `cleanup` closes."""

    def __init__(
        self,
        session: Session,
        statement: Statement,
        outline: Outline,
        values: Mapping[Span, Any],
        cleanup: ExitStack,
        monitor: Monitor,
        evaluator: Evaluator,
    ) -> None:
        self.session = session
        self.statement = statement
        self.values = values
        self.cleanup = cleanup
        self.outline = outline
        self.monitor = monitor
        self.evaluator = evaluator
        self.calls = {call.span: call for call in outline.calls if call.name in all_procedures()}
        self._shared: dict[Span, Definition] = {}
        self._tables: dict[Span, str] = {}

    def rewrite(self) -> tuple[str, dict[str, Any]]:
        """Run the calls, and return SQL for DuckDB with the parameters that it still needs."""
        statement = self.statement
        calls = [*self.calls.values()]
        whole = (0, len(statement.tokens))
        first = calls[0]
        note_hidden_macros(self.session, (call.name for call in calls), self.monitor)
        if statement.word(0) == "CALL" and first.span[0] == 1:
            if first.span[1] != whole[1]:
                raise UsageError(f"Nothing can follow CALL {first.name}(...); add a semicolon, or use FROM.")
            result = self._call(first, Run.save)
            summary = {"table_name": [*result.saved], "rows": [*result.saved.values()]}
            return f"FROM {self._register(pa.table(summary))}", {}
        opening = [word for word in map(statement.word, range(6)) if word not in _MODIFIERS]
        if opening[0] == "PREPARE" or (opening[0] == "CREATE" and opening[1] in ("VIEW", "MACRO", "FUNCTION")):
            raise UsageError(
                f"DuckDB cannot run {first.name} later by itself; store its rows with CREATE TABLE AS or CALL."
            )
        self._shared = {one.span: one for one in shared_definitions(statement, self.outline, calls)}
        used: dict[str, Any] = {}
        columns = Columns(self.session.cursor, statement, self.outline)
        with without_outer_columns(columns, calls, self.monitor):
            return self._render(whole, used, run_calls=True), used

    def _render(self, span: Span, used: dict[str, Any], run_calls: bool) -> str:
        """Return a span's text with its parameters named, and add their values to `used`.

        With `run_calls`, calls and shared tables are replaced by their rows.
        """
        tokens = self.statement.tokens
        script = self.statement.script
        pieces = []
        position = tokens[span[0]].start
        for inner in sorted([*self.values, *((*self.calls, *self._shared) if run_calls else ())]):
            start, stop = inner
            if tokens[start].start < position or stop > span[1]:
                continue
            pieces.append(script[position : tokens[start].start])
            if inner in self.calls:
                pieces.append(self._table(self.calls[inner]))
                if has_ordinality(self.statement, stop):
                    stop += 2
            elif inner in self._shared:
                pieces.append(self._share(self._shared[inner]))
            else:
                used[f"p{start}"] = self.values[inner]
                pieces.append(f"$p{start} ")
            position = tokens[stop - 1].stop
        return "".join(pieces) + script[position : tokens[span[1] - 1].stop]

    def _table(self, call: Call) -> str:
        if call.span not in self._tables:
            rows = self._declared(call) if self._is_described(call) else None
            if rows is None:
                rows = self._call(call, Run.rows)
            if has_ordinality(self.statement, call.span[1]):
                rows = rows.append_column("ordinality", pa.array(range(1, rows.num_rows + 1), pa.int64()))
            self._tables[call.span] = self._register(rows)
        if call.span[0] and self.statement.word(call.span[0] - 1) in _DESCRIBING:
            return f"FROM {self._tables[call.span]} "
        alias = f"AS {quote(call.name)} " if alias_at(self.statement, *call.span) is None else ""
        return f"(FROM {self._tables[call.span]}) {alias}"

    def _is_described(self, call: Call) -> bool:
        """Tell whether only the call's columns matter, as under DESCRIBE. Those of a PIVOT depend on the rows."""
        statement = self.statement
        words = [statement.word(index) for index in range(len(statement.tokens))]
        return not {"PIVOT", "PIVOT_WIDER"}.intersection(words) and any(
            word in _DESCRIBING
            and (not index or (words[index - 1] == "(" and statement.after(index - 1) > call.span[0]))
            for index, word in enumerate(words[: call.span[0]])
        )

    def _declared(self, call: Call) -> pa.Table | None:
        """Return the call's table without rows, or None if the declaration does not give all its types."""
        procedure = all_procedures()[call.name]
        with spelled_as(Spelling.SQL), procedure.vocabulary.in_errors():
            spans = dict(named_arguments(self.statement, call))
            graph = plain_value(self.statement, spans.pop("graph")) if "graph" in spans else None
            if isinstance(graph, str) and procedure.takes is not pa.Table:
                graph_named(self.session, graph)
            for name in spans:
                procedure.parameter(name)
            part = self._value(spans["part"], call) if "part" in spans else None
        schema = schema_of(procedure.types.get(part, {})) if isinstance(part, str | None) else None
        return None if schema is None else schema.empty_table()

    def _share(self, definition: Definition) -> str:
        """Store a WITH table's rows once, and return a definition that reads them."""
        start, stop = definition.span
        name = self.statement.text(start, start + 1)
        if definition.span not in self._tables:
            used: dict[str, Any] = {}
            *outer, own = self._scopes_up_to(definition)
            earlier = self._needed(own.definitions[:-1], mentioned := self._names((start + 1, stop)), used)
            text = f"{name} {self._render((start + 1, stop), used, run_calls=True)}"
            query = self._with_definitions(_with(own, [*earlier, text], f"FROM {name}"), mentioned, outer, used)
            table = stored(self.session, query, used, is_write(self.statement, definition), self.monitor)
            self._tables[definition.span] = self.cleanup.enter_context(table)
        return f"{name} AS (FROM {self._tables[definition.span]})"

    def _scopes_up_to(self, definition: Definition) -> list[Scope]:
        """Return the scopes that a definition's query can see. The last ends with the definition itself."""
        return next(
            [*table.scopes[:i], Scope(scope.recursive, scope.definitions[: scope.definitions.index(definition) + 1])]
            for table in self.outline.tables
            for i, scope in enumerate(table.scopes)
            if definition in scope.definitions
        )

    def _register(self, rows: pa.Table) -> str:
        return self.cleanup.enter_context(registered(self.session.cursor, rows))

    def _call(self, call: Call, finish: Callable[[Run], T]) -> T:
        with spelled_as(Spelling.SQL), all_procedures()[call.name].vocabulary.in_errors():
            run = self._prepare(call)
            with self.monitor.waiting_for_worker():  # a procedure's time is not the query's
                return finish(run)

    def _prepare(self, call: Call) -> Run:
        procedure = all_procedures()[call.name]
        given: dict[str, Any] = {}
        for name, span in named_arguments(self.statement, call):
            if name in given:
                raise UsageError(f"{call.name} was given {name} twice; leave one out.")
            kind = None if name == "graph" else procedure.parameter(name).lookup
            value = self._value(span, call)
            given[name] = [value] if kind is Kind.NODES and isinstance(value, str) else value
        graph = given.pop("graph", None)
        return Run(self.session, procedure, graph, given, self.monitor, self.evaluator.rows, text_is_sql=False)

    def _value(self, span: Span, call: Call) -> Any:
        statement = self.statement
        if (value := plain_value(statement, span)) is not NOT_PLAIN:
            return value
        used: dict[str, Any] = {}
        first_word = next(word for word in map(statement.word, range(span[0], span[1] + 1)) if word != "(")
        is_bracket = statement.word(span[0]) == "("
        is_query = first_word in QUERY_STARTS and is_bracket and statement.after(span[0]) == span[1]
        if first_word in QUERY_STARTS and not is_bracket:
            raise UsageError(f"A subquery among the arguments of {call.name} needs brackets of its own.")
        text = self._render((span[0] + 1, span[1] - 1) if is_query else span, used, run_calls=False)
        query = self._with_definitions(
            text if is_query else f"SELECT {text}", self._names(span), call.table.scopes, used
        )
        if is_query:
            return Query(query, used or None)
        return self.evaluator.value(Query(query, used))

    def _with_definitions(self, query: str, mentioned: set[str], scopes: list[Scope], used: dict[str, Any]) -> str:
        """Wrap a query in the WITH tables around it that it mentions, directly or not."""
        for scope in reversed(scopes):
            if needed := self._needed(scope.definitions, mentioned, used):
                query = _with(scope, needed, f"FROM ({query})")
        return query

    def _needed(self, definitions: tuple[Definition, ...], mentioned: set[str], used: dict[str, Any]) -> list[str]:
        """Return the text of the definitions that are mentioned, and add what they mention in turn to `mentioned`."""
        needed: list[str] = []
        for one in reversed(definitions):
            is_shared = one.span in self._shared
            if one.name in mentioned and (is_shared or not is_write(self.statement, one)):
                if not is_shared:
                    mentioned |= self._names(one.span)
                needed.insert(0, self._render(one.span, used, run_calls=True))
        return needed

    def _names(self, span: Span) -> set[str]:
        """Return every token of the span as a name. Strings count too, since `query_table` takes a name as one."""
        return {self.statement.name(index) for index in range(*span)}


def _with(scope: Scope, definitions: list[str], query: str) -> str:
    return f"WITH {'RECURSIVE ' if scope.recursive else ''}{', '.join(definitions)} {query}"
