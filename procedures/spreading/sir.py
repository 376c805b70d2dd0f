"""The procedure `sir`."""

from __future__ import annotations

from typing import Annotated, Literal

import numpy as np

from graphdb.api import (
    BOTH_BACKENDS,
    Between,
    Context,
    Count,
    Graph,
    Memory,
    Nodes,
    NodesOrNone,
    Parts,
    PositiveProbability,
    Probability,
    Rows,
    UsageError,
    procedure,
)
from graphdb.procedures.spreading.outbreaks import MAX_STEPS, Disease, simulate
from graphdb.procedures.spreading.rates import choose_beta, with_default_beta


@procedure(
    "step: BIGINT, infected: DOUBLE, total: DOUBLE",
    parts={
        "nodes": "node, probability: DOUBLE, mean_step: DOUBLE",
        "summary": "total: DOUBLE, stderr: DOUBLE, epidemics: BIGINT, beta: DOUBLE, gamma: DOUBLE",
        "infections": "source, target, probability: DOUBLE, mean_step: DOUBLE",
    },
    memory=with_default_beta(Memory(per_edge=16, per_node=120, thread_per_node=30, edge_rows=170)),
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
    immune: NodesOrNone | None = None,
) -> Parts:
    """How far and how fast something spreads from chosen nodes, if each node catches it only once.

    It simulates SIR epidemics, and gives each step's mean new cases (`infected`) and cases so far (`total`), counting
    the sources as step 0. In a step, each infected node tries its out-neighbours, then recovers with probability
    `gamma`. New cases spread from the next step. An epidemic ends when nobody is infected.

    The part `nodes` gives each node's probability and mean step of infection, and `summary` the final size with its
    standard error. `infections` gives the share of epidemics in which `source` infected `target`, and when, drawing
    lots among simultaneous successes. With `runs := 1` it is one epidemic's tree.

    With `weight`, an edge of weight w is w tries, infecting with probability 1 − (1 − beta)^w. A single contact is
    drawn in proportion to weight.

    Args:
        sources: The nodes infected at the start.
        beta: The probability that one try infects. Omitted: 2/λ₁, at most 0.5.
        gamma: The probability of recovery per step.
        runs: The number of epidemics; with `separately`, from each source.
        separately: Start from each source alone, and average.
        contact: Each step tries 'all' neighbours, or 'one' at random.
        max_steps: The most steps in an epidemic.
        immune: Nodes never infected. The default `beta` is unaffected.

    Example:
        SELECT step, infected, total FROM sir('karate', sources := ['1'], beta := 0.1) WHERE step <= 3
    """
    if immune is not None and len(both := np.intersect1d(sources, immune)):
        raise UsageError(f"{graph.name(both[0])!r} is among both sources and immune; leave it out of one.")
    beta = choose_beta(graph, context, beta, follows_weights=True)
    disease = Disease(beta, gamma, contact == "one", max_steps, True, immune)
    outcome = simulate(graph, context, sources, disease, runs, separately, context.wants("infections"))
    count = outcome.epidemics
    if len(outcome.new_cases) > max_steps:
        context.note(f"Some epidemics were still spreading at step {max_steps:,}; raise max_steps to follow them.")
    with np.errstate(invalid="ignore"):
        mean_step = outcome.step_sums / outcome.infections

    def infections() -> Rows:
        if context.uses_graph_tool:
            context.note("graph-tool does not say who infected whom, so the part infections is empty.")
        if context.wants("infections"):
            traced = outcome
        else:
            traced = simulate(graph, context, sources, disease, runs, separately, True)
        start, target, _ = graph.outgoing
        cases, steps = traced.per_arc
        arcs = np.flatnonzero(cases)
        ends = {"source": np.searchsorted(start, arcs, "right") - 1, "target": target[arcs]}
        return ends | {"probability": cases[arcs] / count, "mean_step": steps[arcs] / cases[arcs]}

    return Parts(
        {
            "step": np.arange(len(outcome.new_cases)),
            "infected": outcome.new_cases / count,
            "total": np.cumsum(outcome.new_cases) / count,
        },
        nodes={"node": np.arange(graph.n), "probability": outcome.infections / count, "mean_step": mean_step},
        summary={"total": outcome.total, "stderr": outcome.stderr, "epidemics": count, "beta": beta, "gamma": gamma},
        infections=infections,
    )
