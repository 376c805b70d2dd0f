"""The calls that reach every kernel. They follow from the declarations, so a new procedure needs no entry here."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from graphdb.api import Context, Graph, GraphDBError, Procedure
from graphdb.api.arguments import REQUIRED, Kind
from graphdb.api.registry import GROUP, all_procedures
from graphdb.generate import MODELS, generate
from graphdb.precompile import samples
from graphdb.runtime.blas import blas_threads
from graphdb.runtime.errors import CancelledError
from graphdb.runtime.progress import Monitor

SAMPLE = object()
"""Stands for a value of the argument's type, which may depend on the graph."""

# Arguments of these names only repeat the same work.
_LEAST = {"runs": 8, "samples": 2, "observations": 2, "steps": 2}

# What the declarations do not say. First, arguments for every call of a procedure.
_ALWAYS: dict[str, dict[str, Any]] = {
    "audit_rank": {"k": 2},
    "cascade": {"prior": SAMPLE},
    "compare_seeds": {"epsilon": 0.5, "fractions": [0.02]},
    "dismantle": {"passes": 2},
    "fit_cascade": {"prior": SAMPLE, "max_iterations": 1},
    "max_flow": {"targets": np.array([15], np.int32)},
    "paths": {"targets": np.array([15], np.int32), "k": 2},
    "select_seeds": {"k": 2, "epsilon": 0.5},
    "tune_perturbation": {"add_rates": [0.1], "delete_rates": [0.1]},
}
# Then choices that need another argument.
_NEEDS: dict[tuple[str, str, Any], dict[str, Any]] = {
    ("audit_rank", "element", "main"): {"layer": SAMPLE},
    ("audit_rank", "loss", "weighted_mean"): {"loss_weights": SAMPLE},
    ("community_events", "warm_start", True): {"method": "leiden"},
    ("cascade", "method", "linear"): {"probability": SAMPLE},
}
# And choices that are declared as text or as a number.
_CHOICES: dict[tuple[str, str], list[Any]] = {
    ("communities", "k"): [3],
    ("select_seeds", "method"): [
        "spectral",
        "voterank",
        "wvoterank",
        "degree_discount",
        "collective_influence",
        "finder",
        "random",
    ],
}
# These take seconds on a large graph, all of them inside graph-tool.
_SLOW = ("layout", "sbm", "nested_sbm")


@dataclass(frozen=True)
class Call:
    """One sample call of a procedure. `varied` holds the arguments in which it differs from the plain call."""

    procedure: Procedure
    varied: dict[str, Any]
    is_guess: bool = False
    """Whether the procedure may well refuse these arguments."""

    def __str__(self) -> str:
        shown = (f"{name} := {'...' if value is SAMPLE else repr(value)}" for name, value in self.varied.items())
        return f"{self.procedure.name}({', '.join(shown)})"

    def suits(self, graph: Graph) -> bool:
        """Tell whether to make this call on this graph. Slow calls skip the large graphs."""
        is_slow = self.procedure.name in _SLOW or self.varied.get("method") in _SLOW
        return graph.m < samples.LARGE_EDGES or not is_slow

    def run(self, graph: Graph) -> None:
        """Run the procedure on a sample graph, and build each of its tables."""
        procedure = self.procedure
        parameters = self.procedure.parameters
        given = {name: SAMPLE for name, one in parameters.items() if one.default is REQUIRED}
        if is_built_in(procedure):
            least = {name: value for name, value in _LEAST.items() if name in parameters and parameters[name].default}
            given |= least | _ALWAYS.get(procedure.name, {})
        bound = procedure.bind(
            {
                name: samples.value(parameters[name], graph) if value is SAMPLE else value
                for name, value in (given | self.varied).items()
            }
        )
        if procedure.layer_named(bound):
            graph = samples.with_layers(graph)
        if procedure.timed(bound):
            graph = samples.with_records(graph)
        with blas_threads():
            result = procedure(
                samples.subject(procedure, graph), Context(), **{name: bound[name] for name in parameters}
            )
            for part in procedure.columns:
                result.rows(part)


def is_built_in(procedure: Procedure) -> bool:
    """Tell whether a procedure comes with graphdb, and not from a plug-in."""
    return procedure.function.__module__.startswith(f"{GROUP}.")


def calls_of(procedure: Procedure) -> Iterator[Call]:
    """Yield the plain call, and then calls with one argument changed at a time."""
    yield Call(procedure, {})
    for name, one in procedure.parameters.items():
        choices = [False, True] if one.is_flag else one.choices or _CHOICES.get((procedure.name, name), [])
        for choice in choices:
            if choice != one.default:
                yield Call(procedure, {name: choice} | _NEEDS.get((procedure.name, name, choice), {}))
        # A table's columns cannot be guessed, and a number changes the route only where it may be left out.
        is_optional = one.default is None or (Kind.COLUMN in one.kinds and not one.takes_many)
        if is_optional and not choices and one.lookup is not Kind.TABLE:
            yield Call(procedure, {name: SAMPLE}, is_guess=True)


def run_all(monitor: Monitor) -> list[str]:
    """Run every sample call and every generator, and return the failures of the built-in ones.

    A plug-in's failure becomes a note.
    """
    graphs = [*samples.graphs()]
    # A transient graph takes routines that need no lists.
    transient = [replace(graph, transient=True) for graph in graphs]
    calls = [call for procedure in all_procedures().values() for call in calls_of(procedure)]
    failures = []
    noted = set()
    total = len(calls) + len(MODELS)
    for done, call in enumerate(calls):
        monitor.progress("compiling", done, total)
        failure = _failure(call, graphs + transient if call.procedure.is_score else graphs, monitor)
        if failure and is_built_in(call.procedure):
            failures.append(failure)
        elif failure and call.procedure.name not in noted:
            noted.add(call.procedure.name)
            monitor.note(f"The plug-in's {failure}, so it may compile on first use.")
    for done, model in enumerate(MODELS, len(calls)):
        monitor.progress("compiling", done, total)
        monitor.check()
        try:
            generate(model, nodes=300)
        except Exception as error:
            failures.append(f"generate {model} failed ({_reason(error)})")
    monitor.progress("compiling", total, total)
    return failures


def _failure(call: Call, graphs: list[Graph], monitor: Monitor) -> str | None:
    """Make the call on each graph, and return what went wrong or None.

    A procedure may refuse some kinds of graph. Refusing all is a failure, since its kernels were not reached.
    """
    graphs = [graph for graph in graphs if call.suits(graph)]
    refusals = []
    for graph in graphs:
        monitor.check()
        try:
            call.run(graph)
        except CancelledError:
            raise
        except GraphDBError as error:
            refusals.append(str(error))
        except Exception as error:
            return f"{call} failed on {samples.describe(graph)} ({_reason(error)})"
    lacks_package = any("; install " in refusal for refusal in refusals)
    if len(refusals) < len(graphs) or call.is_guess or lacks_package:
        return None
    return f"{call} refused every sample graph ({refusals[0].rstrip('.')})"


def _reason(error: Exception) -> str:
    return ": ".join([type(error).__name__, *str(error).strip().splitlines()[:1]])
