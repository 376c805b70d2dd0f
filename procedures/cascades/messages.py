"""Dynamic message passing (Lokhov et al. 2014), and the neighbourhood bound, which is its first two steps.

An arc u → v carries the chance that it passes an infection on: its probability, times the chance that u falls without
v. Each node combines its arcs in, and the reverse arc is divided out again, so a step is linear in the arcs.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from graphdb.api import Context, Floats, Graph, GraphDBError, Ints, inlined, kernel, prefetch, prefetch_ahead
from graphdb.procedures.common.arcs import arcs_of

MAX_STEPS = 100_000
TRIAL_STEPS = 2000
_ALMOST_ONE = 1 - 1e-15  # keeps every factor fit to divide by


def pass_messages(
    graph: Graph, context: Context, prior: Floats, probabilities: Floats, threshold: bool, steps: int | None = None
) -> Floats:
    """Return each node's probability of falling, at the fixed point or after `steps` synchronous steps."""
    return settle(graph, context, prior, probabilities, threshold, steps).posterior


class Messages(NamedTuple):
    """The state of message passing when it ends."""

    lists: tuple[Ints, Ints, Ints, Floats]
    """The arcs in the order of `graph.incoming`: each node's first, their senders, opposites and probabilities."""
    carried: Floats
    """The chance that each arc passes an infection on. A spare last entry stays 0."""
    nodes: Floats
    """Each node's prior, and its arcs combined."""
    posterior: Floats


def settle(
    graph: Graph,
    context: Context,
    prior: Floats,
    probabilities: Floats,
    threshold: bool,
    steps: int | None = None,
    is_trial: bool = False,
) -> Messages:
    """Pass messages until they stop changing, or for `steps` synchronous steps.

    With `is_trial`, messages that have not settled are no error, since an optimizer may step onto the epidemic
    threshold.
    """
    start, senders, _ = graph.incoming
    if "reverse_arcs" not in graph.memo:
        graph.memo["reverse_arcs"] = _reverse_slots(start, senders)
    lists = (
        start,
        senders,
        graph.memo["reverse_arcs"],
        np.minimum(probabilities[arcs_of(graph).by_target], _ALMOST_ONE),
    )
    # Side by side, so that one read from memory gets a sender's prior and its combined arcs.
    carried = np.zeros(len(senders) + 1)
    nodes = np.column_stack([prior, np.full(graph.n, 0.0 if threshold else 1.0)])
    for _ in range(steps or (TRIAL_STEPS if is_trial else MAX_STEPS)):
        context.check()
        earlier = (carried.copy(), nodes.copy()) if steps else (carried, nodes)
        if _step(*lists, threshold, *earlier, carried, nodes) < 1e-11:
            break
    else:
        if not steps and not is_trial:
            raise GraphDBError("Message passing did not settle; use method := 'complete'.")
    posterior = prior + (1 - prior) * np.minimum(nodes[:, 1] if threshold else 1 - nodes[:, 1], 1)
    return Messages(lists, carried, nodes, posterior)


@inlined
def _without(combined: float, reverse: float, threshold: bool) -> float:
    """Return the chance that a node's arcs infect it, leaving out the arc that carries `reverse`."""
    return min(max(combined - reverse if threshold else 1 - combined / (1 - reverse), 0.0), 1.0)


@kernel
def _step(
    start: Ints,
    senders: Ints,
    reverse: Ints,
    probabilities: Floats,
    threshold: bool,
    old_carried: Floats,
    old_nodes: Floats,
    carried: Floats,
    nodes: Floats,
) -> float:
    """Compute every arc's message from the old ones, and return the largest change."""
    change = 0.0
    for node in range(len(nodes)):
        total = 0.0 if threshold else 1.0
        for slot in range(start[node], start[node + 1]):
            prefetch_ahead(old_nodes, senders, slot)
            prefetch_ahead(old_carried, reverse, slot)
            own = old_nodes[senders[slot], 0]
            combined = old_nodes[senders[slot], 1]
            falls = own + (1 - own) * _without(combined, old_carried[reverse[slot]], threshold)
            passed = probabilities[slot] * falls
            change = max(change, abs(passed - old_carried[slot]))
            carried[slot] = passed
            total = total + passed if threshold else total * (1 - passed)
        nodes[node, 1] = total
    return change


@kernel
def _reverse_slots(start: Ints, senders: Ints) -> Ints:
    """Return the slot of each arc's opposite or, if it has none, the spare last slot, which carries nothing."""
    reverse = np.full(len(senders), len(senders), np.int32)
    cursor = start.copy()
    for node in range(len(start) - 1):
        for slot in range(start[node], start[node + 1]):
            prefetch_ahead(cursor, senders, slot)
            prefetch_ahead(start, senders, slot)
            prefetch(senders, cursor[senders[min(slot + 16, len(senders) - 1)]])
            sender = senders[slot]  # nodes come in the order of its list, so its cursor only moves on
            while cursor[sender] < start[sender + 1] and senders[cursor[sender]] < node:
                cursor[sender] += 1
            if cursor[sender] < start[sender + 1] and senders[cursor[sender]] == node:
                reverse[slot] = cursor[sender]
    return reverse
