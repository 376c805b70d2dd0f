"""A WITH table that a procedure and the query both read has the same rows for both."""

import dataclasses

import pytest

import graphdb
from graphdb import GraphDBError
from graphdb.errors import ForbiddenError, TimeLimitError
from helpers import ENDLESS, column, load

RING = [(i, (i + 1) % 200) for i in range(200)]
SAMPLE = "SELECT node FROM g_nodes ORDER BY random() LIMIT 20"
LEFTOVERS = "SELECT table_name FROM duckdb_tables() WHERE temporary"


def seeded(nodes):
    """The sources, as a procedure saw them."""
    return f"(SELECT node FROM sir('g', sources := ({nodes}), beta := 0, part := 'nodes') WHERE probability = 1)"


S = seeded("FROM s")
BOTH = f"SELECT count(*) FROM s JOIN {S} USING (node)"
SHAPES = [
    f"WITH s AS ({SAMPLE}) {BOTH}",
    f"WITH s AS (SELECT node FROM g_nodes USING SAMPLE 20) {BOTH}",
    f"WITH s(node) AS NOT MATERIALIZED (SELECT node AS n FROM ({SAMPLE})) {BOTH}",
    f"WITH s AS ({SAMPLE}) SELECT count(*) FROM {S} a JOIN {S} b USING (node)",
    f"WITH a AS ({SAMPLE}), s AS (FROM a) SELECT count(*) FROM a JOIN {S} USING (node)",
    f"WITH a AS ({SAMPLE}), s AS (FROM a), b AS (FROM a) SELECT count(*) FROM b JOIN {S} USING (node)",
    f"WITH a AS ({SAMPLE}), s AS (FROM a) {BOTH} JOIN a USING (node)",
    f"WITH s AS ({SAMPLE}), p AS {S} SELECT count(*) FROM p JOIN s USING (node)",
    f"WITH s AS ({SAMPLE}) SELECT count(*) FROM s JOIN {seeded(f'FROM {S}')} USING (node)",
    f"WITH s AS (PIVOT (SELECT node, 'x' AS k FROM ({SAMPLE})) ON k USING count(*)) {BOTH}",
    f"WITH s AS ({SAMPLE}) SELECT count(*) FROM (WITH s AS (FROM s) FROM s JOIN {S} USING (node)) JOIN s USING (node)",
    f"WITH s AS (SELECT node FROM degree('g') ORDER BY random() LIMIT 20) {BOTH}",
    f"SELECT count(*) FROM {seeded(f'WITH s AS ({SAMPLE}) FROM s JOIN {S} USING (node)')}",
    f"""WITH RECURSIVE s(node, i) AS (SELECT '0', 1 UNION ALL
        SELECT (10 * i + floor(10 * random())::INT)::TEXT, i + 1 FROM s WHERE i < 20) {BOTH}""",
]


def test_all_readers_see_the_same_rows(door):
    door.ingest(RING, graph="g")
    for query in SHAPES:
        assert column(door, query) == [20], query
    assert column(door, f"WITH s AS ({SAMPLE.replace('20', '?')}) {BOTH} WHERE node <> ?", [7, "x"]) == [7]
    assert not column(door, LEFTOVERS)


def test_a_table_function_counts_as_a_reader(db):
    db.ingest(RING, graph="g")
    assert column(db, f"WITH s AS ({SAMPLE}) SELECT count(*) FROM query_table('s') JOIN {S} USING (node)") == [20]


def test_types_are_kept(db):
    load(db, "a,b")
    values = "1::HUGEINT, 'x'::ENUM('x', 'y'), uuid(), '1'::BIT, '{}'::JSON, NULL, '12:00:00+02'::TIMETZ, [1]::INT[1]"
    start = (
        f"WITH s AS (SELECT 'a' AS node, {values}, 'A' COLLATE nocase AS c) SELECT typeof(COLUMNS(s.*)), c = 'a' FROM s"
    )
    assert db.sql(f"{start}, {S}").fetchall() == db.sql(start).fetchall()


def test_a_table_that_is_read_once_is_not_computed_whole(db):
    load(db, "0,1")
    query = f"WITH s AS (FROM range(100000000000000)) SELECT s.node FROM {seeded('FROM s LIMIT 1')} s"
    assert column(db, query) == ["0"]


def test_a_write_happens_once(door):
    load(door, "a,b")
    door.sql("CREATE TABLE t(node TEXT)")
    start = "WITH s AS (INSERT INTO t VALUES ('a') RETURNING node)"
    assert column(door, f"{start} FROM {S}") == ["a"]
    assert column(door, f"{start} FROM " + seeded("SELECT 'b' AS s")) == ["b"]
    assert column(door, "FROM t") == ["a", "a"]


def test_nothing_stays_after_an_error_or_in_a_transaction(door):
    door.ingest(RING, graph="g")
    failing = f"WITH s AS ({SAMPLE}) {BOTH} WHERE error(node)"
    with pytest.raises(GraphDBError, match="Invalid Input"):
        door.sql(failing)
    with pytest.raises(GraphDBError, match="Invalid Input"), door.atomic():
        door.sql(failing)
    with door.atomic():
        assert column(door, SHAPES[0]) == [20]
        assert not column(door, LEFTOVERS)
    assert not column(door, LEFTOVERS)


def test_the_time_limit_holds(db):
    load(db, "a,b")
    db.sql("FROM degree('g')")
    bounds = db.file.bounds
    db.file.bounds = dataclasses.replace(db.file.bounds, query_seconds=0.3)
    with pytest.raises(TimeLimitError):
        db.sql(f"WITH s(node) AS ({ENDLESS}) {BOTH}")
    db.file.bounds = bounds
    assert not column(db, LEFTOVERS)


def test_a_read_token_shares_rows_and_gains_nothing(shared_server, write):
    shared_server.empty()
    shared_server.db.ingest(RING, graph="g")
    path = write("node / 1")
    with graphdb.connect(shared_server.url, token=shared_server.read_token) as reader:
        for query in SHAPES:
            assert column(reader, query) == [20], query
        for body in (f"FROM read_csv('{path}')", "DELETE FROM g_nodes RETURNING node"):
            with pytest.raises(ForbiddenError):
                reader.sql(f"WITH s AS ({body}) {BOTH}")
        reader.sql("BEGIN")
        assert column(reader, SHAPES[0]) == [20]
        assert not column(reader, LEFTOVERS)
        reader.sql("ROLLBACK")
    assert column(shared_server.db, "SELECT count(*) FROM g_nodes") == [200]


def test_a_recursion_cannot_feed_a_procedure(db):
    load(db, "a,b")
    with pytest.raises(GraphDBError, match="cannot read s while the recursion builds it"):
        db.sql(f"WITH RECURSIVE s(node) AS (SELECT 'a' UNION FROM {S}) FROM s")
