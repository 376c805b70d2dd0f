"""Picks one at a time by what a removal really does: an estimate names a few candidates, and a solve judges each."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from graphdb.api import Floats
from graphdb.procedures.audit.effects import effects
from graphdb.procedures.audit.greedy import Auditor
from graphdb.procedures.audit.task import Picks, Task

_TRIED = 5


def by_removal(auditor: Auditor, task: Task) -> Iterator[tuple[int, float]]:
    """Yield each pick with the fall in the loss that its removal brings."""
    allowed = task.allowed(auditor)
    ranker = auditor.ranker
    picks: Picks = ()
    while len(picks) < task.k:
        falls = {}
        for move in _moves(auditor, task, allowed, picks):
            after = replace(auditor, ranker=ranker.without(task.edges_of(picks + move)))
            falls[move] = (auditor.value() - after.value()) / len(move)
        if not (best := _largest(falls, auditor)):
            return
        if auditor.sign is None:
            auditor.sign = int(np.sign(falls[best]))
        for picked in best:
            picks = (*picks, picked)
            allowed[picked] = False
            before = auditor.value()
            ranker.remove(task.edges_of(picks))
            yield picked, before - auditor.value()


def overlooked(auditor: Auditor, task: Task) -> dict[int, float]:
    """Return the strongest elements whose derivative shows less than half of their estimated effect, with that effect."""
    least = np.maximum(2 * np.abs(task.derivatives(auditor, ())), _noise(auditor))
    effect = task.estimates(auditor, ())
    is_hidden = task.allowed(auditor) & (_signed(effect, auditor.sign) > least)
    return {one: abs(effect[one]) for one in _strongest(effect, is_hidden, auditor.sign, task.k + 1)}


def _moves(auditor: Auditor, task: Task, allowed: Any, picks: Picks) -> list[Picks]:
    """Return the next picks that are worth a solve: single elements and, for a subgraph, both ends of an edge."""
    moves: list[Picks] = [(one,) for one in _strongest(task.estimates(auditor, picks), allowed, auditor.sign)]
    if task.element == "subgraph" and len(picks) + 2 <= task.k:  # it may also grow by both ends of an edge
        source, target = auditor.graph.source, auditor.graph.target
        of_edges = effects(auditor.ranker, auditor.loss).of_edges
        edges = _strongest(of_edges, allowed[source] & allowed[target], auditor.sign)
        moves += [(int(source[edge]), int(target[edge])) for edge in edges]
    return moves


def _strongest(values: Floats, allowed: Any, sign: int | None, count: int = _TRIED) -> list[int]:
    """Return up to `count` allowed places with the strongest values, in ascending order of place."""
    candidates = np.flatnonzero(allowed & (values != 0))
    strengths = _signed(values[candidates], sign)
    if len(candidates) > count:
        is_strong = strengths >= np.partition(strengths, -count)[-count]
        candidates = candidates[is_strong]
        strengths = strengths[is_strong]
    return sorted(candidates[np.argsort(-strengths, kind="stable")[:count]].tolist())


def _largest(falls: dict[Picks, float], auditor: Auditor) -> Picks:
    """Return the first move that no later one beats by more than rounding, or () if every fall is only rounding."""
    best: Picks = ()
    most = 0.0
    noise = _noise(auditor)
    for move, fall in falls.items():
        if _signed(fall, auditor.sign) > most + noise:
            best = move
            most = _signed(fall, auditor.sign)
    return best


def _signed(values: Any, sign: int | None) -> Any:
    return sign * values if sign else abs(values)


def _noise(auditor: Auditor) -> float:
    return auditor.ranker.tolerance * float(np.abs(auditor.loss(auditor.ranker.normalized)[1]).max())
