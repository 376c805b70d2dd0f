"""Names that could mean two things: a column or a text, a macro or a procedure."""

import pytest

import graphdb
from graphdb import GraphDBError, UsageError
from graphdb.runtime.kernel import COMPILING_NOTE
from graphdb.sql_frontend import macros
from helpers import column, load

P = "pagerank('g', sources := a)"
REFUSED = [
    f"FROM t, LATERAL {P}",
    f"FROM t JOIN {P} ON true",
    f"FROM main.t, (FROM {P})",
    f"FROM (t JOIN range(1) ON true), {P}",
    f"FROM (VALUES ('b')) v(a), {P}",
    f"FROM VALUES ('b'), ('c') v(a), {P}",
    f"FROM unnest(['b']) u(A), {P}",
    f"FROM (SELECT DISTINCT node AS a FROM g_nodes), {P}",
    f"FROM (SELECT a: 'b'), {P}",
    f"FROM (SELECT x.* FROM t x UNION FROM t), {P}",
    f"WITH s AS (FROM t) FROM s, {P}",
    f"WITH s(a) AS (SELECT 'b') FROM s, {P}",
    f"SELECT (SELECT max(score) FROM {P}) FROM t",
    f"FROM t WHERE EXISTS (WITH p AS (FROM {P}) FROM p)",
    f"FROM t, degree((SELECT node AS source, node AS target FROM {P}))",
    f"UPDATE t SET a = (SELECT max(node) FROM {P})",
    f"DELETE FROM t WHERE a IN (SELECT node FROM {P})",
    "FROM degree('g'), pagerank('g', sources := node)",
    "FROM graphdb_graphs, degree(graph)",
    "FROM t, degree('g', weight := a)",
    "FROM t, pagerank('g', sources := [a])",
    "FROM t, pagerank('g', sources := t.a)",
    "FROM t x, pagerank('g', sources := (SELECT x.a))",
    "FROM t, degree((FROM g_edges WHERE source = a))",
    "FROM range(2), pagerank('g', damping := range / 2)",
    "FROM t, (WITH s AS (SELECT a) FROM s, pagerank('g', sources := (FROM s)))",
]
TEXT = [
    f"FROM {P}",
    f"FROM g_nodes, {P}",
    f"FROM {P}, t",
    f"FROM t x(other), {P}",
    f"FROM (SELECT a || 'x', a AS b FROM t), {P}",
    f"FROM (SELECT * EXCLUDE (a) FROM t, range(1)), {P}",
    f"FROM t UNION ALL SELECT node FROM {P}",
    f"WITH p AS (FROM {P}) FROM t, p",
    f"FROM g_nodes WHERE node IN (FROM t) AND node IN (SELECT node FROM {P})",
    "FROM t, pagerank(g)",
    "FROM g_edges JOIN pagerank(g, weight := weight) ON node = source",
    "FROM g_edges, degree((FROM g_edges), weight := weight)",
    "FROM graph_stats(g), sir(g, a, 1, part := nodes)",
    "FROM t, pagerank('g', sources := (SELECT a FROM t))",
]


@pytest.fixture
def tables(door):
    load(door, "a,b / b,c")
    door.sql("CREATE TABLE t AS SELECT 'b' AS a")
    return door


def test_an_outer_column_is_refused(tables):
    for query in REFUSED:
        with pytest.raises(UsageError) as caught:
            tables.sql(query)
        assert "runs once, not for each row" in str(caught.value), query


def test_other_words_stay_text_and_leave_a_transaction_whole(tables):
    with tables.atomic():
        for query in TEXT:
            result = tables.sql(query)
            assert len(result) and set(result.notes) <= {COMPILING_NOTE}, query


def test_a_transactions_own_tables_count(tables):
    messages = {"c": r"write sources := \(SELECT c FROM \.\.\.\), or 'c' in quotes", "[c]": "cannot take c from"}
    for value, message in messages.items():
        tables.sql("BEGIN; CREATE TEMP TABLE u AS SELECT 'b' AS c")
        with pytest.raises(UsageError, match=message):
            tables.sql(f"FROM u, pagerank('g', sources := {value})")
        tables.sql("ROLLBACK")


def test_a_misspelled_column_keeps_duckdbs_error(tables):
    with pytest.raises(GraphDBError, match='Referenced column "nod" not found'):
        tables.sql("FROM t, pagerank('g', sources := (SELECT nod FROM g_nodes))")


def test_beside_a_file_a_note_says_how_the_word_was_taken(db, write):
    load(db, "a,b")
    notes = db.sql(f"FROM '{write('a / b')}', {P}").notes
    assert notes == ["pagerank takes a as a node's name; for a column of that name, give a subquery."]


HIDDEN = [
    "degree is a procedure, which hides your macro of that name; call the macro as main.degree(...), or rename it."
]
MACRO = "MACRO degree(x) AS TABLE SELECT 7"


def notes(database):
    return database.sql("FROM degree('g')").notes


def test_a_hidden_macro_gets_a_note_while_it_exists(tables):
    assert notes(tables) == []
    tables.sql(f"CREATE {MACRO}")
    assert notes(tables) == notes(tables) == HIDDEN
    assert column(tables, "FROM main.degree(1)") == [7]
    tables.sql("DROP MACRO TABLE degree")
    assert notes(tables) == []
    tables.sql(f"BEGIN; CREATE {MACRO}")
    assert notes(tables) == HIDDEN
    tables.sql("ROLLBACK")
    assert notes(tables) == []


def test_a_reader_hears_of_a_macro_once_it_is_committed(shared_server):
    shared_server.empty()
    writer = shared_server.db
    load(writer, "a,b")
    with graphdb.connect(shared_server.url, token=shared_server.read_token) as reader:
        with writer.atomic():
            writer.sql(f"CREATE {MACRO}")
            assert notes(reader) == []
        assert notes(reader) == HIDDEN
        writer.sql("DROP MACRO TABLE degree")
        with pytest.raises(UsageError, match="cannot take node from"):
            reader.sql("FROM g_nodes, pagerank('g', sources := node)")


def test_a_stored_macro_is_found_and_looked_for_once(tmp_path, monkeypatch):
    with graphdb.connect(tmp_path / "a.duckdb") as db:
        load(db, "a,b")
        db.sql(f"CREATE {MACRO}")
    with graphdb.connect(tmp_path / "a.duckdb") as db:
        assert notes(db) == HIDDEN
        monkeypatch.setattr(macros, "_QUERY", "SELECT error('looked again')")
        db.sql("CREATE TABLE t AS SELECT 1")
        assert notes(db) == HIDDEN
