"""LFR graphs with overlapping communities and weights (Lancichinetti and Fortunato 2009).

Where the paper merges communities or rewires until every degree fits, a node here loses the edges that its community
has no room for. Weights are fitted to the strengths by scaling.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from graphdb.api import Floats, Ints

_STRENGTH_EXPONENT = 1.5
_ROUNDS = 50
Edges = set[tuple[int, int]]


def power_law_degrees(rng: np.random.Generator, nodes: int, mean: float, largest: int) -> Ints:
    """Draw degrees from a power law with the exponent −2, whose least degree is chosen to give this mean."""
    lows = np.linspace(0.5, largest - 1e-6, 10_000)
    low = np.interp(mean, np.log(largest / lows) / (1 / lows - 1 / largest), lows)
    return np.maximum(_rounded(rng, 1 / (1 / low - rng.random(nodes) * (1 / low - 1 / largest))), 1)


def power_law_sizes(rng: np.random.Generator, total: int, smallest: int, largest: int) -> Ints:
    """Draw community sizes that add up to `total`, from a power law with the exponent −1.

    What is left over is the last community or, if that would be too small, joins the smallest one.
    """
    possible = np.arange(smallest, largest + 1)
    sizes = rng.choice(possible, total // smallest + 1, p=1 / possible / (1 / possible).sum())
    sizes = sizes[np.cumsum(sizes) <= total]
    if (rest := total - sizes.sum()) >= smallest or not len(sizes):
        return np.append(sizes, rest)
    sizes[sizes.argmin()] += rest
    return sizes


def _rounded(rng: np.random.Generator, values: Floats) -> Ints:
    """Round each value up or down by chance, which keeps the mean."""
    return np.floor(values + rng.random(len(values))).astype(np.int64)


def assign(rng: np.random.Generator, inner: Floats, counts: Ints, sizes: Ints) -> list[dict[int, int]]:
    """Return each community's members, with their degrees in it. The nodes that need the most room choose first.

    `inner` is each node's degree inside its communities, and `counts` how many it belongs to.
    """
    nodes = np.repeat(np.arange(len(inner)), counts)
    needs = _rounded(rng, (inner / counts)[nodes])
    closed = list(np.argsort(sizes))
    places = list[int]()
    members: list[dict[int, int]] = [{} for _ in sizes]
    for at in np.lexsort((rng.random(len(nodes)), -needs)):
        node = int(nodes[at])
        need = int(needs[at])
        while closed and (sizes[closed[-1]] > need or len(places) < counts[node] * sizes[closed[-1]]):
            places += [closed[-1]] * sizes[closed.pop()]
        for place in rng.integers(len(places), size=_ROUNDS):
            if node not in members[places[place]]:
                members[places[place]][node] = min(need, sizes[places[place]] - 1)
                places[place] = places[-1]
                places.pop()
                break
    return members


def inner_edges(rng: np.random.Generator, members: list[dict[int, int]]) -> Edges:
    """Draw the edges inside each community, giving its members their degrees as nearly as possible."""
    edges: Edges = set()
    for degrees in members:
        nodes = np.array([*degrees], np.int64)
        left = np.array([*degrees.values()], np.int64)
        for at in np.argsort(-left, kind="stable"):
            wanted = left[at]
            left[at] = 0
            # The partners that lack most come first, give or take a little, so that few edges are lost.
            for other in np.argsort(-left * rng.uniform(0.5, 1, len(left))):
                if not wanted or not left[other]:
                    break
                if (pair := (int(min(nodes[[at, other]])), int(max(nodes[[at, other]])))) not in edges:
                    edges.add(pair)
                    wanted = wanted - 1
                    left[other] = left[other] - 1
    return edges


def outer_edges(rng: np.random.Generator, degrees: Floats, members: list[dict[int, int]]) -> Edges:
    """Draw the edges between nodes that share no community, with about these degrees."""
    homes: list[set[int]] = [set() for _ in degrees]
    for community, nodes in enumerate(members):
        for node in nodes:
            homes[node].add(community)
    edges: Edges = set()
    ends = np.repeat(np.arange(len(degrees)), _rounded(rng, degrees)).tolist()
    for _ in range(_ROUNDS):
        rng.shuffle(ends)
        pairs = zip(ends[::2], ends[1::2], strict=False)
        ends = ends[len(ends) // 2 * 2 :]
        for first, second in pairs:
            pair = (min(first, second), max(first, second))
            if first == second or pair in edges or homes[first] & homes[second]:
                ends += pair
            else:
                edges.add(pair)
    return edges


def fitted_weights(ends: Ints, is_inner: Any, nodes: int, mixing: float) -> Floats:
    """Return weights that make a node's strength its degree to the power 1.5, with the share `mixing` outside its
    communities.
    """
    strengths = np.bincount(ends.ravel(), minlength=nodes) ** _STRENGTH_EXPONENT
    weights = np.ones(len(ends))
    for kind, share in ((is_inner, 1 - mixing), (~is_inner, mixing)):
        own = ends[kind]
        for _ in range(_ROUNDS):
            reached = np.bincount(own.ravel(), np.repeat(weights[kind], 2), nodes)
            weights[kind] *= np.sqrt((share * strengths[own] / np.maximum(reached[own], 1e-300)).prod(axis=1))
    return weights
