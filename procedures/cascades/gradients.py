"""The slopes of a loss in every prior and every arc's probability, by passing messages backwards.

At the fixed point of `messages`, an arc u → v carries c = w·(1 − s), where s is the chance that u is spared without v.
The loss's slope in each c solves a linear fixed point of the same shape, so all slopes cost about one more solution.
"""

from __future__ import annotations

import numpy as np

from graphdb.api import Context, Floats, Graph, Ints, kernel
from graphdb.procedures.cascades.messages import TRIAL_STEPS, Messages
from graphdb.procedures.common.arcs import arcs_of

HIGHEST = 1 - 1e-6
"""The highest probability of an arc. Nearer to 1, dividing an arc out again loses the slopes' digits."""
_SILENT = 1e-10


def pull_back(graph: Graph, context: Context, messages: Messages, by_hazard: Floats) -> tuple[Floats, Floats]:
    """Return the loss's slopes in the priors, as far as they act through the network, and in the arcs' probabilities.

    `by_hazard` is the loss's slope in each node's hazard: minus the logarithm of the chance that its arcs spare it.
    """
    start, senders, reverse, probabilities = messages.lists
    carried = messages.carried
    prior, combined = messages.nodes.T
    by_arcs = np.minimum(combined[senders] / (1 - carried[reverse]), 1)
    spared = (1 - prior[senders]) * by_arcs
    # Where nothing falls, strong cycles would amplify a slope without end, though no probability there matters.
    passes = np.where(1 - spared > _SILENT, probabilities * spared, 0)
    slopes = np.zeros(len(senders))
    totals = by_hazard.copy()
    returned = np.zeros(len(carried))
    tolerance = 1e-10 * np.abs(by_hazard).max()
    for _ in range(TRIAL_STEPS):
        context.check()
        if _step_back(start, senders, reverse, carried, passes, slopes, returned, totals) <= tolerance:
            break
    in_probabilities = np.empty(len(senders))
    in_probabilities[arcs_of(graph).by_target] = slopes * (1 - spared)
    return np.bincount(senders, slopes * probabilities * by_arcs, graph.n).astype(float), in_probabilities


@kernel
def _step_back(
    start: Ints,
    senders: Ints,
    reverse: Ints,
    carried: Floats,
    passes: Floats,
    slopes: Floats,
    returned: Floats,
    totals: Floats,
) -> float:
    """Update the slopes once, and return the largest change.

    `totals` is the slope in each node's hazard, and `returned` the part of it that each arc out brings back.
    """
    change = 0.0
    for node in range(len(totals) - 1, -1, -1):
        for slot in range(start[node], start[node + 1]):
            slopes[slot] = (totals[node] - returned[reverse[slot]]) / (1 - carried[slot])
            step = slopes[slot] * passes[slot] - returned[slot]
            returned[slot] += step
            totals[senders[slot]] += step
            change = max(change, abs(step))
    return change
