"""Eigenvector centrality on a graph with any components, as the limit of iterating from equal scores.

The strong components with the largest eigenvalue lead. Scores flow on from them along the edges, and one that is fed
by another outgrows it, so only the longest chains of leaders keep a score (Rothblum 1975). A node's `level` is the
number of leaders on such a chain up to it. Scores are kept as logarithms, since they can grow along a path.
"""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from graphdb.api import Context, Floats, Graph, Ints, kernel
from graphdb.procedures.common.iteration import iterate
from graphdb.procedures.common.krylov import Product, sum_of_walks
from graphdb.procedures.common.perron import DENSE_UP_TO, Limits, Perron, is_cheap_to_factor, perron, solve_shifted

_TIE = 1e-11


class _Components:
    """Cuts components out of a graph, each in time of its own size."""

    def __init__(self, graph: Graph, component: Ints) -> None:
        self.graph = graph
        self.component = component.astype(np.int32)
        self.count = int(component.max()) + 1
        self.start = np.concatenate([[0], np.cumsum(np.bincount(component))])
        self.nodes = np.argsort(self.component, kind="stable")
        self.place = np.empty(graph.n, np.int32)
        self.place[self.nodes] = np.arange(graph.n) - self.start[self.component[self.nodes]]

    def members(self, one: int) -> Ints:
        return self.nodes[self.start[one] : self.start[one + 1]]

    def subgraph(self, one: int) -> Graph:
        if self.count == 1:
            return self.graph
        members = self.members(one)
        weights = self.graph.weights
        source, target, edges = _inner_edges(
            *self.graph.outgoing, self.graph.directed, self.component, self.place, members
        )
        return Graph(
            pa.nulls(len(members)), source, target, self.graph.directed, None if weights is None else weights[edges]
        )

    def bounds(self) -> Floats:
        """Bound each component's eigenvalue from above, by the most weight that one of its nodes gets from within."""
        graph = self.graph
        if graph.directed:
            is_inner = self.component[graph.source] == self.component[graph.target]
            strength = np.bincount(graph.target, graph.weights_or_ones() * is_inner, graph.n)
        else:
            strength = graph.degrees(weighted=True)
        return np.asarray(np.maximum.reduceat(strength[self.nodes], self.start[:-1]), float)


def leading_vector(graph: Graph, component: Ints, context: Context, limits: Limits) -> Floats:
    """Return the scores, scaled to length 1.

    The graph must have a cycle, and no edge of weight 0. `component` numbers the strong components.
    """
    components = _Components(graph, component)
    value, leaders = _find_leaders(components, context, limits)
    if graph.directed and components.count > 1:
        logs = _flow(components, value, leaders, context, limits)
        scores = np.exp(logs - logs.max())
    else:
        scores = np.zeros(graph.n)
        for one, found in leaders.items():
            vector = np.exp(found.logs - found.logs.max())
            scores[components.members(one)] = vector * (vector.sum() / (vector @ vector))
    return np.asarray(scores / np.linalg.norm(scores))


def _find_leaders(components: _Components, context: Context, limits: Limits) -> tuple[float, dict[int, Perron]]:
    """Return the largest eigenvalue, and the components that have it, each with its eigenvector."""
    bounds = components.bounds()
    best = 0.0
    found: dict[int, Perron] = {}
    by_shape: dict[bytes, Perron] = {}  # small components repeat
    for one in np.argsort(-bounds, kind="stable").tolist():
        if bounds[one] < best * (1 - _TIE):
            break
        context.check()
        inner = components.subgraph(one)
        if inner.n > DENSE_UP_TO:
            found[one] = perron(inner, context, limits)
        else:
            shape = inner.source.tobytes() + inner.target.tobytes() + inner.weights_or_ones().tobytes()
            found[one] = by_shape[shape] = by_shape.get(shape) or perron(inner, context, limits)
        best = max(best, found[one].value)
    return best, {one: pair for one, pair in found.items() if pair.value >= best * (1 - _TIE)}


def _flow(
    components: _Components, value: float, leaders: dict[int, Perron], context: Context, limits: Limits
) -> Floats:
    """Pass scores downstream from the leaders, component by component, and return their logarithms."""
    graph = components.graph
    start, senders, edges = graph.incoming
    gains = np.log(graph.weights_or_ones()[edges]) - np.log(value)
    logs = np.full(graph.n, -np.inf)
    level = np.zeros(graph.n, np.int32)
    # The equal scores of the start matter only for sharing between several leaders.
    initial = 0.0 if len(leaders) > 1 else -np.inf
    order = _downstream_order(*graph.outgoing[:2], components.component, components.start, components.nodes)
    lists = (start, senders, gains, components.component, components.start, components.nodes)
    done = 0
    while (done := _receive(*lists, order, done, initial, logs, level)) < len(order):
        context.check()
        one = int(order[done])
        done = done + 1
        members = components.members(one)
        received = logs[members]
        if one in leaders:
            logs[members] = leaders[one].logs
            level[members] = level[members] + 1
            if len(leaders) > 1:
                inner = components.subgraph(one)
                reverse = Graph.from_edges(inner.names, inner.target, inner.source, inner.weights, directed=True)
                left = perron(reverse, context, limits).logs
                logs[members] += np.logaddexp.reduce(left + received) - np.logaddexp.reduce(left + leaders[one].logs)
        elif (most := received.max()) > -np.inf:
            with np.errstate(divide="ignore"):
                logs[members] = most + np.log(
                    _echoes(components.subgraph(one), value, np.exp(received - most), context, limits)
                )
    return np.where(level == level.max(), logs, -np.inf)


def _echoes(graph: Graph, value: float, received: Floats, context: Context, limits: Limits) -> Floats:
    """Solve x = received + Aᵀx / value, in a component whose own eigenvalue is smaller."""
    if graph.n <= DENSE_UP_TO or is_cheap_to_factor(graph):
        solved = solve_shifted(graph.matrix().T / value, 1.0, received)
        if solved is not None and np.isfinite(solved).all():
            return solved
    product = Product(graph, context)
    x, spent = sum_of_walks(
        product, np.full(graph.n, 1 / value), received, limits.tolerance / 100, limits.max_iterations
    )

    def advance(steps: int) -> bool:
        for _ in range(steps):
            before = x.copy()
            x[:] = received + product(x / value)
            if np.abs(x - before).sum() < limits.tolerance * x.sum() < np.inf:
                return True
        return False

    iterate(limits.name, graph, context, limits.max_iterations, advance, spent)
    return x


@kernel
def _inner_edges(
    start: Ints, neighbors: Ints, edges: Ints, directed: bool, component: Ints, place: Ints, members: Ints
) -> tuple[Ints, Ints, Ints]:
    most = 0
    for node in members:
        most += start[node + 1] - start[node]
    source = np.empty(most, np.int32)
    target = np.empty(most, np.int32)
    kept = np.empty(most, np.int32)
    size = 0
    for node in members:
        for slot in range(start[node], start[node + 1]):
            other = neighbors[slot]
            if component[other] == component[node] if directed else other > node:
                source[size] = place[node]
                target[size] = place[other]
                kept[size] = edges[slot]
                size += 1
    return source[:size], target[:size], kept[:size]


@kernel
def _downstream_order(start: Ints, neighbors: Ints, component: Ints, first: Ints, nodes: Ints) -> Ints:
    """Order the components so that each comes after all that have an edge to it (Kahn 1962)."""
    waiting = np.zeros(len(first) - 1, np.int64)
    order = np.empty(len(first) - 1, np.int64)
    size = 0
    for node in range(len(component)):
        for other in neighbors[start[node] : start[node + 1]]:
            waiting[component[other]] += component[other] != component[node]
    for one in range(len(order)):
        if not waiting[one]:
            order[size] = one
            size += 1
    for done in range(len(order)):
        one = order[done]
        for node in nodes[first[one] : first[one + 1]]:
            for other in neighbors[start[node] : start[node + 1]]:
                if component[other] != one:
                    waiting[component[other]] -= 1
                    if not waiting[component[other]]:
                        order[size] = component[other]
                        size += 1
    return order


@kernel
def _receive(
    start: Ints,
    senders: Ints,
    gains: Floats,
    component: Ints,
    first: Ints,
    nodes: Ints,
    order: Ints,
    done: int,
    initial: float,
    logs: Floats,
    level: Ints,
) -> int:
    """Give each component, from place `done` in `order` on, what its senders of the highest level send.

    Stop after the first component that has several nodes, and return its place, so that the caller can solve it.
    """
    for place in range(done, len(order)):
        one = order[place]
        highest = 0
        members = nodes[first[one] : first[one + 1]]
        for node in members:
            for sender in senders[start[node] : start[node + 1]]:
                highest = max(highest, level[sender])
        for node in members:
            total = initial if highest == 0 else -np.inf
            for slot in range(start[node], start[node + 1]):
                sender = senders[slot]
                if component[sender] != one and level[sender] == highest and logs[sender] > -np.inf:
                    total = np.logaddexp(total, logs[sender] + gains[slot])
            logs[node] = total
            level[node] = highest
        if len(members) > 1:
            return place
    return len(order)
