"""How alike two sets of communities are."""

from __future__ import annotations

from typing import Any

import numpy as np

from graphdb.api import Context, Graph, Ints, Memory, Rows, Table, procedure
from graphdb.procedures.common.sets import Sets
from graphdb.procedures.communities.given import given, given_or_default
from graphdb.procedures.communities.matching import intersections


@procedure(
    "nmi: DOUBLE, f1: DOUBLE, communities: BIGINT, reference_communities: BIGINT",
    weights="ignored",
    memory=Memory(per_edge=0, per_node=54),
)
def compare_communities(graph: Graph, context: Context, reference: Table, communities: Table | None = None) -> Rows:
    """How well two sets of communities agree, from 0 to 1. Either may overlap, or leave nodes out.

    `nmi` is overlapping normalised mutual information over the graph's nodes (Lancichinetti, Fortunato and Kertész
    2009). `f1` averages each community's best match, in both directions.

    Args:
        reference: A subquery of (community, node), such as the known truth.
        communities: Another such subquery. Omitted: hub percolation's defaults.

    Example:
        SELECT nmi, f1 FROM compare_communities('karate', reference := (FROM communities('karate', method := 'leiden')))
    """
    first = given_or_default(graph, context, communities)
    second = given(graph, context, reference, "reference")
    nmi, f1 = similarity(first.sets, second.sets, graph.n)
    return {"nmi": nmi, "f1": f1, "communities": first.sets.total, "reference_communities": second.sets.total}


def similarity(first: Sets, second: Sets, n: int) -> tuple[float, float]:
    """Return the overlapping NMI and the mean best F1 of two families of sets over n nodes."""
    if not first.total or not second.total:
        return (float(first.total == second.total),) * 2
    left, right, common = intersections(first, second, n)
    sides = ((first.sizes, second.sizes, left, right), (second.sizes, first.sizes, right, left))
    unexplained = 0.0
    f1 = 0.0
    for sizes, other_sizes, own, other in sides:
        best = np.zeros(len(sizes))
        np.maximum.at(best, own, 2 * common / (sizes[own] + other_sizes[other]))
        f1 += best.mean() / 2
        unexplained += _unexplained(sizes, other_sizes, own, other, common, n).mean() / 2
    return 1 - unexplained, f1


def _unexplained(sizes: Ints, other_sizes: Ints, own: Ints, other: Ints, common: Ints, n: int) -> Any:
    """Return the share of each community's entropy that remains given the most telling one of the other side."""
    entropy = _entropy_term(sizes, n) + _entropy_term(n - sizes, n)
    least = entropy.copy()
    np.minimum.at(least, own, _conditional(sizes[own], other_sizes[other], common, n))
    # A disjoint community can be telling too, if one of the two is very large. Only its size matters.
    distinct = np.unique(sizes)
    for size, count in zip(*np.unique(other_sizes, return_counts=True), strict=True):
        if np.isfinite(_conditional(distinct, size, 0, n)).any():
            has_disjoint = np.bincount(own[other_sizes[other] == size], minlength=len(sizes)) < count
            least[has_disjoint] = np.minimum(least, _conditional(sizes, size, 0, n))[has_disjoint]
    # A community of all nodes has no entropy, and is explained only by its equal.
    return np.where(entropy > 0, least / np.where(entropy > 0, entropy, 1), float(other_sizes.max() < n))


def _conditional(size: Any, other: Any, common: Any, n: int) -> Any:
    """Return H(X | Y), or infinity where Y resembles the complement of X more than X."""
    agree = _entropy_term(common, n) + _entropy_term(n - size - other + common, n)
    differ = _entropy_term(size - common, n) + _entropy_term(other - common, n)
    return np.where(agree > differ, agree + differ - _entropy_term(other, n) - _entropy_term(n - other, n), np.inf)


def _entropy_term(count: Any, n: int) -> Any:
    """Return −p·log₂ p for p = count / n."""
    share = np.maximum(count, 0) / n
    return -share * np.log2(np.where(share > 0, share, 1))
