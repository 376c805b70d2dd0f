import json

import duckdb
import pytest

from graphdb import GraphDBError, UsageError
from graphdb.text.rows import json_objects
from helpers import column, load

TOP = "SELECT node FROM degree('karate') ORDER BY score DESC LIMIT 1"

CALLS = [
    (TOP, "34"),
    ("select count(*) from DEGREE('KARATE') d, kcore(karate) k where d.node = k.node", 34),
    ("SELECT max(degree.score + kcore.score) FROM degree('karate') JOIN kcore('karate') USING (node)", 21),
    (f"WITH best AS ({TOP}) SELECT total FROM sir('karate', sources := (FROM best), beta := 1) WHERE step = 1", 18),
    (
        f"WITH a AS ({TOP}), b(x) AS MATERIALIZED (FROM a), c AS (FROM sir('karate', (FROM b), 1)) SELECT max(total) FROM c",
        34,
    ),
    (f"CREATE TABLE t AS {TOP}; FROM t", "34"),
    ("CREATE TABLE t(n TEXT); INSERT INTO t SELECT node FROM degree('karate'); SELECT count(*) FROM t", 34),
    ("SELECT count(*) FROM degree((SELECT * FROM karate_edges WHERE source = '1'))", 17),
    ("SELECT max(score) FROM degree((SELECT 1 AS source, 2 AS target, 5 AS weight), weight => 'weight')", 5),
    ("SELECT max(score) FROM degree(graph := 'kar' || 'ate', direction := (SELECT 'in'))", 17),
    ("SELECT (SELECT max(score) FROM kcore('karate')) -- from degree('none')", 4),
    ("SELECT count(*) FROM /* é; */ (degree('karate') d JOIN karate_nodes n ON d.node = n.node), range(2)", 68),
    ("SELECT count(*) FROM karate_nodes WHERE node IN (SELECT node FROM kcore('karate') WHERE score = 4)", 10),
    ("FROM degree('karate') SELECT max(score)", 17),
    ("SELECT max(d.score) FROM d: degree('karate')", 17),
    ("SELECT count(*) FROM sir('karate', sources := [1, 2], beta := 0, part := 'nodes') WHERE probability = 1", 2),
    ("CALL degree('karate'); CALL kcore('karate', save_as := 'c'); SELECT count(*) FROM karate_degree, c", 34 * 34),
    ("BEGIN; CALL degree('karate'); ROLLBACK; SELECT count(*) FROM duckdb_tables() WHERE table_name LIKE '%degree'", 0),
    ("DELETE FROM karate_nodes USING kcore('karate') k WHERE k.node = karate_nodes.node AND score = 4", 10),
]

PLAIN = [
    "SELECT 'FROM pagerank(''x''); CALL y()' AS \"from degree(z)\"",
    "SELECT $$a; from degree('b')$$, E'it\\'s', {'a': [1, 2]}.a[1], 1_000",
    "CREATE MACRO degree(x) AS x + 1; SELECT 1, degree(1), 2 IS DISTINCT FROM degree(1), trim('a' FROM degree(1)::TEXT) "
    "ORDER BY 1, degree(2)",
    "WITH degree(x) AS (SELECT 1), kcore(y) AS (SELECT 2) FROM degree, kcore",
    "FROM range(2) AS degree(x), (VALUES (1)) kcore(y)",
    "PIVOT (FROM range(3) t(i)) ON i USING count(*)",
    "CALL range(2)",
    "PREPARE p AS SELECT ?::INT + 1; EXECUTE p(2)",
    "CREATE SEQUENCE s; SELECT nextval('s') FROM range(5000); SELECT nextval('s') > 1",
]


@pytest.mark.parametrize(("query", "expected"), CALLS)
def test_procedures_stand_where_tables_do(karate, query, expected):
    assert karate.sql(query).fetchall() == [(expected,)]


@pytest.mark.parametrize("query", PLAIN)
def test_other_sql_reaches_duckdb_unchanged(db, query):
    direct = duckdb.connect().execute(query)
    result = db.sql(query)
    assert (result.columns, result.fetchall()) == ([column[0] for column in direct.description], direct.fetchall())


@pytest.mark.parametrize(
    ("query", "parameters"),
    [
        ("SELECT ?::INT; SELECT node FROM degree(?) WHERE score > ?", [1, "karate", 16]),
        ("SELECT node FROM degree($2) WHERE score > $1", [16, "karate"]),
        (
            "SELECT node FROM sir($g, sources := $s, beta := $b, part := 'nodes') WHERE probability > $b",
            {"g": "karate", "s": ["34"], "b": 0},
        ),
        ("SELECT node FROM degree((FROM karate_edges WHERE target = ?)) WHERE score > ?", ["34", 1]),
    ],
)
def test_parameters(karate, query, parameters):
    assert column(karate, query, parameters) == ["34"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("FROM pagernk('karate')", "did you mean 'pagerank'"),
        ("CALL pagernk('karate')", "did you mean 'pagerank'"),
        ("FROM pagerank('karat')", "did you mean 'karate'"),
        ("FROM pagerank('karate', dampng := 0.5)", "did you mean 'damping'"),
        ("FROM pagerank('karate', damping := 1)", "damping must be a number from 0 and below 1, not 1"),
        ("FROM pagerank('karate', weight := 'wieght')", "did you mean 'weight'"),
        ("FROM pagerank('karate', snapshot := 'x')", "no snapshot 'x'"),
        ("FROM pagerank('karate', sources := ['1', 'zed'])", "'zed' in sources is not in the graph"),
        ("FROM pagerank('karate', sources := [])", "sources is empty"),
        ("FROM pagerank('karate', sources := 'select 1')", "'select 1' in sources"),
        ("FROM pagerank()", "needs a graph"),
        ("FROM pagerank((SELECT 1 AS a, 2 AS b))", "needs the columns source and target"),
        ("FROM pagerank((SELECT 1 AS source, NULL AS target))", "NULL as its source or target"),
        ("FROM sir('karate')", "needs the argument sources"),
        ("FROM sir('karate', ['1'], part := 'node')", "did you mean 'nodes'"),
        ("FROM degree('karate', direction := 'inn')", "did you mean 'in'"),
        ("FROM degree('karate', direction := 'in', 'out')", "Name the argument"),
        ("SELECT pagerank('karate')", r"SELECT \* FROM pagerank"),
        ("CALL degree((FROM karate_edges))", "save_as"),
        ("CREATE OR REPLACE VIEW v AS FROM degree('karate')", "CREATE TABLE AS"),
        ("FROM degree(?)", "without a value"),
        ("FROM degree('karate'", "syntax error"),
        ("SELECT ('open", "unterminated"),
    ],
)
def test_mistakes_get_one_sentence(karate, query, message):
    with pytest.raises(GraphDBError, match=f"(?i){message}") as caught:
        karate.sql(query)
    assert "\n" not in str(caught.value)


def test_from_leaves_nothing_behind(karate):
    before = karate.sql("SHOW ALL TABLES").fetchall()
    karate.sql(TOP)
    assert karate.sql("SHOW ALL TABLES").fetchall() == before
    assert not len(karate.runs())
    with pytest.raises(UsageError, match="FROM saves nothing"):
        karate.sql("FROM degree('karate', save_as := 'x')")


def test_hostile_names_stay_text(db):
    names = ["x'); DROP TABLE g_edges; --", "<script>", "=1+1", "select 1 from t"]
    db.ingest([(name, "hub") for name in names], graph="g", snapshot="it's")
    for name in names:
        query = (
            "SELECT node FROM sir('g', sources := ?, beta := 0, snapshot := ?, part := 'nodes') WHERE probability = 1"
        )
        assert column(db, query, [name, "it's"]) == [name]


def test_a_subquery_with_snapshots_is_run_for_each(db):
    load(db, "a,b,s10 / a,b,s2 / b,c,s2", snapshot_column=3)
    assert db.sql("SELECT snapshot, edges FROM graph_stats((FROM g_edges))").fetchall() == [("s2", 2), ("s10", 1)]


def test_columns_with_one_name_all_reach_the_json(db):
    found = db.sql("SELECT 1 AS a, 2 AS a, 3 AS a_2")
    assert json.loads("".join(json_objects(found.columns, found))) == [{"a": 1, "a_2_2": 2, "a_2": 3}]
