"""From the values that a user gave to a checked call of a procedure."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from datetime import datetime
from typing import Any

import pyarrow as pa

from graphdb.api import Procedure, Series
from graphdb.api.arguments import Kind
from graphdb.engine.lookups import Lookup, as_arrow
from graphdb.engine.subjects import graph_named
from graphdb.result import Query, looks_like_query
from graphdb.runtime.errors import NotFoundError, UsageError
from graphdb.session.session import Session
from graphdb.storage.connection import scalar
from graphdb.storage.groups import first_moment
from graphdb.storage.names import ALL, check_name, constant, literal, quote
from graphdb.storage.span import Span
from graphdb.storage.stored_graph import StoredGraph, table_name


class BoundCall:
    """A procedure with its graph and its checked arguments. Subqueries among them have been evaluated."""

    def __init__(
        self,
        session: Session,
        procedure: Procedure,
        graph: Any,
        given: Mapping[str, Any],
        rows_of: Callable[[Query], pa.Table],
        text_is_sql: bool,
    ) -> None:
        """With `text_is_sql`, a string that begins like a query is one. Values that come out of SQL always stay text."""
        self.procedure = procedure
        self._session = session
        self._rows_of = rows_of
        for name in given:
            procedure.parameter(name)
        if graph is None:
            raise UsageError(f"{procedure.name} needs a graph's name, or a subquery, as its first argument.")
        if text_is_sql:
            graph = _as_query(graph)
            given = {name: _as_query(one) if procedure.parameter(name).lookup else one for name, one in given.items()}

        self.table_name: str | None = None
        """The table that stands in place of a graph, for a procedure that takes one."""
        if procedure.takes is pa.Table and isinstance(graph, str):
            self.table_name = graph
            graph = Query(f"FROM {quote(graph)}")
        self.graph: StoredGraph | None = graph_named(session, graph) if isinstance(graph, str) else None
        self.rows: pa.Table | None = None if self.graph else as_arrow(self._evaluate(graph))
        """The rows of the subquery that stands for the graph."""
        if self.graph is None and self.rows is None:
            raise UsageError(f"The graph must be a name in quotes or a subquery, not {str(graph)[:60]}.")

        given = {name: self._with_table_as_query(name, value) for name, value in given.items()}
        self.arguments = procedure.bind({name: self._evaluate(value) for name, value in given.items()}, self._in_utc)
        self.backend = procedure.backend_for(self.arguments)
        self.layer = procedure.layer_named(self.arguments)
        self.span = self._span()
        self.stands_alone = False
        """Whether the result is no piece of a series of snapshots, and so replaces all saved rows."""
        if self.arguments["snapshot"] is None:
            self._choose_default_snapshot()
        self.lookups = {
            name: Lookup(name, parameter.lookup, self.arguments[name])
            for name, parameter in procedure.parameters.items()
            if parameter.lookup and self.arguments[name] is not None and not parameter.is_choice(self.arguments[name])
        }
        self.logged = self.arguments | {name: _loggable(given[name]) for name in self.lookups if name in given}
        """The arguments as the run log keeps them."""
        if isinstance(graph, Query):
            self.logged["graph"] = graph.text

    @property
    def graph_name(self) -> str | None:
        """The stored graph's name, or None for a subquery."""
        return self.graph.name if self.graph else None

    def result_tables(self) -> dict[str | None, str]:
        """Return the name under which each part is saved."""
        save_as = self.arguments["save_as"]
        if save_as is not None:
            base = check_name(save_as, "table")
            if self.arguments["part"]:
                return {self.arguments["part"]: base}
        elif owner := self.graph_name or self.table_name:
            base = table_name(owner, self.procedure.name)
        else:
            raise UsageError("A result of a subquery has no name of its own; give it one with save_as.")
        return {part: f"{base}_{part}" if part else base for part in self.procedure.columns}

    def _evaluate(self, value: Any) -> Any:
        return self._rows_of(value) if isinstance(value, Query) else value

    def _with_table_as_query(self, argument: str, value: Any) -> Any:
        if not isinstance(value, str) or self.procedure.parameter(argument).lookup is not Kind.TABLE:
            return value
        known = f"SELECT 1 FROM information_schema.tables WHERE lower(table_name) = lower({literal(value)})"
        if "." not in value and not scalar(self._session.cursor, known):  # a name with a point may be a file's
            raise NotFoundError(f"There is no table {value!r} for {argument}; save it first, or correct the name.")
        return Query(f"FROM {quote(value)}")

    def _in_utc(self, midnight: datetime) -> datetime:
        """Return the time in UTC of a midnight in the graph's zone.

        A day or a month among the arguments is the graph's own.
        """
        zone = self.graph.recipe.period_timezone if self.graph else None
        if not zone:
            return midnight
        with self._session.usual_settings():
            moment: datetime = scalar(self._session.cursor, f"SELECT {first_moment(constant(midnight), zone)}")
        return moment

    def _span(self) -> Span | None:
        """Return the span to cut the graph to.

        A procedure that declares `since` or `until` gets all records, and narrows them itself.
        """
        since, until = (None if end in self.procedure.parameters else self.arguments[end] for end in ("since", "until"))
        if since and until and since > until:
            raise UsageError(f"since ({since}) is after until ({until}); swap them.")
        if not (since or until):
            return None
        if self.procedure.takes is pa.Table:
            raise UsageError(f"{self.procedure.name} reads no timed records; choose its rows with WHERE in a subquery.")
        return Span(since, until)

    def _choose_default_snapshot(self) -> None:
        is_one_span = self.span is not None and self.procedure.takes is not Series
        if self.layer == "snapshot":
            self.arguments["snapshot"] = ALL
        elif is_one_span or self.procedure.reads_records(self.arguments):
            self.arguments["snapshot"] = ALL
            self.stands_alone = True


def _as_query(value: Any) -> Any:
    return Query(value) if looks_like_query(value) else value


def _loggable(value: Any) -> Any:
    if isinstance(value, Query):
        return {"query": value.text, "parameters": value.parameters} if value.parameters else value.text
    return value if isinstance(value, str | int | list | tuple) else f"<{type(value).__name__}>"
