import os
import subprocess
import sys
from datetime import datetime, timedelta

import pytest

import graphdb
from graphdb.errors import BusyError, ForbiddenError, GraphDBError
from graphdb.jobs import attempts, manager
from graphdb.jobs.definition import Job
from graphdb.progress import Monitor
from graphdb.server.tokens import Tokens
from helpers import column, edges_of, load
from serving import Server, wait_for

MONTHLY = """
[jobs.monthly]
cron = "* * * * * *"
steps = [
    {ingest = "inbox", graph = "pay", directed = true, weight = "amount", time = "date", every = "month", settle = 0},
    {run = "communities", graph = "pay"},
    {run = "community_events", graph = "pay"},
    {sql = "CALL pagerank('pay')"},
    {export = "inbox/out/pay.gexf", graph = "pay"},
]
"""


@pytest.fixture
def clock(monkeypatch):
    time = [datetime(2026, 1, 1, 12)]
    for module in (manager, attempts):
        monkeypatch.setattr(module, "now", lambda: time[0])
    return time


def month(number):
    return "payer,payee,amount,date\n" + "".join(
        f"{u},{v},5,2024-{number:02}-03\n" for u, v in ("ab", "bc", "ca", f"c{number}")
    )


@pytest.mark.slow
def test_a_dropped_month_reaches_a_clients_query(tmp_path, cli):
    (tmp_path / "inbox/out").mkdir(parents=True)
    (tmp_path / "jobs.toml").write_text(MONTHLY)
    with Server(tmp_path, "--allow-folder", "inbox") as server:
        cli("jobs", "apply", "jobs.toml")
        client = graphdb.connect(server.url, token=server.read_token)
        for number in (1, 2):
            (tmp_path / "month.tmp").write_text(month(number))
            (tmp_path / "month.tmp").rename(tmp_path / f"inbox/{number}.csv")
            done = "SELECT log FROM graphdb_job_attempts WHERE status = 'succeeded' AND contains(log::TEXT, ?)"
            (log,) = wait_for(lambda number=number, done=done: column(client, done, [f"{number}.csv"]))
        assert column(client, "SELECT DISTINCT snapshot FROM pay_pagerank ORDER BY 1") == ["2024-01", "2024-02"]
        assert (
            column(client, "SELECT event FROM pay_community_events") == ["unchanged"]
            and len(client.sql("FROM pay_communities")) == 6
        )
        assert (
            "pagerank reused the saved rows of 1 unchanged snapshot(s)." in log
            and (tmp_path / "inbox/out/pay.gexf").exists()
        )
        cli("jobs", "pause", "monthly")
        assert "true" in cli("jobs", "list").stdout and "succeeded" in cli("jobs", "show", "monthly").stdout
        os.symlink(tmp_path / "jobs.toml", tmp_path / "inbox/link.csv")
        wait_for(lambda: not column(client, "SELECT 1 FROM graphdb_job_attempts WHERE status = 'running'"))
        assert "may not touch" in server.db.jobs.run("monthly")["error"]
        for step in ({"ingest": tmp_path, "graph": "x"}, {"export": tmp_path / "inbox/../x.csv", "graph": "pay"}):
            with pytest.raises(ForbiddenError, match="--allow-folder"):
                server.db.jobs.add("sly", "@daily", [{key: str(value) for key, value in step.items()}])
        server.db.jobs.add("copy", "@daily", [{"sql": "COPY pay_edges TO 'stolen.csv'"}])
        assert server.db.jobs.run("copy")["status"] == "failed"
    assert "does not allow" in cli("jobs", "run", "copy", status=1).stderr and not (tmp_path / "stolen.csv").exists()
    assert Tokens(str(server.path)).all()


def test_files_are_taken_once_when_finished_and_a_bad_one_blocks_nothing(db, tmp_path, write):
    db.jobs.add("j", "@daily", [{"ingest": str(tmp_path), "graph": "g"}])
    paths = [write(text, f"{i}.csv") for i, text in enumerate(["a,b / c,", "d,e", "f,g", "h,i"])]
    for path in paths[:3]:
        os.utime(path, (0, 0))
    with paths[2].open("a"):
        first = db.jobs.run("j")
    assert first["status"] == "partial" and "Line 2" in first["error"] and edges_of(db) == [("d", "e")]
    assert db.jobs.run("j")["status"] == "succeeded" and len(edges_of(db)) == 2
    paths[0].write_text("a,b\n"), paths[1].write_text("x,y\nd,e\n")
    for path in paths:
        os.utime(path, (0, 0))
    assert "changed after it was loaded" in db.jobs.run("j")["error"]
    assert edges_of(db, columns="source, count") == [("a", 1), ("d", 1), ("f", 1), ("h", 1)]


def test_retries_back_off_and_missed_runs_are_caught_up_once(db, clock):
    db.jobs.add("j", "0 0 * * *", [{"sql": "FROM later"}], retries=2, backoff=60)
    assert not db.jobs.run_due()
    clock[0] = datetime(2026, 1, 9, 1)
    for attempt, due in enumerate(
        [datetime(2026, 1, 9, 1, 1), datetime(2026, 1, 9, 1, 3), datetime(2026, 1, 10)], start=1
    ):
        (outcome,) = db.jobs.run_due()
        again = db.jobs.run_due()
        assert (outcome["attempt"], outcome["status"], again, db.jobs.show("j")["next_run_at"]) == (
            attempt,
            "failed",
            [],
            due,
        )
        clock[0] = due
    db.sql("CREATE TABLE later(x INT)")
    db.jobs.pause("j")
    assert not db.jobs.run_due()
    db.jobs.resume("j")
    assert [(one["attempt"], one["status"]) for one in db.jobs.run_due()] == [(1, "succeeded")]
    db.jobs.remove("j")
    assert not len(db.jobs.list()) and len(db.jobs.history("j")) == 4


@pytest.mark.parametrize("start", [datetime(2026, 3, 27, 12), datetime(2026, 10, 23, 12)], ids=["spring", "autumn"])
@pytest.mark.parametrize("takes", [timedelta(seconds=1), timedelta(minutes=40)])
def test_daylight_saving_neither_skips_nor_doubles_a_run(start, takes):
    job = Job("j", "30 2 * * *", [], "Europe/Budapest")
    time = start
    days = []
    for _ in range(4):
        time = job.next_run(time + takes)
        days.append((time - start).days)
    assert days == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("cron", "start", "hours"),
    [
        ("0 */2 * * *", datetime(2026, 3, 28, 22), [23, 1, 2, 4]),  # 02:00 is skipped, and runs at the jump
        ("0 */2 * * *", datetime(2026, 10, 24, 21), [22, 0, 3, 5]),  # 02:00 comes twice
        ("*/30 2 * * *", datetime(2026, 3, 28, 22), [1, 0, 0.5, 0]),
        ("*/30 2 * * *", datetime(2026, 10, 24, 21), [0, 0.5, 1, 1.5]),
        ("@hourly", datetime(2026, 10, 24, 22), [23, 0, 1, 2]),
        ("@yearly", datetime(2026, 6, 1), [23, 23, 23, 23]),
    ],
)
def test_any_schedule_keeps_to_the_rule_as_the_clocks_change(cron, start, hours):
    job = Job("j", cron, [], "Europe/Budapest")
    time = start
    in_utc = []
    for _ in hours:
        time = job.next_run(time)
        in_utc.append(time.hour + time.minute / 60)
    assert in_utc == hours


@pytest.mark.slow
@pytest.mark.parametrize(("retries", "attempts"), [(0, [1, 2]), (3, [1, 2, 3, 4])])
def test_an_attempt_that_is_cut_off_is_counted_and_caught_up_once(tmp_path, retries, attempts):
    path = tmp_path / "db.duckdb"
    with graphdb.connect(path) as db:
        db.jobs.add("j", "@yearly", [{"sql": "SELECT 1"}], retries=retries, backoff=0)
        db.sql("UPDATE graphdb_jobs SET next_run_at = '2020-01-01'")
    script = """import os, graphdb, graphdb.jobs.steps as steps
steps.run_for_effect = lambda *_: os.kill(os.getpid(), 9)
graphdb.connect('db.duckdb').jobs.run_due()"""
    endings = [
        subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode for _ in range(len(attempts) + 1)
    ]
    assert endings == [-9] * len(attempts) + [0]
    with graphdb.connect(path) as db:
        history = db.sql("SELECT attempt, status FROM graphdb_job_attempts ORDER BY attempt_id").fetchall()
        assert history == [(attempt, "interrupted") for attempt in attempts]


def test_a_job_does_not_overlap_itself(db):
    load(db, "a,b")
    db.jobs.add("j", "@daily", [{"run": "influence", "graph": "g"}])
    refused = []

    class TriesAgain(Monitor):
        def show_note(self, message):
            with pytest.raises(BusyError):
                db.jobs.run("j")
            refused.append(message)

    assert db.jobs.run("j", monitor=TriesAgain())["status"] == "succeeded" and refused


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cron": "61 * * * *"}, "is no schedule"),
        ({"timezone": "Europe/Budapst"}, "did you mean 'Europe/Budapest'"),
        ({"steps": []}, "needs its steps"),
        ({"steps": [{"run": "pagerank"}]}, "needs a graph"),
        ({"steps": [{"run": "pagerank", "graph": "g", "dampng": 1}]}, "did you mean 'damping'"),
        ({"steps": [{"ingest": "x", "graph": "g", "evry": "day"}]}, "did you mean 'every'"),
    ],
)
def test_mistakes_are_refused_when_the_job_is_added(db, settings, message):
    with pytest.raises(GraphDBError, match=message):
        db.jobs.add("j", **{"cron": "@daily", "steps": [{"sql": "SELECT 1"}]} | settings)
