"""How well a ranking finds the best spreaders (Tixier et al. 2018, section 5)."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np

from graphdb.api import (
    Between,
    Context,
    Count,
    Floats,
    Graph,
    Memory,
    NodeValues,
    PositiveProbability,
    Probability,
    Rows,
    UsageError,
    procedure,
)
from graphdb.procedures.scores import perturb_combine as combining
from graphdb.procedures.scores.perturbation import Perturbation
from graphdb.procedures.spreading.influence import influence

Percent = Annotated[float, Between(0, 100, open_low=True)]
Gain = Literal["exponential", "linear"]


@procedure(
    "metric: VARCHAR, value: DOUBLE", weights="ignored", help_from=influence, memory=Memory(per_edge=0, per_node=100)
)
def rank_quality(
    graph: Graph,
    context: Context,
    ranking: NodeValues,
    truth: NodeValues | None = None,
    percents: list[Percent] = (0.5, 1.0, 2.5, 10.0),  # type: ignore[assignment]
    beta: Probability | None = None,
    gamma: PositiveProbability = 0.8,
    runs: Count = 1000,
) -> Rows:
    """How well a ranking puts the best spreaders first, from 0 to 1.

    `overlap_p` is the share of the best p% of spreaders in the ranking's top p%. NDCG judges the whole order: `ndcg`
    with the paper's gain, 2^influence − 1, which with outbreaks of hundreds hangs on the best few nodes, and
    `linear_ndcg` with the influence itself. Ties count as if shuffled. (Tixier et al. 2018)

    Args:
        ranking: Node scores. Unscored nodes come last.
        truth: Each node's influence, such as a saved result. Omitted: simulated.
        percents: The values of p.

    Example:
        FROM rank_quality('karate', ranking := (SELECT node, score FROM kcore('karate')), percents := [10, 25])
    """
    truth = true_influence(graph, context, truth, beta, gamma, runs)
    if unranked := np.isnan(ranking).sum():
        context.note(f"ranking gives {unranked:,} node(s) no score; they come last.")
    ranking = np.nan_to_num(ranking, nan=-np.inf)
    metrics = {"ndcg": ndcg(ranking, truth, "exponential"), "linear_ndcg": ndcg(ranking, truth, "linear")}
    for percent in percents:
        top = np.arange(graph.n) < max(1, round(graph.n * percent / 100))
        metrics[f"overlap_{percent:g}"] = float(_by_rank(ranking, top) @ _by_rank(truth, top) / top.sum())
    return {"metric": [*metrics], "value": np.array([*metrics.values()])}


@procedure(
    "estimator: VARCHAR, bias: DOUBLE, variance: DOUBLE, error: DOUBLE",
    help_from=combining.perturb_combine,
    memory=Memory(per_edge=27, per_node=20, thread_per_edge=48, thread_per_node=32),
)
def bias_variance(
    graph: Graph,
    context: Context,
    score: str = "kcore",
    observations: Count = 20,
    samples: Count = 16,
    add_rate: Probability = 0.1,
    delete_rate: Probability = 0.1,
    model: Literal["er", "cl"] = "er",
    weight_aware: bool = False,
    weighted_score: bool = True,
    options: dict[str, Any] | None = None,
    gain: Gain = "exponential",
    truth: NodeValues | None = None,
    beta: Probability | None = None,
    gamma: PositiveProbability = 0.8,
    runs: Count = 1000,
    noise: Probability | None = None,
    noise_weight_aware: bool = False,
) -> Rows:
    """Whether `perturb_combine` makes a score better at finding spreaders, or only steadier, when edges are uncertain.

    Perturbed copies stand for imperfect observations. Each is ranked without ('original') and with perturb and combine
    ('combined'), and judged by NDCG as in `rank_quality`. `bias` is 1 − mean NDCG, `variance` its variance, and `error`
    bias² + variance. (Tixier et al. 2018, equations 7 to 9)

    Args:
        observations: The number of copies judged.
        samples: Further copies of each, for the combined score.
        gain: Of NDCG: the paper's 2^influence − 1, or the influence itself.
        truth: Each node's influence. Omitted: simulated by `influence`.
        beta: As in `influence`.
        gamma: As in `influence`.
        runs: As in `influence`.
        noise: The share of edges each observation gains, and loses, uniformly. Omitted: perturbed like the further
            copies.
        noise_weight_aware: Apply `weight_aware` to the observations, even if not to further copies. Needs `weight`.

    Example:
        FROM bias_variance('karate', score := 'kcore', gain := 'linear')
    """
    if noise_weight_aware and graph.weights is None:
        raise UsageError("noise_weight_aware needs weights; add weight := 'max_degree' or an edge column.")
    truth = true_influence(graph, context, truth, beta, gamma, runs)
    perturbation = Perturbation(add_rate, delete_rate, model, weight_aware)
    observed = perturbation if noise is None else Perturbation(noise, noise, "er", False)
    if noise_weight_aware:
        observed = replace(observed, weight_aware=True)
    arguments = vars(perturbation) | {
        "score": score,
        "samples": samples,
        "weighted_score": weighted_score,
        "options": options,
    }
    seeds = [context.derive_seed(i) for i in range(observations)]
    values = np.array([*context.map("observations", _observe, seeds, graph, observed, arguments, truth, gain)])
    return {
        "estimator": ["original", "combined"],
        "bias": 1 - values.mean(axis=0),
        "variance": values.var(axis=0),
        "error": ((1 - values) ** 2).mean(axis=0),
    }


def _observe(
    graph: Graph, perturbation: Perturbation, arguments: dict[str, Any], truth: Floats, gain: str, seed: int
) -> list[float]:
    rows = combining.perturb_combine(perturbation.sample(graph, seed, 0), Context(seed + 1), **arguments).rows(None)
    return [ndcg(rows[column], truth, gain) for column in ("original", "score")]


def true_influence(
    graph: Graph, context: Context, given: Floats | None, beta: float | None, gamma: float, runs: int
) -> Floats:
    """Return the given influence, with 0 for missing or negative values, or else simulate it without weights."""
    if given is not None:
        if unknown := np.isnan(given).sum():
            context.note(f"truth gives {unknown:,} node(s) no influence; they count as 0.")
        return np.maximum(np.nan_to_num(given), 0)
    return influence(graph.with_weights(None), context, beta=beta, gamma=gamma, runs=runs).rows(None)["score"]


def ndcg(ranking: Floats, truth: Floats, gain: str) -> float:
    """Return the ranking's normalised discounted cumulative gain, or NaN if no node has any gain."""
    # Divided by 2^max throughout, which the ratio does not notice.
    gains = np.exp2(truth - truth.max()) - np.exp2(-truth.max()) if gain == "exponential" else truth
    discounts = 1 / np.log2(np.arange(len(truth)) + 2)
    if not gains.any():
        return np.nan
    return float(gains @ _by_rank(ranking, discounts) / (np.sort(gains)[::-1] @ discounts))


def _by_rank(scores: Floats, worth: Any) -> Floats:
    """Give each node the `worth` of its place from the top. Tied nodes share the worth of their places evenly."""
    _, level, counts = np.unique(-scores, return_inverse=True, return_counts=True)
    return (np.add.reduceat(worth.astype(float), np.cumsum(counts) - counts) / counts)[level]
