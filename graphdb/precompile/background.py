"""Compiles in a process of low priority, which ends when its parent does."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from graphdb.precompile import marker
from graphdb.precompile.ahead import WAITING_NOTE, compile_kernels
from graphdb.runtime.errors import GraphDBError
from graphdb.runtime.progress import Monitor


@contextmanager
def compiling_in_background() -> Iterator[threading.Thread]:
    """Compile in another process for as long as the block lasts, and yield a thread that ends when the compiling does.

    Neither entering nor leaving the block waits.
    """
    # Nothing is written to this pipe. The child sees it close, even if this process is killed.
    read_end, write_end = os.pipe()
    children: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        try:
            if marker.is_current():
                return
            # A group of its own keeps Ctrl-C from it. A session of its own would undo its low priority on Linux.
            command = [sys.executable, "-P", "-m", __name__]
            children.append(subprocess.Popen(command, stdin=read_end, stdout=subprocess.DEVNULL, process_group=0))
        except OSError as error:
            _say(f"Kernels will compile on first use, since no process could be started ({error.strerror}).")
            return
        finally:
            os.close(read_end)
        children[0].wait()

    thread = threading.Thread(target=start, daemon=True, name="graphdb-compile")
    thread.start()
    try:
        yield thread
    finally:
        os.close(write_end)
        for child in children:
            child.kill()


class _Log(Monitor):
    def show_note(self, message: str) -> None:
        if message != WAITING_NOTE:
            _say(message)


def _say(message: str) -> None:
    with suppress(OSError):
        print(message, file=sys.stderr, flush=True)


def _follow_parent() -> None:
    """Kill this process once the parent's end of standard input closes."""
    os.read(0, 1)
    os.kill(os.getpid(), signal.SIGKILL)


def main() -> None:
    """Compile the kernels at the lowest priority. This is the child process's entry point."""
    with suppress(OSError):
        os.nice(19)
    threading.Thread(target=_follow_parent, daemon=True).start()
    warnings.simplefilter("ignore")  # the server itself warns of a plug-in that does not load
    try:
        compile_kernels(_Log())
    except GraphDBError as error:
        _say(f"Warning: {error}")


if __name__ == "__main__":
    main()
