"""The executor behind `--cluster`."""

from __future__ import annotations

import math
import operator
import pickle
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from graphdb.api.registry import all_procedures
from graphdb.cluster.dealing import Dealer, Piece
from graphdb.cluster.link import Link
from graphdb.cluster.parcels import Packed, Parcel, pack
from graphdb.executor import Executor
from graphdb.memory import Room
from graphdb.progress import Monitor

T = TypeVar("T")
_PAUSED_AT, _WORKER_ITSELF = 0.8, 250 * 2**20  # the share of its limit at which Dask pauses a worker; its libraries
_PIECE_SECONDS = 1.0  # long enough to make Dask's few milliseconds a task small


class ClusterExecutor:
    """A procedure runs on `local`, and hands out its tasks. Where there are enough snapshots, they go out whole."""

    def __init__(self, address: str, local: Executor) -> None:
        self.address, self.local, self.threads = address, local, local.threads
        self._link: Link | None = None
        self._lock = threading.Lock()

    def link(self) -> Link:
        """The connection, made anew if the scheduler was lost."""
        with self._lock:
            if self._link is None or not self._link.is_open:
                self._close_link()
                self._link = Link(self.address)
            return self._link

    def run(self, function: Callable[[], T], monitor: Monitor) -> T:
        return self.local.run(function, monitor)

    def run_each(self, functions: Iterable[Callable[[], T]], count: int, monitor: Monitor) -> Iterator[T]:
        if count < 2 or count < len(self.link().workers()):
            return self.local.run_each(functions, count, monitor)
        work = pack((operator.call, ()), {})
        return Dealer(self.link(), monitor).results(_piece(work, {}, [function]) for function in functions)

    def map(self, function: Callable[..., T], tasks: Sequence[Any], shared: tuple, monitor: Monitor) -> Iterator[T]:
        if len(tasks) < 2:
            return self.local.map(function, tasks, shared, monitor)
        dealer, parcels = Dealer(self.link(), monitor), dict[str, Parcel]()
        work = pack((function, shared), parcels)

        def pieces() -> Iterator[Piece]:
            done = 0
            while done < len(tasks):
                size = _tasks_per_piece(dealer, len(tasks) - done)
                yield _piece(work, parcels, tasks[done : done + size])
                done += size

        return dealer.results(pieces())

    def rooms(self) -> list[Room]:
        rooms = [room._replace(threads=1) for room in self.local.rooms()]
        for address, worker in self.link().workers().items():
            size = max(_PAUSED_AT * (worker["memory_limit"] or math.inf) - _WORKER_ITSELF, 0)
            description = f"worker {address} has room for {{}}"
            rooms.append(
                Room(size, worker["nthreads"], description, "its --memory-limit", "its --nthreads", False, True)
            )
        return rooms

    def close(self) -> None:
        self._close_link()
        self.local.close()

    def _close_link(self) -> None:
        if self._link is not None:
            self._link.close()
        self._link = None


def _piece(work: Packed, shared: dict[str, Parcel], tasks: Sequence[Any]) -> Piece:
    parcels = dict(shared)
    return Piece(pickle.dumps((work, pack(tasks, parcels), [*all_procedures()])), parcels)


def _tasks_per_piece(dealer: Dealer, remaining: int) -> int:
    """Pieces shrink towards the end, so that the workers finish together. Each task still has a result of its own."""
    if dealer.latest is None or not dealer.latest.seconds:
        return 1
    by_time = _PIECE_SECONDS * len(dealer.latest.values) / dealer.latest.seconds
    return int(max(1, min(by_time, 2 * len(dealer.latest.values), remaining / (3 * dealer.threads() + 1))))
