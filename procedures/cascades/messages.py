"""Dynamic message passing (Lokhov et al. 2014), and the neighbourhood bound, which is its first two steps.

An arc u → v carries the chance that it passes an infection on: its probability, times the chance that u falls without
v. Each node combines its arcs in, and the reverse arc is divided out again, so a step is linear in the arcs.
"""

from __future__ import annotations

import numpy as np

from graphdb.api import Context, Floats, Graph, GraphDBError, Ints, inlined, kernel
from graphdb.procedures.common.arcs import arcs_of
from graphdb.procedures.common.sets import first_above

MAX_STEPS = 100_000
_ALMOST_ONE = 1 - 1e-15  # keeps every factor fit to divide by


def pass_messages(
    graph: Graph, context: Context, prior: Floats, probabilities: Floats, threshold: bool, steps: int | None = None
) -> Floats:
    """To the fixed point, or for a number of synchronous steps."""
    start, senders, _ = graph.incoming
    if "reverse_arcs" not in graph.memo:
        graph.memo["reverse_arcs"] = _reverse_slots(start, senders)
    lists = (
        start,
        senders,
        graph.memo["reverse_arcs"],
        np.minimum(probabilities[arcs_of(graph).by_target], _ALMOST_ONE),
    )
    carried, combined = np.zeros(len(senders) + 1), np.full(graph.n, 0.0 if threshold else 1.0)
    for _ in range(steps or MAX_STEPS):
        context.check()
        earlier = (carried.copy(), combined.copy()) if steps else (carried, combined)
        if _step(*lists, prior, threshold, *earlier, carried, combined) < 1e-11:
            break
    else:
        if not steps:
            raise GraphDBError("Message passing did not settle; use method := 'complete'.")
    return prior + (1 - prior) * np.minimum(combined if threshold else 1 - combined, 1)


@inlined
def _without(combined: float, reverse: float, threshold: bool) -> float:
    """The chance that a node's arcs infect it, leaving one out."""
    return min(max(combined - reverse if threshold else 1 - combined / (1 - reverse), 0.0), 1.0)


@kernel
def _step(
    start: Ints,
    senders: Ints,
    reverse: Ints,
    probabilities: Floats,
    prior: Floats,
    threshold: bool,
    old_carried: Floats,
    old_combined: Floats,
    carried: Floats,
    combined: Floats,
) -> float:
    change = 0.0
    for node in range(len(prior)):
        total = 0.0 if threshold else 1.0
        for slot in range(start[node], start[node + 1]):
            sender = senders[slot]
            falls = prior[sender] + (1 - prior[sender]) * _without(
                old_combined[sender], old_carried[reverse[slot]], threshold
            )
            passed = probabilities[slot] * falls
            change, carried[slot] = max(change, abs(passed - old_carried[slot])), passed
            total = total + passed if threshold else total * (1 - passed)
        combined[node] = total
    return change


@kernel
def _reverse_slots(start: Ints, senders: Ints) -> Ints:
    """Each arc's opposite, or the spare last slot, which carries nothing."""
    reverse = np.full(len(senders), len(senders), np.int32)
    for node in range(len(start) - 1):
        for slot in range(start[node], start[node + 1]):
            sender = senders[slot]
            place = first_above(senders, start[sender], start[sender + 1], node) - 1
            if place >= start[sender] and senders[place] == node:
                reverse[slot] = place
    return reverse
