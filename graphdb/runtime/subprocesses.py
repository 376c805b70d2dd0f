"""Runs one function in another process, for library calls that cannot be interrupted in this one."""

from __future__ import annotations

import pickle
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable
from typing import Any, TypeVar

from graphdb.runtime.errors import GraphDBError
from graphdb.runtime.executor import POLL_SECONDS
from graphdb.runtime.progress import Monitor

T = TypeVar("T")


def in_subprocess(function: Callable[..., T], arguments: tuple[Any, ...], monitor: Monitor) -> T:
    """Return `function(*arguments)`, computed in a new process that is killed if `monitor` cancels the work."""
    with tempfile.TemporaryFile() as request, tempfile.TemporaryFile() as answer:
        pickle.dump((function, arguments), request)
        request.seek(0)
        child = subprocess.Popen([sys.executable, "-P", "-m", __name__], stdin=request, stdout=answer)
        try:
            while True:
                monitor.check()
                try:
                    status = child.wait(POLL_SECONDS)
                    break
                except subprocess.TimeoutExpired:
                    continue
        finally:
            child.kill()
            child.wait()
        if status:
            raise GraphDBError(
                f"A helper process ended with status {status}; check that the machine has memory to spare."
            )
        answer.seek(0)
        return pickle.load(answer)


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    work, given = pickle.load(sys.stdin.buffer)
    pickle.dump(work(*given), sys.stdout.buffer)
