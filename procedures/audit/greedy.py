"""Picks edges, nodes or a subgraph one at a time (Wang et al. 2020, algorithms 1 to 3), or by a baseline's fixed scores."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from graphdb.api import Context, Floats, Graph, Ints, kernel
from graphdb.procedures.audit.losses import Loss
from graphdb.procedures.audit.network import Links
from graphdb.procedures.audit.ranker import Ranker
from graphdb.procedures.scores.spectral import hits

_TIE = 1e-7
_NOISE = 1e-10


@dataclass
class Auditor:
    """Picks elements greedily by their influence on a loss, and removes them from the ranking.

    `links`, `nodes` and `subgraph` yield (pick, influence) once the ranking has been solved without the pick.
    """

    ranker: Ranker
    loss: Loss
    relative: bool
    sign: int | None
    """1 picks what raises the loss, -1 what lowers it, 0 either. None follows the first pick."""

    @property
    def graph(self) -> Graph:
        """The graph that is ranked."""
        return self.ranker.graph

    def value(self) -> float:
        """Return the loss of the scores, scaled to sum to 1."""
        return float(self.loss(self.ranker.normalized)[0])

    def gradient(self) -> Floats:
        """Return the loss's derivative by each edge's weight."""
        return self.ranker.gradient(self.loss(self.ranker.scores)[1])

    def influence(self) -> Floats:
        """Return each edge's derivative, multiplied by its weight if the audit is `relative`."""
        gradient = self.gradient()
        return np.multiply(gradient, self.ranker.weights, out=gradient) if self.relative else gradient

    def of_links(self, influence: Floats, links: Links) -> Floats:
        """Add up the edges' influence for each link."""
        if self.relative or links.factor == 1:
            return links.total(influence)
        return links.total(influence) * links.factor

    def of_nodes(self, influence: Floats) -> Floats:
        """Add up the edges' influence at each node."""
        return self.graph.with_weights(influence).degrees(weighted=True)

    def _best(self, influence: Floats, allowed: Any, fixed: Floats | None) -> int:
        """Return the strongest allowed element, or -1. `fixed` scores, if given, decide in place of the influence."""
        if fixed is not None:
            return int(_strongest(fixed, allowed, 0))
        best = int(_strongest(influence, allowed, self.sign or 0))
        if self.sign and best >= 0 and abs(influence[best]) <= self._noise():
            return -1
        if self.sign is None and best >= 0:
            self.sign = int(np.sign(influence[best]))
        return best

    def _noise(self) -> float:
        """Return the size below which an influence is the solver's rounding, and its sign means nothing."""
        scores = self.ranker.scores
        unit = 1 if self.relative else self.ranker.weights.max(initial=0) or 1
        return _NOISE * float(np.abs(self.loss(scores)[1]) @ scores) / unit

    def links(self, links: Links, allowed: Any, fixed: Floats | None) -> Iterator[tuple[int, float]]:
        """Pick and remove one link after another, until no allowed one is left to pick."""
        while True:
            influence = self.of_links(self.influence(), links)
            if (link := self._best(influence, allowed, fixed)) < 0:
                return
            allowed[link] = False
            self.ranker.remove(links.edges(link))
            yield link, influence[link]

    def nodes(self, allowed: Any, fixed: Floats | None, induced: bool = False) -> Iterator[tuple[int, float]]:
        """Pick one node after another.

        Each loses all its edges or, if `induced`, those to the nodes picked before it.
        """
        chosen = np.zeros(self.graph.n, bool)
        while True:
            influence = self.of_nodes(self.influence())
            if (node := self._best(influence, allowed, fixed)) < 0:
                return
            allowed[node] = False
            chosen[node] = True
            self._cut(node, chosen if induced else None)
            yield node, influence[node]

    def subgraph(self, allowed: Any, k: int) -> Iterator[tuple[int, float]]:
        """Pick up to k nodes as the ends of the most influential edges.

        Where only one end fits, take the more influential.
        """
        graph = self.graph
        chosen = np.zeros(self.graph.n, bool)
        is_open = allowed[graph.source] & allowed[graph.target]
        while (room := k - chosen.sum()) > 0:
            influence = self.influence()
            if (edge := self._best(influence, is_open & (self.ranker.weights > 0), None)) < 0:
                return
            of_nodes = np.abs(self.of_nodes(influence))
            ends = [graph.source[edge], graph.target[edge]]
            if of_nodes[ends[1]] > of_nodes[ends[0]] * (1 + _TIE):
                ends.reverse()
            for node in [node for node in ends if not chosen[node]][:room]:
                chosen[node] = True
                self._cut(node, chosen)
                yield node, influence[edge]

    def _cut(self, node: int, towards: Any) -> None:
        """Remove the node's edges: all of them, or only those to the nodes in the mask `towards`."""
        edges = []
        for start, neighbors, ids in (self.graph.outgoing, self.graph.incoming):
            span = slice(start[node], start[node + 1])
            edges.append(ids[span] if towards is None else ids[span][towards[neighbors[span]]])
        self.ranker.remove(np.unique(np.concatenate(edges)))


def baseline(method: str, ranker: Ranker, context: Context) -> tuple[Floats, Floats]:
    """Return a baseline method's fixed scores for nodes and for edges (section 5.1 of the paper)."""
    graph = ranker.graph
    u, v = graph.source, graph.target
    if method == "random":
        return context.random(0).random(graph.n), context.random(1).random(graph.m)
    if method == "hits":
        rows = hits(graph, context).rows(None)
        return rows["hub"] + rows["score"], rows["hub"][u] * rows["hub"][v] + rows["score"][u] * rows["score"][v]
    score = graph.degrees().astype(float) if method == "degree" else ranker.scores.copy()
    return score, score[u] * score[v] * (score[u] if graph.directed else np.maximum(score[u], score[v]))


@kernel
def _strongest(values: Floats, allowed: Ints, sign: int) -> int:
    """Return the first allowed place whose value is largest up to rounding, or -1.

    With a sign, only values of that sign count.
    """
    best = -1
    most = -1.0 if sign == 0 else 0.0
    for i in range(len(values)):
        value = values[i] * sign if sign else abs(values[i])
        if value > most and allowed[i]:
            best = i
            most = value * (1 + _TIE)
    return best
