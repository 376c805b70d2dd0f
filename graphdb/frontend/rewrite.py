"""Runs the procedure calls of one statement, and puts their rows where the calls stood."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from typing import Any, NamedTuple, TypeVar

import pyarrow as pa

from graphdb.api.arguments import Kind
from graphdb.api.registry import all_procedures
from graphdb.engine.run import Run
from graphdb.frontend.scan import Call, Span, Statement
from graphdb.result import Query
from graphdb.runtime.errors import UsageError
from graphdb.runtime.progress import Monitor
from graphdb.runtime.spelling import Spelling, spelled_as
from graphdb.session.session import Session
from graphdb.storage.connection import registered
from graphdb.storage.names import quote

T = TypeVar("T")
_QUERY_STARTS = ("SELECT", "FROM", "WITH", "VALUES", "PIVOT", "UNPIVOT")
_AFTER_TABLE = {
    *("WHERE", "HAVING", "QUALIFY", "WINDOW", "LIMIT", "OFFSET", "UNION", "INTERSECT", "EXCEPT", "SELECT", "ON"),
    *("USING", "JOIN", "INNER", "LEFT", "RIGHT", "FULL", "CROSS", "NATURAL", "SEMI", "ANTI", "ASOF", "POSITIONAL"),
    *("PIVOT", "UNPIVOT", "RETURNING", "TABLESAMPLE", "FETCH"),
}


class Evaluator(NamedTuple):
    """Runs the SQL of a call's arguments, which may hold further calls."""

    rows: Callable[[Query], pa.Table]
    value: Callable[[Query], Any]


class Rewriter:
    def __init__(
        self,
        session: Session,
        statement: Statement,
        values: Mapping[Span, Any],
        cleanup: ExitStack,
        monitor: Monitor,
        evaluator: Evaluator,
    ) -> None:
        self.session, self.statement, self.values, self.cleanup = session, statement, values, cleanup
        self.monitor, self.evaluator = monitor, evaluator
        self.calls = {call.span: call for call in statement.calls() if call.name in all_procedures()}
        self._tables: dict[Span, str] = {}

    def rewrite(self) -> tuple[str, dict[str, Any]]:
        """SQL for DuckDB, with the parameters that it still needs."""
        statement = self.statement
        whole = (0, len(statement.tokens))
        first = next(iter(self.calls.values()))
        if statement.word(0) == "CALL" and first.span[0] == 1:
            if first.span[1] != whole[1]:
                raise UsageError(f"Nothing can follow CALL {first.name}(...); add a semicolon, or use FROM.")
            result = self._call(first, Run.save)
            summary = {"table_name": [*result.saved], "rows": [*result.saved.values()]}
            return f"FROM {self._register(pa.table(summary))}", {}
        opening = [word for word in map(statement.word, range(5)) if word not in ("OR", "REPLACE", "TEMP", "TEMPORARY")]
        if opening[0] == "PREPARE" or (opening[0] == "CREATE" and opening[1] in ("VIEW", "MACRO", "FUNCTION")):
            raise UsageError(
                f"DuckDB cannot run {first.name} later by itself; store its rows with CREATE TABLE AS or CALL."
            )
        used: dict[str, Any] = {}
        return self._render(whole, used, run_calls=True), used

    def _render(self, span: Span, used: dict[str, Any], run_calls: bool) -> str:
        """The text of a span with its parameters named and, if `run_calls`, its calls replaced by their rows."""
        tokens, script = self.statement.tokens, self.statement.script
        pieces, position = [], tokens[span[0]].start
        for inner in sorted([*self.values, *(self.calls if run_calls else ())]):
            if tokens[inner[0]].start < position or inner[1] > span[1]:
                continue
            pieces.append(script[position : tokens[inner[0]].start])
            if inner in self.calls:
                pieces.append(self._table(self.calls[inner]))
            else:
                used[f"p{inner[0]}"] = self.values[inner]
                pieces.append(f"$p{inner[0]} ")
            position = tokens[inner[1] - 1].stop
        return "".join(pieces) + script[position : tokens[span[1] - 1].stop]

    def _table(self, call: Call) -> str:
        if call.span not in self._tables:
            self._tables[call.span] = self._register(self._call(call, Run.rows))
        tokens, after = self.statement.tokens, call.span[1]
        has_alias = after < len(tokens) and tokens[after].is_name and tokens[after].word not in _AFTER_TABLE
        alias = "" if has_alias or self.statement.word(call.span[0] - 1) == ":" else f"AS {quote(call.name)} "
        return f"(FROM {self._tables[call.span]}) {alias}"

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
        for name, span in self._named_arguments(call, ["graph", *procedure.parameters]):
            if name in given:
                raise UsageError(f"{call.name} was given {name} twice; leave one out.")
            kind = None if name == "graph" else procedure.parameter(name).lookup
            value = self._value(span, call)
            given[name] = [value] if kind is Kind.NODES and isinstance(value, str) else value
        graph = given.pop("graph", None)
        return Run(self.session, procedure, graph, given, self.monitor, self.evaluator.rows, text_is_sql=False)

    def _named_arguments(self, call: Call, positional: list[str]) -> Iterator[tuple[str, Span]]:
        names = iter(positional)
        for start, stop in call.arguments:
            token = self.statement.tokens[start]
            if stop - start > 2 and token.is_name and self.statement.word(start + 1) in (":=", "=>", "="):
                names = iter(())
                yield token.value.lower(), (start + 2, stop)
            elif name := next(names, None):
                yield name, (start, stop)
            else:
                raise UsageError(
                    f"Name the argument {self.statement.text(start, stop)} of {call.name}, as in name := value."
                )

    def _value(self, span: Span, call: Call) -> Any:
        statement = self.statement
        token = statement.tokens[span[0]]
        if span[1] - span[0] == 1 and token.is_name and token.word not in ("TRUE", "FALSE", "NULL"):
            return token.value  # a bare word is taken as text, as DuckDB's own table functions do
        used: dict[str, Any] = {}
        first_word = next(word for word in map(statement.word, range(span[0], span[1] + 1)) if word != "(")
        is_query = first_word in _QUERY_STARTS and statement.word(span[1] - 1) == ")" and self._is_one_bracket(span)
        if first_word in _QUERY_STARTS and token.word != "(":
            raise UsageError(f"A subquery among the arguments of {call.name} needs brackets of its own.")
        text = self._render((span[0] + 1, span[1] - 1) if is_query else span, used, run_calls=False)
        query = self._with_definitions(text if is_query else f"SELECT {text}", span, call, used)
        if is_query:
            return Query(query, used or None)
        return self.evaluator.value(Query(query, used))

    def _is_one_bracket(self, span: Span) -> bool:
        depth = 0
        for index in range(span[0], span[1] - 1):
            depth += (self.statement.word(index) == "(") - (self.statement.word(index) == ")")
            if depth == 0:
                return False
        return True

    def _with_definitions(self, query: str, span: Span, call: Call, used: dict[str, Any]) -> str:
        """Wrap a query in the common table expressions around the call that it mentions, directly or not."""
        mentioned = self._names(span)
        for scope in reversed(call.scopes):
            needed: list[str] = []
            for name, definition in reversed(scope.definitions):
                if name in mentioned:
                    mentioned |= self._names(definition)
                    needed.insert(0, self._render(definition, used, run_calls=True))
            if needed:
                query = f"WITH {'RECURSIVE ' if scope.recursive else ''}{', '.join(needed)} FROM ({query})"
        return query

    def _names(self, span: Span) -> set[str]:
        return {token.value.lower() for token in self.statement.tokens[span[0] : span[1]] if token.is_name}
