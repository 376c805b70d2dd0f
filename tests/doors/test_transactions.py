"""Transactions mean the same on a file and through a server."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import graphdb
from graphdb.errors import CancelledError, ConflictError, GraphDBError, UsageError
from graphdb.progress import Monitor
from helpers import ENDLESS, column, edges_of, load


@pytest.fixture
def db(door):
    door.sql("CREATE TABLE t(i INT)")
    return door


@pytest.fixture
def other(db, database_path):
    with graphdb.connect(database_path) as second:
        yield second


def values(db):
    return column(db, "FROM t ORDER BY i")


def test_both_kinds_meet_the_one_interface(door):
    assert isinstance(door, graphdb.Database) and not door.in_transaction


def test_an_error_in_a_block_undoes_every_kind_of_write(db):
    load(db, "a,b", graph="old")
    with pytest.raises(ZeroDivisionError), db.atomic():
        db.sql("INSERT INTO t VALUES (1)")
        load(db, "a,b / b,c")
        db.run("degree", "g")
        db.recut("g", into="copy")
        db.generate("er", "made", nodes=20)
        db.jobs.add("j", "@daily", [{"sql": "INSERT INTO t VALUES (2)"}])
        db.jobs.run("j")
        db.drop("old")
        assert values(db) == [1, 2] and [row[0] for row in db.graphs()] == ["copy", "g", "made"]
        raise ZeroDivisionError
    assert values(db) == [] and [row[0] for row in db.graphs()] == ["old"]
    assert not len(db.jobs.list()) and not len(db.runs()) and "g_degree" not in column(db, "SHOW TABLES")


def test_a_block_is_hidden_until_it_ends_and_holds_up_no_plain_statement(db, other, tmp_path):
    with db.atomic():
        db.sql("INSERT INTO t VALUES (1)")
        load(db, "a,b")
        other.sql("INSERT INTO t VALUES (2)")
        assert values(other) == [2] and db.in_transaction and not len(other.graphs())
        assert sorted(db.to_networkx("g")) == ["a", "b"] and db.export("g", tmp_path / "g.csv")
    assert values(other) == [1, 2] and not db.in_transaction


@pytest.mark.parametrize(("end", "kept"), [("COMMIT", [1]), ("ROLLBACK", []), ("/* done */ end;", [1]), ("ABORT", [])])
def test_a_transaction_spans_calls(db, other, end, kept):
    db.sql("BEGIN")
    db.sql("INSERT INTO t VALUES (1)")
    assert (values(db), values(other)) == ([1], [])
    db.sql(end)
    assert values(db) == values(other) == kept


@pytest.mark.parametrize("script", ["", ";", "-- nothing", "/* (;) */"])
def test_a_script_without_statements_gives_no_rows(db, script):
    assert db.sql(script).fetchall() == []


FAILURES = {
    "sql": lambda db: db.sql("INSERT INTO t VALUES ('x')"),
    "a mistyped statement": lambda db: db.sql("INSERT INTO t VALEUS (2)"),
    "a query": lambda db: db.sql("FROM nothing"),
    "a missing parameter": lambda db: db.sql("SELECT (?)"),
    "a call in SQL": lambda db: db.sql("FROM degree('nothing')"),
    "half an ingest": lambda db: db.ingest({"id": ["a", "a"], "age": [1, 2]}, graph="g", nodes=True),
}


@pytest.mark.parametrize("failure", FAILURES)
def test_a_caught_error_never_lets_a_block_pass_for_committed(db, failure):
    with pytest.raises(GraphDBError, match="all of it was rolled back"), db.atomic():
        db.sql("INSERT INTO t VALUES (1)")
        with pytest.raises(GraphDBError):
            FAILURES[failure](db)
        with pytest.raises(GraphDBError, match="An earlier error has failed this transaction"):
            db.sql("INSERT INTO t VALUES (2)")
    assert (
        values(db) == []
        and column(db, "SELECT table_name FROM duckdb_tables() WHERE table_name LIKE 'g\\_%' ESCAPE '\\'") == []
    )


def test_nor_a_commit(db):
    db.sql("BEGIN; INSERT INTO t VALUES (1)")
    with pytest.raises(GraphDBError, match="Conversion"):
        FAILURES["sql"](db)
    with pytest.raises(GraphDBError, match="all of it was rolled back"):
        db.sql("COMMIT")
    assert values(db) == []


def test_a_refusal_before_any_write_leaves_the_block_usable(db, write):
    load(db, "a,b")
    with db.atomic():
        db.sql("INSERT INTO t VALUES (1)")
        for refused in (lambda: load(db, "c,d"), lambda: db.drop("none"), lambda: db.run("degree", "g", x=1)):
            with pytest.raises(GraphDBError):
                refused()
        with pytest.raises(GraphDBError, match="Line 2"):
            db.ingest(write("a,b / c,"), graph="h")
        with pytest.raises(UsageError, match="ends its own transaction"):
            db.sql("COMMIT")
    assert values(db) == [1]


def test_an_inner_block_that_fails_after_writing_fails_the_whole(db):
    with db.atomic():
        db.sql("INSERT INTO t VALUES (1)")
        with db.atomic():
            db.sql("INSERT INTO t VALUES (2)")
        with pytest.raises(KeyError), db.atomic():
            raise KeyError
    with pytest.raises(GraphDBError, match="rolled back"), db.atomic():
        db.sql("INSERT INTO t VALUES (3)")
        with pytest.raises(KeyError), db.atomic():
            db.sql("INSERT INTO t VALUES (4)")
            raise KeyError
    assert values(db) == [1, 2]


def test_a_script_with_its_own_transaction_cleans_up_after_itself(db):
    with pytest.raises(GraphDBError, match="Conversion"):
        db.sql("BEGIN; INSERT INTO t VALUES (1); INSERT INTO t VALUES ('x'); COMMIT")
    assert not db.in_transaction and "nothing to end" in db.sql("ROLLBACK").notes[0] and values(db) == []
    with pytest.raises(GraphDBError, match="No transaction is open"):
        db.sql("COMMIT")


def test_an_open_transaction_is_not_dropped_in_silence(db, database_path):
    second = graphdb.connect(database_path)
    second.sql("BEGIN; INSERT INTO t VALUES (1)")
    with pytest.warns(UserWarning, match="left open"):
        second.close()
    assert values(db) == []
    with pytest.raises(GraphDBError, match="closed"):
        second.sql("SELECT 1")


def test_nor_by_the_command(database_path, cli):
    at = ("--db", database_path)
    assert "left open" in cli("sql", "CREATE TABLE t(i INT); BEGIN; INSERT INTO t VALUES (1)", *at, status=1).stderr
    assert cli("sql", "SELECT 1; SELECT count(*) AS n FROM t", "--format", "csv", *at).stdout == "n\n0\n"


def test_every_statement_of_a_script_runs(db):
    assert db.sql("SELECT 1; SELECT 2").fetchall() == [(2,)]
    script = "FROM range(300000); INSERT INTO t VALUES (1); SELECT 1; INSERT INTO t VALUES (2); SELECT 3"
    db.jobs.add("j", "@daily", [{"sql": script}])
    assert db.jobs.run("j")["status"] == "succeeded" and values(db) == [1, 2]


def test_a_write_inside_with_is_stored_though_its_rows_are_not_read(db, other):
    with db.stream("WITH added AS (INSERT INTO t FROM range(300000) RETURNING i) FROM added"):
        pass
    assert column(other, "SELECT count(*) FROM t") == [300_000]


def test_temporary_tables_last_and_are_each_threads_own(db):
    db.sql("CREATE TEMP TABLE mine AS SELECT 'a' AS source, 'b' AS target")
    with db.atomic():
        db.ingest(graph="g", from_sql="FROM mine")
    assert edges_of(db) == db.sql("FROM mine").fetchall()
    with ThreadPoolExecutor(1) as pool, pytest.raises(GraphDBError, match="mine does not exist"):
        pool.submit(db.sql, "FROM mine").result()


def test_statements_outside_a_transaction_queue(db, other):
    db.sql("INSERT INTO t VALUES (0)")
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda one: [one.sql("UPDATE t SET i = i + 1") for _ in range(40)], [db, other] * 2))
    assert values(db) == [160]


def test_blocks_that_read_and_then_write_take_turns(db):
    db.sql("INSERT INTO t VALUES (0)")

    def count_up(_):
        with db.atomic():
            db.sql("UPDATE t SET i = ?", [values(db)[0] + 1])

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(count_up, range(20)))
    assert values(db) == [20]


def test_ingests_at_once_all_arrive(db):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda i: load(db, f"a,n{i},2024-01-0{i + 1}", time=3, every="month", append=True), range(8)))
    assert len(edges_of(db)) == 8 == len(db.sql("FROM g_records"))


@pytest.mark.parametrize("kind", ["statement", "ingest"])
def test_a_write_waits_for_the_transaction_that_has_its_rows(db, other, kind):
    load(db, "a,b")
    write = {
        "statement": lambda one: one.sql("UPDATE g_edges SET count = count + 1"),
        "ingest": lambda one: load(one, "a,b / c,d" if one is db else "a,b / e,f", append=True),
    }[kind]
    db.sql("BEGIN")
    write(db)
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(write, other)
        with pytest.raises(TimeoutError):
            waiting.result(0.5)
        db.sql("COMMIT")
        waiting.result()
    assert column(db, "SELECT max(count) FROM g_edges") == [3]


def test_of_two_transactions_on_one_row_the_second_is_told(db, other):
    db.sql("INSERT INTO t VALUES (0)")
    db.sql("BEGIN; UPDATE t SET i = 1")
    other.sql("BEGIN")
    with pytest.raises(ConflictError, match="run it again"):
        other.sql("UPDATE t SET i = 2")
    other.sql("ROLLBACK"), db.sql("COMMIT")
    assert values(other) == [1]


ENDLESS_WORK = {
    "query": lambda db, monitor: db.sql(ENDLESS, monitor=monitor),
    "insert": lambda db, monitor: db.sql(f"INSERT INTO t {ENDLESS}", monitor=monitor),
    "argument": lambda db, monitor: db.run("pagerank", "g", sources=ENDLESS, monitor=monitor),
    "from_sql": lambda db, monitor: db.ingest(graph="h", from_sql=f"SELECT 1, ({ENDLESS})", monitor=monitor),
    "rows_where": lambda db, monitor: load(db, "a,b", "h", rows_where=f"({ENDLESS}) = 0", monitor=monitor),
}


@pytest.mark.slow
@pytest.mark.parametrize("work", ENDLESS_WORK)
def test_a_monitor_cancels_sql_wherever_it_stands(db, work):
    load(db, "a,b")
    monitor = Monitor()
    threading.Timer(0.5, monitor.cancelled.set).start()
    with pytest.raises(CancelledError):
        ENDLESS_WORK[work](db, monitor)
    assert load(db, "b,c", append=True).edges == 2 and [row[0] for row in db.graphs()] == ["g"] and values(db) == []
