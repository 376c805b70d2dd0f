"""Where chunks of work run. Results come back in task order, so they never depend on the number of threads."""

from __future__ import annotations

import contextvars
import functools
import os
import queue
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import partial
from typing import Any, Protocol, TypeVar

from graphdb.runtime.memory import MemoryLimit, free_memory
from graphdb.runtime.progress import Monitor

T = TypeVar("T")
POLL_SECONDS = 0.1


class Executor(Protocol):
    """Runs procedures and their tasks, on threads, in worker processes or on a cluster."""

    threads: int
    """The number of threads to use in this process."""

    def map(self, function: Callable[..., T], tasks: Sequence[Any], shared: tuple, monitor: Monitor) -> Iterator[T]:
        """Yield `function(*shared, task)` for each task, in order."""

    def run(self, function: Callable[[], T], monitor: Monitor) -> T:
        """Call a function where it can be abandoned. It must pickle, since that may be another process."""

    def run_each(self, functions: Iterable[Callable[[], T]], count: int, monitor: Monitor) -> Iterator[T]:
        """Call about `count` independent functions as `run` does, and yield their results in order.

        They may be taken from `functions` ahead of time.
        """

    def memory_limits(self) -> list[MemoryLimit]:
        """Return all limits that a run must fit into, with this process's first."""

    def close(self) -> None:
        """Give up processes and connections."""


class SerialExecutor:
    """Runs tasks in the caller's thread. It serves work that is itself a task."""

    threads = 1

    def map(self, function: Callable[..., T], tasks: Sequence[Any], shared: tuple, monitor: Monitor) -> Iterator[T]:
        """Yield `function(*shared, task)` for each task, and check for cancellation before each."""
        for task in tasks:
            monitor.check()
            yield function(*shared, task)

    def run(self, function: Callable[[], T], monitor: Monitor) -> T:
        """Call the function on this thread."""
        return function()

    def run_each(self, functions: Iterable[Callable[[], T]], count: int, monitor: Monitor) -> Iterator[T]:
        """Run the functions one after another, and yield their results."""
        # One at a time, since each may hold a graph and may use every thread.
        return map(partial(self.run, monitor=monitor), functions)

    def memory_limits(self) -> list[MemoryLimit]:
        """Return the machine's free memory as the only limit."""
        return [MemoryLimit(free_memory(), self.threads, "this machine has {} free", "--memory-mb to try anyway")]

    def close(self) -> None:
        """Do nothing, since this executor holds no process or connection."""


current_executor: contextvars.ContextVar[Executor] = contextvars.ContextVar("current_executor")
"""In a worker process, the executor that the procedures' contexts use once they arrive there."""


class ThreadExecutor(SerialExecutor):
    """Runs tasks on daemon threads, which never hold up an interrupted program's exit."""

    def __init__(self, threads: int | None = None, memory_mb: float | None = None) -> None:
        self.threads = threads or available_cores()
        self.memory_mb = memory_mb

    def memory_limits(self) -> list[MemoryLimit]:
        """Return `memory_mb` as the limit if it was given, and otherwise the machine's free memory."""
        if self.memory_mb:
            return [MemoryLimit(self.memory_mb * 2**20, self.threads, "a run may take {}", "--memory-mb")]
        return super().memory_limits()

    def run(self, function: Callable[[], T], monitor: Monitor) -> T:
        """Call the function on another thread, so that this one can notice Ctrl-C and cancellation."""
        return interruptible(function, monitor)

    def map(self, function: Callable[..., T], tasks: Sequence[Any], shared: tuple, monitor: Monitor) -> Iterator[T]:
        """Yield `function(*shared, task)` for each task, in order, computed on up to `threads` threads."""
        workers = min(self.threads, len(tasks))
        if workers < 2:
            yield from super().map(function, tasks, shared, monitor)
            return
        waiting: queue.SimpleQueue[tuple[Future[T], Any] | None] = queue.SimpleQueue()

        def work() -> None:
            while item := waiting.get():
                _settle(item[0], function, *shared, item[1])

        for _ in range(workers):
            _start(work)
        pending: deque[Future[T]] = deque()
        try:
            for task in tasks:
                pending.append(Future())
                waiting.put((pending[-1], task))
                if len(pending) > 4 * workers:  # bounds the results that wait in memory
                    yield _result(pending.popleft(), monitor)
            while pending:
                yield _result(pending.popleft(), monitor)
        finally:
            for future in pending:
                future.cancel()
            for _ in range(workers):
                waiting.put(None)


def side_by_side(function: Callable[..., T], tasks: Sequence[Any], shared: tuple, threads: int) -> list[T]:
    """Return `function(*shared, task)` for each task, computed by the calling thread and a standing pool.

    It suits tasks of a millisecond that share memory, since no thread has to be started.
    """
    results: list[Any] = [None] * len(tasks)
    waiting = iter(range(len(tasks)))

    def work() -> None:
        for number in waiting:
            results[number] = function(*shared, tasks[number])

    helpers = [_helpers().submit(contextvars.copy_context().run, work) for _ in range(min(threads, len(tasks)) - 1)]
    work()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return results


@functools.cache
def _helpers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(available_cores(), "graphdb-helper")


def available_cores() -> int:
    """Return the number of cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def interruptible(function: Callable[[], T], monitor: Monitor) -> T:
    """Call `function` on another thread, so that this one notices Ctrl-C even while compiled code runs."""
    future: Future[T] = Future()
    _start(lambda: _settle(future, function))
    try:
        return _result(future, monitor)
    except KeyboardInterrupt:
        monitor.cancelled.set()
        wait([future], 3 * POLL_SECONDS)  # time to stop a helper process
        raise


def _start(target: Callable[[], None]) -> None:
    threading.Thread(target=contextvars.copy_context().run, args=(target,), daemon=True, name="graphdb").start()


def _settle(future: Future[T], function: Callable[..., T], *arguments: Any) -> None:
    """Call the function, unless the future is cancelled, and put its result or exception into the future."""
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(function(*arguments))
        except BaseException as error:
            future.set_exception(error)


def _result(future: Future[T], monitor: Monitor) -> T:
    while True:
        monitor.check()
        if wait([future], POLL_SECONDS).done:
            return future.result()
