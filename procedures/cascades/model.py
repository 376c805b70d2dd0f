"""The generalized cascade model: from priors and arc probabilities to posteriors, by any of its methods."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from graphdb.api import Context, Floats, Graph, GraphDBError, Ints, UsageError
from graphdb.procedures.cascades.messages import pass_messages
from graphdb.procedures.cascades.simulation import Estimate, simulate
from graphdb.procedures.common.arcs import arcs_of
from graphdb.procedures.common.solver import NoSolution, solve
from graphdb.procedures.common.spectrum import spectral_radius

Method = Literal["complete", "edge", "neighborhood", "linear", "message_passing"]
SIMULATIONS = ("complete", "edge")


@dataclass(frozen=True)
class Model:
    """A graph with its priors, and the method that computes cascades on it.

    `threshold` chooses the linear threshold model in place of the independent cascade. `coupled` is as in `simulate`.
    """

    graph: Graph
    prior: Floats
    method: str
    threshold: bool = False
    runs: int = 1000
    coupled: bool = False

    def estimate(self, context: Context, probabilities: Floats) -> Estimate:
        """Return each node's probability of falling, given the arcs' probabilities."""
        graph = self.graph
        prior = self.prior
        if self.method in SIMULATIONS:
            return simulate(
                graph, context, prior, probabilities, self.threshold, self.method == "edge", self.runs, self.coupled
            )
        if self.method == "linear":
            posterior = self._linear(context, probabilities)
        else:
            posterior = pass_messages(
                graph, context, prior, probabilities, self.threshold, 2 if self.method == "neighborhood" else None
            )
        return Estimate(posterior, np.full(graph.n, np.nan), np.nan)

    def _linear(self, context: Context, probabilities: Floats) -> Floats:
        graph = self.graph
        arcs = arcs_of(self.graph)
        # Row or column sums below 1 settle the question without an eigenvalue.
        if min(np.bincount(end, probabilities, 1).max() for end in (arcs.source, arcs.target)) >= 1:
            radius = spectral_radius(Graph(graph.names, arcs.source, arcs.target, True, probabilities))
            if radius >= 1 - 1e-9:
                raise NoSolution(
                    f"The linear model diverges, since the probabilities' largest eigenvalue is {radius:.3g}; "
                    "use method := 'message_passing' or a simulation."
                )
        effect = solve(context, *graph.incoming[:2], probabilities[arcs.by_target], self.prior)
        if effect.max() > 1 + 1e-9:
            context.note(
                "The linear model exceeds 1 at some nodes, and is cut off there; it suits small probabilities."
            )
        return np.clip(effect, 0, 1)


def checked_probabilities(graph: Graph, values: Floats, name: str) -> Floats:
    """Return the nodes' values, or raise an error that names a node whose value is outside 0 to 1."""
    if (bad := (values < 0) | (values > 1)).any():
        node = int(np.argmax(bad))
        raise GraphDBError(f"Node {graph.name(node)!r} has {name} {values[node]:g}; a probability must be from 0 to 1.")
    return values


def starting_probabilities(
    graph: Graph, prior: Floats | None, sources: Ints | None, is_learned: bool = False
) -> Floats:
    """Return each node's probability of starting: 1 for a source, else its prior, or 0 without one."""
    if prior is None and sources is None and not is_learned:
        raise UsageError("A cascade needs somewhere to start; give prior or sources.")
    start = np.zeros(graph.n) if prior is None else np.nan_to_num(checked_probabilities(graph, prior, "prior"))
    if sources is not None:
        start[sources] = 1
    return start
