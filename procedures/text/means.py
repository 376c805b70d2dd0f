"""Mean scores over the perturbed copies of a small graph.

Calling a score costs more than scoring a few dozen nodes. Core numbers and PageRank treat each component on its own, so
many copies are laid side by side and scored in one call.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from graphdb.api import Context, Floats, Graph
from graphdb.procedures.scores.perturbation import Perturbation
from graphdb.procedures.scores.variants import ScoreVariant

_EDGES_PER_CALL = 8000


class MeanScores:
    """Computes several scores on one graph, as it is or averaged over perturbed copies."""

    def __init__(self, graph: Graph, context: Context, variants: Sequence[ScoreVariant]) -> None:
        self.graph = graph
        self.context = context
        self.scorers = [(variant, variant.scorer(context)) for variant in variants]

    def original(self) -> Floats:
        """Return the scores of the graph as it is, by variant and node."""
        return np.array([scorer(self.graph, self.context) for _, scorer in self.scorers])

    def combined(self, perturbation: Perturbation, counts: Sequence[int]) -> Floats:
        """Return mean scores by variant, count and node.

        `counts` ascend, and each takes the first so many of the same copies.
        """
        sums = np.zeros((len(self.scorers), self.graph.n))
        means = []
        step = max(1, _EDGES_PER_CALL // (self.graph.m + self.graph.n))
        for done, count in zip([0, *counts], counts, strict=False):
            for first in range(done, count, step):
                self.context.check()
                sums += [one.sum(axis=0) for one in self._scores(perturbation, range(first, min(first + step, count)))]
            means.append(sums / count)
        return np.stack(means, axis=1)

    def _scores(self, perturbation: Perturbation, numbers: range) -> Iterator[Floats]:
        """Yield, for each variant, its scores by copy and node."""
        graph = self.graph
        context = self.context
        together = perturbation.side_by_side(graph, context.seed, numbers.start, numbers.stop)
        for variant, scorer in self.scorers:
            if variant.is_core:
                yield scorer(together, context).reshape(len(numbers), graph.n)
            elif variant.name == "pagerank":
                shares = scorer(together, context).reshape(len(numbers), graph.n)
                yield shares / shares.sum(axis=1, keepdims=True)
            else:
                yield np.array([scorer(perturbation.sample(graph, context.seed, one), context) for one in numbers])
