"""What runs on a Dask worker."""

from __future__ import annotations

import contextvars
import ctypes
import functools
import pickle
import platform
import time
from typing import Any, NamedTuple

from distributed import get_worker

from graphdb.api.registry import all_procedures
from graphdb.cluster.payloads import Packed, Payload, unpack
from graphdb.cluster.versions import installed, require_same
from graphdb.runtime.blas import blas_threads
from graphdb.runtime.errors import GraphDBError
from graphdb.runtime.executor import SerialExecutor
from graphdb.runtime.progress import Monitor, current_monitor


class PieceResult(NamedTuple):
    """What a worker sends back for one piece: a value for each task or an error, with its notes and its duration."""

    values: list[Any]
    notes: list[str]
    seconds: float
    error: GraphDBError | None


class _TaskMonitor(Monitor):
    """Stops the work once Dask marks its task as cancelled.

    Dask cannot stop a running task, but marks it when its client cancels it or dies.
    """

    def __init__(self) -> None:
        super().__init__()
        worker = get_worker()
        self._task = worker.state.tasks[worker.get_current_task()]

    def check(self) -> None:
        if self._task.state == "cancelled":
            self.cancelled.set()
        super().check()


@functools.cache
def _let_malloc_reuse_memory() -> None:
    """Set glibc's malloc to keep freed memory, with the thresholds that it would otherwise reach by itself.

    Dask has glibc return every freed array to the system, and kernels then spend a third of their time on page faults.
    """
    if platform.libc_ver()[0] == "glibc":
        trim_threshold = -1
        mmap_threshold = -3
        ctypes.CDLL(None).mallopt(trim_threshold, 2**26)
        ctypes.CDLL(None).mallopt(mmap_threshold, 2**25)


def graphdb_task(versions: dict[str, str | None], request: bytes, *payloads: Payload) -> bytes:
    """Call `function(*shared, task)` for each task of the request, and return a pickled `PieceResult`.

    Dask shows this function's name.
    """
    _let_malloc_reuse_memory()
    return pickle.dumps(contextvars.copy_context().run(_outcome, versions, request, payloads), 5)


def _outcome(versions: dict[str, str | None], request: bytes, payloads: tuple[Payload, ...]) -> PieceResult:
    monitor = _TaskMonitor()
    machine = f"Worker {get_worker().address}"
    current_monitor.set(monitor)
    work, tasks, procedures = pickle.loads(request)
    try:
        require_same(machine, installed(), versions)
        function, shared, tasks = _open(machine, work, tasks, {one.key: one for one in payloads})
        started = time.perf_counter()
        with blas_threads():
            values = list(SerialExecutor().map(function, tasks, shared, monitor))
        return PieceResult(values, monitor.notes, time.perf_counter() - started, None)
    except GraphDBError as error:
        lacking = [name for name in procedures if name not in all_procedures() and repr(name) in str(error).lower()]
        return PieceResult([], monitor.notes, 0.0, _lacks(machine, f"the procedure {lacking[0]}") if lacking else error)


def _open(machine: str, work: Packed, tasks: Packed, payloads: dict[str, Payload]) -> tuple[Any, ...]:
    try:
        return *unpack(work, payloads), unpack(tasks, payloads)
    except (ImportError, AttributeError) as error:
        raise _lacks(machine, str(error)) from None


def _lacks(machine: str, what: str) -> GraphDBError:
    return GraphDBError(f"{machine} lacks some code ({what}); install your plug-ins there too.")
