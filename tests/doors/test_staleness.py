"""What a result depends on: every edit is seen, and a job gives what a fresh call gives."""

import subprocess
import sys

import pytest

import graphdb
from graphdb.storage.checksums import checksum
from graphdb.storage.conditions import sees_only_its_row
from helpers import PAY, column, load, payments_file

CARD = "4000000300000000"
TWIN = "4000000800000007"


@pytest.mark.parametrize(
    ("kind", "before", "after"),
    [
        ("VARCHAR", f"'{CARD}'", f"'{TWIN}'"),
        ("VARCHAR COLLATE NOCASE", "'ann'", "'Ann'"),
        ("VARCHAR", "NULL", "''"),
        ("VARCHAR[]", f"['{CARD}']", f"['{TWIN}']"),
        ("VARCHAR[]", "[]", "NULL"),
        ("VARCHAR[]", "['a, b']", "['a', 'b']"),
        ("DECIMAL(38,0)", "0", "-1"),
        ("DECIMAL(20,2)", "0", "-0.01"),
        ("HUGEINT", "5", "-6"),
        ("UUID", "'00000000-0000-0001-0000-000000000002'", "'00000000-0000-0002-0000-000000000001'"),
        ("INTERVAL", "INTERVAL 1 MONTH", "INTERVAL 1 DAY"),
        ("DOUBLE", "0.3", "0.1::DOUBLE + 0.2"),
        ("BIGINT", "0", "NULL"),
    ],
)
def test_the_checksum_sees_a_changed_value(db, kind, before, after):
    db.sql(f"CREATE TABLE t (x {kind}); INSERT INTO t VALUES ({before})")
    query = f"SELECT {checksum({'x': kind.partition(' ')[0]})} FROM t"
    first = column(db, query)
    db.sql(f"UPDATE t SET x = {after}")
    assert column(db, query) != first


@pytest.mark.parametrize("length", [12, 13, 15, 16, 22, 34])
def test_no_two_ids_that_differ_in_two_digits_share_a_checksum(db, length):
    ids = f"""SELECT DISTINCT list_reduce(list_transform(range({length}), lambda k: if(k = i, a, if(k = j, b, 0))::VARCHAR),
                                          lambda text, digit: text || digit) AS x
              FROM range({length}) r(i), range({length}) s(j), range(10) t(a), range(10) u(b) WHERE i < j"""
    sums = f"SELECT {checksum({'x': 'VARCHAR'})} AS value FROM ({ids}) GROUP BY x"
    assert column(db, f"SELECT count(*) - count(DISTINCT value) FROM ({sums})") == [0]


def test_an_edit_to_a_twin_id_is_seen_by_runs_the_log_and_jobs(door):
    door.ingest([(f"n{i}", f"n{i + 1}") for i in range(12_000)] + [("a", CARD), ("b", TWIN)], graph="g", directed=True)
    door.jobs.add("nightly", "0 0 29 2 *", [{"run": "degree", "graph": "g"}])
    door.jobs.run("nightly")
    door.sql(f"UPDATE g_edges SET target = '{TWIN}' WHERE target = '{CARD}'")
    assert column(door, "SELECT input_changed FROM graphdb_runs") == [True]
    door.jobs.run("nightly")
    assert column(door, f"SELECT score FROM g_degree WHERE node = '{TWIN}'") == [2]
    door.sql(f"UPDATE g_degree SET node = '{TWIN}' WHERE node = '{CARD}'")
    door.jobs.run("nightly")
    assert column(door, f"SELECT score FROM g_degree WHERE node = '{TWIN}'") == [2]


def test_twin_ids_are_no_mirror_image(db):
    assert load(db, f"1,{CARD} / {TWIN},1").edges == 2


@pytest.mark.parametrize("step", [{"run": "trace", "sources": ["a"]}, {"run": "degree", "since": "2024"}])
def test_a_job_follows_the_table_that_a_condition_reads(door, write, step):
    door.sql("CREATE TABLE banned (id VARCHAR)")
    file = payments_file(write, "1,a,b,10,2024-01-05 / 2,b,c,20,2024-02-05")
    door.ingest(file, graph="pay", rows_where="payer NOT IN (FROM banned)", **PAY)
    door.jobs.add("nightly", "0 0 29 2 *", [step | {"graph": "pay", "save_as": "found"}])
    door.jobs.run("nightly")
    assert any("reused" in line for line in door.jobs.run("nightly")["log"])
    door.sql("INSERT INTO banned VALUES ('b')")
    assert column(door, "SELECT DISTINCT input_changed FROM graphdb_runs") == [True]
    door.jobs.run("nightly")
    assert column(door, "SELECT node FROM found ORDER BY 1") == ["a", "b"]
    door.sql("DROP TABLE banned")
    assert column(door, "SELECT DISTINCT input_changed FROM graphdb_runs") == [True]
    assert "no longer works" in door.jobs.run("nightly")["error"]


def test_a_column_that_follows_the_clock_is_read_each_time(tmp_path):
    with graphdb.connect(tmp_path / "db.duckdb") as db:
        load(db, "a,b")
        db.sql(
            """DROP TABLE g_edges;
            CREATE TABLE g_edges (snapshot VARCHAR, source VARCHAR, target VARCHAR, age DOUBLE AS (epoch(now())));
            INSERT INTO g_edges VALUES ('all', 'a', 'b')"""
        )
        db.jobs.add("nightly", "0 0 29 2 *", [{"run": "degree", "graph": "g", "weight": "age"}])
        seen = []
        for _ in range(4):
            seen += column(db, "SELECT max(score) FROM degree('g', weight := 'age')")
            db.jobs.run("nightly")
            seen += column(db, "SELECT max(score) FROM g_degree")
        assert seen == sorted(set(seen))


PLUG_IN = '''
import numpy as np
from graphdb.api import Graph, procedure

@procedure("node, score")
def constant(graph: Graph, since: int = 0):
    """The same score for all."""
    import shared_code
    return {{"node": np.arange(graph.n), "score": np.full(graph.n, {own} + shared_code.VALUE + since)}}
'''


@pytest.mark.slow
def test_a_job_computes_again_when_a_plug_ins_code_has_changed(tmp_path):
    (tmp_path / "mine-1.dist-info").mkdir()
    (tmp_path / "mine-1.dist-info/METADATA").write_text("Name: mine\nVersion: 1\n")
    (tmp_path / "mine-1.dist-info/entry_points.txt").write_text("[graphdb.procedures]\nmine = mine\n")
    with graphdb.connect(tmp_path / "graphdb.duckdb") as db:
        load(db, "a,b")
    script = """import graphdb
db = graphdb.connect()
db.jobs.add("j", "@daily", [{"run": "constant", "graph": "g", "since": 100}], replace=True)
print("reused" in str(db.jobs.run("j")["log"]), db.sql("SELECT max(score)::INT FROM g_constant").fetchone()[0])"""

    def job(own, shared):
        (tmp_path / "mine.py").write_text(PLUG_IN.format(own=own))
        (tmp_path / "shared_code.py").write_text(f"VALUE = {shared}")
        return subprocess.check_output([sys.executable, "-B", "-c", script], cwd=tmp_path, text=True).strip()

    assert [job(1, 10), job(1, 10), job(2, 10), job(2, 20)] == ["False 111", "True 111", "False 112", "False 122"]


def test_a_watched_file_may_go_back_to_an_earlier_content(door, tmp_path):
    (tmp_path / "inbox").mkdir()
    step = {"ingest": str(tmp_path / "inbox"), "graph": "pay", "key": "id", "settle": 0, **PAY}
    door.jobs.add("nightly", "0 0 29 2 *", [step])
    for amount, more in ((100, ""), (200, ""), (100, ""), (200, ""), (100, "2,b,c,5,2024-01-06\n"), (200, "")):
        (tmp_path / "inbox/pay.csv").write_text(f"id,payer,payee,amount,date\n1,a,b,{amount},2024-01-05\n{more}")
        assert door.jobs.run("nightly")["status"] == "succeeded"
        assert column(door, "SELECT weight FROM pay_edges WHERE source = 'a'") == [amount]


def test_an_export_warns_of_a_stale_result(door, tmp_path, recwarn):
    load(door, "a,b")
    door.run("degree", "g")
    door.export("g", tmp_path / "g.csv", results=["degree"])
    assert not [one for one in recwarn if "has changed" in str(one.message)]
    load(door, "b,c", append=True)
    with pytest.warns(UserWarning, match="has changed since g_degree was saved"):
        door.export("g", tmp_path / "g.csv", results=["degree.score"])


@pytest.mark.parametrize("source", ["file", "table"])
def test_a_broken_condition_keeps_the_log_readable_and_fails_no_transaction(db, write, source):
    banned = write("id / 7", "banned.csv")
    db.sql("CREATE TABLE banned AS SELECT '7' AS id")
    ids = f"read_csv('{banned}')" if source == "file" else "banned"
    file = payments_file(write, "1,1,2,10,2024-01-05")
    db.ingest(file, graph="pay", rows_where=f"payer::INT NOT IN (SELECT id::INT FROM {ids})", **PAY)
    db.run("trace", "pay", sources=["1"])
    banned.unlink()
    db.sql("INSERT INTO banned VALUES ('x')")
    with db.atomic():
        db.sql("CREATE TABLE kept AS SELECT 1")
        assert column(db, "SELECT input_changed FROM graphdb_runs") == [True]
    assert len(db.runs()) == 1 and len(db.sql("FROM kept")) == 1


@pytest.mark.parametrize(
    ("condition", "is_steady"),
    [
        ("year < 2010 AND (age > 3 OR error = 0)", True),
        ("year(time) IN (2020, 2021) AND lower(memo) <> 'from now()'", True),
        ("payer NOT IN (FROM banned)", False),
        ("time > now() - INTERVAL 1 DAY", False),
        ("time::DATE = current_date", False),
        ("my_macro(payer)", False),
        ("random() < 0.5", False),
    ],
)
def test_a_condition_that_may_change_its_mind_is_known(condition, is_steady):
    assert sees_only_its_row(condition) == is_steady
