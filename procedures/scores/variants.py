"""The scoring functions of Tixier et al. (2018), and the nodes that each puts at the top."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from graphdb.api import Context, Floats, Graph, Ints


@dataclass(frozen=True)
class ScoreVariant:
    """A score by name: 'kcore' ignores weights, while 'weighted_kcore' and any other score procedure use them."""

    name: str
    options: dict[str, Any] | None = None

    @property
    def is_core(self) -> bool:
        """Whether the scores are core numbers."""
        return self.name in ("kcore", "weighted_kcore")

    def scorer(self, context: Context) -> Callable[[Graph, Context], Floats]:
        """Return the function that computes this score on a graph."""
        score = context.scorer("kcore" if self.is_core else self.name, self.options)
        return (lambda graph, context: score(graph.with_weights(None), context)) if self.name == "kcore" else score

    def top(self, scores: Floats, count: int) -> Ints:
        """Return the main core, once mean core numbers are rounded up, or for other scores the `count` highest nodes."""
        if self.is_core:
            rounded = np.ceil(scores - 1e-9)
            return np.flatnonzero(rounded == rounded.max())
        return np.argsort(-scores, kind="stable")[:count]
