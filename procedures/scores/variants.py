"""The scoring functions of Tixier et al. (2018), and the nodes that each puts at the top."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from graphdb.api import Context, Floats, Graph, Ints


@dataclass(frozen=True)
class ScoreVariant:
    """'kcore' without weights, 'weighted_kcore', or any other score procedure with them."""

    name: str
    options: dict[str, Any] | None = None

    @property
    def is_core(self) -> bool:
        return self.name in ("kcore", "weighted_kcore")

    def scorer(self, context: Context) -> Callable[[Graph, Context], Floats]:
        score = context.scorer("kcore" if self.is_core else self.name, self.options)
        return (lambda graph, context: score(graph.with_weights(None), context)) if self.name == "kcore" else score

    def top(self, scores: Floats, count: int) -> Ints:
        """The main core, once mean core numbers are rounded up, or else the `count` highest."""
        if self.is_core:
            rounded = np.ceil(scores - 1e-9)
            return np.flatnonzero(rounded == rounded.max())
        return np.argsort(-scores, kind="stable")[:count]
