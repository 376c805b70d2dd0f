"""What a server's owner sees: the log, the health and the metrics. And the unattended steps, through a server."""

import json
import logging
import os
import resource
import shutil
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

import graphdb
from graphdb.errors import ForbiddenError, GraphDBError
from graphdb.jobs.manager import Jobs
from graphdb.runtime import log_lines
from graphdb.runtime.log_lines import LineFormatter, LineWriter
from graphdb.server import health, scheduler
from graphdb.server.settings import Limits
from graphdb.server.tasks import Tasks
from graphdb.server.tokens import Tokens
from helpers import column, load
from serving import Server, wait_for
from webhooks import Hook


@pytest.fixture(scope="module")
def hook():
    with Hook() as listener:
        yield listener


@pytest.fixture(scope="module")
def server(tmp_path_factory, hook):
    folder = tmp_path_factory.mktemp("operating")
    (folder / "files/in").mkdir(parents=True)
    flags = ["--allow-folder", "files", "--allow-webhook", f"ops={hook.url}", "--postgres-port", 0, "--workers", 1]
    with Server(folder, *flags, "--log-format", "json", "--keep-history-days", 30) as running:
        yield running


def entries(server, **wanted):
    lines = [json.loads(line) for line in server.log.read_text().split("\n")[:-1]]
    return [line for line in lines if all(line.get(name) == value for name, value in wanted.items())]


def figures(server):
    families = text_string_to_metric_families(server.http("GET", "/metrics").text)
    return {(one.name, *one.labels.values()): one.value for family in families for one in family.samples}


@pytest.mark.slow
def test_a_morning_job_through_a_server(server, hook, cli):
    files = server.folder / "files"
    jobs = server.db.jobs
    (files / "in/1.csv").write_text("source,target\na,b\na,c\n")
    (files / "in/2.csv").write_text("source,target\na,d\nx,y,z\n")
    steps = [
        {"ingest": f"{files}/in", "graph": "pay", "settle": 0},
        {"export": f"{files}/{{snapshot}}.json", "query": "SELECT node FROM degree('pay') WHERE score > 1"},
        {"check": "FROM pay_edges", "name": "edges"},
        {"backup": f"{files}/backups", "keep": 1},
    ]
    jobs.add("morning", "@yearly", steps, webhook="ops")
    assert jobs.run("morning")["status"] == "partial" and hook.posts[-1]["checks"][0]["rows"] == 2
    assert json.loads((files / "all.json").read_text()) == [{"node": "a"}]
    assert figures(server)["graphdb_job_rejected_files", "morning"] == 1
    assert server.http("POST", "/v1/jobs/morning/retry?file=2.csv", server.read_token).status_code == 403
    assert server.http("POST", "/v1/jobs/morning/retry?file=2.csv").json()["status"] == "partial"
    assert jobs.retry("morning")["status"] == "partial" and jobs.run("morning")["status"] == "succeeded"
    (copy,) = (files / "backups").iterdir()
    assert graphdb.restore(copy, server.folder / "again.duckdb").graphs == ["pay"]
    assert "Another program has" in cli("restore", copy, "--db", server.path, "--replace", status=1).stderr
    for step, settings in (
        ({"backup": str(server.folder)}, {}),
        ({"export": f"{server.folder}/l.csv", "query": "SELECT 1"}, {}),
        ({"sql": "SELECT 1"}, {"webhook": f"{hook.base}/other"}),
    ):
        with pytest.raises(ForbiddenError):
            jobs.add("outside", "@yearly", [step], **settings)


def test_an_address_that_was_put_in_by_sql_is_still_refused(server, hook):
    server.db.jobs.add("edited", "@yearly", [{"check": "SELECT 1"}])
    server.db.sql("UPDATE graphdb_jobs SET webhook = ? WHERE job = 'edited'", [f"{hook.base}/other"])
    assert "may not post" in server.db.jobs.run("edited")["error"] and "/other" not in hook.paths


def test_metrics_count_a_failed_attempt_as_failed(server):
    before = figures(server)
    started = time.time()
    server.db.jobs.add("good", "@yearly", [{"sql": "SELECT 1"}])
    server.db.jobs.add("bad", "@yearly", [{"sql": "FROM missing"}], retries=0)
    server.db.sql("UPDATE graphdb_jobs SET next_run_at = '2020-01-01' WHERE job IN ('good', 'bad')")
    counters = [("graphdb_tasks_total", "job", status) for status in ("failed", "succeeded")]
    wait_for(lambda: all(figures(server).get(one) == before.get(one, 0) + 1 for one in counters))
    after = figures(server)
    assert started <= after["graphdb_job_last_success_timestamp_seconds", "good"] <= time.time()
    assert after["graphdb_job_last_success_timestamp_seconds", "bad"] == 0
    assert [after["graphdb_job_last_attempt_failed", job] for job in ("good", "bad")] == [0, 1]
    assert after["graphdb_disk_free_bytes",] == pytest.approx(shutil.disk_usage(server.folder).free, rel=0.2)
    assert after["graphdb_database_bytes",] > 0 and after["graphdb_healthy",] == 1
    assert wait_for(lambda: entries(server, event="attempt", job="bad", status="failed", level="error"))


def test_the_log_names_who_did_what_and_no_secret(server):
    token = Tokens(str(server.path)).add("ann", "write")
    with graphdb.connect(server.url, token=token) as db:
        load(db, "a,b")
        db.run("degree", "g")
        db.sql("CREATE TABLE notes AS SELECT 'HIDDEN' AS note; DELETE FROM notes WHERE note <> ?", ["HIDDEN"])
        db.sql("BEGIN")
        db.sql("INSERT INTO notes /* HIDDEN */ VALUES ('HIDDEN')")
        db.sql("ROLLBACK")
        for text in (token, "https://me:HIDDEN@example.invalid/HIDDEN"):
            with pytest.raises(GraphDBError):
                db.sql("SELECT error(?)", [text])
        db.drop("g")
    with server.psycopg(token) as connection:
        connection.execute("UPDATE notes SET note = 'HIDDEN'")
    with pytest.raises(Exception, match="valid token"):
        server.psycopg("HIDDEN")
    assert server.http("GET", "/v1/graphs?HIDDEN", "HIDDEN").status_code == 401
    wait_for(lambda: entries(server, event="request", status=401, token=None))
    writes = [
        one["message"] if one["action"] == "sql" else one["action"]
        for one in entries(server, event="write", token="ann")
    ]
    sql = ["CREATE TABLE notes", "DELETE FROM notes", "INSERT INTO notes"]
    assert writes == ["ingest", "save", *sql, "rollback", "drop", "UPDATE notes"]
    assert entries(server, event="run", token="ann", procedure="degree", graph="g", status="succeeded")
    assert len(entries(server, event="error", token="ann")) == 2 and entries(server, event="error", during="postgres")
    for request in ("POST /v1/sql", "DELETE /v1/sessions/ID", "postgres sql"):
        assert entries(server, event="request", token="ann", message=request, client="127.0.0.1")
    assert not any(secret in server.log.read_text() for secret in (token, server.token, "HIDDEN", "SECRETKEY"))


@pytest.mark.skipif(not hasattr(psutil.Process, "rlimit"), reason="a running process's limits can be set only on Linux")
def test_a_disk_that_takes_no_writes_shows_in_log_health_and_webhook(server, hook):
    process = psutil.Process(server.process.pid)
    posts = len(hook.posts)
    server.db.jobs.add("stuck", "@yearly", [{"sql": "SELECT 1"}], webhook="ops")
    # The database's log is then longer than the server's, which must go on.
    server.db.sql("CREATE TABLE filler AS SELECT md5(range::TEXT) AS text FROM range(20000)")
    process.rlimit(resource.RLIMIT_FSIZE, (os.path.getsize(f"{server.path}.wal"), resource.RLIM_INFINITY))
    try:
        with pytest.raises(GraphDBError, match="too large"):
            server.db.jobs.run("stuck")
        answer = wait_for(lambda: (one := server.http("GET", "/health")).status_code == 503 and one.json())
        assert answer["error"] == "The database cannot be written." and figures(server)["graphdb_healthy",] == 0
        assert [post["job"] for post in hook.posts[posts:]] == ["stuck"]
        with graphdb.connect(server.path) as still:
            assert column(still, "SELECT count(*) FROM filler") == [20000]
    finally:
        process.rlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY, resource.RLIM_INFINITY))
    wait_for(lambda: entries(server, event="health", level="info"))
    assert server.http("GET", "/health").json()["status"] == "ok"
    assert any("too large" in one["message"] for one in entries(server, event="error", level="error"))


@pytest.fixture
def tasks(tmp_path, monkeypatch):
    for module, name in ((scheduler, "_TICK_SECONDS"), (scheduler, "_AFTER_ERROR_SECONDS"), (health, "_TICK_SECONDS")):
        monkeypatch.setattr(module, name, 0.02)
    with graphdb.connect(tmp_path / "a.duckdb") as db:
        yield (running := Tasks(db, Limits()))
        running.stopping.set()
        wait_for(lambda: not running.running())


def test_health_fails_with_the_scheduler_the_disk_or_the_file(tasks, monkeypatch):
    watched = health.Health(tasks)
    watched.scheduler = scheduler.Scheduler(tasks, 0)
    for owner, name, value, problems in (
        (Jobs, "due", lambda _: 1 / 0, {"scheduler": "cannot start jobs"}),
        (scheduler, "STALLED_SECONDS", -1, {"scheduler": "has stalled"}),
        (shutil, "disk_usage", lambda _: SimpleNamespace(free=4096), {"database": "is on a full disk"}),
    ):
        with monkeypatch.context() as patch:
            patch.setattr(owner, name, value)
            wait_for(lambda problems=problems: watched.problems() == problems)
        wait_for(lambda: not watched.problems())
    os.remove(tasks.db.path)
    assert wait_for(watched.problems) == {"database": "is gone"}


def test_the_scheduler_forgets_old_history(tasks):
    tasks.db.sql(
        "INSERT INTO graphdb_job_attempts VALUES (1, 'gone', 1, '2020-01-01', '2020-01-01', 'failed', NULL, [])"
    )
    scheduler.Scheduler(tasks, 30)
    wait_for(lambda: not len(tasks.db.sql("FROM graphdb_job_attempts")))


def record(message, **fields):
    return logging.makeLogRecord(
        {"msg": message, "levelname": "INFO", "created": 0, "event": "write", "fields": fields}
    )


def test_a_users_text_stays_on_its_line():
    entry = record("a\nb\x1b[0m\u2028", token="ann", graph='x y="z"\n')
    assert LineFormatter("text").format(entry) == (
        '1970-01-01T00:00:00.000Z INFO write: a\\nb\\x1b[0m\\u2028 token=ann graph="x y=\\"z\\"\\n"'
    )
    line = LineFormatter("json").format(entry)
    assert line.isprintable() and json.loads(line)["graph"] == 'x y="z"\n'


def test_a_log_that_nobody_reads_holds_nothing_up_and_counts_what_it_lost(monkeypatch):
    monkeypatch.setattr(log_lines, "MOST_WAITING_LINES", 5)
    reading, writing = os.pipe()
    writer = LineWriter(writing)
    for _ in range(100):
        writer.emit(record("x" * 100_000))
    with os.fdopen(reading) as pipe:
        lines = [pipe.readline() for _ in range(5)]
    writer.close()
    os.close(writing)
    assert 90 < sum(int(line.split()[0]) for line in lines if "are lost" in line) <= 95


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_unit_of_the_manual(tmp_path):
    page = (Path(__file__).parents[2] / "docs/deploying.md").read_text()
    unit = page.split("```ini\n")[1].split("```")[0]
    (tmp_path / "graphdb.service").write_text(unit.replace("/opt/graphdb/.venv/bin", str(Path(sys.executable).parent)))
    done = subprocess.run(["systemd-analyze", "verify", tmp_path / "graphdb.service"], capture_output=True, text=True)
    assert done.returncode == 0 and "graphdb.service" not in done.stderr, done.stderr
    command = unit.replace("\\\n", " ").split("ExecStart=")[1].splitlines()[0].split()
    subprocess.run([sys.executable, "-m", "graphdb.cli", *command[1:], "--help"], check=True, capture_output=True)
