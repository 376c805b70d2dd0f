"""Synchronous SIR epidemics.

Tries are not drawn one by one. One exponential draw says how many fail before the next success, and that gap carries
over from node to node, so an epidemic costs time in proportion to its cases and not to their edges.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np

from graphdb.api import (
    BOTH_BACKENDS,
    Between,
    Context,
    Count,
    Floats,
    Graph,
    Ints,
    Memory,
    Nodes,
    Parts,
    PositiveProbability,
    Probability,
    kernel,
    procedure,
)
from graphdb.procedures.common.sampling import chunk_size, mean_and_error
from graphdb.procedures.common.streams import below, failures, hazard, new_stream, uniform
from graphdb.procedures.spreading import by_graph_tool
from graphdb.procedures.spreading.rates import choose_beta, with_default_beta

MAX_STEPS = 100_000


@procedure(
    "step, infected, total",
    parts={"nodes": "node, probability, mean_step", "summary": "total, stderr, epidemics, beta, gamma"},
    weights="ignored",
    memory=with_default_beta(Memory(per_edge=16, per_node=120, thread_per_node=30)),
    backends=lambda arguments: BOTH_BACKENDS if arguments["contact"] == "all" else ("native",),
)
def sir(
    graph: Graph,
    context: Context,
    sources: Nodes,
    beta: Probability | None = None,
    gamma: PositiveProbability = 0.8,
    runs: Count = 100,
    separately: bool = False,
    contact: Literal["all", "one"] = "all",
    max_steps: Annotated[int, Between(1, 10**7)] = MAX_STEPS,
) -> Parts:
    """Simulate SIR epidemics: the mean number of new cases (`infected`) and of cases so far (`total`) at each step.

    In a step each infected node tries its out-neighbours, then recovers with probability `gamma`. New cases spread
    from the next step. Step 0 is the sources, and totals include them. An epidemic ends when nobody is infected.
    The part `nodes` gives each node's probability of infection and the mean step at which it comes, and `summary`
    the final size with its standard error.

    Args:
        sources: The nodes infected at the start.
        beta: The probability that one try infects. Omitted: 2/λ₁, at most 0.5.
        gamma: The probability of recovering after each step.
        runs: The number of epidemics; with `separately`, from each source.
        separately: Start each epidemic from one source alone, and average over the sources.
        contact: 'all' tries every neighbour in each step; 'one' tries one random neighbour.
        max_steps: Cut an epidemic off after this many steps.

    Example:
        SELECT step, infected, total FROM sir('karate', sources := ['1'], beta := 0.1) WHERE step <= 3
    """
    beta = choose_beta(graph, context, beta)
    outcome = simulate(graph, context, sources, Disease(beta, gamma, contact == "one", max_steps), runs, separately)
    count = outcome.epidemics
    if len(outcome.new_cases) > max_steps:
        context.note(f"Some epidemics were still spreading at step {max_steps:,}; raise max_steps to follow them.")
    with np.errstate(invalid="ignore"):
        mean_step = outcome.step_sums / outcome.infections
    return Parts(
        {
            "step": np.arange(len(outcome.new_cases)),
            "infected": outcome.new_cases / count,
            "total": np.cumsum(outcome.new_cases) / count,
        },
        nodes={"node": np.arange(graph.n), "probability": outcome.infections / count, "mean_step": mean_step},
        summary={"total": outcome.total, "stderr": outcome.stderr, "epidemics": count, "beta": beta, "gamma": gamma},
    )


@dataclass(frozen=True)
class Disease:
    beta: float
    gamma: float
    one_contact: bool = False
    max_steps: int = MAX_STEPS


@dataclass(frozen=True)
class Outcome:
    """Sums over all epidemics, by step and by node, and the mean final size."""

    epidemics: int
    new_cases: Ints
    infections: Ints
    step_sums: Ints
    total: float
    stderr: float


def simulate(graph: Graph, context: Context, sources: Ints, disease: Disease, runs: int, separately: bool) -> Outcome:
    starts = len(sources) if separately else 1
    new_cases, per_node, sums = np.zeros(1, np.int64), np.zeros((2, graph.n), np.int64), np.zeros((2, starts))
    shared = (graph, sources.astype(np.int32), separately, disease, context.seed)
    size = chunk_size(graph, runs * starts, 1e8)
    work = _run_chunk_by_graph_tool if context.uses_graph_tool else _run_chunk
    for curve, nodes, sizes in context.map_ranges("epidemics", work, runs * starts, size, *shared):
        new_cases = np.pad(new_cases, (0, max(0, len(curve) - len(new_cases))))
        new_cases[: len(curve)] += curve
        per_node += nodes
        sums += sizes
    means, errors = mean_and_error(sums[0], sums[1], runs)
    total, stderr = float(means.mean()), float(np.sqrt((errors**2).sum()) / starts)
    return Outcome(runs * starts, new_cases, per_node[0], per_node[1], total, stderr)


def _run_chunk(
    graph: Graph, sources: Ints, separately: bool, disease: Disease, seed: int, runs: tuple[int, int]
) -> Any:
    start, neighbors, _ = graph.outgoing
    rates = (disease.beta, disease.gamma, disease.one_contact, disease.max_steps)
    return _epidemics(start, neighbors, sources, separately, *rates, seed, *runs)


def _run_chunk_by_graph_tool(
    graph: Graph, sources: Ints, separately: bool, disease: Disease, seed: int, runs: tuple[int, int]
) -> Any:
    rates = (disease.beta, disease.gamma, disease.max_steps)
    return by_graph_tool.epidemics(graph, sources, separately, *rates, seed, range(*runs))


@kernel
def _epidemics(
    start: Ints,
    neighbors: Ints,
    sources: Ints,
    separately: bool,
    beta: float,
    gamma: float,
    one_contact: bool,
    max_steps: int,
    seed: int,
    first: int,
    stop: int,
) -> tuple[Ints, Ints, Floats]:
    n, rate = len(start) - 1, hazard(beta)
    curve, per_node = np.zeros(max_steps + 1, np.int64), np.zeros((2, n), np.int64)
    sums = np.zeros((2, len(sources) if separately else 1))
    hit, cases, active = np.zeros(n, np.bool_), np.empty(n, np.int32), np.empty(n, np.int32)
    last_step = 0
    for run in range(first, stop):
        stream, origin = new_stream(seed, run), run % sums.shape[1]
        size = 1 if separately else len(sources)
        for i in range(size):
            cases[i] = sources[origin + i]
            hit[cases[i]] = True
        gap, known, ill = failures(stream, rate), 0, 0
        for step in range(max_steps + 1):
            for i in range(known, size):
                active[ill] = cases[i]
                ill += 1
                per_node[0, cases[i]] += 1
                per_node[1, cases[i]] += step
            if size > known:
                curve[step] += size - known
                last_step, known = max(last_step, step), size
            if ill == 0 or step == max_steps:
                break
            still_ill = 0
            for i in range(ill):
                node = active[i]
                degree = start[node + 1] - start[node]
                tries = min(degree, 1) if one_contact else degree
                while gap < tries:
                    other = neighbors[start[node] + (below(stream, degree) if one_contact else gap)]
                    if not hit[other]:
                        hit[other], cases[size] = True, other
                        size += 1
                    gap += 1 + failures(stream, rate)
                gap -= tries
                active[still_ill] = node
                still_ill += uniform(stream) >= gamma
            ill = still_ill
        for i in range(size):
            hit[cases[i]] = False
        sums[0, origin] += size
        sums[1, origin] += size * size
    return curve[: last_step + 1].copy(), per_node, sums
