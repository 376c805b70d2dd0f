"""A graph's tables and its results are found by their full names and known by a mark. The user's own are never touched."""

import threading

import pytest

import graphdb
from graphdb import GraphDBError
from graphdb.engine import run
from helpers import PAY, column, edges_of, load, needs_graph_tool, payments_file

TWO = "1,a,b,10,2024-01-05 / 2,b,c,20,2024-02-05"


@pytest.mark.parametrize("kind", ["records", "rejects", "merged", "planted"])
def test_a_users_table_with_one_of_the_graphs_names_stays(door, write, kind):
    load(door, "a,b / b,c")
    door.sql(f"CREATE TABLE g_{kind} AS SELECT 'x' AS source, 'y' AS target, TIMESTAMP '2024-01-01' AS time")
    before = door.sql(f"FROM g_{kind}").fetchall()
    load(door, "c,d", append=True)
    assert "record" not in load(door, "c,e", replace=True).removed[0]
    with pytest.raises(GraphDBError, match="has no times"):
        door.sql("FROM trace('g', sources := ['x'])")
    assert door.drop("g") == ["g_nodes", "g_edges"]
    assert door.sql(f"FROM g_{kind}").fetchall() == before


@pytest.mark.parametrize(
    ("kind", "needs_it"),
    [
        (
            "rejects",
            lambda db, write: db.ingest(write("x,y / a,b,c / e,f"), graph="g", append=True, skip_bad_rows=True),
        ),
        ("records", lambda db, write: db.recut("g", where="count > 0")),
        ("records", lambda db, write: db.ingest(payments_file(write, TWO), graph="g", replace=True, **PAY)),
        ("merged", lambda db, write: db.recut("g", names="folded")),
    ],
)
def test_a_clash_is_refused_by_name(door, write, kind, needs_it):
    load(door, "a,b")
    door.sql(f"CREATE TABLE g_{kind} AS SELECT 42 AS mine")
    with pytest.raises(GraphDBError, match=f"A table named g_{kind} exists and stays"):
        needs_it(door, write)
    assert door.sql(f"FROM g_{kind}").fetchall() == [(42,)]
    assert edges_of(door) == [("a", "b")]


def test_first_edges_do_not_go_into_a_users_table(db, write):
    db.ingest({"id": ["a"]}, graph="g", nodes=True)
    db.sql("CREATE TABLE g_records AS SELECT 42 AS mine")
    with pytest.raises(GraphDBError, match="g_records exists and stays"):
        db.ingest(payments_file(write, TWO), graph="g", **PAY)


def test_a_table_made_in_the_place_of_the_graphs_rejects_is_the_users(db, write):
    db.ingest(write("x,y / a,b,c / e,f"), graph="g", skip_bad_rows=True)
    db.sql("CREATE OR REPLACE TABLE g_rejects AS FROM g_rejects")
    assert "g_rejects" not in db.drop("g")


@pytest.mark.parametrize("elsewhere", ["CREATE SCHEMA work; USE work", "ATTACH ':memory:' AS work; USE work"])
def test_it_works_from_any_schema(tmp_path, write, elsewhere):
    with graphdb.connect(tmp_path / "work_file.duckdb") as db:
        db.sql(elsewhere)
        db.sql("CREATE TABLE banned AS SELECT 'z' AS id")
        db.ingest(payments_file(write, TWO), graph="pay", **PAY)
        db.ingest(payments_file(write, "3,c,a,5,2024-02-06", "more.csv"), graph="pay", append=True)
        db.recut("pay", into="other", rows_where="payer NOT IN (FROM banned)")
        assert db.run("degree", "pay").saved == {"pay_degree": 5}
        assert len(db.graphs()) == 2 and len(db.runs()) == 1 and len(db.to_networkx("pay", "2024-02", ["degree"])) == 3
        assert db.drop("other") and column(db, "SHOW TABLES FROM work") == ["banned"]
        db.sql("USE work_file.main")
        assert len(db.sql("FROM trace('pay', sources := ['a'])")) == 3 and len(db.sql("FROM pay_degree")) == 5
        assert db.drop("pay") == ["pay_nodes", "pay_edges", "pay_records", "pay_degree"]


@needs_graph_tool
def test_temporary_namesakes_are_not_the_graph(door, write):
    door.ingest(payments_file(write, TWO), graph="pay", **PAY)
    for name in ("pay_records", "pay_edges", "pay_nodes", "pay_degree"):
        door.sql(f"CREATE TEMP TABLE {name} AS SELECT 'a' AS source, 'z' AS target, TIMESTAMP '2024-01-01' AS time")
    assert column(door, "SELECT node FROM trace('pay', sources := ['a'])") == ["a", "b", "c"]
    assert door.run("degree", "pay").saved == {"pay_degree": 4}
    assert not door.charts("pay")["notes"]
    door.drop("pay")
    assert column(door, "SELECT count(*) FROM duckdb_tables() WHERE table_name LIKE 'pay%' GROUP BY temporary") == [4]


@pytest.mark.parametrize("table", ["graphdb_graphs", "graphdb_runs"])
def test_a_hidden_catalog_is_refused(db, table):
    load(db, "a,b")
    db.sql(f"CREATE TEMP TABLE {table} AS FROM {table} LIMIT 0")
    with pytest.raises(GraphDBError, match="hides graphdb's own table"):
        db.sql("FROM degree('g')")
    db.sql(f"DROP TABLE temp.{table}")
    assert len(db.sql("FROM degree('g')")) == 2


def test_comments_stay_and_take_nothing_away(door, write):
    door.ingest(payments_file(write, f"{TWO} / bad"), graph="pay", skip_bad_rows=True, names="folded", **PAY)
    door.run("kcore", "pay")
    tables = ["pay_edges", "pay_kcore", "pay_merged", "pay_records", "pay_rejects"]
    for table in tables:
        door.sql(f"COMMENT ON TABLE {table} IS 'for the board'")
    door.sql("COMMENT ON COLUMN pay_kcore.snapshot IS 'the month'")
    door.recut("pay", every="quarter", names="folded")
    door.sql("CALL kcore('pay'); CALL kcore('pay', snapshot := 'latest')")
    assert column(door, "SELECT table_name FROM duckdb_tables() WHERE comment = 'for the board' ORDER BY 1") == tables
    assert column(door, "SELECT column_name FROM duckdb_columns() WHERE comment = 'the month'") == ["snapshot"]
    assert set(door.drop("pay")) == {*tables, "pay_nodes"}


@pytest.fixture
def meanwhile(monkeypatch):
    """Has another thread do some work between a run's computing and its saving."""

    def arrange(work):
        compute = run.Run._compute

        def compute_and_wait(*given):
            monkeypatch.setattr(run.Run, "_compute", compute)
            computed = compute(*given)
            other = threading.Thread(target=work)
            other.start()
            other.join()
            return computed

        monkeypatch.setattr(run.Run, "_compute", compute_and_wait)

    return arrange


@pytest.mark.parametrize("script", ["CALL degree('g')", "BEGIN; CALL degree('g'); COMMIT"])
@pytest.mark.parametrize("loaded_again", [False, True])
def test_a_run_fails_if_its_graph_is_dropped(db, meanwhile, script, loaded_again):
    load(db, "a,b")
    meanwhile(lambda: (db.drop("g"), loaded_again and load(db, "x,y")))
    with pytest.raises(GraphDBError, match="was dropped or replaced during the run"):
        db.sql(script)
    assert not column(db, "FROM graphdb_results") and "g_degree" not in column(db, "SHOW TABLES")


def test_a_graph_that_a_transaction_has_made_takes_its_results(db):
    with db.atomic():
        load(db, "a,b")
        assert db.run("degree", "g").saved == {"g_degree": 2}


@pytest.mark.parametrize(
    ("older", "newer", "expected"),
    [
        ({}, {}, [("2024-01", 10), ("2024-02", 20)]),
        ({"snapshot": "2024-01"}, {}, [("2024-01", 10), ("2024-02", 20)]),
        ({}, {"snapshot": "2024-02"}, [("2024-01", 1), ("2024-02", 20)]),
        ({}, {"since": "2024-02"}, [("all", 20)]),
    ],
)
def test_the_rows_of_the_run_that_began_last_stand(db, write, meanwhile, older, newer, expected):
    db.ingest(payments_file(write, TWO), graph="pay", **PAY)
    meanwhile(lambda: db.run("degree", "pay", weight="weight", **newer))
    assert "A later run has saved pay_degree" in " ".join(db.run("degree", "pay", **older).notes)
    assert db.sql("SELECT DISTINCT snapshot, score FROM pay_degree ORDER BY 1").fetchall() == expected


def test_a_condition_keeps_the_schema_in_which_it_was_given(db, write):
    db.sql("CREATE TABLE banned AS SELECT 'a' AS id; CREATE SCHEMA work; CREATE TABLE work.banned AS SELECT 'b' AS id")
    options = {"rows_where": "payer NOT IN (FROM banned)", "window": 2, **PAY}
    for schema in ("work", "main"):
        db.sql(f"USE {schema}")
        db.ingest(payments_file(write, TWO), graph=f"in_{schema}", **options)
    for number, schema in enumerate(("work", "main")):
        db.sql(f"USE {schema}")
        for graph, expected in (("in_work", ["a", "b"]), ("in_main", ["b", "c"])):
            again = f"3,a,b,1,2024-02-0{number + 1} / 4,b,c,1,2024-02-0{number + 1}"
            db.ingest(payments_file(write, again, "more.csv"), graph=graph, append=True)
            for chosen in ("since := '2024'", "snapshot := 'all', weight := 'weight'"):
                assert column(db, f"SELECT node FROM degree('{graph}', {chosen}) WHERE score > 0") == expected
        assert column(db, "SELECT current_schema()") == [schema]


def test_an_attached_graphdb_database_is_the_one_in_use(tmp_path):
    with graphdb.connect(tmp_path / "other.duckdb") as other:
        load(other, "x,y / y,z")
    with graphdb.connect(tmp_path / "own.duckdb") as db:
        load(db, "a,b")
        db.sql(f"ATTACH '{tmp_path}/other.duckdb'")
        for name, nodes in (("own", 2), ("own", 2), ("other", 3), ("other", 3), ("own", 2)):
            db.sql(f"USE {name}")
            assert [len(db.sql("FROM degree('g')")) for _ in range(2)] == [nodes, nodes]
