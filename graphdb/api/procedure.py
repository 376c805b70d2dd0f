"""The `@procedure` decorator: a function's signature and docstring become its SQL arguments, flags and manual."""

from __future__ import annotations

import inspect
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any, get_type_hints

from graphdb.api.arguments import Parameter
from graphdb.api.code_version import code_version
from graphdb.api.columns import read_columns
from graphdb.api.context import Context
from graphdb.api.declaration import COMMON_OPTIONS, Backends, Parts, Procedure, Reads, Rows, Weights
from graphdb.graph import Graph
from graphdb.runtime.memory import Memory

_LISTS_AND_A_SCORE = Memory()
_RESERVED = {*COMMON_OPTIONS, "graph"} - {"backend", "since", "until"}  # released procedures use those names


def procedure(
    columns: str,
    *,
    parts: Mapping[str, str] | None = None,
    weights: Weights = "nonnegative",
    help_from: Procedure | None = None,
    reads: Reads = lambda _: (),
    memory: Memory | Callable[[Mapping[str, Any]], Memory] = _LISTS_AND_A_SCORE,
    backends: Sequence[str] | Backends = ("native",),
    timed: Callable[[Mapping[str, Any]], bool] = lambda _: False,
    chart: Callable[[Any], Mapping[str, Any]] | None = None,
    earlier: Callable[[Mapping[str, Any]], int] = lambda _: 0,
) -> Callable[[Callable[..., Rows | Parts]], Procedure]:
    """Declare a procedure: `def name(graph: Graph, [context: Context,] argument: type = default, ...)`.

    `columns` and each of `parts` list a table's columns, as in 'node, hops: BIGINT'. The docstring gives a summary
    line, a description, an `Args:` section and an `Example:` in SQL. Arguments that it leaves out take their
    help from the procedure `help_from`. `reads` names further columns to load, given the arguments; '*' is all.
    `memory` is what a run needs, or a function from the arguments to that. `backends` are 'native',
    'graph_tool' or both, the default first, or likewise a function; `context.backend` says which is to run.
    `timed` says, given the arguments, whether the graph is to come with its `records`.
    `chart` turns one snapshot's saved rows, an Arrow table, into a Plotly figure for the report.
    `earlier` says, given the arguments, how many of the snapshots before its own the graph is to come with.
    """

    def declare(function: Callable[..., Rows | Parts]) -> Procedure:
        hints = get_type_hints(function, include_extras=True)
        first, *rest = inspect.signature(function).parameters.values()
        wants_context = bool(rest) and hints.get(rest[0].name) is Context
        summary, description, helps, example = _read_docstring(inspect.getdoc(function) or "")
        helps = {name: one.help for name, one in (help_from.parameters if help_from else {}).items()} | helps
        parameters = {}
        if wants_context:
            rest = rest[1:]
        for one in rest:
            if one.name not in hints or one.name in _RESERVED:
                raise TypeError(f"{function.__name__}: {one.name} needs a type, and a name that is no common option's")
            parameters[one.name] = Parameter(one.name, hints[one.name], one.default, helps.get(one.name, ""))
            _ = parameters[one.name].expects  # raises for a type that we cannot read
        tables: dict[str | None, str] = {None: columns}
        tables.update((parts or {}).items())
        types = {part: read_columns(text) for part, text in tables.items()}
        return Procedure(
            name=function.__name__,
            function=function,
            parameters=parameters,
            columns={part: [*declared] for part, declared in types.items()},
            types=types,
            timed=timed,
            chart=chart,
            earlier=earlier,
            code_version=code_version(function),
            weights=weights,
            reads=reads,
            takes=hints.get(first.name, Graph),
            wants_context=wants_context,
            summary=summary,
            description=description,
            example=example,
            new_context=Context,
            memory=memory if callable(memory) else lambda _: memory,
            backends=backends if callable(backends) else lambda _: backends,
        )

    return declare


def _read_docstring(text: str) -> tuple[str, str, dict[str, str], str]:
    prose, *pieces = re.split(r"^(Args|Example):\n", text, flags=re.MULTILINE)
    sections = {title: textwrap.dedent(body).strip() for title, body in zip(pieces[::2], pieces[1::2], strict=True)}
    entries = re.findall(r"^(\w+):(.*(?:\n .*)*)", sections.get("Args", ""), flags=re.MULTILINE)
    summary, _, description = prose.strip().partition("\n")
    helps = {name: " ".join(words.split()) for name, words in entries}
    return summary, description.strip(), helps, sections.get("Example", "")
