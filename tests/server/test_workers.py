"""What becomes of a run whose worker process dies."""

import os
from functools import partial

import psutil
import pytest

from graphdb.runtime.errors import GraphDBError
from graphdb.runtime.progress import Monitor
from graphdb.server.workers import WorkerExecutor


@pytest.fixture
def executor():
    executor = WorkerExecutor(workers=1, memory=2**32, threads=1)
    yield executor
    executor.close()


class KillsWhenSent:
    """A function that kills a process while it is pickled, which is after the run has taken its worker."""

    def __init__(self, process):
        self.process = process

    def __reduce__(self):
        if self.process.is_running():
            self.process.kill()
        return partial, (os.getpid,)


def test_a_worker_that_dies_before_it_gets_the_run_does_not_fail_it(executor):
    first = executor.run(os.getpid, Monitor())
    second = executor.run(KillsWhenSent(psutil.Process(first)), Monitor())
    assert second != first
    assert executor.run(os.getpid, Monitor()) == second


def test_a_run_that_ends_its_worker_is_not_tried_again(executor, tmp_path):
    attempts = tmp_path / "attempts"
    with pytest.raises(GraphDBError, match="worker crashed"):
        executor.run(partial(os.system, f"echo once >> '{attempts}'; kill -9 $PPID"), Monitor())
    assert attempts.read_text() == "once\n"


@pytest.mark.parametrize("refusal", [ProcessLookupError, PermissionError], ids=["linux", "macos"])
def test_a_worker_whose_group_has_ended_is_cleaned_up(monkeypatch, refusal):
    def killpg(group, number):
        raise refusal

    executor = WorkerExecutor(workers=1, memory=2**30, threads=1)
    (worker,) = executor.idle.queue
    worker.process.kill()
    monkeypatch.setattr(os, "killpg", killpg)
    executor.close()
    assert worker.process.returncode is not None
    assert worker.connection.closed
