"""`$date` and `$snapshot` in a job's SQL and arguments, and `{date}` in the path that it loads from."""

import json
from datetime import datetime

import pytest

from graphdb.errors import UsageError
from graphdb.jobs import attempts
from helpers import PAY, column, edges_of, load, payments_file


def run(db, *steps, status="succeeded", **settings):
    db.jobs.add("j", "@yearly", list(steps), replace=True, retries=0, **settings)
    outcome = db.jobs.run("j")
    assert outcome["status"] == status, outcome["error"]
    return outcome


def day_of(outcome):
    return str(outcome["started_at"])[:10]


def test_every_statement_of_a_sql_step_gets_the_date_and_the_snapshot(door):
    load(door, "a,b", snapshot="first")
    load(door, "c,d", snapshot="it's $date")
    script = """
        CREATE TABLE seen AS SELECT $date AS day, $snapshot AS label;  -- $other
        INSERT INTO seen VALUES ($DATE - 1 + 1, $$ $date; $$), ($date::DATE, '$snapshot');
        CALL degree('g', snapshot := $snapshot)"""
    other = {"sql": "INSERT INTO seen SELECT $date, $snapshot", "snapshot": "first"}
    day = day_of(run(door, {"sql": script, "graph": "g"}, other))
    labels = [" $date; ", "$snapshot", "first", "it's $date"]
    assert door.sql("SELECT day::VARCHAR, label FROM seen ORDER BY label").fetchall() == [(day, one) for one in labels]
    assert column(door, "SELECT node FROM g_degree ORDER BY node") == ["c", "d"]


def test_the_date_is_the_jobs_own_even_where_duckdb_takes_no_parameter(db, monkeypatch):
    monkeypatch.setattr(attempts, "now", lambda: datetime(2026, 1, 1, 23, 30))
    script = """
        CREATE VIEW today AS SELECT $date AS day;
        CREATE TABLE seen (day DATE);
        PREPARE note AS INSERT INTO seen VALUES ($date);
        EXECUTE note(date := $date - 1)"""
    run(db, {"sql": script}, timezone="Europe/Budapest")
    assert db.sql("SELECT day::VARCHAR, typeof(day) FROM today").fetchall() == [("2026-01-02", "DATE")]
    assert column(db, "SELECT day::VARCHAR FROM seen") == ["2026-01-01"]


def test_the_command_takes_the_snapshot_from_its_graph(cli, write):
    cli("ingest", write("a,b"), "--graph", "g", "--snapshot", "first")
    cli("jobs", "add", "j", "--cron", "@yearly", "--graph", "g", "--sql", "CALL degree('g', snapshot := $snapshot)")
    assert "succeeded" in cli("jobs", "run", "j").stdout


@pytest.mark.parametrize(
    ("step", "words"),
    [
        ({"sql": "SELECT 1; SELECT $day"}, "gives only .date and .snapshot"),
        ({"sql": "SELECT $snapshot"}, "of no graph"),
        ({"run": "pagerank", "graph": "g", "sources": "SELECT $node"}, "gives only .date and .snapshot"),
        ({"run": "pagerank", "graph": "g", "damping": "$date"}, "must be a number"),
    ],
)
def test_a_placeholder_without_a_value_is_refused_when_the_job_is_added(door, step, words):
    with pytest.raises(UsageError, match=words):
        door.jobs.add("j", "@yearly", [step])


def test_a_stored_job_with_such_a_step_still_does_the_steps_before_it(db):
    db.jobs.add("j", "@yearly", [{"sql": "CREATE TABLE done AS SELECT 1"}, {"sql": "SELECT 'later'"}])
    db.sql("UPDATE graphdb_jobs SET steps = replace(steps, ?, '$snapshot')", ["'later'"])
    assert "of no graph" in db.jobs.run("j")["error"]
    assert "done" in column(db, "SHOW TABLES")


def test_only_sql_with_a_snapshot_waits_for_the_first_file(door, tmp_path):
    (tmp_path / "in").mkdir()
    ingest = {"ingest": str(tmp_path / "in"), "graph": "g"}
    log = run(door, ingest, {"sql": "SELECT $snapshot"}, {"sql": "SELECT $date"})["log"]
    assert log[1:] == ["Skipped sql, since g has no data yet.", "Ran the SQL."]


def test_a_procedures_arguments_take_them(door, write):
    door.ingest(payments_file(write, "1,a,b,10,2024-01-01 / 2,b,c,5,2200-01-01"), graph="g", **PAY)
    past = "SELECT source FROM g_records WHERE time < $date"
    outcome = run(
        door,
        {"run": "trace", "graph": "g", "sources": past, "until": "$date"},
        {"run": "degree", "graph": "g", "snapshot": "$snapshot"},
        {"run": "degree", "graph": "SELECT source, target FROM g_edges WHERE snapshot < $snapshot", "save_as": "old"},
    )
    (arguments,) = column(door, "SELECT arguments FROM graphdb_runs WHERE procedure = 'trace'")
    assert json.loads(arguments)["until"].startswith(day_of(outcome))
    assert column(door, "SELECT node FROM g_trace WHERE node <> 'a'") == ["b"]
    assert column(door, "SELECT DISTINCT snapshot FROM g_degree") == ["2200-01"]
    assert column(door, "SELECT node FROM old ORDER BY node") == ["a", "b"]


def test_an_ingest_reads_the_folder_of_the_day(door, tmp_path, write):
    (tmp_path / "2020-01-01").mkdir()
    write("source,target / x,y", "2020-01-01/rows.csv")
    ingest = {"ingest": str(tmp_path / "{date}"), "graph": "g"}
    failed = run(door, ingest, status="failed")
    assert f"no folder {tmp_path / day_of(failed)}" in failed["error"]
    run(door, {"export": str(tmp_path / "{date}/rows.csv"), "query": "SELECT 'a' source, 'b' target"}, ingest)
    assert edges_of(door) == [("a", "b")]


def test_a_folder_with_braces_in_its_name_is_read_as_it_is(db, tmp_path, write):
    (tmp_path / "{date}").mkdir()
    write("source,target / x,y", "{date}/rows.csv")
    run(db, {"ingest": str(tmp_path / "{date}"), "graph": "g", "settle": 0})
    assert edges_of(db) == [("x", "y")]
