import os

import pytest

from graphdb.server.workers import WorkerExecutor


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
