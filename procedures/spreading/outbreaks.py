"""Synchronous SIR epidemics.

Tries are not drawn one by one. One exponential draw says how many fail before the next success, and that gap carries
over from node to node, so an epidemic costs time in proportion to its cases and not to their edges.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from graphdb.api import Context, Floats, Graph, Ints, inlined, kernel
from graphdb.procedures.common.sampling import chunk_size, mean_and_error
from graphdb.procedures.common.sets import first_above
from graphdb.procedures.common.streams import Stream, below, exponential, failures, hazard, new_stream, uniform
from graphdb.procedures.spreading import by_graph_tool
from graphdb.procedures.spreading.rates import edge_hazards, without_edges_at

MAX_STEPS = 100_000
_NOBODY = np.empty(0, np.int32)
_SUCCESSES, _ARC = range(2)  # the columns of `claims`


@dataclass(frozen=True)
class Disease:
    """The settings of an SIR epidemic. A try infects with `beta`, and a node recovers after a step with `gamma`."""

    beta: float
    gamma: float
    one_contact: bool = False
    max_steps: int = MAX_STEPS
    follows_weights: bool = False
    immune: Ints | None = None


@dataclass(frozen=True)
class OutbreakTotals:
    """Sums over all epidemics, by step and by node, and the mean final size."""

    epidemics: int
    new_cases: Ints
    infections: Ints
    step_sums: Ints
    total: float
    stderr: float
    per_arc: Ints
    """With `by_arc`, a row of infections and a row of the sums of their steps, by place in `graph.outgoing`."""


def simulate(
    graph: Graph, context: Context, sources: Ints, disease: Disease, runs: int, separately: bool, by_arc: bool = False
) -> OutbreakTotals:
    """Simulate `runs` epidemics from all sources together or, with `separately`, from each source alone."""
    starts = len(sources) if separately else 1
    new_cases = np.zeros(1, np.int64)
    per_node = np.zeros((2, graph.n), np.int64)
    sums = np.zeros((2, starts))
    per_arc = np.zeros((2, len(graph.outgoing.edges) if by_arc else 0), np.int64)
    work: Any
    if context.uses_graph_tool:
        work = _run_chunk_by_graph_tool
        shared = (without_edges_at(graph, disease.immune),)
    else:
        work = _run_chunk
        shared = (graph, _running_totals(graph, disease), by_arc)  # type: ignore[assignment]
    settings = (sources.astype(np.int32), separately, disease, context.seed)
    size = chunk_size(graph, runs * starts, 1e8)
    for curve, nodes, sizes, arcs in context.map_ranges("epidemics", work, runs * starts, size, *shared, *settings):
        new_cases = np.pad(new_cases, (0, max(0, len(curve) - len(new_cases))))
        new_cases[: len(curve)] += curve
        per_node += nodes
        sums += sizes
        per_arc += arcs
    means, errors = mean_and_error(sums[0], sums[1], runs)
    total = float(means.mean())
    stderr = float(np.sqrt((errors**2).sum()) / starts)
    return OutbreakTotals(runs * starts, new_cases, per_node[0], per_node[1], total, stderr, per_arc)


def _running_totals(graph: Graph, disease: Disease) -> Floats:
    """Return running sums along each node's list, or nothing if weights play no part.

    They sum the weights that choose its one contact, or else the hazards of its tries.
    """
    if graph.weights is None or not disease.follows_weights:
        return np.empty(0)
    values = graph.weights if disease.one_contact else edge_hazards(graph.weights, disease.beta)
    return _add_up(graph.outgoing.start, values[graph.outgoing.edges])


@kernel
def _add_up(start: Ints, values: Floats) -> Floats:
    for node in range(len(start) - 1):
        for slot in range(start[node] + 1, start[node + 1]):
            values[slot] += values[slot - 1]
    return values


def _run_chunk(
    graph: Graph,
    running: Floats,
    by_arc: bool,
    sources: Ints,
    separately: bool,
    disease: Disease,
    seed: int,
    runs: tuple[int, int],
) -> Any:
    lists = (*graph.outgoing[:2], running)
    rates = (disease.beta, disease.gamma, disease.one_contact, disease.max_steps)
    immune = _NOBODY if disease.immune is None else disease.immune.astype(np.int32)
    return _epidemics(lists, sources, immune, separately, rates, by_arc, seed, *runs)


def _run_chunk_by_graph_tool(
    graph: Graph, sources: Ints, separately: bool, disease: Disease, seed: int, runs: tuple[int, int]
) -> Any:
    beta: Any = disease.beta
    if graph.weights is not None and disease.follows_weights:
        beta = -np.expm1(-edge_hazards(graph.weights, beta))
    rates = (beta, disease.gamma, disease.max_steps)
    return *by_graph_tool.epidemics(graph, sources, separately, *rates, seed, range(*runs)), 0


@kernel
def _epidemics(
    lists: Any,
    sources: Ints,
    immune: Ints,
    separately: bool,
    rates: Any,
    by_arc: bool,
    seed: int,
    first: int,
    stop: int,
) -> tuple[Ints, Ints, Floats, Ints]:
    """Simulate the epidemics from `first` to before `stop`, and return their sums.

    These are new cases by step; infections and their steps by node; sizes and their squares by source; and infections
    and their steps by arc.
    """
    start, neighbors, running = lists
    beta, gamma, one_contact, max_steps = rates
    n = len(start) - 1
    rate = hazard(beta)
    curve = np.zeros(max_steps + 1, np.int64)
    per_node = np.zeros((2, n), np.int64)
    sums = np.zeros((2, len(sources) if separately else 1))
    per_arc = np.zeros((2, len(neighbors) if by_arc else 0), np.int64)
    hit = np.zeros(n, np.bool_)
    cases = np.empty(n, np.int32)
    active = np.empty(n, np.int32)
    claims = np.zeros((n if by_arc else 0, 2), np.int64)
    hit[immune] = True
    last_step = 0
    for run in range(first, stop):
        stream = new_stream(seed, run)
        lots = new_stream(seed, -1 - run)
        origin = run % sums.shape[1]
        size = 1 if separately else len(sources)
        for i in range(size):
            cases[i] = sources[origin + i]
            hit[cases[i]] = True
        gap = failures(stream, rate)
        known = 0
        ill = 0
        for step in range(max_steps + 1):
            for i in range(known, size):
                active[ill] = cases[i]
                ill += 1
                per_node[0, cases[i]] += 1
                per_node[1, cases[i]] += step
                if by_arc and step:
                    per_arc[0, claims[cases[i], _ARC]] += 1
                    per_arc[1, claims[cases[i], _ARC]] += step
                    claims[cases[i], _SUCCESSES] = 0
            if size > known:
                curve[step] += size - known
                last_step = max(last_step, step)
                known = size
            if ill == 0 or step == max_steps:
                break
            still_ill = 0
            for i in range(ill):
                node = active[i]
                low, high = start[node], start[node + 1]
                if len(running):
                    slot = _weighted_success(stream, running, low, low, high, one_contact, beta)
                    while slot < high:
                        size = _infect(neighbors[slot], slot, hit, cases, size, claims, lots)
                        if one_contact:
                            break
                        slot = _weighted_success(stream, running, low, slot + 1, high, False, beta)
                else:
                    tries = min(high - low, 1) if one_contact else high - low
                    while gap < tries:
                        slot = low + (below(stream, high - low) if one_contact else gap)
                        size = _infect(neighbors[slot], slot, hit, cases, size, claims, lots)
                        gap += 1 + failures(stream, rate)
                    gap -= tries
                active[still_ill] = node
                still_ill += uniform(stream) >= gamma
            ill = still_ill
        for i in range(size):
            hit[cases[i]] = False
        sums[0, origin] += size
        sums[1, origin] += size * size
    return curve[: last_step + 1].copy(), per_node, sums, per_arc


@inlined
def _weighted_success(
    stream: Stream, running: Floats, low: int, slot: int, high: int, one_contact: bool, beta: float
) -> int:
    """Return the next place in a node's list, from `slot` on, whose try succeeds, or `high`."""
    if slot == high or (one_contact and uniform(stream) >= beta):
        return high
    if one_contact:
        return first_above(running, low, high, uniform(stream) * running[high - 1])
    return first_above(running, slot, high, (running[slot - 1] if slot > low else 0.0) + exponential(stream))


@inlined
def _infect(node: int, slot: int, hit: Any, cases: Ints, size: int, claims: Ints, lots: Stream) -> int:
    """Record a successful try at a node, and return the new number of cases.

    `claims` holds the number of this step's successes at each node, and the arc of one of them, drawn by lot.
    """
    is_new = not hit[node]
    if is_new:
        hit[node] = True
        cases[size] = node
    if len(claims) and (is_new or claims[node, _SUCCESSES]):
        claims[node, _SUCCESSES] += 1
        if below(lots, claims[node, _SUCCESSES]) == 0:
            claims[node, _ARC] = slot
    return size + is_new
