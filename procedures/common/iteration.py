"""Iterating to a fixed point in bursts short enough to be interrupted."""

from __future__ import annotations

from collections.abc import Callable

from graphdb.api import Context, Graph, GraphDBError

_EDGE_VISITS_PER_BURST = 10_000_000


def iterate(
    name: str, graph: Graph, context: Context, max_iterations: int, advance: Callable[[int], bool], spent: int = 0
) -> None:
    """Call `advance(steps)` until it reports convergence. Failure to converge is an error."""
    # Always even: graph-tool swaps two buffers at each step, and one step would seem to change nothing.
    burst = 2 * min(25, max(1, _EDGE_VISITS_PER_BURST // (2 * (graph.n + graph.m))))
    for done in range(spent, max_iterations, burst):
        context.check()
        if advance(min(burst, max_iterations + max_iterations % 2 - done)):
            return
    raise no_convergence(name, max_iterations)


def no_convergence(name: str, max_iterations: int) -> GraphDBError:
    """Return the error for an iteration that did not converge."""
    return GraphDBError(f"{name} did not converge in {max_iterations:,} iterations; raise max_iterations or tolerance.")
