"""Random edge perturbation (Tixier et al. 2018, section 3.2).

A sample edits a copy of the weights, collects new edges in a hash table, and merges the two in sorted order.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from graphdb.api import Floats, Graph, Ints, inlined, kernel
from graphdb.procedures.common.sets import first_above
from graphdb.procedures.common.streams import Stream, below, exponential, new_stream, uniform

_TRIES_PER_EDGE = 100
_GONE = -1.0


@dataclass(frozen=True)
class Perturbation:
    """A way of editing a graph at random. Its fields are the arguments of `perturb_combine` with the same names."""

    add_rate: float
    delete_rate: float
    model: str
    weight_aware: bool

    def sample(self, graph: Graph, seed: int, number: int) -> Graph:
        """Return the perturbed copy with this number."""
        source, target, weights = _sample(*self._recipe(graph), new_stream(seed, number))
        changed: Any = None if graph.weights is None else weights
        return replace(graph, source=source, target=target, weights=changed, edge_columns={}, transient=True)

    def side_by_side(self, graph: Graph, seed: int, first: int, stop: int) -> Graph:
        """Return the copies from `first` to before `stop` as one graph, in which the i-th has the nodes from i·n on."""
        source, target, weights = _side_by_side(*self._recipe(graph), seed, first, stop)
        changed = None if graph.weights is None else weights
        return Graph(pa.nulls(graph.n * (stop - first)), source, target, graph.directed, changed, transient=True)

    def _recipe(self, graph: Graph) -> tuple[Any, Any, Any]:
        """Return what the kernels take: the graph's edges, its lists, and the edits to make."""
        weights = graph.weights_or_ones()
        odds = _odds(graph) if self.model == "cl" else (np.zeros(0), np.zeros(0))
        counts = round(self.delete_rate * graph.m), round(self.add_rate * graph.m)
        step = float(weights.std()) if self.weight_aware and graph.m else 0.0
        lists = tuple(graph.outgoing), tuple(graph.incident), graph.directed
        return (graph.source, graph.target, weights), lists, (*odds, *counts, self.weight_aware, step)


def _odds(graph: Graph) -> tuple[Floats, Floats]:
    """Return running totals for Chung–Lu draws: of nodes by strength, and of edges by the product of their ends'."""
    if "chung_lu" not in graph.memo:
        strength = graph.degrees(weighted=True).astype(float)
        odds = np.cumsum(strength), np.cumsum(strength[graph.source] * strength[graph.target])
        graph.memo["chung_lu"] = odds if strength.any() else (np.zeros(0), np.zeros(0))
    return graph.memo["chung_lu"]


@kernel
def _sample(edges: Any, lists: Any, edits: Any, stream: Stream) -> tuple[Ints, Ints, Floats]:
    source, target, weights = edges
    outgoing, incident, directed = lists
    node_odds, edge_odds, deletions, additions, weight_aware, step = edits
    edited = weights.copy()
    if weight_aware:
        _weaken(stream, edited, edge_odds, deletions, step)
    elif len(edge_odds) and deletions:
        _delete_by_odds(stream, edited, edge_odds, deletions)
    else:
        _delete_uniformly(stream, edited, deletions)
    keys, new = _add(stream, outgoing, incident, directed, weights, edited, node_odds, additions, weight_aware, step)
    start, _, _ = outgoing
    keys, new = _sorted(len(start) - 1, keys, new)
    return _merge(source, target, edited, keys, new)


@kernel
def _side_by_side(edges: Any, lists: Any, edits: Any, seed: int, first: int, stop: int) -> tuple[Ints, Ints, Floats]:
    old_source, _, _ = edges
    outgoing, _, _ = lists
    start, _, _ = outgoing
    _, _, _, additions, _, _ = edits
    n = len(start) - 1
    room = (len(old_source) + additions) * (stop - first)
    size = 0
    sources = np.empty(room, np.int32)
    targets = np.empty(room, np.int32)
    weights = np.empty(room)
    for copy in range(stop - first):
        source, target, weight = _sample(edges, lists, edits, new_stream(seed, first + copy))
        for edge in range(len(source)):
            sources[size] = source[edge] + copy * n
            targets[size] = target[edge] + copy * n
            weights[size] = weight[edge]
            size += 1
    return sources[:size], targets[:size], weights[:size]


@inlined
def _draw(stream: Stream, odds: Floats, count: int) -> int:
    """Draw one of `count` items by the running totals `odds`, or uniformly if those are empty."""
    return first_above(odds, 0, count - 1, uniform(stream) * odds[-1]) if len(odds) else below(stream, count)


@kernel
def _delete_by_odds(stream: Stream, edited: Floats, odds: Floats, count: int) -> None:
    """Mark `count` edges as gone, drawn by their odds without replacement.

    Each edge gets a random key, and the smallest keys go (Efraimidis and Spirakis 2006).
    """
    keys = np.empty(len(odds))
    for edge in range(len(odds)):
        keys[edge] = exponential(stream) / (odds[edge] - (odds[edge - 1] if edge else 0.0))
    last = np.partition(keys, count - 1)[count - 1]
    tied = count - np.count_nonzero(keys < last)  # edges without odds tie at infinity
    for edge in range(len(odds)):
        if keys[edge] < last or (keys[edge] == last and tied):
            edited[edge] = _GONE
            tied -= keys[edge] == last


@kernel
def _delete_uniformly(stream: Stream, edited: Floats, count: int) -> None:
    for last in range(len(edited) - count, len(edited)):  # Floyd's sampling
        edge = below(stream, last + 1)
        edited[last if edited[edge] == _GONE else edge] = _GONE


@kernel
def _weaken(stream: Stream, edited: Floats, odds: Floats, count: int, step: float) -> None:
    for _ in range(count):
        edge = _draw(stream, odds, len(edited))
        edited[edge] = edited[edge] - step if edited[edge] >= step else _GONE


@kernel
def _add(
    stream: Stream,
    outgoing: Any,
    incident: Any,
    directed: bool,
    weights: Floats,
    edited: Floats,
    odds: Floats,
    count: int,
    weight_aware: bool,
    step: float,
) -> tuple[Ints, Floats]:
    """Return new edges as keys `source << 32 | target`, with their weights.

    With `weight_aware`, an old edge that is drawn is strengthened in `edited`.
    """
    start, neighbors, edges = outgoing
    n = len(start) - 1
    keys = np.empty(count, np.int64)
    new = np.empty(count)
    table = np.full(2 * count + 1, -1, np.int32)
    made = done = 0
    for _ in range(_TRIES_PER_EDGE * count):  # bounded, since a dense graph may have too few free pairs
        if done == count:
            break
        u, v = _draw(stream, odds, n), _draw(stream, odds, n)
        if u == v:
            continue
        if u > v and not directed:
            u, v = v, u
        slot = first_above(neighbors, start[u], start[u + 1], v) - 1
        if slot >= start[u] and neighbors[slot] == v:
            if weight_aware:
                edited[edges[slot]] = max(edited[edges[slot]], 0.0) + step
                done += 1
            continue
        key = u << 32 | v
        cell = (u * 1_000_003 + v * 7919) % len(table)
        while table[cell] >= 0 and keys[table[cell]] != key:
            cell = (cell + 1) % len(table)
        if table[cell] < 0:
            table[cell] = made
            keys[made] = key
            new[made] = _nearby_weight(stream, incident, weights, u, v)
            made = made + 1
            done = done + 1
        elif weight_aware:
            new[table[cell]] += step
            done += 1
    return keys[:made], new[:made]


@inlined
def _nearby_weight(stream: Stream, incident: Any, weights: Floats, u: int, v: int) -> float:
    """Draw the weight of a random edge at u or v or, if neither has one, of any edge."""
    start, _, edges = incident
    at_u = start[u + 1] - start[u]
    at_v = start[v + 1] - start[v]
    if at_u + at_v == 0:
        return weights[below(stream, len(weights))]
    pick = below(stream, at_u + at_v)
    return weights[edges[start[u] + pick if pick < at_u else start[v] + pick - at_u]]


@kernel
def _sorted(n: int, keys: Ints, values: Floats) -> tuple[Ints, Floats]:
    """Sort keys and their values by radix: first by target, and then by source."""
    for shift in (0, 32):
        place = np.zeros(n + 1, np.int32)
        by_key = np.empty_like(keys)
        by_value = np.empty_like(values)
        for key in keys:
            place[(key >> shift & 0xFFFFFFFF) + 1] += 1
        for node in range(n):
            place[node + 1] += place[node]
        for i in range(len(keys)):
            node = keys[i] >> shift & 0xFFFFFFFF
            by_key[place[node]] = keys[i]
            by_value[place[node]] = values[i]
            place[node] += 1
        keys = by_key
        values = by_value
    return keys, values


@kernel
def _merge(source: Ints, target: Ints, edited: Floats, keys: Ints, new: Floats) -> tuple[Ints, Ints, Floats]:
    """Merge the old edges that are not gone with the new ones, in sorted order."""
    room = len(source) + len(keys)
    sources = np.empty(room, np.int32)
    targets = np.empty(room, np.int32)
    weights = np.empty(room)
    size = added = 0
    for edge in range(len(source) + 1):
        while added < len(keys) and (edge == len(source) or keys[added] < np.int64(source[edge]) << 32 | target[edge]):
            sources[size] = keys[added] >> 32
            targets[size] = keys[added] & 0xFFFFFFFF
            weights[size] = new[added]
            size = size + 1
            added = added + 1
        if edge < len(source):
            sources[size] = source[edge]
            targets[size] = target[edge]
            weights[size] = edited[edge]
            size += edited[edge] >= 0
    return sources[:size], targets[:size], weights[:size]
