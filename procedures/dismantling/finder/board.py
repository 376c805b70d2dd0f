"""What FINDER's network sees: the remains of one or more graphs, side by side."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from graphdb.api import Floats, Graph, Ints, kernel

KEPT = np.iinfo(np.int32).max
"""The turn of a node that has not been removed."""


class Graphs(NamedTuple):
    """Undirected graphs, a row each. A row with fewer edges than the longest is filled up with self-loops."""

    source: Ints
    target: Ints
    sizes: Ints

    @classmethod
    def of(cls, graph: Graph) -> Graphs:
        """Wrap one graph as a single row."""
        return cls(graph.source[None], graph.target[None], np.array([graph.n]))

    def rows(self, chosen: Any) -> Graphs:
        """Return the chosen graphs."""
        return Graphs(self.source[chosen], self.target[chosen], self.sizes[chosen])


@dataclass(frozen=True)
class Board:
    """The network's input.

    Its places are the nodes that still have an edge, graph after graph, and then one virtual node for each graph.
    """

    owner: Ints
    """The graph of each real place."""
    node: Ints
    """The node number of each real place, within its graph."""
    hearing: Any
    """A sparse matrix of ones: a node hears its neighbours, and a virtual node all nodes of its graph."""
    figures: Floats
    """For each graph: the shares of nodes and of edges removed, the density of two-hop paths, and a constant."""

    @classmethod
    def of(cls, graphs: Graphs, removed: Any) -> Board:
        """Build the board of what remains. `removed` is a mask with a row for each graph and a column for each node."""
        from scipy.sparse import csr_matrix

        count, width = removed.shape
        offset = width * np.arange(count)[:, None]
        source = graphs.source + offset
        target = graphs.target + offset
        gone = removed.ravel()
        proper = source != target
        left = proper & ~gone[source] & ~gone[target]
        ends = np.concatenate([source[left], target[left]])
        degree = np.bincount(ends, minlength=count * width)
        owner, node = np.divmod(np.flatnonzero(degree), width)
        place = np.cumsum(degree > 0) - 1
        real = len(node)
        listeners = np.concatenate([place[ends], real + owner])
        speakers = np.concatenate([place[target[left]], place[source[left]], np.arange(real)])
        hearing = csr_matrix((np.ones(len(speakers), np.float32), (listeners, speakers)), shape=(real + count,) * 2)
        figures = [
            removed.sum(1) / graphs.sizes,
            1 - left.sum(1) / np.maximum(proper.sum(1), 1),
            (degree * (degree - 1) / 2).reshape(count, width).sum(1) / graphs.sizes.astype(float) ** 2,
            np.ones(count),
        ]
        return cls(owner, node, hearing, np.stack(figures, 1).astype(np.float32))

    def heard(self, vectors: Floats) -> Floats:
        """Return `hearing @ vectors`: for each place, the sum of the vectors that it hears."""
        return _sums(self.hearing.indptr, self.hearing.indices, vectors)

    def told(self, vectors: Floats) -> Floats:
        """Return `hearing.T @ vectors`. Neighbours hear each other, and nobody hears a virtual node."""
        sums = self.heard(vectors)
        real = len(self.node)
        sums[:real] += vectors[real + self.owner]
        sums[real:] = 0
        return sums

    def spread(self, values: Floats, width: int) -> Floats:
        """Lay out values of the real places as a row for each graph, with minus infinity for the other nodes."""
        table = np.full((len(self.figures), width), -np.inf, values.dtype)
        table[self.owner, self.node] = values
        return table


@kernel
def _sums(start: Ints, speakers: Ints, vectors: Floats) -> Floats:
    sums = np.zeros_like(vectors)
    for place in range(len(vectors)):
        total = sums[place]
        for slot in range(start[place], start[place + 1]):
            vector = vectors[speakers[slot]]
            for i in range(len(total)):
                total[i] += vector[i]
    return sums
