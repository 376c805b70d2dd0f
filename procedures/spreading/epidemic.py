"""Compartment models other than SIR, simulated by graph-tool."""

from __future__ import annotations

from typing import Annotated, Literal

import numpy as np

from graphdb.api import Between, Context, Count, Graph, Ints, Memory, Nodes, Probability, Rows, graph_tool, procedure
from graphdb.procedures.spreading.rates import choose_beta

_COMPARTMENTS = ("exposed", "susceptible", "infected", "recovered")  # graph-tool's states -1, 0, 1 and 2


@procedure(
    "step: BIGINT, susceptible: DOUBLE, exposed: DOUBLE, infected: DOUBLE, recovered: DOUBLE",
    memory=Memory(per_edge=56, per_node=90, thread_per_node=10),
    backends=("graph_tool",),
)
def epidemic(
    graph: Graph,
    context: Context,
    sources: Nodes,
    model: Literal["si", "sis", "sirs", "seir"] = "sis",
    beta: Probability | None = None,
    gamma: Probability = 0.2,
    mu: Probability = 0.1,
    epsilon: Probability = 0.5,
    steps: Annotated[int, Between(1, 10**6)] = 50,
    runs: Count = 20,
) -> Rows:
    """How an outbreak runs if nodes never recover, can catch it again, or carry it a while before they pass it on.

    It simulates SI, SIS, SIRS or SEIR synchronously, and gives each state's mean count per step. Unlike in `sir`,
    `infected` counts all who are infectious. With `weight`, an edge of weight w is w tries. Needs graph-tool.

    Args:
        sources: The nodes infectious at step 0.
        model: The states that a node goes through.
        beta: The probability that one try infects. Omitted: 2/λ₁, at most 0.5.
        gamma: The probability of recovery per step.
        mu: The probability of losing immunity per step (SIRS).
        epsilon: The probability per step that an exposed node turns infectious (SEIR).
        steps: The length of each epidemic.
        runs: The number of epidemics.

    Example:
        SELECT step, infected FROM epidemic('karate', sources := ['1'], model := 'sis', beta := 0.2, steps := 3)
    """
    graph_tool.module(purpose="epidemic")
    rates = {"si": {}, "sis": {"gamma": gamma}, "sirs": {"gamma": gamma, "mu": mu}}.get(
        model, {"gamma": gamma, "epsilon": epsilon, "exposed": True}
    )
    seeds = [context.derive_seed(run) for run in range(runs)]
    shared = (graph, sources, model.upper().replace("E", ""), choose_beta(graph, context, beta), rates, steps)
    counts = np.asarray(sum(context.map("epidemics", _one_epidemic, seeds, *shared))) / runs
    return {"step": np.arange(steps + 1), **dict(zip(_COMPARTMENTS, counts.T, strict=True))}


def _one_epidemic(graph: Graph, sources: Ints, model: str, beta: float, rates: dict, steps: int, seed: int) -> Ints:
    converted, _ = graph_tool.convert(graph)
    with graph_tool.RANDOM_LOCK:
        graph_tool.module().seed_rng(seed)
        states = converted.new_vertex_property("int32_t", vals=np.bincount(sources, minlength=graph.n))
        if graph.weights is not None:
            # graph-tool adds and subtracts log(1 - p), which must stay finite.
            beta = converted.new_edge_property("double", vals=np.minimum(1 - (1 - beta) ** graph.weights, 1 - 1e-12))
        state = getattr(graph_tool.module("dynamics"), f"{model}State")(converted, beta=beta, s=states, **rates)
        counts = np.zeros((steps + 1, len(_COMPARTMENTS)), np.int64)
        for step in range(steps + 1):
            now = state.get_state().a
            counts[step] = np.bincount(np.where(now > 2, -1, now) + 1, minlength=len(_COMPARTMENTS))
            state.iterate_sync()
    return counts
