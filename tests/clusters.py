"""A real Dask scheduler on loopback, with workers that are processes of their own."""

import atexit
import json
import os
import subprocess
import sys
from pathlib import Path

import distributed

from serving import wait_for

DASK = Path(sys.executable).with_name("dask")


class Cluster:
    def __init__(self, folder, workers=2, protocol="tcp", env=None, nanny=False):
        self.nanny = "--nanny" if nanny else "--no-nanny"  # a nanny would restart a killed worker
        self.folder = folder
        self.workers = []
        self.log = (folder / "dask.log").open("w")
        self.env = {**os.environ, "PYTHONPATH": str(Path(__file__).parent), **(env or {})}
        self.flags = [
            "--host",
            "127.0.0.1",
            "--protocol",
            protocol,
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        self.start_scheduler(0)
        self.add_workers(workers)

    def _start(self, *words, env=None):
        command = [DASK, *map(str, words), *self.flags]
        process = subprocess.Popen(
            command, cwd=self.folder, env=self.env | (env or {}), stdout=self.log, stderr=self.log
        )
        atexit.register(process.kill)  # should a test fail before it can stop them
        return process

    def start_scheduler(self, port):
        file = self.folder / "scheduler.json"
        file.unlink(missing_ok=True)
        self.scheduler = self._start("scheduler", "--port", port, "--scheduler-file", file)
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]
        self.client = distributed.Client(self.address, set_as_default=False)

    def add_workers(self, count, *flags, env=None):
        wanted = len(self.client.nthreads()) + count
        words = ("worker", self.address, "--nthreads", 1, self.nanny, "--local-directory", self.folder, *flags)
        self.workers += [self._start(*words, env=env) for _ in range(count)]
        wait_for(lambda: len(self.client.nthreads()) == wanted)

    def kill_worker(self):
        before = len(self.client.nthreads())
        worker = self.workers.pop()
        worker.kill()
        worker.wait()
        wait_for(lambda: len(self.client.nthreads()) < before)

    def on_workers(self, question):
        """The answers of `question(worker)`."""
        return list(self.client.run(lambda dask_worker: question(dask_worker)).values())

    def finished_tasks(self):
        return self.on_workers(lambda worker: worker.state.executed_count)

    def busy_threads(self):
        return sum(self.on_workers(lambda worker: len(worker.active_threads)))

    def stop(self):
        self.client.close()
        for process in (*self.workers, self.scheduler):
            process.kill()
            process.wait()
        self.workers = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()
        self.log.close()
