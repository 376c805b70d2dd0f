"""What a running procedure may ask of the engine."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from graphdb.api.registry import all_procedures
from graphdb.graph import Floats, Graph
from graphdb.runtime.blas import blas_threads
from graphdb.runtime.errors import UsageError, suggest
from graphdb.runtime.executor import Executor, SerialExecutor, current_executor, side_by_side
from graphdb.runtime.progress import Monitor, PieceMonitor, current_monitor

T = TypeVar("T")


@dataclass(frozen=True)
class Context:
    """A procedure's access to its run: the random seed, parallel work, progress, notes and cancellation."""

    seed: int = 0
    executor: Executor = field(default_factory=SerialExecutor)
    monitor: Monitor = field(default_factory=PieceMonitor)
    backend: str = "native"
    """Which of the procedure's declared backends is to run."""
    parts: tuple[str | None, ...] = ()
    snapshot: str | None = None
    """The snapshot's label if the run has several, for a note that must say which one it is about."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _context_in_worker, (self.seed, self.backend, self.snapshot)

    @property
    def uses_graph_tool(self) -> bool:
        """Whether graph-tool's backend is the one to run."""
        return self.backend == "graph_tool"

    def wants(self, part: str) -> bool:
        """Tell whether this part is known to be asked for, so that it pays to gather its rows along the way."""
        return part in self.parts

    def note(self, message: str) -> None:
        """Tell the user something beside the result."""
        self.monitor.note(message)

    def check(self) -> None:
        """Raise if the run was cancelled. Call it in long Python loops."""
        self.monitor.check()

    def random(self, *stream: int) -> np.random.Generator:
        """Return a new generator that depends only on the run's seed and the numbers in `stream`."""
        return np.random.default_rng([self.seed, *stream])

    def derive_seed(self, *stream: int) -> int:
        """Return a 31-bit seed for a library, or for a numbered piece of the work."""
        return int(self.random(*stream).integers(1, 2**31))

    def map(self, label: str, function: Callable[..., T], tasks: Sequence[Any], *shared: Any) -> Iterator[T]:
        """Yield `function(*shared, task)` for each task in order, computed in parallel and shown as progress."""
        self.monitor.progress(label, 0, len(tasks))
        for done, result in enumerate(self.executor.map(function, tasks, shared, self.monitor), start=1):
            self.monitor.progress(label, done, len(tasks))
            yield result

    def map_ranges(self, label: str, function: Callable[..., T], total: int, size: float, *shared: Any) -> Iterator[T]:
        """As `map`, over (first, stop) pieces of `range(total)`. `size` must not depend on the number of threads."""
        step = max(1, int(size))
        return self.map(label, function, [(i, min(i + step, total)) for i in range(0, total, step)], *shared)

    def side_by_side(self, function: Callable[..., T], tasks: Sequence[Any], *shared: Any) -> list[T]:
        """As `map`, for the short steps of an iteration: always in this process, so tasks may fill one array."""
        self.check()
        return side_by_side(function, tasks, shared, self.executor.threads)

    def interruptible(self, function: Callable[[], T]) -> T:
        """Call a function where Ctrl-C can abandon it. It must pickle, since a server calls it in a worker."""
        return self.executor.run(function, self.monitor)

    def each(self, functions: Iterable[Callable[[], T]], count: int) -> Iterator[T]:
        """As `interruptible`, for `count` independent functions, which a cluster runs side by side."""
        return self.executor.run_each(functions, count, self.monitor)

    def parallel_blas(self) -> AbstractContextManager[None]:
        """Let dense algebra use this machine's threads, where its last digits do not matter. Otherwise it has one."""
        return blas_threads(self.executor.threads)

    def in_subprocess(self, function: Callable[..., T], *arguments: Any) -> T:
        """Call a top-level function in another process, which is killed if the run is cancelled."""
        from graphdb.runtime.subprocesses import in_subprocess

        return in_subprocess(function, arguments, self.monitor)

    def score_names(self) -> list[str]:
        """Return the names of the procedures that `scorer` accepts."""
        return [name for name, one in all_procedures().items() if one.is_score]

    def scorer(self, name: str, options: Mapping[str, Any] | None = None) -> Callable[[Graph, Context], Floats]:
        """Return any score procedure, a plug-in's too, as a function from a graph and a context to a score per node."""
        scores = self.score_names()
        if name not in scores:
            raise UsageError(f"{name!r} is not a score procedure; {suggest(name, scores)}")
        chosen = all_procedures()[name]
        allowed = [known for known, parameter in chosen.parameters.items() if not parameter.lookup]
        for option in options or {}:
            if option not in allowed:
                raise UsageError(f"{option!r} cannot be passed on to {name}; {suggest(option, allowed)}")
        arguments = {option: chosen.parameters[option].convert(value) for option, value in (options or {}).items()}

        def score(graph: Graph, context: Context) -> Floats:
            rows = chosen(graph, context, **arguments).rows(None)
            values = np.zeros(graph.n)
            values[rows["node"]] = rows["score"]
            return values

        return score


def _context_in_worker(seed: int, backend: str, snapshot: str | None) -> Context:
    executor = current_executor.get(SerialExecutor())
    monitor = current_monitor.get() or Monitor()
    return Context(seed, executor, monitor, backend, snapshot=snapshot)
