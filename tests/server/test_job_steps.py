"""The steps and settings of a job that runs unattended: exports of rows, checks, webhooks, backups, retries, history."""

import json
import os
from datetime import datetime, timedelta

import duckdb
import openpyxl
import pytest
from pyarrow import parquet

import graphdb
from graphdb.errors import ForbiddenError, GraphDBError, NotFoundError, UsageError
from graphdb.jobs import attempts, manager, webhook
from graphdb.session.webhook_addresses import Addresses
from graphdb.storage import backup
from helpers import column, load
from webhooks import Hook

TOP = "SELECT node, score FROM degree('g', snapshot := $snapshot) ORDER BY score DESC, node"


@pytest.fixture
def db(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with graphdb.connect("pay.duckdb") as database:
        yield database


@pytest.fixture
def clock(monkeypatch):
    time = [datetime(2026, 1, 1, 23, 30)]
    for module in (manager, attempts):
        monkeypatch.setattr(module, "now", lambda: time[0])
    return time


@pytest.fixture
def hook(monkeypatch):
    monkeypatch.setattr(webhook, "PAUSES", (0, 0))
    with Hook() as listener:
        yield listener


def run(db, *steps, **settings):
    db.jobs.add("j", "@daily", list(steps), replace=True, **settings)
    return db.jobs.run("j")


def test_a_query_becomes_a_dated_file_in_each_format(db, clock, tmp_path):
    load(db, "x,y", snapshot="first")
    db.ingest([("=1+1", "007"), ("=1+1", "b")], graph="g", snapshot="../up")
    steps = [
        {"export": f"out/{{date}} {{time}} {{snapshot}}.{kind}", "query": TOP, "graph": "g"}
        for kind in ("xlsx", "csv", "json", "parquet")
    ]
    steps += [{"export": "{snapshot}.csv", "query": "SELECT $date AS day, $snapshot AS s", "snapshot": "first"}]
    steps += [{"export": "whole-{date}.graphml", "graph": "g"}]
    assert run(db, *steps, timezone="Europe/Budapest")["status"] == "succeeded"
    stem = f"{tmp_path}/out/2026-01-02 003000 _._up"
    rows = [("=1+1", 2), ("007", 1), ("b", 1)]
    sheet = openpyxl.load_workbook(f"{stem}.xlsx").active
    assert list(sheet.values) == [("node", "score"), *rows] and sheet["A2"].data_type == "s"
    with open(f"{stem}.csv", encoding="utf-8") as text, open(f"{stem}.json") as objects:
        assert text.read().startswith("\ufeffnode,score\n'=1+1,2")
        assert json.load(objects) == parquet.read_table(f"{stem}.parquet").to_pylist()
    assert [tuple(row.values()) for row in parquet.read_table(f"{stem}.parquet").to_pylist()] == rows
    assert (tmp_path / "first.csv").read_text().endswith("2026-01-02,first\n")
    assert (tmp_path / "whole-2026-01-02.graphml").exists()


def test_an_export_spares_the_last_file_when_it_fails_and_a_source_always(db, write, tmp_path):
    db.ingest(write("a,b", "source.csv"), graph="g")
    run(db, {"export": "list.csv", "query": "SELECT 1 AS n"})
    assert "boom" in run(db, {"export": "list.csv", "query": "SELECT error('boom')"})["error"]
    assert "g was read from" in run(db, {"export": "source.csv", "query": "SELECT 1"})["error"]
    assert (tmp_path / "list.csv").read_text().endswith("n\n1\n") and "a,b" in (tmp_path / "source.csv").read_text()


def test_exports_and_checks_wait_for_the_first_file(db, tmp_path):
    (tmp_path / "in").mkdir()
    outcome = run(db, {"ingest": "in", "graph": "g"}, {"export": "l.csv", "query": TOP}, {"check": "FROM g_edges"})
    assert outcome["status"] == "succeeded" and sum("has no data yet" in line for line in outcome["log"]) == 2


@pytest.mark.parametrize(
    ("step", "words"),
    [
        ({"export": "a.xlsx"}, "needs a graph.*query"),
        ({"export": "a.gexf", "query": "SELECT 1"}, "Cannot export a query's rows as 'gexf'"),
        ({"export": "a.csv", "query": "SELECT 1", "results": []}, "results"),
        ({"export": "a-{dates}.csv", "query": "SELECT 1"}, "did you mean {date}"),
        ({"export": "{snapshot}.csv", "query": "SELECT 1"}, "of no graph"),
        ({"check": "DELETE FROM t"}, "one query that only reads"),
        ({"check": "SELECT 1; SELECT 2"}, "one query that only reads"),
        ({"check": ""}, "one query that only reads"),
        ({"check": "SELECT $month"}, "gives only"),
        ({"backup": "b", "keep": 0}, "1 or more"),
        ({"backup": "b", "kept": 2}, "keep"),
    ],
)
def test_a_wrong_step_is_refused_when_it_is_added(db, step, words):
    with pytest.raises(UsageError, match=f"Job j, step 1: .*{words}"):
        db.jobs.add("j", "@daily", [step])


def test_backups_are_dated_open_and_only_the_jobs_own_oldest_go(db, clock, tmp_path):
    folder = tmp_path / "backups"
    (folder / ".graphdb-left").mkdir(parents=True)
    os.utime(folder / ".graphdb-left", (0, 0))
    others = ["pay.j.before-the-upgrade.duckdb", "pay.weekly.2020-01-01T000000Z.duckdb", "notes.txt"]
    for name in others:
        (folder / name).touch()
    db.sql("CREATE TABLE days (day INT)")
    for day, hours in enumerate((0, 24, 24, -100)):
        clock[0] += timedelta(hours=hours)
        assert run(db, {"sql": f"INSERT INTO days VALUES ({day})"}, {"backup": "backups", "keep": 2})["error"] is None
    kept = ["pay.j.2026-01-03T233000Z.duckdb", "pay.j.2026-01-03T233001Z.duckdb"]
    assert sorted(os.listdir(folder)) == sorted(others + kept)
    for name, days in zip(kept, (3, 4), strict=True):
        with duckdb.connect(folder / name, read_only=True) as copy:
            assert copy.sql("SELECT count(*) FROM days").fetchall() == [(days,)]


def test_a_copy_that_does_not_read_back_is_not_kept_and_pushes_out_no_other(db, tmp_path, monkeypatch):
    db.sql("CREATE TABLE noise AS SELECT md5(range::TEXT) FROM range(50000)")
    run(db, {"backup": "backups", "keep": 1})
    before = os.listdir(tmp_path / "backups")
    move = backup.shutil.move

    def damaging(source, target):
        move(source, target)
        with open(target, "r+b") as file:
            file.seek(os.path.getsize(target) // 2)
            file.write(b"damage" * 50_000)

    monkeypatch.setattr(backup.shutil, "move", damaging)
    outcome = db.jobs.run("j")
    assert outcome["status"] == "failed" and "did not read back" in outcome["error"]
    assert os.listdir(tmp_path / "backups") == before


def test_a_webhook_hears_of_findings_and_failures_and_nothing_else(db, hook):
    assert run(db, {"check": "FROM range(0)"}, webhook=hook.url)["status"] == "succeeded" and not hook.posts
    check = {"check": "SELECT range AS n, DATE '2024-01-02' AS day FROM range(30)", "name": "<!channel>"}
    outcome = run(db, check, webhook=hook.url)
    (post,) = hook.posts
    assert post["status"] == outcome["status"] == "succeeded" and post["attempt_id"] == outcome["attempt_id"]
    assert post["text"] == "j: &lt;!channel&gt; found 30 rows." and post["database"] == "pay.duckdb"
    assert post["checks"][0]["first_rows"] == [{"n": n, "day": "2024-01-02"} for n in range(20)]
    assert "SECRETKEY" not in str(outcome)

    outcome = run(db, check | {"fail": True}, {"sql": "CREATE TABLE later (n INT)"}, webhook=hook.url)
    assert hook.posts[1]["status"] == "failed" and hook.posts[1]["error"] == outcome["error"]
    assert hook.posts[1]["checks"][0]["rows"] == 30 and "later" not in column(db, "SHOW TABLES")


@pytest.mark.parametrize(
    ("answers", "tries", "problem"),
    [([500, 429], 3, None), ([503] * 3, 3, "503"), ([404], 1, "404"), ([302], 1, "302")],
)
def test_a_post_is_tried_again_follows_no_redirect_and_is_never_lost_in_silence(db, hook, answers, tries, problem):
    hook.answers = list(answers)
    outcome = run(db, {"check": "SELECT 1"}, webhook=hook.url)
    assert hook.paths == ["/hooks/SECRETKEY"] * tries and "SECRETKEY" not in str(outcome)
    assert outcome["status"] == ("partial" if problem else "succeeded") and str(problem) in str(outcome["error"])


@pytest.mark.parametrize("failing", ["close_attempts", "_reschedule"])
def test_an_attempt_that_cannot_be_recorded_is_posted_once(db, hook, monkeypatch, failing):
    def full(*_):
        raise duckdb.IOException("No space left on device")

    db.jobs.add("j", "@daily", [{"sql": "SELECT 1"}], webhook=hook.url)
    for times in (1, 2):
        with monkeypatch.context() as patch:
            patch.setattr(attempts, failing, full)
            for _ in range(3):
                with pytest.raises(GraphDBError, match="No space"):
                    db.jobs.run("j")
        assert [post["status"] for post in hook.posts] == ["failed"] * times and "No space" in hook.posts[-1]["text"]
        assert db.jobs.run("j")["status"] == "succeeded"


def test_only_the_owners_addresses_are_allowed():
    base = "http://127.0.0.1:9"
    allowed = Addresses.of([f"alerts={base}/named?key=1", f"{base}/exact", f"{base}/below/"])
    assert allowed.resolve("alerts", True) == f"{base}/named?key=1"
    for address in (f"{base}/exact", f"{base}/below/a/b?c=..", f"{base}/named?key=1"):
        assert allowed.resolve(address, True) == address
    for ending in ("/exact/more", "/exactly", "/below", "/below/../up", "/below/%2e%2E/up", "0/exact"):
        with pytest.raises(ForbiddenError):
            allowed.resolve(base + ending, False)
    for refused in ("other", f"{base}/exact"):
        with pytest.raises(ForbiddenError, match="--allow-webhook"):
            Addresses.of([]).resolve(refused, True)
    for entry in (
        "file:///x",
        "127.0.0.1/x",
        "http://",
        "http://me:SECRET@127.0.0.1/",
        "http://[",
        f"{base}/a b",
        "a=b",
    ):
        with pytest.raises(UsageError) as refusal:
            Addresses.of([entry])
        assert "SECRET" not in str(refusal.value)


def test_strict_and_retry_at_the_command_line(tmp_path, cli, hook):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/1.csv").write_text("source,target\na,b\n")
    for name in ("2.csv", "3.csv"):
        (tmp_path / "in" / name).write_text(f"source,target\nc,{name}\nd,e,f\n")
    (tmp_path / "jobs.toml").write_text(
        '[jobs.j]\ncron = "@daily"\nwebhook = "ops"\nsteps = [{ingest = "in", graph = "g", settle = 0}]'
    )
    cli("jobs", "apply", "jobs.toml")
    done = cli("jobs", "run", "j", "--strict", "--log-format", "json", "--allow-webhook", f"ops={hook.url}", status=1)
    assert "partial" in done.stdout and hook.posts[0]["status"] == "partial" and "SECRETKEY" not in done.stderr
    assert any(json.loads(line).get("status") == "partial" for line in done.stderr.splitlines() if line[0] == "{")
    status = (mended := tmp_path / "in/2.csv").stat()
    mended.write_text(mended.read_text().replace("d,e,f", "d,eef"))
    os.utime(mended, ns=(status.st_atime_ns, status.st_mtime_ns))  # so that only a retry looks at it again
    assert "Loaded" not in cli("jobs", "run", "j", "--strict").stdout
    assert "Loaded 2 rows" in cli("jobs", "retry", "j", "2.csv", "--strict").stdout
    assert "3.csv" in cli("jobs", "show", "j").stderr
    with graphdb.connect(tmp_path / "graphdb.duckdb") as db:
        with pytest.raises(NotFoundError, match=r"has not rejected 2\.csv; did you mean '3\.csv'"):
            db.jobs.retry("j", "2.csv")
        assert "No address has the name ops" in db.jobs.retry("j")["error"]


def test_the_flags_of_add_give_the_same_steps(tmp_path, cli):
    flags = ["--export", "l.xlsx", "--query", "SELECT 1", "--check", "SELECT 2", "--backup", "b", "--keep", "3"]
    cli("jobs", "add", "j", "--cron", "@daily", *flags)
    assert "belongs to --backup" in cli("jobs", "add", "k", "--cron", "@daily", "--keep", "3", status=2).stderr
    with graphdb.connect(tmp_path / "graphdb.duckdb") as db:
        assert db.jobs.run("j")["log"][:2] == [f"Wrote 1 row to {tmp_path}/l.xlsx.", "The check 'step 2' found 1 row."]
        assert db.jobs.show("j")["steps"][2]["keep"] == 3


def test_old_history_goes_but_for_what_results_and_metrics_rest_on(db, clock):
    load(db, "a,b")
    for procedure in ("degree", "degree", "components"):
        db.run(procedure, "g")
    for sql in ("SELECT 1", "SELECT 1", "FROM missing", "FROM missing"):
        run(db, {"sql": sql})
    db.jobs.pause("j")
    db.sql("UPDATE graphdb_runs SET finished_at = ?", clock)
    for days, runs, tries in ((29, [1, 2, 3], [1, 2, 3, 4]), (2, [2, 3], [2, 4])):
        clock[0] += timedelta(days=days)
        db.jobs.run_due()
        db.jobs.run_due(keep_history_days=30)
        assert column(db, "SELECT run_id FROM graphdb_runs ORDER BY 1") == runs
        assert column(db, "SELECT attempt_id FROM graphdb_job_attempts ORDER BY 1") == tries
    with pytest.raises(UsageError, match="number of days"):
        db.jobs.run_due(keep_history_days=-1)


@pytest.mark.parametrize(
    "step", [{"sql": "selec 1"}, {"check": "FROM nowhere"}, {"export": "x.csv", "query": "SELECT y"}]
)
def test_a_failed_query_names_its_step(db, step):
    load(db, "x,y")
    assert run(db, {"sql": "SELECT 1"}, step)["error"].startswith(f"Step 2 ({next(iter(step))}): ")


def test_a_backups_folder_takes_no_date(db):
    with pytest.raises(UsageError, match="holds its time already"):
        run(db, {"backup": "copies/{date}"})


def test_run_due_says_when_the_database_has_no_jobs(tmp_path, cli):
    assert "has no jobs" in cli("jobs", "run-due", "--db", str(tmp_path / "typo.duckdb")).stderr
