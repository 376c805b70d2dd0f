"""Improves a set of picks by swapping one at a time. Each set is judged by a solve, so the result is never worse."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from graphdb.api import Floats
from graphdb.procedures.audit.greedy import Auditor
from graphdb.procedures.audit.task import Picks, Task

_SOLVES_PER_PICK = 12
_WEAKEST_TRIED = 3
_STEEPEST_TRIED = 5
_REAL_GAIN = 1e-6


@dataclass
class Swaps:
    """A local search over sets of picks, which remembers the change in the loss of each set that it has tried."""

    auditor: Auditor
    """The auditor, with nothing removed."""
    task: Task
    promise: Callable[[Auditor, Picks], Floats]
    """Scores how much each element is worth trying beside a set that has been removed."""
    allowed: Any
    _changes: dict[frozenset[int], float] = field(default_factory=dict)

    def improve(self, starts: list[Picks], k: int) -> Picks:
        """Take the best of `starts`, and swap picks until no swap gains or the budget of solves is spent."""
        best = max(starts, key=self._worth)
        budget = _SOLVES_PER_PICK * k + 20
        known = [*dict.fromkeys(one for picks in sorted(starts, key=self._worth, reverse=True) for one in picks)]
        while len(self._changes) < budget and (better := self._better(best, known, k)):
            best = better
            self.auditor.ranker.context.monitor.progress("swaps", min(len(self._changes), budget), budget)
        self.auditor.ranker.context.monitor.progress("swaps", budget, budget)
        return best

    def _better(self, picks: Picks, known: list[int], k: int) -> Picks | None:
        """Return a better set that differs by one swapped or added pick, or None."""
        rests = sorted((picks[:at] + picks[at + 1 :] for at in range(len(picks))), key=self._worth, reverse=True)
        sign = self.auditor.sign or np.sign(self._change(picks)) or 1
        others = [one for one in known if one not in picks][:_STEEPEST_TRIED]
        rests = rests[:_WEAKEST_TRIED]
        if len(picks) < k:  # there is room to add one without dropping any
            rests.insert(0, picks)
        for rest in rests:
            promise = np.where(self.allowed, sign * self.promise(self._without(rest), rest), -np.inf)
            promise[[*picks]] = -np.inf
            steepest = [
                int(one) for one in np.argsort(-promise, kind="stable")[:_STEEPEST_TRIED] if promise[one] > -np.inf
            ]
            trial = max(((*rest, one) for one in (*steepest, *others)), key=self._worth, default=picks)
            if self._worth(trial) > self._worth(picks) + _REAL_GAIN * abs(self._worth(picks)) + self._noise():
                return trial
        return None

    def _without(self, picks: Picks) -> Auditor:
        return replace(self.auditor, ranker=self.auditor.ranker.without(self.task.edges_of(picks)))

    def _noise(self) -> float:
        return 10 * self.auditor.ranker.tolerance * abs(self.auditor.value())

    def _change(self, picks: Picks) -> float:
        """Return how far the loss falls without these picks. It is negative if the loss rises."""
        if (key := frozenset(picks)) not in self._changes:
            self._changes[key] = self.auditor.value() - self._without(picks).value()
        return self._changes[key]

    def _worth(self, picks: Picks) -> float:
        return self.auditor.sign * self._change(picks) if self.auditor.sign else abs(self._change(picks))
