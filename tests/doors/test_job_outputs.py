"""A job that loads what it, or another job, has exported."""

import os
from datetime import datetime, timedelta

import duckdb
import pytest

import graphdb
from graphdb.export import workbook
from graphdb.jobs import outputs
from graphdb.storage import connection
from helpers import column, edges_of, load

ROWS = "FROM paid ORDER BY id"
ROLES = {"source": "payer", "target": "payee", "weight": "amount", "directed": True}


def start(db, folder, name="rows.csv", ingest_first=False, **options):
    db.sql("CREATE TABLE paid AS FROM (VALUES (1, 'a', 'b', 10), (2, 'b', 'c', 20)) rows(id, payer, payee, amount)")
    steps = [{"export": str(folder / name), "query": ROWS}, {"ingest": str(folder), "graph": "g", **ROLES, **options}]
    db.jobs.add("j", "@yearly", steps[::-1] if ingest_first else steps, retries=0)


def attempt(db, status="succeeded", job="j"):
    outcome = db.jobs.run(job)
    assert outcome["status"] == status, outcome["error"]
    return outcome


def weights(db):
    return column(db, "SELECT weight FROM g_edges ORDER BY source")


@pytest.mark.parametrize("kind", ["csv", "json", "parquet", "xlsx"])
def test_with_a_key_the_graph_follows_the_query_from_day_to_day(door, tmp_path, kind):
    start(door, tmp_path / "out", f"rows.{kind}", key="id")
    for change, expected in (
        ("SELECT 1", [10, 20]),
        ("SELECT 1", [10, 20]),
        ("INSERT INTO paid VALUES (3, 'c', 'd', 30)", [10, 20, 30]),
        ("UPDATE paid SET amount = 11 WHERE id = 1", [11, 20, 30]),
    ):
        door.sql(change)
        attempt(door)
        assert weights(door) == expected


def test_without_a_key_further_rows_load_and_changed_ones_are_reported(door, tmp_path):
    start(door, tmp_path / "out")
    attempt(door)
    door.sql("INSERT INTO paid VALUES (3, 'c', 'd', 30)")
    attempt(door)
    door.sql("UPDATE paid SET amount = 11 WHERE id = 1")
    assert "{date} in the file's name, or give the step a key" in attempt(door, "partial")["error"]
    assert weights(door) == [10, 20, 30]


@pytest.mark.parametrize("kind", ["csv", "json", "parquet", "xlsx"])
def test_the_same_rows_on_another_day_count_once(db, tmp_path, monkeypatch, kind):
    start(db, tmp_path / "out", f"rows.{kind}")
    attempt(db)
    tomorrow = (datetime.now() + timedelta(days=1)).timetuple()
    monkeypatch.setattr("time.localtime", lambda *_: tomorrow)  # the time that a workbook's archive is given
    attempt(db)
    assert weights(db) == [10, 20]


@pytest.mark.parametrize("kind", ["csv", "json", "parquet", "xlsx"])
def test_a_day_without_rows_is_no_fault(db, tmp_path, kind):
    start(db, tmp_path / "out", f"rows.{kind}", key="id")
    for change in ("DELETE FROM paid", "INSERT INTO paid VALUES (3, 'c', 'd', 30)", "DELETE FROM paid"):
        db.sql(change)
        attempt(db)
    assert weights(db) == [30]


@pytest.mark.parametrize("kind", ["json", "parquet", "xlsx"])
def test_names_that_a_spreadsheet_would_run_come_back_as_they_were(db, tmp_path, kind):
    start(db, tmp_path / "out", f"rows.{kind}")
    db.sql("UPDATE paid SET payer = '@' || payer, payee = '+36 ' || payee")
    attempt(db)
    assert edges_of(db) == [("@a", "+36 b"), ("@b", "+36 c")]


def test_the_ingest_may_come_before_the_export(door, tmp_path):
    start(door, tmp_path / "out", ingest_first=True)
    for _ in range(3):
        attempt(door)
    assert weights(door) == [10, 20]


def test_another_jobs_export_need_not_settle_and_a_users_file_must(door, tmp_path, write):
    door.jobs.add(
        "maker", "@yearly", [{"export": str(tmp_path / "out/1.csv"), "query": "SELECT 'a' source, 'b' target"}]
    )
    door.jobs.add("j", "@yearly", [{"ingest": str(tmp_path / "out"), "graph": "g", "settle": 3600}])
    for _ in range(2):
        attempt(door, job="maker")
        write("source,target / x,y", "out/2.csv")
        attempt(door)
    assert edges_of(door) == [("a", "b")]


def test_a_graphs_own_export_may_be_loaded_into_it(door, tmp_path):
    load(door, "a,b")
    steps = [
        {"export": str(tmp_path / "g.csv"), "graph": "g"},
        {"ingest": str(tmp_path / "g_nodes.csv"), "graph": "g", "nodes": True},
    ]
    door.jobs.add("j", "@yearly", steps)
    attempt(door)
    assert str(tmp_path / "g_nodes.csv") in column(door, "SELECT source FROM graphdb_sources")
    attempt(door)


def test_a_users_file_in_the_place_of_an_output_stays(door, tmp_path, write):
    start(door, tmp_path / "out")
    attempt(door)
    mine = write("source,target / x,y", "out/rows.csv")
    door.ingest(mine, graph="mine")
    assert "which stays" in attempt(door, "failed")["error"]
    assert mine.read_text() == "source,target\nx,y\n"


def test_an_output_stays_its_own_jobs_when_it_is_touched_or_the_job_is_added_anew(door, tmp_path):
    start(door, tmp_path / "out")
    attempt(door)
    os.utime(tmp_path / "out/rows.csv", (0, 0))
    steps = door.jobs.show("j")["steps"]
    door.jobs.remove("j")
    for name in ("other", "j"):
        door.jobs.add(name, "@yearly", steps)
    assert "which stays" in attempt(door, "failed", "other")["error"]
    attempt(door)


def test_a_failed_export_claims_no_file(db, tmp_path, write, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    start(db, tmp_path / "out", "rows.xlsx")
    with monkeypatch.context() as patch:
        patch.setattr(workbook, "write_sheets", full_disk)
        attempt(db, "failed")
    db.ingest(write("source,target / x,y", "out/rows.xlsx"), graph="mine", format="csv")
    assert "which stays" in attempt(db, "failed")["error"]


def test_an_attempt_that_ends_just_after_writing_does_not_lock_the_job_out(db, tmp_path, monkeypatch):
    start(db, tmp_path / "out")
    attempt(db)
    db.sql("INSERT INTO paid VALUES (3, 'c', 'd', 30)")
    with monkeypatch.context() as patch:
        patch.setattr(outputs, "_enter_as_it_is", lambda *_: 1 / 0)
        attempt(db, "failed")
    attempt(db)
    assert weights(db) == [10, 20, 30]


@pytest.mark.parametrize(("is_replaced_by_user", "status"), [(False, "succeeded"), (True, "failed")])
def test_format_4_names_a_jobs_outputs_in_its_logs(tmp_path, is_replaced_by_user, status):
    path = tmp_path / "old.duckdb"
    with graphdb.connect(path) as db:
        start(db, tmp_path / "out")
        attempt(db)
        steps = [{"export": str(tmp_path / "g.csv"), "graph": "g"}, {"backup": str(tmp_path / "copies")}]
        db.jobs.add("whole", "@yearly", steps)
        attempt(db, job="whole")
    with duckdb.connect(str(path)) as plain:
        migration = connection.migrations()[4].read_text()
        plain.execute("DROP TABLE graphdb_job_outputs")
        for statement in plain.extract_statements(migration):
            if "graphdb_job_outputs" in statement.query:
                plain.execute(statement)
    if is_replaced_by_user:
        tomorrow = (datetime.now() + timedelta(days=1)).timestamp()
        os.utime(tmp_path / "out/rows.csv", (tomorrow, tomorrow))
    with graphdb.connect(path) as db:
        found = column(db, "SELECT path FROM graphdb_job_outputs ORDER BY path")
        assert found == [str(tmp_path / name) for name in ("g.csv", "g_nodes.csv", "out/rows.csv")]
        attempt(db, status)
