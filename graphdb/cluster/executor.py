"""The executor behind `--cluster`."""

from __future__ import annotations

import math
import operator
import pickle
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from graphdb.api.registry import all_procedures
from graphdb.cluster.link import Link
from graphdb.cluster.payloads import Packed, Payload, pack
from graphdb.cluster.scheduling import Piece, WorkQueue
from graphdb.runtime.executor import Executor
from graphdb.runtime.memory import MemoryLimit
from graphdb.runtime.progress import Monitor

T = TypeVar("T")
_PAUSED_AT = 0.8  # the share of its limit at which Dask pauses a worker
_WORKER_ITSELF = 250 * 2**20  # what its libraries take
_PIECE_SECONDS = 1.0  # long enough to make Dask's few milliseconds a task small


class ClusterExecutor:
    """Runs a procedure on the `local` executor, and sends its tasks to Dask workers.

    If there are enough snapshots, each goes to a worker whole.
    """

    def __init__(self, address: str, local: Executor) -> None:
        self.address = address
        self.local = local
        self.threads = local.threads
        self._link: Link | None = None
        self._lock = threading.Lock()

    def link(self) -> Link:
        """Return the connection to the scheduler, and connect first if there is none or it was lost."""
        with self._lock:
            if self._link is None or not self._link.is_open:
                self._close_link()
                self._link = Link(self.address)
            return self._link

    def run(self, function: Callable[[], T], monitor: Monitor) -> T:
        """Call a function on the local executor."""
        return self.local.run(function, monitor)

    def run_each(self, functions: Iterable[Callable[[], T]], count: int, monitor: Monitor) -> Iterator[T]:
        """Yield each function's result in order.

        They run on the workers if there are two or more, and no fewer than workers.
        """
        if count < 2 or count < len(self.link().workers()):
            return self.local.run_each(functions, count, monitor)
        work = pack((operator.call, ()), {})
        return WorkQueue(self.link(), monitor).results(_piece(work, {}, [function]) for function in functions)

    def map(self, function: Callable[..., T], tasks: Sequence[Any], shared: tuple, monitor: Monitor) -> Iterator[T]:
        """Yield `function(*shared, task)` for each task, in order. Two or more tasks go to the workers, in pieces."""
        if len(tasks) < 2:
            return self.local.map(function, tasks, shared, monitor)
        queue = WorkQueue(self.link(), monitor)
        payloads = dict[str, Payload]()
        work = pack((function, shared), payloads)

        def pieces() -> Iterator[Piece]:
            done = 0
            while done < len(tasks):
                size = _tasks_per_piece(queue, len(tasks) - done)
                yield _piece(work, payloads, tasks[done : done + size])
                done += size

        return queue.results(pieces())

    def memory_limits(self) -> list[MemoryLimit]:
        """Return the local limits, and then one for each worker."""
        limits = [limit._replace(threads=1) for limit in self.local.memory_limits()]
        for address, worker in self.link().workers().items():
            size = max(_PAUSED_AT * (worker["memory_limit"] or math.inf) - _WORKER_ITSELF, 0)
            description = f"worker {address} has room for {{}}"
            limits.append(
                MemoryLimit(
                    size,
                    worker["nthreads"],
                    description,
                    size_option="its --memory-limit",
                    threads_option="its --nthreads",
                    loads=False,
                    takes_only_tasks=True,
                )
            )
        return limits

    def close(self) -> None:
        """Disconnect from the scheduler, and close the local executor."""
        self._close_link()
        self.local.close()

    def _close_link(self) -> None:
        if self._link is not None:
            self._link.close()
        self._link = None


def _piece(work: Packed, shared: dict[str, Payload], tasks: Sequence[Any]) -> Piece:
    payloads = dict(shared)
    return Piece(pickle.dumps((work, pack(tasks, payloads), [*all_procedures()])), payloads)


def _tasks_per_piece(queue: WorkQueue, remaining: int) -> int:
    """Return how many tasks the next piece should hold, going by the latest piece's speed.

    Pieces shrink towards the end, so that the workers finish together. Each task still has a result of its own.
    """
    if queue.latest is None or not queue.latest.seconds:
        return 1
    by_time = _PIECE_SECONDS * len(queue.latest.values) / queue.latest.seconds
    return int(max(1, min(by_time, 2 * len(queue.latest.values), remaining / (3 * queue.threads() + 1))))
