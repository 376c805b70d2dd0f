"""Warm worker processes. Killing one ends its run at once, whatever library it is inside, and harms nothing else."""

from __future__ import annotations

import os
import pickle
import queue
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, TypeVar

import psutil

from graphdb.cluster import on_cluster
from graphdb.graph import by_file
from graphdb.runtime.errors import GraphDBError, LimitError
from graphdb.runtime.executor import POLL_SECONDS, ThreadExecutor, current_executor
from graphdb.runtime.memory import MemoryLimit
from graphdb.runtime.progress import Monitor, current_monitor

T = TypeVar("T")
_NICENESS = 10
"""How much lower a worker's priority is. Where cores are short, queries go first, and a run keeps about a tenth."""
_KEPT_SHARE = 0.1
"""The most of a run's memory that a worker's last graph may take between runs."""
_CRASHED = "The run's worker crashed, and nothing was saved; try again, or on a smaller graph."


class _DiedIdle(GraphDBError):
    """A worker ended before it had received its function, so the run is not the cause."""


def _kill_group(group: int) -> None:
    """Kill every process of a group, unless it has ended already. Group 0 is the caller's own."""
    with suppress(ProcessLookupError, PermissionError):  # macOS can raise the latter for a group that has ended
        os.killpg(group, 9)


class _Worker:
    """One worker process, in a process group of its own, and the connection to it."""

    def __init__(self, threads: int, cluster: str | None, memory: int) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            settings = (theirs.fileno(), os.getpid(), threads, cluster or "", memory)
            command = [sys.executable, "-P", "-m", __name__, *map(str, settings)]
            # In a session of its own, Linux would give it an equal share of the cores, however nice it is.
            self.process = subprocess.Popen(
                command, pass_fds=[theirs.fileno()], stdin=subprocess.DEVNULL, process_group=0
            )
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, self.process.pid, os.nice(0) + _NICENESS)
        self.connection = Connection(ours.detach())

    def memory(self) -> int:
        with suppress(psutil.Error):
            process = psutil.Process(self.process.pid)
            return sum(one.memory_info().rss for one in (process, *process.children()))
        return 0

    def kill(self) -> None:
        _kill_group(self.process.pid)
        self.process.wait()
        self.connection.close()


class WorkerExecutor(ThreadExecutor):
    """Runs each function in one of a fixed number of worker processes, each within `memory` bytes."""

    def __init__(self, workers: int, memory: int, threads: int | None, cluster: str | None = None) -> None:
        super().__init__(threads)
        self.memory = memory
        self.cluster = cluster
        self.closed = False
        self.idle: queue.Queue[_Worker] = queue.Queue()
        for _ in range(workers):
            self.idle.put(_Worker(self.threads, self.cluster, self.memory))

    def run(self, function: Callable[[], T], monitor: Monitor) -> T:
        """Call the function in a free worker.

        If the run is cancelled, needs too much memory or crashes, the worker is killed and replaced.
        If the worker had died while it was idle, a new one gets the function.
        """
        with monitor.waiting_for_worker():
            worker = self._take(monitor)
            try:
                try:
                    kind, value = self._converse(worker, function, monitor)
                except _DiedIdle:
                    worker.kill()
                    worker = _Worker(self.threads, self.cluster, self.memory)
                    kind, value = self._converse(worker, function, monitor)
            except BaseException:
                worker.kill()
                if not self.closed:
                    self.idle.put(_Worker(self.threads, self.cluster, self.memory))
                raise
            self.idle.put(worker)
        if kind == "error":
            raise value
        return value

    def memory_limits(self) -> list[MemoryLimit]:
        """Return the machine's free memory, and then the limit of one worker."""
        worker = MemoryLimit(self.memory, self.threads, "a run may take {}", "--run-memory-mb", loads=False)
        machine = super().memory_limits()[0]._replace(size_option="the machine's memory", graph_copies=2)
        return [machine, worker]

    def _take(self, monitor: Monitor) -> _Worker:
        """Wait for an idle worker."""
        while True:
            monitor.check()
            with suppress(queue.Empty):
                return self.idle.get(timeout=POLL_SECONDS)

    def _converse(self, worker: _Worker, function: Callable[[], Any], monitor: Monitor) -> tuple[str, Any]:
        """Send the function to a worker, and pass on its notes and progress until it sends a result or an error."""
        checked = time.monotonic()
        was_received = False
        try:
            worker.connection.send_bytes(by_file.dumps(function))
            while True:
                monitor.check()
                if time.monotonic() - checked > POLL_SECONDS:
                    checked = time.monotonic()
                    if worker.memory() > self.memory:
                        raise LimitError(
                            f"The run needed over {self.memory / 2**20:,.0f} MB; run it on less, or raise --run-memory-mb."
                        )
                if worker.connection.poll(POLL_SECONDS):
                    kind, value = worker.connection.recv()
                    if kind in ("result", "error"):
                        return kind, value
                    if kind == "received":
                        was_received = True
                    elif kind == "file gone":
                        worker.connection.send_bytes(pickle.dumps(function, 5))
                    else:
                        getattr(monitor, kind)(*value)
        except (EOFError, OSError):
            if not was_received:
                raise _DiedIdle(_CRASHED) from None
            raise GraphDBError(_CRASHED) from None

    def close(self) -> None:
        """Kill the idle workers, and replace no more of the busy ones."""
        self.closed = True
        while not self.idle.empty():
            self.idle.get().kill()


class _Reporter(Monitor):
    """The monitor inside a worker, which sends notes and progress to the server."""

    def __init__(self, connection: Connection) -> None:
        super().__init__()
        self.connection = connection
        self.lock = threading.Lock()
        self.last = 0.0

    def send(self, kind: str, value: Any) -> None:
        with self.lock:
            if not self.cancelled.is_set():  # a straggling thread must not speak into the next run
                self.connection.send((kind, value))

    def show_note(self, message: str) -> None:
        self.send("note", (message,))

    def progress(self, label: str, done: int, total: int) -> None:
        if done == total or time.monotonic() - self.last > POLL_SECONDS:
            self.last = time.monotonic()
            self.send("progress", (label, done, total))


def _work(connection: Connection, parent: int, threads: int, cluster: str, memory: float) -> None:
    """Run the functions that the server sends, one at a time, until the server has gone.

    This is a worker's main loop.
    """

    def follow_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        _kill_group(0)

    threading.Thread(target=follow_parent, daemon=True).start()
    current_executor.set(on_cluster(cluster, ThreadExecutor(threads), connect=False))
    _warm_up()
    while True:
        try:
            request = connection.recv_bytes()
        except (EOFError, OSError):
            return
        reporter = _Reporter(connection)
        current_monitor.set(reporter)
        reporter.send("received", None)
        try:
            reporter.send("result", by_file.loads(request)())
        except by_file.FileGone:
            reporter.send("file gone", None)
        except GraphDBError as error:
            reporter.send("error", error)
        except Exception as error:
            reporter.send(
                "error", GraphDBError(f"The procedure failed ({type(error).__name__}: {error}); nothing was saved.")
            )
        reporter.cancelled.set()
        by_file.trim_last_graph(memory * _KEPT_SHARE)


def _warm_up() -> None:
    import scipy.sparse.csgraph  # noqa: F401

    from graphdb.api import Graph
    from graphdb.api.registry import all_procedures

    all_procedures()
    _ = Graph.from_edges(2, [0], [1]).outgoing


if __name__ == "__main__":
    _work(Connection(int(sys.argv[1])), int(sys.argv[2]), int(sys.argv[3]), sys.argv[4], float(sys.argv[5]))
