"""Community detection. The overlapping methods share one frame: make blocks, group them by a rule, unite each group."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np

from graphdb.api import Between, Context, Count, Graph, Ints, Memory, Parts, Positive, UsageError, procedure
from graphdb.procedures.common.sets import Sets
from graphdb.procedures.common.spectrum import without_zero_weights
from graphdb.procedures.communities import hub_masks
from graphdb.procedures.communities.cliques import MAX_CLIQUES, maximal_cliques
from graphdb.procedures.communities.hubs import choose_hubs, hub_blocks, join_by_hubs
from graphdb.procedures.communities.overlap import join_by_overlap
from graphdb.procedures.communities.partitions import block_model, leiden, modularity

Method = Literal["hub_percolation", "clique_percolation", "clique_overlap", "leiden", "sbm", "nested_sbm"]
HubStrategy = Literal["median", "mean", "weighted_mean"]
CliqueSize = Annotated[int, Between(2, 10_000)]
BLOCK_MODELS = ("sbm", "nested_sbm")
PARTITION_METHODS = ("leiden", *BLOCK_MODELS)
_MANY_MEMBERSHIPS = 500
_DEFAULT_K = {"hub_percolation": 2, "clique_percolation": 3, "clique_overlap": 4}


def detection_memory(arguments: Mapping[str, Any], graphs: int = 1) -> Memory:
    """Return the memory that detection needs, apart from the cliques, which `max_cliques` bounds."""
    if arguments["method"] in PARTITION_METHODS:
        return Memory(per_edge=112 * graphs, per_node=120 * graphs, advice="use method := 'hub_percolation'")
    return Memory(per_edge=36 * graphs, per_node=40 * graphs, thread_per_node=4)


def detection_backends(arguments: Mapping[str, Any]) -> tuple[str]:
    """Return the one backend of the chosen method. Only the block models run on graph-tool."""
    return ("graph_tool",) if arguments["method"] in BLOCK_MODELS else ("native",)


@procedure(
    "community: BIGINT, node, is_hub: BOOLEAN",
    parts={
        "summary": "communities: BIGINT, mean_overlap: DOUBLE, hub_share: DOUBLE, left_out_share: DOUBLE, "
        "mean_size: DOUBLE, largest: BIGINT, modularity: DOUBLE"
    },
    memory=detection_memory,
    backends=detection_backends,
)
def communities(
    graph: Graph,
    context: Context,
    method: Method = "hub_percolation",
    k: CliqueSize | None = None,
    hubs: HubStrategy = "median",
    q: Positive = 1.0,
    overlap: Count = 2,
    weight_threshold: float | None = None,
    resolution: Positive = 1.0,
    min_size: Count = 1,
    max_cliques: Count = MAX_CLIQUES,
    level: Count = 1,
) -> Parts:
    """The groups of nodes that are linked more among themselves than to the rest.

    Communities count from 1, largest first. The clique methods, including the default, may put a node in several or
    none. Only block models keep directions. In `summary`, `mean_overlap` is memberships per node, and shares are of all
    nodes. `modularity` is undirected, at resolution 1, with left-out nodes alone; NULL if communities overlap. (Bóta
    2014; Palla et al. 2005; Traag, Waltman and van Eck 2019; Peixoto 2014)

    Args:
        method: 'hub_percolation' grows communities around cliques of hubs. 'clique_percolation' joins k-cliques sharing
            k − 1 nodes, 'clique_overlap' those sharing `overlap`. 'leiden' maximises modularity. With graph-tool, 'sbm'
            fits a degree-corrected block model, and 'nested_sbm' a hierarchy, which finds smaller blocks in large
            graphs.
        k: Clique size. Omitted: 2 for hub percolation, 3 for clique percolation, 4 for clique overlap.
        hubs: A hub's clique count reaches its neighbourhood's 'median', or `q` times its 'mean'. 'weighted_mean' first
            multiplies counts by strength.
        q: Lower makes more hubs, with 'mean' and 'weighted_mean'.
        overlap: Nodes that cliques must share, for 'clique_overlap'.
        weight_threshold: Leave out lighter edges. Needs `weight`.
        resolution: Higher makes smaller communities, for 'leiden'.
        min_size: Leave out smaller communities.
        max_cliques: Refuse more cliques than this.
        level: For 'nested_sbm'; 1 is finest. A note counts each level's blocks.

    Example:
        SELECT community, list(node ORDER BY node::INT) AS members FROM communities('karate') GROUP BY ALL ORDER BY ALL
    """
    detector = Detector(method, k, hubs, q, overlap, weight_threshold, resolution, min_size, max_cliques, level)
    found, is_hub = detector.detect(graph, context)
    if not found.total and method not in PARTITION_METHODS:
        context.note("Where too few cliques overlap, no community is found; 'leiden' needs no cliques.")
    elif found.total:
        note_if_most_are_left_out(found, graph.n, context)
        if (most := np.bincount(found.members).max()) > _MANY_MEMBERSHIPS:
            context.note(
                f"A node is in {most:,} communities, so many of them are nearly alike; try another k, or method := 'leiden'."
            )
    return Parts(
        {"community": found.owners + 1, "node": found.members, "is_hub": is_hub[found.members]},
        summary=lambda: {
            "communities": found.total,
            "mean_overlap": len(found.members) / graph.n,
            "hub_share": is_hub.mean(),
            "left_out_share": np.mean(np.bincount(found.members, minlength=graph.n) == 0),
            "mean_size": len(found.members) / (found.total or np.nan),
            "largest": found.sizes.max(initial=0),
            "modularity": _modularity(graph, found),
        },
    )


def note_if_most_are_left_out(found: Sets, n: int, context: Context) -> None:
    """Tell the user if over half of the n nodes are in no community."""
    if 2 * np.count_nonzero(np.bincount(found.members)) < n:
        context.note("Most nodes are in no community; method := 'leiden', with min_size 1, places every node.")


def _modularity(graph: Graph, found: Sets) -> float:
    if np.bincount(found.members, minlength=1).max() > 1:
        return np.nan
    labels = np.arange(graph.n) + found.total
    labels[found.members] = found.owners
    return modularity(graph.undirected(), labels)


@dataclass(frozen=True)
class Detector:
    """A method of community detection with its settings, which are the arguments of `communities`."""

    method: str = "hub_percolation"
    k: int | None = None
    hubs: str = "median"
    q: float = 1.0
    overlap: int = 2
    weight_threshold: float | None = None
    resolution: float = 1.0
    min_size: int = 1
    max_cliques: int = MAX_CLIQUES
    level: int = 1

    def detect(self, graph: Graph, context: Context, start: Ints | None = None) -> tuple[Sets, Any]:
        """Return the communities in their final order, and a mask of the hubs. Leiden may `start` from given labels."""
        is_hub = np.zeros(graph.n, bool)
        graph = self._prepared(graph, context)
        if not graph.n:
            return Sets.joined([]), is_hub
        if self.method == "leiden":
            found = Sets.of_pairs(0, leiden(graph, context, self.resolution, start), np.arange(graph.n))
        elif self.method in BLOCK_MODELS:
            labels = block_model(graph, context, self.level if self.method == "nested_sbm" else None)
            found = Sets.of_pairs(0, labels, np.arange(graph.n))
        elif self.method == "hub_percolation":
            is_hub = choose_hubs(graph, maximal_cliques(graph, context, 3, self.max_cliques), self.hubs, self.q)
            found = self._around_hubs(graph, context, is_hub)
        else:
            k = self.k or _DEFAULT_K[self.method]
            blocks = maximal_cliques(graph, context, k, self.max_cliques)
            groups = join_by_overlap(blocks, graph.n, k - 1 if self.method == "clique_percolation" else self.overlap)
            found = blocks.unions(groups, graph.n)
        return found.take(np.flatnonzero(found.sizes >= self.min_size)).in_order(graph.n), is_hub

    def _around_hubs(self, graph: Graph, context: Context, is_hub: Any) -> Sets:
        k = self.k or _DEFAULT_K[self.method]
        if 2 < k <= hub_masks.MOST_K and k <= np.count_nonzero(is_hub) <= hub_masks.MOST_HUBS:
            return hub_masks.hub_communities(graph, context, is_hub, k, self.max_cliques)
        blocks = hub_blocks(graph, context, is_hub, k, self.max_cliques)
        return blocks.unions(join_by_hubs(blocks, is_hub), graph.n)

    def _prepared(self, graph: Graph, context: Context) -> Graph:
        """Refuse settings that the method does not use, and return the graph as the method is to see it."""
        if self.q != 1 and (self.hubs == "median" or self.method != "hub_percolation"):
            raise UsageError("q acts only in hub percolation with a mean; add hubs := 'mean'.")
        if self.level != 1 and self.method != "nested_sbm":
            raise UsageError("level acts only in the nested block model; add method := 'nested_sbm'.")
        graph = graph if self.method in BLOCK_MODELS else graph.undirected()
        if self.weight_threshold is not None:
            if graph.weights is None:
                raise UsageError("weight_threshold needs weights; add weight := 'weight'.")
            return graph.keep_edges(graph.weights >= self.weight_threshold)
        if graph.weights is not None and self.method not in PARTITION_METHODS and self.hubs != "weighted_mean":
            context.note("Cliques ignore weights, unless you set weight_threshold or hubs := 'weighted_mean'.")
        return without_zero_weights(graph) if self.method == "leiden" else graph
