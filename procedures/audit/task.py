"""What an audit picks from, and what each pick takes from the ranked graph."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphdb.api import Context, Floats, Ints
from graphdb.procedures.audit.effects import effects
from graphdb.procedures.audit.greedy import Auditor
from graphdb.procedures.audit.network import AuditedGraph, Links

Picks = tuple[int, ...]


class Task(NamedTuple):
    """The kind and number of elements to pick, and the nodes that are `spared` from being picked."""

    context: Context
    network: AuditedGraph
    links: Links
    element: str
    k: int
    kinds: Any
    spared: Ints

    @property
    def picks_links(self) -> bool:
        """Whether the picks are links, and not nodes."""
        return self.element in ("edge", "main")

    def allowed(self, auditor: Auditor) -> Any:
        """Return a mask of the elements that may be picked."""
        if self.picks_links:
            return _of_kinds(self.links.columns, "edge", self.kinds) & (self.links.total(auditor.ranker.weights) > 0)
        return _of_kinds(self.network.node_columns, "node", self.kinds) & ~self.network.stands_for(self.spared)

    def follow(self, auditor: Auditor, allowed: Any, fixed: Floats | None) -> Iterator[tuple[int, float]]:
        """Yield picks in the order of the `fixed` scores or, without them, by the gradient."""
        if self.picks_links:
            return auditor.links(self.links, allowed, fixed)
        if self.element == "subgraph" and fixed is None:
            return auditor.subgraph(allowed, self.k)
        return auditor.nodes(allowed, fixed, induced=self.element == "subgraph")

    def edges_of(self, picks: Picks) -> Ints:
        """Return the edges of the ranked graph that go when these picks are removed."""
        if self.picks_links:
            return np.concatenate([np.zeros(0, np.int64), *map(self.links.edges, picks)])
        return np.flatnonzero(self._ends_among(picks) >= (2 if self.element == "subgraph" else 1))

    def _ends_among(self, picks: Picks) -> Ints:
        """Count, for each edge, how many of its ends are among the picked nodes."""
        graph = self.network.graph
        chosen = np.zeros(self.network.graph.n, np.int8)
        chosen[[*picks]] = 1
        return chosen[graph.source] + chosen[graph.target]

    def derivatives(self, auditor: Auditor, picks: Picks) -> Floats:
        """Return each element's influence if it were added to `picks`, which the auditor has removed already."""
        return self._gathered(auditor, auditor.influence(), picks)

    def estimates(self, auditor: Auditor, picks: Picks) -> Floats:
        """Like `derivatives`, but estimate the effect of removing the whole element."""
        of_edges, of_nodes = effects(auditor.ranker, auditor.loss)
        if self.element == "node":
            return of_nodes
        return self._gathered(replace(auditor, relative=True), of_edges, picks)

    def _gathered(self, auditor: Auditor, of_edges: Floats, picks: Picks) -> Floats:
        if self.picks_links:
            return auditor.of_links(of_edges, self.links)
        return auditor.of_nodes(of_edges * (self._ends_among(picks) > 0) if self.element == "subgraph" else of_edges)


def _of_kinds(columns: dict[str, Any], usual: str, kinds: list[str] | None) -> Any:
    """Return a mask of the rows of the wanted kinds, or one truth value for all. Rows without a kind are `usual`."""
    if not kinds or "kind" not in columns:
        return not kinds or usual in kinds
    return np.array(pc.is_in(columns["kind"], value_set=pa.array(kinds)))
