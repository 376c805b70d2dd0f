"""SIR epidemics and independent cascades as graph-tool simulates them, for `backend := 'graph_tool'`."""

from __future__ import annotations

from typing import Any

import numpy as np

from graphdb.api import Context, Floats, Graph, Ints, graph_tool

_CERTAIN = 1 - 1e-15  # graph-tool adds and subtracts log(1 - p), which must stay finite


def infection_steps(graph: Graph, sources: Ints, beta: float | Floats, gamma: float, max_steps: int, seed: int) -> Ints:
    """Return the step at which one epidemic reaches each node, or -1. `beta` is one number, or one for each edge."""
    converted, _ = graph_tool.convert(graph)
    steps = np.full(graph.n, -1)
    rate = np.minimum(beta, _CERTAIN)
    steps[sources] = 0
    with graph_tool.RANDOM_LOCK:
        graph_tool.module().seed_rng(seed)
        states = converted.new_vertex_property("int32_t", vals=steps + 1)
        rates: Any = converted.new_edge_property("double", vals=rate) if np.ndim(rate) else float(rate)
        state = graph_tool.module("dynamics").SIRState(converted, beta=rates, gamma=gamma, s=states)
        for step in range(1, max_steps + 1):
            if not (state.get_state().a == 1).any():
                break
            state.iterate_sync()
            steps[(state.get_state().a != 0) & (steps < 0)] = step
    return steps


def epidemics(
    graph: Graph,
    sources: Ints,
    separately: bool,
    beta: float | Floats,
    gamma: float,
    max_steps: int,
    seed: int,
    runs: range,
) -> tuple[Ints, Ints, Floats]:
    """Simulate a range of epidemics, and return their sums.

    These are new cases by step; infections and the sum of their steps by node; and sizes and their squares by source.
    """
    context = Context(seed)
    cases = []
    per_node = np.zeros((2, graph.n), np.int64)
    sums = np.zeros((2, len(sources) if separately else 1))
    for run in runs:
        context.check()
        origin = run % sums.shape[1]
        first = sources[origin : origin + 1] if separately else sources
        steps = infection_steps(graph, first, beta, gamma, max_steps, context.derive_seed(run))
        cases.append(steps[steps >= 0])
        per_node += [steps >= 0, np.maximum(steps, 0)]
        sums[:, origin] += len(cases[-1]), len(cases[-1]) ** 2
    return np.bincount(np.concatenate(cases)), per_node, sums


def cascades(arcs: Graph, prior: Floats, seed: int, runs: tuple[int, int]) -> Floats:
    """Simulate a range of cascades, in which the arcs' weights are probabilities.

    Return sums and sums of squares for each node, and last for the whole cascade.
    """
    context = Context(seed)
    sums = np.zeros((2, arcs.n + 1))
    for run in range(*runs):
        context.check()
        sources = np.flatnonzero(context.random(run, 1).random(arcs.n) < prior)
        # An epidemic in which everyone recovers after one step gives each arc one try.
        is_hit = infection_steps(arcs, sources, arcs.weights_or_ones(), 1.0, arcs.n, context.derive_seed(run)) >= 0
        sums[:, :-1] += is_hit
        sums[:, -1] += is_hit.sum(), is_hit.sum() ** 2
    return sums
