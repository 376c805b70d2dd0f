import json
import threading
from concurrent.futures import ThreadPoolExecutor

import duckdb
import pytest

import graphdb
from graphdb import GraphDBError
from graphdb.errors import CancelledError
from graphdb.progress import Monitor
from graphdb.storage import connection
from helpers import column, load


@pytest.fixture
def seasons(db):
    load(db, "a,b,2 / b,c,1", snapshot="spring", weight=3, directed=True)
    load(db, "a,b,5 / b,a,1 / x,y,1", snapshot="autumn")
    return db


def test_the_graph_is_built_once_and_edits_are_seen(db):
    load(db, "a,b / b,c")
    for name in ("pagerank", "kcore", "components"):
        db.run(name, "g")
    assert db.cache.builds == 1
    db.sql("INSERT INTO g_edges (source, target) VALUES ('c', 'new')")
    assert dict(db.sql("SELECT node, score FROM degree('g')")) == {"a": 1, "b": 2, "c": 2, "new": 1}
    db.sql("UPDATE g_edges SET target = CASE target WHEN 'b' THEN 'new' WHEN 'new' THEN 'b' ELSE target END")
    assert dict(db.sql("SELECT node, score FROM degree('g')")) == {"a": 1, "b": 1, "c": 1, "new": 1}
    db.sql("INSERT INTO g_nodes VALUES ('alone')")
    assert column(db, "SELECT nodes FROM graph_stats('g')") == [5]


def test_snapshots_run_in_stored_order_or_merged(seasons):
    assert seasons.sql("SELECT snapshot, nodes, edges FROM graph_stats('g')").fetchall() == [
        ("spring", 3, 2),
        ("autumn", 4, 3),
    ]
    merged = "SELECT node, score FROM degree('g', snapshot := 'all', weight := 'weight', undirected := true, largest_component := true)"
    assert dict(seasons.sql(merged)) == {"a": 8, "b": 9, "c": 1}
    by_degree = "SELECT score FROM degree('g', snapshot := 'spring', weight := 'max_degree')"
    assert column(seasons, by_degree) == [2, 4, 2]


def test_saving_one_snapshot_replaces_only_its_rows(seasons):
    seasons.run("degree", "g")
    seasons.run("degree", "g", snapshot="autumn", weight="weight")
    assert dict(seasons.sql("SELECT snapshot, sum(score) FROM g_degree GROUP BY 1")) == {"spring": 4, "autumn": 14}


def test_a_source_needs_to_be_in_some_snapshot(seasons):
    result = seasons.run("pagerank", "g", sources=["x"])
    assert {row[0] for row in result} == {"autumn"} and "1 of 2 snapshots" in result.notes[-1]
    with pytest.raises(GraphDBError, match="'x' in sources is not in snapshot spring"):
        seasons.run("pagerank", "g", sources=["x"], snapshot="spring")


def test_a_users_table_is_never_overwritten_or_dropped(seasons):
    seasons.run("degree", "g")
    seasons.sql("CREATE OR REPLACE TABLE g_degree AS SELECT 42; CREATE TABLE g_sir_nodes AS SELECT 42")
    for name, arguments in (("degree", {}), ("sir", {"sources": ["a"]}), ("kcore", {"save_as": "g_edges"})):
        with pytest.raises(GraphDBError, match="is not a saved result"):
            seasons.run(name, "g", **arguments)
    seasons.run("kcore", "g")
    assert seasons.drop("g") == ["g_nodes", "g_edges", "g_kcore"]
    assert column(seasons, "FROM g_degree") == column(seasons, "FROM g_sir_nodes") == [42]


def test_the_log_keeps_arguments_errors_and_staleness(seasons):
    seasons.run("pagerank", "g", damping=0.5, random_seed=3, snapshot="spring")
    seasons.run("degree", "g")
    with pytest.raises(GraphDBError):
        seasons.run("pagerank", "g", sources=["nobody"])
    first, _, last = seasons.sql("FROM graphdb_runs ORDER BY run_id").dicts()
    assert (json.loads(first["arguments"])["damping"], first["random_seed"], first["tables"]) == (
        0.5,
        3,
        ["g_pagerank"],
    )
    assert last["status"] == "failed" and "nobody" in last["error"]
    assert column(seasons, "SELECT count(*) FROM g_pagerank") == [3]
    changed = "SELECT input_changed FROM graphdb_runs ORDER BY run_id LIMIT 2"
    assert column(seasons, changed) == [False, False]
    load(seasons, "p,q,1", snapshot="winter")
    assert column(seasons, changed) == [False, True]
    seasons.sql("DELETE FROM g_edges WHERE target = 'c'")
    assert column(seasons, changed) == [True, True]


def test_cancelling_saves_nothing(karate):
    class CancelsAtOnce(Monitor):
        def progress(self, label, done, total):
            self.cancelled.set()

    with pytest.raises(CancelledError):
        karate.run("influence", "karate", runs=10**8, monitor=CancelsAtOnce())
    assert column(karate, "SELECT status FROM graphdb_runs") == ["cancelled"]
    assert "karate_influence" not in column(karate, "SHOW TABLES")


def test_threads_share_a_database(karate):
    start = threading.Barrier(4)

    def work(i):
        start.wait()
        return len(karate.run("degree", "karate", save_as=f"t{i % 2}"))

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, range(4))) == [34] * 4


def test_a_newer_format_is_refused_untouched(tmp_path):
    path = tmp_path / "db.duckdb"
    with graphdb.connect(path) as db:
        db.sql("INSERT INTO graphdb_migrations VALUES (999, 'future', now())")
    before = path.read_bytes()
    with pytest.raises(GraphDBError, match="format 999"):
        graphdb.connect(path)
    assert path.read_bytes() == before


def test_a_migration_applies_whole_or_not_at_all(tmp_path, monkeypatch):
    path = tmp_path / "db.duckdb"
    extra = tmp_path / "999_more.sql"
    with graphdb.connect(path) as db:
        load(db, "a,b")
    files = [*connection.migrations(), extra]
    monkeypatch.setattr(connection, "migrations", lambda: files)
    extra.write_text("CREATE TABLE more(x INT); SELECT error('broken')")
    with pytest.raises(GraphDBError, match="broken"):
        graphdb.connect(path)
    extra.write_text("CREATE TABLE more(x INT)")
    graphdb.connect(path).close()
    with duckdb.connect(str(path)) as plain:
        assert plain.execute(
            "SELECT max(version), (SELECT count(*) FROM g_edges) FROM graphdb_migrations"
        ).fetchone() == (len(files), 1)


@pytest.mark.slow
def test_rows_do_not_depend_on_the_threads_of_blas(cli):
    cli("generate", "preferential_attachment", "--graph", "g", "--nodes", 30_000, "--degree", 4)
    query = ("sql", "FROM nonbacktracking('g') LIMIT 20", "--format", "csv")
    one, two = (cli(*query, env={"OPENBLAS_NUM_THREADS": threads}).stdout for threads in "12")
    assert one == two


def test_a_run_gives_the_program_its_threads_of_blas_back(karate):
    from threadpoolctl import threadpool_info

    before = threadpool_info()
    karate.run("degree", "karate")
    assert [one for one in before if one not in threadpool_info()] == []


def test_yes_and_no_are_values(karate):
    def judged(fell, stood):
        observed = f"(SELECT node, if(node::INT < 9, {fell}, {stood}) FROM karate_nodes)"
        return karate.sql(f"FROM score_prediction('karate', (SELECT node, score FROM degree('karate')), {observed})")

    assert judged("'Yes'", "'no'").fetchall() == judged(1, 0).fetchall()
    with pytest.raises(GraphDBError, match="must be numbers or yes and no, but one is 'paid'"):
        judged("'yes'", "'paid'")


def test_a_missing_table_is_named_with_its_argument(karate):
    with pytest.raises(GraphDBError, match="There is no table 'gone' for fit"):
        karate.run("cascade", "karate", sources=["1"], fit="gone")
