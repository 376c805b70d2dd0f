"""The `@procedure` decorator: a function's signature and docstring become its SQL arguments, flags and manual."""

from __future__ import annotations

import inspect
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, get_type_hints

import numpy as np

from graphdb.api.arguments import REQUIRED, Between, Kind, Parameter
from graphdb.api.context import Context
from graphdb.errors import UsageError, suggest
from graphdb.graph import Graph
from graphdb.memory import Memory

Rows = Mapping[str, Any]
"""Columns by name. Integers in `node`, `source` and `target` are node numbers, and NaN is stored as NULL."""

Reads = Callable[[Mapping[str, Any]], Iterable[str]]
Weights = Literal["nonnegative", "any", "ignored"]

_LISTS_AND_A_SCORE = Memory()

COMMON_OPTIONS = {
    option.name: option
    for option in [
        Parameter("snapshot", str, None, "A snapshot's label, or 'all' for all merged. Omitted: each in turn."),
        Parameter("weight", str, None, "An edge column, or 'max_degree'. Omitted: unweighted."),
        Parameter("undirected", bool, False, "Drop directions; the weights of opposite edges add up."),
        Parameter("largest_component", bool, False, "Keep only the largest (weakly) connected component."),
        Parameter("random_seed", Annotated[int, Between(0, 2**63 - 1024)], 0, "The same seed gives the same rows."),
        Parameter("part", str, None, "Give this further table in place of the main one."),
        Parameter("save_as", str, None, "The name of the saved table."),
    ]
}


class Parts:
    """A main table and further ones. Any of them may be a function, called only if its rows are wanted."""

    def __init__(self, main: Rows | Callable[[], Rows], /, **parts: Rows | Callable[[], Rows]) -> None:
        self.tables: dict[str | None, Rows | Callable[[], Rows]] = {None: main}
        self.tables.update(parts.items())

    def rows(self, part: str | None) -> Rows:
        table = self.tables[part]
        return table() if callable(table) else table


@dataclass(frozen=True)
class Procedure:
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
    memory: Callable[[Mapping[str, Any]], Memory] = lambda _: Memory()

    @property
    def parts(self) -> list[str]:
        return [part for part in self.columns if part]

    @property
    def is_score(self) -> bool:
        """Whether it scores every node of a graph, unaided."""
        unaided = all(parameter.default is not REQUIRED for parameter in self.parameters.values())
        return self.takes is Graph and unaided and self.columns[None][:2] == ["node", "score"]

    def __reduce__(self) -> tuple[Any, ...]:
        from graphdb.api.registry import find_procedure

        return find_procedure, (self.name,)

    def parameter(self, name: str) -> Parameter:
        known = {**self.parameters, **COMMON_OPTIONS}
        if name not in known:
            raise UsageError(f"{self.name} has no argument {name!r}; {suggest(name, known)}")
        return known[name]

    def bind(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Every argument and common option, checked, with defaults filled in."""
        bound = {name: parameter.default for name, parameter in {**self.parameters, **COMMON_OPTIONS}.items()}
        bound |= {name: self.parameter(name).convert(value) for name, value in given.items()}
        for name, value in bound.items():
            if value is REQUIRED:
                raise UsageError(f"{self.name} needs the argument {name} ({self.parameters[name].expects}).")
        if bound["part"] is not None and bound["part"] not in self.parts:
            raise UsageError(f"{self.name} has no part {bound['part']!r}; {suggest(bound['part'], self.parts)}")
        return bound

    def columns_named(self, arguments: Mapping[str, Any]) -> tuple[str, ...]:
        """The values of its `Column` arguments."""
        given = [arguments[name] for name, one in self.parameters.items() if Kind.COLUMN in one.kinds]
        flat = [item for value in given for item in (value if isinstance(value, list | tuple) else [value])]
        return tuple(sorted({item.lower() for item in [*flat, *self.reads(arguments)] if isinstance(item, str)}))

    def layer_named(self, arguments: Mapping[str, Any]) -> str | None:
        names = (arguments[name] for name, one in self.parameters.items() if Kind.LAYER in one.kinds)
        return next((name.lower() for name in names if name), None)

    def check_weights(self, graph: Graph, context: Context) -> Graph:
        if graph.weights is not None and self.weights == "ignored":
            context.note(f"{self.name} ignores weights.")
        elif graph.weights is not None and self.weights == "nonnegative":
            graph.refuse_weights(np.less(graph.weights, 0), f"{self.name} needs weights of 0 or more")
        return graph

    def __call__(self, subject: Any, context: Context | None = None, /, **arguments: Any) -> Parts:
        """Run on a graph in memory, with arguments as the function takes them."""
        context = context or Context()
        if isinstance(subject, Graph):
            self.check_weights(subject, context)
        result = self.function(subject, *[context] * self.wants_context, **arguments)
        return result if isinstance(result, Parts) else Parts(result)


def procedure(
    columns: str,
    *,
    parts: Mapping[str, str] | None = None,
    weights: Weights = "nonnegative",
    help_from: Procedure | None = None,
    reads: Reads = lambda _: (),
    memory: Memory | Callable[[Mapping[str, Any]], Memory] = _LISTS_AND_A_SCORE,
) -> Callable[[Callable[..., Rows | Parts]], Procedure]:
    """Declare a procedure: `def name(graph: Graph, [context: Context,] argument: type = default, ...)`.

    `columns` and each of `parts` list a table's columns, with commas between them. The docstring gives a summary
    line, a description, an `Args:` section and an `Example:` in SQL. Arguments that it leaves out take their
    help from the procedure `help_from`. `reads` names further columns to load, given the arguments; '*' is all.
    `memory` is what a run needs, or a function from the arguments to that.
    """

    def declare(function: Callable[..., Rows | Parts]) -> Procedure:
        hints = get_type_hints(function, include_extras=True)
        first, *rest = inspect.signature(function).parameters.values()
        wants_context = bool(rest) and hints.get(rest[0].name) is Context
        summary, description, helps, example = _read_docstring(inspect.getdoc(function) or "")
        helps = {name: one.help for name, one in (help_from.parameters if help_from else {}).items()} | helps
        parameters = {}
        for one in rest[wants_context:]:
            if one.name not in hints or one.name in (*COMMON_OPTIONS, "graph"):
                raise TypeError(f"{function.__name__}: {one.name} needs a type, and a name that is no common option's")
            parameters[one.name] = Parameter(one.name, hints[one.name], one.default, helps.get(one.name, ""))
            _ = parameters[one.name].expects  # raises for a type that we cannot read
        tables: dict[str | None, str] = {None: columns}
        tables.update((parts or {}).items())
        return Procedure(
            name=function.__name__,
            function=function,
            parameters=parameters,
            columns={part: re.findall(r"\w+", names) for part, names in tables.items()},
            weights=weights,
            reads=reads,
            takes=hints.get(first.name, Graph),
            wants_context=wants_context,
            summary=summary,
            description=description,
            example=example,
            memory=memory if callable(memory) else lambda _: memory,
        )

    return declare


def _read_docstring(text: str) -> tuple[str, str, dict[str, str], str]:
    prose, *pieces = re.split(r"^(Args|Example):\n", text, flags=re.MULTILINE)
    sections = {title: textwrap.dedent(body).strip() for title, body in zip(pieces[::2], pieces[1::2], strict=True)}
    entries = re.findall(r"^(\w+):(.*(?:\n .*)*)", sections.get("Args", ""), flags=re.MULTILINE)
    summary, _, description = prose.strip().partition("\n")
    helps = {name: " ".join(words.split()) for name, words in entries}
    return summary, description.strip(), helps, sections.get("Example", "")
