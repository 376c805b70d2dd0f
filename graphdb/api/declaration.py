"""A declared procedure: its arguments, its columns, and how it is called."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Annotated, Any, Literal, Protocol

import numpy as np

from graphdb.api.arguments import REQUIRED, Between, Kind, Parameter, Until
from graphdb.api.columns import Declared
from graphdb.api.times import InUtc
from graphdb.graph import Graph, Records, graph_tool
from graphdb.runtime.errors import UsageError, suggest
from graphdb.runtime.memory import Memory
from graphdb.runtime.spelling import Vocabulary, option, unknown_option

Rows = Mapping[str, Any]
"""Columns by name. Integers in `node`, `source` and `target` are node numbers, and NaN is stored as NULL."""

Reads = Callable[[Mapping[str, Any]], Iterable[str]]
Weights = Literal["nonnegative", "any", "ignored"]
Backends = Callable[[Mapping[str, Any]], Sequence[str]]

QUESTIONS = {
    "scores": "Who matters most, and what does the network look like?",
    "paths": "How are nodes linked?",
    "timed": "Where did the money go?",
    "communities": "Which communities are there, and how do they change?",
    "cascades": "What risk travels along which edge?",
    "audit": "Why does a node rank where it does?",
    "spreading": "Who spreads most?",
    "seeds": "Which set should be seeded?",
    "dismantling": "Which set should be removed?",
}
BOTH_BACKENDS = ("native", "graph_tool")
_HEAVIEST = 1e300  # beyond it, and its inverse, sums overflow or lose their digits

COMMON_OPTIONS = {
    one.name: one
    for one in [
        Parameter(
            "snapshot",
            str,
            None,
            "A snapshot's label, 'latest', or 'all' for all merged. Omitted: each in turn, or all timed records.",
        ),
        Parameter("since", datetime, None, "Make one graph of the timed records from this time on."),
        Parameter("until", Until, None, "The same up to this time. A date, a month or a year counts whole."),
        Parameter(
            "weight",
            str,
            None,
            "An edge column, or 'max_degree', the larger degree of an edge's ends. "
            "Omitted: every edge counts the same, but procedures on timed records use the amounts.",
        ),
        Parameter("undirected", bool, False, "Drop directions; the weights of opposite edges add up."),
        Parameter("largest_component", bool, False, "Keep only the largest (weakly) connected component."),
        Parameter("random_seed", Annotated[int, Between(0, 2**63 - 1024)], 0, "The same seed gives the same rows."),
        Parameter("part", str, None, "Give this further table in place of the main one."),
        Parameter("save_as", str, None, "The name of the saved table."),
        Parameter("backend", Literal["auto", "graph_tool", "native"], "auto", "Whose code runs, where there are both."),
    ]
}


class TakesNotes(Protocol):
    """The part of `Context` that this module needs. It cannot import that class, which itself looks procedures up."""

    def note(self, message: str) -> None:
        """Tell the user something beside the result."""


class Parts:
    """A main table and further ones. Any of them may be a function, called only if its rows are wanted."""

    def __init__(self, main: Rows | Callable[[], Rows], /, **parts: Rows | Callable[[], Rows]) -> None:
        self.tables: dict[str | None, Rows | Callable[[], Rows]] = {None: main}
        self.tables.update(parts.items())

    def rows(self, part: str | None) -> Rows:
        """Return the rows of a part, or of the main table for None, and compute them if they are a function."""
        table = self.tables[part]
        return table() if callable(table) else table


@dataclass(frozen=True)
class Procedure:
    """A function with all that `@procedure` has declared about it."""

    name: str
    function: Callable[..., Rows | Parts]
    parameters: dict[str, Parameter]
    columns: dict[str | None, list[str]]
    """The columns of the main table (None) and of each part."""
    weights: Weights
    reads: Reads
    takes: type
    wants_context: bool
    summary: str
    description: str
    example: str
    new_context: Callable[[], TakesNotes]
    memory: Callable[[Mapping[str, Any]], Memory] = lambda _: Memory()
    backends: Backends = lambda _: ("native",)
    """Gives the backends that can run it with the given arguments. 'auto' chooses the first."""
    types: dict[str | None, Declared] = field(default_factory=dict)
    """As `columns`, with the declared types."""
    timed: Callable[[Mapping[str, Any]], bool] = lambda _: False
    """Whether, with the given arguments, the graph is to come with its `records`."""
    chart: Callable[[Any], Mapping[str, Any]] | None = None
    """From one snapshot's saved rows, as an Arrow table, to a Plotly figure for the report."""
    earlier: Callable[[Mapping[str, Any]], int] = lambda _: 0
    """How many `earlier` snapshots, with the given arguments, the graph is to come with."""
    code_version: str = ""
    """Differs when a plug-in's code does, so that its saved rows are computed again."""

    @property
    def question(self) -> str:
        """The question that its family of procedures answers, or 'Others'."""
        package, _, rest = self.function.__module__.partition(".procedures.")
        return QUESTIONS.get(rest.split(".")[0] if package == "graphdb" else "", "Others")

    @property
    def options(self) -> dict[str, Parameter]:
        """Its arguments, then the common options. A procedure may have its own `backend`, `since` or `until`."""
        return self.parameters | {name: one for name, one in COMMON_OPTIONS.items() if name not in self.parameters}

    @property
    def parts(self) -> list[str]:
        """The names of its tables other than the main one."""
        return [part for part in self.columns if part]

    @property
    def is_score(self) -> bool:
        """Whether it scores every node of a graph, and needs no argument for that."""
        unaided = all(parameter.default is not REQUIRED for parameter in self.parameters.values())
        return self.takes is Graph and unaided and self.columns[None][:2] == ["node", "score"]

    @property
    def vocabulary(self) -> Vocabulary:
        """The names of its options, so that errors can spell them as the caller does."""
        return Vocabulary([*self.options], has_bare_names=True)

    def parameter(self, name: str) -> Parameter:
        """Return the argument or common option of this name, or raise an error that suggests one."""
        known = self.options
        if name not in known:
            raise unknown_option(self.name, "argument", name, known)
        return known[name]

    def bind(self, given: Mapping[str, Any], in_utc: InUtc | None = None) -> dict[str, Any]:
        """Return every argument and common option, checked, with defaults filled in."""
        bound = {name: parameter.default for name, parameter in self.options.items()}
        bound |= {name: self.parameter(name).convert(value, in_utc) for name, value in given.items()}
        for name, value in bound.items():
            if value is REQUIRED:
                raise UsageError(f"{self.name} needs the argument {name} ({self.parameters[name].expects}).")
        if bound["part"] is not None and bound["part"] not in self.parts:
            raise UsageError(f"{self.name} has no part {bound['part']!r}; {suggest(bound['part'], self.parts)}")
        return bound

    @property
    def usual_backends(self) -> Sequence[str]:
        """The backends that can run it with the default arguments."""
        return self.backends({name: one.default for name, one in self.options.items()})

    def backend_for(self, arguments: Mapping[str, Any]) -> str:
        """Return the backend to run with these bound arguments, or raise if the one asked for cannot be used."""
        possible = self.backends(arguments)
        wanted = "auto" if "backend" in self.parameters else arguments["backend"]
        if wanted == "auto":
            return possible[0]
        if wanted not in possible:
            raise UsageError(
                f"With these arguments {self.name} has only the backend {possible[0]!r}; leave out {option('backend')}."
            )
        if wanted == "graph_tool":
            graph_tool.require(f"This backend of {self.name}")
        return str(wanted)

    def reads_records(self, arguments: Mapping[str, Any]) -> bool:
        """Tell whether it needs the timed records with these arguments."""
        return self.takes is Records or self.timed(arguments)

    def columns_named(self, arguments: Mapping[str, Any]) -> tuple[str, ...]:
        """Return the columns to load, sorted and in lower case: those that its `Column` arguments and `reads` name."""
        given = [arguments[name] for name, one in self.parameters.items() if Kind.COLUMN in one.kinds]
        flat = [item for value in given for item in (value if isinstance(value, list | tuple) else [value])]
        return tuple(sorted({item.lower() for item in [*flat, *self.reads(arguments)] if isinstance(item, str)}))

    def layer_named(self, arguments: Mapping[str, Any]) -> str | None:
        """Return the column that its `Layer` argument names, in lower case, or None."""
        names = (arguments[name] for name, one in self.parameters.items() if Kind.LAYER in one.kinds)
        return next((name.lower() for name in names if name), None)

    def check_weights(self, graph: Graph, context: TakesNotes) -> Graph:
        """Refuse weights that it cannot use, or note that it ignores them. Return the graph unchanged."""
        if graph.weights is not None and self.weights == "ignored":
            context.note(f"{self.name} ignores weights.")
        elif graph.weights is not None and self.weights == "nonnegative":
            graph.refuse_weights(np.less(graph.weights, 0), f"{self.name} needs weights of 0 or more")
            heaviest = graph.weights.max(initial=0)
            if heaviest > _HEAVIEST or 0 < heaviest < 1 / _HEAVIEST:
                limits = f"{self.name} needs the largest weight to be from {1 / _HEAVIEST:g} to {_HEAVIEST:g}"
                graph.refuse_weights(graph.weights == heaviest, limits)
        return graph

    def __call__(self, subject: Any, context: TakesNotes | None = None, /, **arguments: Any) -> Parts:
        """Run on a graph in memory, with arguments as the function takes them."""
        context = context or self.new_context()
        if isinstance(subject, Graph):
            self.check_weights(subject, context)
        leading = (subject, context) if self.wants_context else (subject,)
        result = self.function(*leading, **arguments)
        return result if isinstance(result, Parts) else Parts(result)
