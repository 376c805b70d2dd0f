"""The default infection rate."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from graphdb.api import Context, Graph, Memory
from graphdb.procedures.common.spectrum import spectral_radius

THRESHOLD_MULTIPLE = 2


def with_default_beta(memory: Memory) -> Callable[[Mapping[str, Any]], Memory]:
    """Finding λ₁ takes more memory than the epidemics do."""
    with_eigenvalue = replace(memory, per_edge=16, per_node=260, advice="give beta")
    return lambda arguments: with_eigenvalue if arguments["beta"] is None else memory


def choose_beta(graph: Graph, context: Context, beta: float | None) -> float:
    if beta is not None:
        return beta
    radius = spectral_radius(graph if graph.weights is None else graph.with_weights(None), context)
    beta = min(THRESHOLD_MULTIPLE / radius, 0.5) if radius else 0.5
    context.note(f"Using beta = {beta:.4g} ({THRESHOLD_MULTIPLE}/λ₁, at most 0.5); set beta to choose another rate.")
    return beta
