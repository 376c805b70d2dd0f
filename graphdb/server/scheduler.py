"""Starts jobs as they fall due, and forgets old history."""

from __future__ import annotations

import logging
import threading
import time
from dataclasses import dataclass
from functools import partial

from graphdb.jobs.commands import Outcome
from graphdb.runtime.errors import BusyError
from graphdb.runtime.events import log_error
from graphdb.server.tasks import Task, Tasks
from graphdb.session.session import Session

STALLED_SECONDS = 60
_TICK_SECONDS = 0.5
_AFTER_ERROR_SECONDS = 5
_FORGET_EVERY_SECONDS = 3600
_LONGEST_HOLD_SECONDS = 60


@dataclass
class _Started:
    """The latest task that the scheduler started for a job."""

    task: Task
    errors_before: int
    """How many attempts in a row before this one could not even be recorded.

    Their job stays due, and must not be started twice a second.
    """

    @property
    def errors(self) -> int:
        return self.errors_before + 1 if self.task.error else 0

    @property
    def holds_back(self) -> bool:
        """Whether the job must not start yet: its task still runs, or the wait after an error is not over."""
        wait = min(2 ** min(self.errors, 10) - 1, _LONGEST_HOLD_SECONDS)
        return self.task.status == "running" or time.monotonic() < self.task.ended_at + wait


class Scheduler:
    """Looks for due jobs on a thread of its own, and starts each as a task."""

    def __init__(self, tasks: Tasks, keep_history_days: float) -> None:
        self.tasks = tasks
        self.keep_history_days = keep_history_days
        self._started: dict[str, _Started] = {}
        self._worked_at = time.monotonic()
        self._forget_at = 0.0
        self._is_failing = False
        threading.Thread(target=self._keep_going, daemon=True, name="graphdb-scheduler").start()

    @property
    def problem(self) -> str | None:
        """What is wrong with the scheduler, as the end of a sentence, or None."""
        if self._is_failing:
            return "cannot start jobs"
        return "has stalled" if time.monotonic() - self._worked_at > STALLED_SECONDS else None

    def _keep_going(self) -> None:
        while not self.tasks.stopping.wait(_TICK_SECONDS):
            try:
                self._start_what_is_due()
            except Exception as error:  # whatever it was, the next round may work
                if self.tasks.stopping.is_set():  # the job stays due for the next start
                    return
                self._is_failing = not isinstance(error, BusyError)
                log_error(error, logging.ERROR, during="scheduling")
                self.tasks.stopping.wait(_AFTER_ERROR_SECONDS)
            else:
                self._worked_at = time.monotonic()
                self._is_failing = False

    def _start_what_is_due(self) -> None:
        tasks = self.tasks
        db = self.tasks.db
        with Session(db.file) as session, db.using(session):
            due = db.jobs.due()
        for name in due:
            if not (last := self._started.get(name)) or not last.holds_back:
                self._started[name] = _Started(tasks.start("job", partial(self._run, name)), last.errors if last else 0)
        if self.keep_history_days and time.monotonic() >= self._forget_at:
            tasks.start("history", lambda _: db.jobs.forget_history(self.keep_history_days))
            self._forget_at = time.monotonic() + _FORGET_EVERY_SECONDS

    def _run(self, name: str, task: Task) -> Outcome:
        return self.tasks.db.jobs.run(name, monitor=task)
