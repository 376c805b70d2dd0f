"""Infection rates: the default one, and those of edges."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from graphdb.api import Context, Floats, Graph, Ints, Memory
from graphdb.procedures.common.spectrum import spectral_radius

THRESHOLD_MULTIPLE = 2


def with_default_beta(memory: Memory) -> Callable[[Mapping[str, Any]], Memory]:
    """Return a procedure's `memory` function, which allows for finding λ₁ when `beta` is omitted.

    That takes more memory than the epidemics do.
    """
    with_eigenvalue = replace(memory, per_edge=16, per_node=260, advice="give beta")
    return lambda arguments: with_eigenvalue if arguments["beta"] is None else memory


def choose_beta(graph: Graph, context: Context, beta: float | None, follows_weights: bool = False) -> float:
    """Return `beta` if it is given. Otherwise choose 2/λ₁, at most 0.5, and tell the user."""
    if beta is not None:
        return beta
    radius = spectral_radius(graph if graph.weights is None or follows_weights else graph.with_weights(None), context)
    beta = min(THRESHOLD_MULTIPLE / radius, 0.5) if radius else 0.5
    context.note(f"Using beta = {beta:.4g} ({THRESHOLD_MULTIPLE}/λ₁, at most 0.5); set beta to choose another rate.")
    return beta


def edge_hazards(weights: Floats, beta: float) -> Floats:
    """Return each edge's hazard, where a weight of w is w tries. The cap is 64, which no exponential draw reaches."""
    return 64.0 * (weights > 0) if beta == 1 else np.minimum(-np.log1p(-beta) * weights, 64)


def without_edges_at(graph: Graph, immune: Ints | None) -> Graph:
    """Return the graph without the edges of the immune nodes."""
    if immune is None:
        return graph
    is_open = np.ones(graph.n, bool)
    is_open[immune] = False
    return graph.keep_edges(is_open[graph.source] & is_open[graph.target])
