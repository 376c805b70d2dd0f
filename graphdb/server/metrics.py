"""The server's figures, for Prometheus."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterator
from contextlib import suppress

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from graphdb.runtime.errors import GraphDBError
from graphdb.runtime.events import log_error
from graphdb.server.health import Health
from graphdb.server.tasks import Tasks
from graphdb.session.session import Session
from graphdb.storage.own_files import logs_of

# From the history, so that they outlast a restart.
_OF_JOBS = {
    "last_success_timestamp_seconds": "When the job last succeeded, or 0.",
    "last_attempt_failed": "1 if its last attempt that ended failed or was cut off.",
    "rejected_files": "The files that it has refused.",
    "paused": "1 if it is paused.",
}
_JOBS = """
    SELECT job, coalesce(epoch(succeeded_at), 0), coalesce(last IN ('failed', 'interrupted'), false), coalesce(files, 0), paused
    FROM graphdb_jobs
    LEFT JOIN (SELECT job, max(finished_at) FILTER (status = 'succeeded') AS succeeded_at, arg_max(status, attempt_id) AS last
               FROM graphdb_job_attempts WHERE status <> 'running' GROUP BY job) USING (job)
    LEFT JOIN (SELECT job, count(error) AS files FROM graphdb_job_files GROUP BY job) USING (job)
    ORDER BY job"""


class Metrics(Collector):
    def __init__(self, tasks: Tasks, health: Health) -> None:
        self.tasks = tasks
        self.health = health
        self._registry = CollectorRegistry()
        self._registry.register(self)

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        import psutil

        yield from self._of_tasks()
        yield GaugeMetricFamily("graphdb_sessions_open", "Sessions that clients hold.", len(self.tasks.sessions))
        yield GaugeMetricFamily("graphdb_healthy", "1 if /health passes.", int(not self.health.problems()))
        yield GaugeMetricFamily(
            "process_resident_memory_bytes", "Without the workers.", psutil.Process().memory_info().rss
        )
        yield from self._of_the_disk()
        try:
            yield from self._of_jobs()
        except GraphDBError as error:  # the other figures matter most when the database fails
            log_error(error, during="metrics")

    def _of_tasks(self) -> Iterator[Metric]:
        ended = CounterMetricFamily(
            "graphdb_tasks", "Requests and attempts that have ended.", labels=["kind", "status"]
        )
        seconds = CounterMetricFamily("graphdb_task_seconds", "The time that they took.", labels=["kind"])
        for labels, count in sorted(self.tasks.counts.copy().items()):
            ended.add_metric(labels, count)
        for kind, total in sorted(self.tasks.seconds.copy().items()):
            seconds.add_metric([kind], total)
        yield from (ended, seconds)
        yield GaugeMetricFamily("graphdb_tasks_running", "Those under way.", len(self.tasks.running()))

    def _of_the_disk(self) -> Iterator[Metric]:
        path = self.tasks.db.path
        size = 0
        for file in (path, *map(str, logs_of(path))):
            with suppress(OSError):
                size += os.path.getsize(file)
        yield GaugeMetricFamily("graphdb_database_bytes", "The file and its logs.", size)
        with suppress(OSError):
            free = shutil.disk_usage(os.path.dirname(path)).free
            yield GaugeMetricFamily("graphdb_disk_free_bytes", "On the database's disk.", free)

    def _of_jobs(self) -> Iterator[Metric]:
        with Session(self.tasks.db.file) as session, session.working():
            jobs = session.cursor.execute(_JOBS).fetchall()
        for column, (name, meaning) in enumerate(_OF_JOBS.items(), start=1):
            family = GaugeMetricFamily(f"graphdb_job_{name}", meaning, labels=["job_name"])  # `job` is Prometheus's own
            for row in jobs:
                family.add_metric([row[0]], float(row[column]))
            yield family
