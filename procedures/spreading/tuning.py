"""The grid search of Tixier et al. (2018, section 4.1).

Each perturbed graph serves every score, and the smaller numbers of samples are prefixes of the largest. One table of
influence judges all settings.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import product
from typing import Any, Literal

import numpy as np

from graphdb.api import (
    Context,
    Count,
    Floats,
    Graph,
    Ints,
    Memory,
    Parts,
    PositiveProbability,
    Probability,
    UsageError,
    procedure,
)
from graphdb.procedures.common.sampling import mean_and_error
from graphdb.procedures.scores.perturbation import Perturbation
from graphdb.procedures.scores.variants import ScoreVariant
from graphdb.procedures.spreading.influence import influence
from graphdb.procedures.spreading.quality import true_influence
from graphdb.procedures.spreading.rates import choose_beta

SETTINGS = (
    "score: VARCHAR, samples: BIGINT, add_rate: DOUBLE, delete_rate: DOUBLE, model: VARCHAR, weight_aware: BOOLEAN"
)
_BATCHES = 20
RATES = (0.0, 0.05, 0.1, 0.2)


@procedure(
    f"{SETTINGS}, original: DOUBLE, combined: DOUBLE, gain: DOUBLE, stderr: DOUBLE",
    parts={
        "grid": f"{SETTINGS}, spread: DOUBLE, top_nodes: BIGINT",
        "nodes": "score: VARCHAR, ranking: VARCHAR, node",
    },
    help_from=influence,
    memory=Memory(per_edge=16, per_node=400, thread_per_edge=20, thread_per_node=30),
)
def tune_perturbation(
    graph: Graph,
    context: Context,
    scores: list[str] = ("kcore",),  # type: ignore[assignment]
    add_rates: list[Probability] = RATES,  # type: ignore[assignment]
    delete_rates: list[Probability] = RATES,  # type: ignore[assignment]
    samples: list[Count] = (16, 64),  # type: ignore[assignment]
    models: list[Literal["er", "cl"]] = ("er", "cl"),  # type: ignore[assignment]
    weight_aware: list[bool] | None = None,
    top_nodes: Count = 100,
    options: dict[str, dict[str, Any]] | None = None,
    beta: Probability | None = None,
    gamma: PositiveProbability = 0.8,
    runs: Count = 1000,
) -> Parts:
    """Find the settings of `perturb_combine` that pick the best spreaders in your graph.

    For each score, the setting whose top nodes spread most wins, and is judged on fresh epidemics. `original` and
    `combined` are the top nodes' mean outbreaks without and with perturbation, and `gain` their difference. `grid` has
    every setting's outbreak on the choosing epidemics, and `nodes` both top sets. (Tixier et al. 2018)

    Args:
        scores: Score procedures. Here 'kcore' ignores weights and 'weighted_kcore' uses them.
        add_rates: Values to try.
        delete_rates: Values to try. Both rates at 0 is skipped.
        samples: Values to try.
        models: Values to try.
        weight_aware: Values to try. Omitted: both if weights differ, else false.
        top_nodes: The size of the top. Core numbers use the main core instead.
        options: Arguments for each score, such as `{pagerank: {tolerance: 1e-6}}`.

    Example:
        SELECT samples, add_rate, delete_rate, gain, stderr FROM tune_perturbation('karate', models := ['er'])
    """
    options_by_score = {name.lower(): one for name, one in (options or {}).items()}
    variants = [ScoreVariant(name.lower(), options_by_score.get(name.lower())) for name in scores]
    differ = bool(graph.m and graph.weights_or_ones().std() > 0)
    if not weight_aware:
        weight_aware = [False, True] if differ else [False]
    choices = product(add_rates, delete_rates, models, weight_aware)
    grid = [Perturbation(*choice) for choice in choices if choice[0] or choice[1]]
    counts = sorted(set(samples))
    if not grid or not counts or not variants:
        raise UsageError("The grid is empty; give a score, a number of samples, and a rate above 0.")
    originals = [one.top(one.scorer(context)(graph, context), top_nodes) for one in variants]
    beta = choose_beta(graph, context, beta)
    truth = true_influence(graph, context, None, beta, gamma, runs)
    tops = [*context.map("settings", _try_setting, grid, graph, variants, counts, top_nodes, context.seed)]
    trials = [
        [
            ({"score": one.name, "samples": count, **vars(setting)}, found[i][j])
            for setting, found in zip(grid, tops, strict=True)
            for j, count in enumerate(counts)
        ]
        for i, one in enumerate(variants)
    ]
    winners = [max(own, key=lambda trial: truth[trial[1]].mean()) for own in trials]
    fresh = [
        true_influence(graph, replace(context, seed=context.derive_seed(i)), None, beta, gamma, -(-runs // _BATCHES))
        for i in range(_BATCHES)
    ]
    best = [
        settings | _judge(fresh, original, top) for (settings, top), original in zip(winners, originals, strict=True)
    ]
    every = [settings | {"spread": truth[top].mean(), "top_nodes": len(top)} for own in trials for settings, top in own]
    nodes = [
        {"score": settings["score"], "ranking": ranking, "node": node}
        for (settings, top), original in zip(winners, originals, strict=True)
        for ranking, chosen in (("original", original), ("combined", top))
        for node in chosen.tolist()
    ]
    return Parts(as_columns(best), grid=as_columns(every), nodes=as_columns(nodes))


def _try_setting(
    graph: Graph, variants: list[ScoreVariant], counts: list[int], top_nodes: int, seed: int, setting: Perturbation
) -> list[list[Ints]]:
    """Return, for each score, its top nodes after each number of samples."""
    context = Context(seed)
    scorers = [one.scorer(context) for one in variants]
    sums = np.zeros((len(variants), graph.n))
    tops: list[list[Ints]] = [[] for _ in variants]
    for number in range(counts[-1]):
        context.check()
        copy = setting.sample(graph, seed, number)
        for i, variant in enumerate(variants):
            sums[i] += scorers[i](copy, context)
            if number + 1 in counts:
                tops[i].append(variant.top(sums[i] / (number + 1), top_nodes))
    return tops


def _judge(batches: list[Floats], original: Ints, combined: Ints) -> dict[str, float]:
    """Compare the mean outbreaks from two sets of top nodes, over independent batches of simulations."""
    before, after = (np.array([batch[nodes].mean() for batch in batches]) for nodes in (original, combined))
    gain, error = mean_and_error((after - before).sum(), ((after - before) ** 2).sum(), len(batches))
    return {"original": before.mean(), "combined": after.mean(), "gain": float(gain), "stderr": float(error)}


def as_columns(rows: list[dict[str, Any]]) -> dict[str, list[Any]]:
    """Turn rows with the same keys into columns."""
    return {name: [row[name] for row in rows] for name in rows[0]}
