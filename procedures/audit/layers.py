"""Embeds a network of networks in a plain graph (Ni et al. 2014; Wang et al. 2020, section 3.2).

A node has a copy in each layer where it has an edge. A holds the layers, and Y joins a node's copies as strongly as the
main network joins their layers. The ranked graph is A + coupling · Y.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import pyarrow as pa

from graphdb.api import Context, Graph, GraphDBError, Ints, UndefinedError, UsageError, suggest
from graphdb.procedures.audit.network import AuditedGraph, Links, sorted_graph
from graphdb.procedures.common.spectrum import spectral_radius

_STABLE = 0.99


def embed(
    graph: Graph, context: Context, main: pa.Table | None, coupling: float | None, unnormalized: bool
) -> AuditedGraph:
    """Return the graph to rank, with a node for each copy, and the main network's links between the layers."""
    labels = pa.array([*graph.layers], pa.string())
    layers = [*graph.layers.values()]
    if not layers:
        raise UndefinedError("The graph has no edges, and so no layers; load some first.")
    members = [np.flatnonzero(layer.degrees()) for layer in layers]
    offsets = np.cumsum([0, *map(len, members)])

    def copies(layer: int, nodes: Ints) -> Ints:
        return offsets[layer] + np.searchsorted(members[layer], nodes)

    within = [
        (copies(i, one.source), copies(i, one.target), one.weights_or_ones(), np.full(one.m, -1))
        for i, one in enumerate(layers)
    ]
    between = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros(0, int))]
    pairs: list[tuple[int, int]] = []
    for (i, j), strength in _main_network([*graph.layers], members, main).items():
        common = np.intersect1d(members[i], members[j], assume_unique=True)
        if strength and len(common):
            ends = copies(i, common), copies(j, common)
            ways = [ends, ends[::-1]] if graph.directed else [ends]
            for first, second in ways:
                between.append((first, second, np.full(len(common), strength), np.full(len(common), len(pairs))))
            pairs.append((i, j))
    inner, outer = ([*map(np.concatenate, zip(*part, strict=True))] for part in (within, between))
    of_layers, of_main = (
        spectral_radius(sorted_graph(offsets[-1], s, t, w, graph.directed)[0]) for s, t, w, _ in (inner, outer)
    )
    balanced = (of_layers or 1) / (of_main or 1)
    outer[2] = outer[2] * (coupling or balanced)
    source, target, weights, pair = (np.concatenate(both) for both in zip(inner, outer, strict=True))
    embedded, order = sorted_graph(offsets[-1], source, target, weights, graph.directed)
    original = np.concatenate(members)
    layer_of = labels.take(np.repeat(np.arange(len(layers)), np.diff(offsets)))
    links = {
        "kind": pa.array(["edge", "cross_layer"]).take((pair[order] >= 0).astype(int)),
        "layer": layer_of.take(embedded.source),
        "source": original[embedded.source],
        "target_layer": layer_of.take(embedded.target),
        "target": original[embedded.target],
    }
    first, second = (labels.take(pa.array([one[end] for one in pairs], pa.int64())) for end in (0, 1))
    main_links = Links({"source": first, "target": second}, pair[order], coupling or balanced)
    network = AuditedGraph(embedded, original, {"layer": layer_of, "node": original}, Links(links), main_links)
    if unnormalized and of_layers:
        # The paper gives A and Y an eigenvalue of 1/2 each, which reaches 1 where their eigenvectors agree.
        if 0.5 / of_layers * spectral_radius(embedded) < _STABLE:
            return replace(network, attenuation=0.5 / of_layers)
        context.note(
            "The paper's factor would all but diverge on these layers, so half of the largest safe one is used."
        )
    return network


def _main_network(labels: list[str], members: Sequence[Ints], main: pa.Table | None) -> dict[tuple[int, int], float]:
    """Return the strength between pairs of layers: as `main` gives it, or else the Jaccard overlap of their nodes."""
    if main is None:
        pairs = [*combinations(range(len(labels)), 2)]
        common = [len(np.intersect1d(members[i], members[j], assume_unique=True)) for i, j in pairs]
        return {
            (i, j): both / max(len(members[i]) + len(members[j]) - both, 1)
            for (i, j), both in zip(pairs, common, strict=True)
        }
    if main.num_columns not in (2, 3):
        raise UsageError("main needs two columns of layers and, if you like, a third of weights; select just those.")
    strengths: dict[tuple[int, int], float] = {}
    for first, second, *weight in zip(*(column.to_pylist() for column in main.columns), strict=True):
        for label in {str(first), str(second)} - set(labels):
            raise GraphDBError(f"main names {label!r}, which is no layer; {suggest(label, labels)}")
        if weight and (isinstance(weight[0], str | None) or not weight[0] >= 0):
            raise GraphDBError(f"main joins {first!r} and {second!r} by {weight[0]!r}; give a number of 0 or more.")
        i, j = sorted((labels.index(str(first)), labels.index(str(second))))
        if i != j:
            strengths[i, j] = max(strengths.get((i, j), 0), float(weight[0]) if weight else 1.0)
    return dict(sorted(strengths.items()))
