"""Random graph models."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
import pyarrow as pa

from graphdb.api import Between, Ints, Positive, kernel
from graphdb.generate import overlapping
from graphdb.generate.sample import MAX_ROWS, Sample, Size
from graphdb.graph.networkit import seeded_networkit
from graphdb.runtime.errors import LimitError, UsageError

_MOST_OVERLAPPING = 200_000
Share = Annotated[float, Between(0, 1, open_high=True)]


def erdos_renyi(rng: np.random.Generator, nodes: Size = 1000, degree: Positive = 6, directed: bool = False) -> Sample:
    """Exactly nodes · degree / 2 edges, drawn uniformly (Erdős and Rényi 1959)."""
    edges = _edge_count(nodes, degree)
    pairs = nodes * (nodes - 1) // (1 if directed else 2)
    if edges > pairs:
        raise UsageError(f"{nodes:,} nodes cannot have a mean degree of {degree:g}; lower --degree.")
    drawn = rng.choice(pairs, edges, replace=False, shuffle=False)
    # Pair k joins a node to the one a given number of places on, around a ring.
    source = drawn % nodes
    return _sample(nodes, source, (source + 1 + drawn // nodes) % nodes, directed)


def preferential_attachment(rng: np.random.Generator, nodes: Size = 1000, degree: Positive = 6) -> Sample:
    """Each new node joins degree / 2 older ones, chosen in proportion to their degree (Barabási and Albert 1999)."""
    links = max(1, round(degree / 2))
    if links >= nodes:
        raise UsageError(f"{nodes:,} nodes cannot have a mean degree of {degree:g}; lower --degree.")
    _edge_count(nodes, degree)
    source, target = _attach(nodes, links, int(rng.integers(2**31)))
    return _sample(nodes, source, target, False)


def forest_fire(rng: np.random.Generator, nodes: Size = 1000, forward: Share = 0.37, backward: Share = 0.32) -> Sample:
    """Each new node links to all that a fire from a random node burns (Leskovec, Kleinberg and Faloutsos 2007).

    The fire takes a geometric number of out-links with mean f / (1 - f), and of in-links likewise with f · backward.
    """
    source, target, whole = _burn(nodes, forward, forward * backward, MAX_ROWS // 10, int(rng.integers(2**31)))
    if not whole:
        raise LimitError(f"The fire made over {MAX_ROWS // 10:,} edges; lower --forward or --nodes.")
    return _sample(nodes, source, target, True)


def lfr(
    rng: np.random.Generator,
    nodes: Size = 1000,
    degree: Positive = 10,
    mixing: Share = 0.2,
    overlapping_nodes: Annotated[int, Between(0)] | None = None,
    memberships: Annotated[int, Between(2, 20)] | None = None,
    weight_mixing: Share | None = None,
    max_degree: Size | None = None,
    min_community: Size | None = None,
    max_community: Size | None = None,
) -> Sample:
    """Planted communities with power-law degrees and sizes (Lancichinetti, Fortunato and Radicchi 2008).

    With any option after `mixing` it is the model of Lancichinetti and Fortunato (2009), whose communities may overlap.
    """
    _edge_count(nodes, degree)
    largest = min(round(5 * degree), nodes // 3)
    if memberships and overlapping_nodes is None:
        raise UsageError("--memberships is for the overlapping nodes; say how many they are with --overlapping-nodes.")
    if any(one is not None for one in (overlapping_nodes, weight_mixing, max_degree, min_community, max_community)):
        largest = max_degree or largest
        communities_per_node = memberships or 2
        overlapping_count = overlapping_nodes or 0
        most = max_community or min(2 * largest, nodes // communities_per_node)
        least = min_community or max(min(round(2 * degree), most), 2)
        for holds, need in (
            (nodes <= _MOST_OVERLAPPING, f"at most {_MOST_OVERLAPPING:,} --nodes"),
            (degree < largest, f"--degree ({degree:g}) below --max-degree ({largest})"),
            (largest < nodes, f"--max-degree ({largest}) below --nodes ({nodes})"),
            (least <= most, f"--min-community ({least}) no larger than --max-community ({most})"),
            (
                most * communities_per_node <= nodes,
                f"--max-community ({most}) no larger than --nodes / --memberships ({nodes // communities_per_node})",
            ),
            (overlapping_count <= nodes, f"no more --overlapping-nodes ({overlapping_count}) than --nodes ({nodes})"),
        ):
            if not holds:
                raise UsageError(f"No LFR graph has these settings; it needs {need}.")
        degrees = overlapping.power_law_degrees(rng, nodes, degree, largest)
        counts = np.where(rng.permutation(nodes) < overlapping_count, communities_per_node, 1)
        return _overlapping_lfr(rng, degrees, counts, (least, most), mixing, weight_mixing)
    with seeded_networkit(int(rng.integers(2**31))) as networkit:
        generator = networkit.generators.LFRGenerator(nodes)
        try:
            generator.generatePowerlawDegreeSequence(round(degree), largest, -2)
            generator.generatePowerlawCommunitySizeSequence(min(round(2 * degree), largest), 2 * largest, -1)
            generator.setMu(mixing)
            ends = np.array(list(generator.generate().iterEdges()), np.int64).reshape(-1, 2)
        except RuntimeError as error:
            raise UsageError(f"No LFR graph has these settings ({error}); raise --nodes or lower --degree.") from None
        return _sample(
            nodes, ends[:, 0], ends[:, 1], False, community=np.array(generator.getPartition().getVector()) + 1
        )


def _overlapping_lfr(
    rng: np.random.Generator,
    degrees: Ints,
    counts: Ints,
    sizes: tuple[int, int],
    mixing: float,
    weight_mixing: float | None,
) -> Sample:
    members = overlapping.assign(
        rng, (1 - mixing) * degrees, counts, overlapping.power_law_sizes(rng, int(counts.sum()), *sizes)
    )
    inner = np.array(sorted(overlapping.inner_edges(rng, members)), np.int64).reshape(-1, 2)
    outer = overlapping.outer_edges(
        rng, np.bincount(inner.ravel(), minlength=len(degrees)) * mixing / (1 - mixing), members
    )
    ends = np.concatenate([inner, np.array(sorted(outer), np.int64).reshape(-1, 2)])
    sample = _sample(len(degrees), ends[:, 0], ends[:, 1], False)
    rows = sample.rows
    if weight_mixing is not None:
        weights = overlapping.fitted_weights(ends, np.arange(len(ends)) < len(inner), len(degrees), weight_mixing)
        rows = rows.append_column("weight", pa.array(weights))
    planted = [
        {"community": at + 1, "node": str(node + 1)} for at, nodes in enumerate(members) for node in sorted(nodes)
    ]
    return replace(sample, rows=rows, planted=pa.Table.from_pylist(planted))


def _edge_count(nodes: int, degree: float) -> int:
    if (edges := round(nodes * degree / 2)) > MAX_ROWS:
        raise LimitError(f"That makes {edges:,} edges, and the limit is {MAX_ROWS:,}; lower --nodes or --degree.")
    return edges


def _sample(nodes: int, source: Ints, target: Ints, directed: bool, **attributes: Any) -> Sample:
    rows = pa.table({"source": source + 1, "target": target + 1})
    return Sample(rows, pa.table({"node": np.arange(1, nodes + 1), **attributes}), {"directed": directed})


@kernel
def _attach(nodes: int, links: int, seed: int) -> tuple[Ints, Ints]:
    """Return the sources and targets of preferential attachment, with `links` edges for each new node.

    A uniform draw among the ends of earlier edges is a draw by degree (Batagelj and Brandes 2005).
    """
    np.random.seed(seed)
    ends = np.empty(2 * links * (nodes - links), np.int64)
    chosen_by = np.zeros(nodes, np.int64)
    size = 0
    for node in range(links, nodes):
        earlier = size
        while size < earlier + 2 * links:
            other = ends[np.random.randint(0, earlier)] if earlier else size // 2
            if chosen_by[other] != node:
                chosen_by[other] = node
                ends[size] = node
                ends[size + 1] = other
                size += 2
    return ends[0::2], ends[1::2]


@kernel
def _burn(nodes: int, forward: float, backward: float, limit: int, seed: int) -> tuple[Ints, Ints, bool]:
    """Return the sources and targets of a forest fire, and False if it had to stop to stay within `limit` edges."""
    np.random.seed(seed)
    # Edges come in order of their source, so out-links are a range; in-links are chained through `previous`.
    source = np.empty(limit, np.int32)
    target = np.empty(limit, np.int32)
    previous = np.empty(limit, np.int32)
    start = np.zeros(nodes + 1, np.int64)
    latest = np.full(nodes, -1, np.int32)
    burnt_by = np.zeros(nodes, np.int64)
    fuel = np.empty(nodes, np.int32)
    size = 0
    for node in range(1, nodes):
        if size + node > limit:
            return source[:size], target[:size], False
        target[size] = np.random.randint(0, node)
        burnt_by[target[size]] = node
        at = size
        size = size + 1
        while at < size:
            for outward in (True, False):
                wanted = np.random.geometric(1 - (forward if outward else backward)) - 1
                found = 0
                edge = start[target[at]] if outward else latest[target[at]]
                while wanted and (edge < start[target[at] + 1] if outward else edge >= 0):
                    fuel[found] = target[edge] if outward else source[edge]
                    found += burnt_by[fuel[found]] != node
                    edge = edge + 1 if outward else previous[edge]
                for i in range(min(wanted, found)):
                    pick = np.random.randint(i, found)
                    target[size] = fuel[pick]
                    fuel[pick] = fuel[i]
                    burnt_by[target[size]] = node
                    size = size + 1
            at += 1
        for edge in range(start[node], size):
            source[edge] = node
            previous[edge] = latest[target[edge]]
            latest[target[edge]] = edge
        start[node + 1] = size
    return source[:size], target[:size], True
