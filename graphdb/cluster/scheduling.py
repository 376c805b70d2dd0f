"""Deals pieces of work to the workers that have room, deals them again where a worker dies, and collects in order.

Dask is not left to place them: it keeps tasks beside the one copy of a large input, and other workers would idle.
"""

from __future__ import annotations

import pickle
import time
from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from typing import Any

from distributed import KilledWorker

from graphdb.cluster.link import Link
from graphdb.cluster.payloads import Payload
from graphdb.cluster.worker import PieceResult
from graphdb.runtime.errors import GraphDBError, LimitError
from graphdb.runtime.executor import POLL_SECONDS
from graphdb.runtime.progress import Monitor

WORKER_WAIT_SECONDS = 60
MOST_LOSSES = 4
_PAUSED = "Dask has paused worker {}, which is short of memory."
_SHORT_SECONDS = 3.0


@dataclass(eq=False)
class Piece:
    """One or more tasks that go to a worker together. `losses` counts the workers that were lost while they had it."""

    request: bytes
    payloads: dict[str, Payload]
    losses: int = 0
    outcome: PieceResult | None = None


class WorkQueue:
    """The pieces of one map: those that wait, those that run, and those whose results are still due."""

    def __init__(self, link: Link, monitor: Monitor) -> None:
        self.link = link
        self.monitor = monitor
        self.latest: PieceResult | None = None
        self._due: deque[Piece] = deque()
        self._waiting: deque[Piece] = deque()
        self._running: dict[Future[bytes], tuple[Piece, str]] = {}

    def threads(self) -> int:
        """Return the number of threads of all workers together."""
        return sum(worker["nthreads"] for worker in self.link.workers().values())

    def results(self, pieces: Iterator[Piece]) -> Iterator[Any]:
        """Run the pieces, and yield their values in order.

        Pieces are made only one ahead of the workers, since each may hold a graph.
        """
        last_busy = time.monotonic()
        try:
            while self._deal(pieces):
                if self._running:
                    self._collect()
                    last_busy = time.monotonic()
                else:
                    self._wait_for_worker(time.monotonic() - last_busy)
                while self._due and (outcome := self._due[0].outcome):
                    self._due.popleft()
                    for note in outcome.notes:
                        self.monitor.note(note)
                    if outcome.error:
                        raise outcome.error
                    yield from outcome.values
        finally:
            for future in self._running:
                future.cancel()

    def _deal(self, pieces: Iterator[Piece]) -> bool:
        """Fill the workers, and say whether any piece is still due."""
        while True:
            self.monitor.check()
            has_room = len(self._due) <= 4 * self.threads()  # bounds the results that wait in memory
            if not self._waiting and has_room and (piece := next(pieces, None)):
                self._due.append(piece)
                self._waiting.append(piece)
            if not self._waiting or not (worker := self._free_worker()):
                return bool(self._due)
            piece = self._waiting.popleft()
            self._running[self.link.submit(worker, piece.request, piece.payloads)] = piece, worker

    def _free_worker(self) -> str | None:
        """Return the address of the least busy worker that has room, or None."""
        # A short piece may queue behind another, which hides the time that messages take.
        are_short = self.latest is not None and self.latest.seconds < _SHORT_SECONDS
        queue_places = 1 if are_short else 0
        busy = Counter(worker for _, worker in self._running.values())
        load = {
            address: busy[address] / worker["nthreads"]
            for address, worker in self.link.workers().items()
            if worker["status"] == "running" and busy[address] < worker["nthreads"] + queue_places
        }
        return min(load, key=load.__getitem__, default=None)

    def _collect(self) -> None:
        """Wait briefly, record the results that have arrived, and queue again the pieces of workers that were lost."""
        with self.monitor.waiting_for_worker():
            wait(self._running, POLL_SECONDS, FIRST_COMPLETED)
        workers = self.link.workers()
        for future, (piece, worker) in list(self._running.items()):
            ended = future.done() and not future.cancelled() and not isinstance(future.exception(), KilledWorker)
            if ended:
                del self._running[future]
                piece.outcome = self.latest = _outcome(future, worker)
                piece.payloads = {}
            elif future.done() or worker not in workers:
                del self._running[future]
                future.cancel()
                self._deal_again(piece, worker)
            elif workers[worker]["status"] == "paused":
                self.monitor.note(_PAUSED.format(worker))

    def _deal_again(self, piece: Piece, worker: str) -> None:
        self.link.forget(worker)
        self.link.workers()  # it may be the scheduler that is gone
        piece.losses += 1
        if piece.losses >= MOST_LOSSES:
            raise LimitError(
                f"Workers died {MOST_LOSSES} times on the same piece of work, most likely for lack of memory; "
                "raise their --memory-limit, or give them fewer threads."
            )
        self.monitor.note(f"Worker {worker} was lost; its work is done again.")
        self._waiting.appendleft(piece)

    def _wait_for_worker(self, waited: float) -> None:
        paused = [address for address, worker in self.link.workers().items() if worker["status"] == "paused"]
        if waited > WORKER_WAIT_SECONDS and paused:
            raise LimitError(f"Dask keeps worker {paused[0]} paused for lack of memory; raise its --memory-limit.")
        if waited > WORKER_WAIT_SECONDS:
            raise GraphDBError(
                f"The scheduler had no working worker for {WORKER_WAIT_SECONDS} seconds; "
                f"start one with `dask worker {self.link.address}`."
            )
        if waited > 1:
            self.monitor.note(
                _PAUSED.format(paused[0]) if paused else f"Waiting for a worker to join {self.link.address}."
            )
        with self.monitor.waiting_for_worker():
            time.sleep(POLL_SECONDS)


def _outcome(future: Future[bytes], worker: str) -> PieceResult:
    try:
        return pickle.loads(future.result())
    except ImportError as error:
        raise GraphDBError(f"Worker {worker} lacks some code ({error}); install the same packages there.") from None
