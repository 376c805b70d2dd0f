"""Perturb and combine (Tixier et al. 2018): a score's mean over randomly edited copies of the graph."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Literal

import numpy as np

from graphdb.api import Context, Count, Floats, Graph, Memory, Probability, Rows, UsageError, procedure
from graphdb.procedures.common.sampling import chunk_size, sum_over_chunks
from graphdb.procedures.scores.perturbation import Perturbation


@procedure(
    "node, score: DOUBLE, original: DOUBLE, stddev: DOUBLE",
    memory=Memory(per_edge=20, per_node=48, thread_per_edge=30, thread_per_node=20),
)
def perturb_combine(
    graph: Graph,
    context: Context,
    score: str = "kcore",
    samples: Count = 64,
    add_rate: Probability = 0.1,
    delete_rate: Probability = 0.1,
    model: Literal["er", "cl"] = "er",
    weight_aware: bool = False,
    weighted_score: bool = True,
    options: dict[str, Any] | None = None,
) -> Rows:
    """A steadier ranking: a score averaged over copies of the graph with a few edges added or removed at random.

    `original` is the unperturbed score, and `stddev` the spread over the copies. For the top core, first round mean
    core numbers up with `ceil(score)`. (Tixier et al. 2018)

    Args:
        score: Any score procedure, a plug-in's too.
        samples: The number of copies.
        add_rate: The share of edges to add. Each takes the weight of a random edge at its ends.
        delete_rate: The share of edges to delete.
        model: 'er' draws edges uniformly; 'cl' draws their ends by strength.
        weight_aware: Draw with replacement, moving each drawn weight by the weights' standard deviation. An edge goes
            only below 0. Needs `weight`.
        weighted_score: If false, weights guide only the perturbation.
        options: Arguments for the score, such as `{damping: 0.9}`.

    Example:
        SELECT node, score, original FROM perturb_combine('karate', score := 'kcore') ORDER BY score DESC LIMIT 3
    """
    if weight_aware and graph.m and graph.weights_or_ones().std() == 0:
        raise UsageError("weight_aware needs weights that differ; add weight := 'max_degree' or an edge column.")
    scored = graph if weighted_score else graph.with_weights(None)
    original = context.scorer(score, options)(replace(scored, transient=True), context)
    shared = (graph, Perturbation(add_rate, delete_rate, model, weight_aware), score, options, weighted_score)
    size = chunk_size(graph, samples, 2e6)
    total, squares = sum_over_chunks(context, "samples", _score_samples, samples, size, *shared, original, context.seed)
    spread = np.sqrt(np.maximum(squares - total**2 / samples, 0) / max(samples - 1, 1))
    return {"node": np.arange(graph.n), "score": original + total / samples, "original": original, "stddev": spread}


def _score_samples(
    graph: Graph,
    perturbation: Perturbation,
    score: str,
    options: dict[str, Any] | None,
    weighted_score: bool,
    original: Floats,
    seed: int,
    numbers: tuple[int, int],
) -> Floats:
    """Return the sums of the copies' differences from the original score, and of their squares.

    Differences are small, and so keep their precision.
    """
    context = Context(seed)
    scorer = context.scorer(score, options)
    sums = np.zeros((2, graph.n))
    for number in range(*numbers):
        context.check()
        copy = perturbation.sample(graph, seed, number)
        difference = scorer(copy if weighted_score else copy.with_weights(None), context) - original
        sums[0] += difference
        sums[1] += difference**2
    return sums
