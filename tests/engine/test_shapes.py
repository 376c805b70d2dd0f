"""A procedure stands wherever a table macro can, and gives what the macro would."""

import json
from pathlib import Path

import duckdb
import pytest

from graphdb import UsageError
from graphdb.sql_frontend.arguments import NOT_PLAIN, plain_value
from graphdb.sql_frontend.scan import split_script
from helpers import column, load

LINES = Path(__file__).with_name("shapes.sql").read_text().splitlines()
SETUP = """CREATE TABLE t AS FROM VALUES ('a', 1), ('b', 2), ('z', 3) v(n, v);
           CREATE MACRO clustering(x) AS x + 1"""
MACRO = """CREATE MACRO degree(g) AS TABLE SELECT 'all' AS snapshot, node, score::DOUBLE AS score
           FROM VALUES ('a', 1), ('b', 3), ('c', 2), ('d', 2) v(node, score) WHERE g = 'g'"""


@pytest.mark.slow
@pytest.mark.parametrize("line", [line for line in LINES if line and not line.startswith("--")])
def test_as_with_a_table_macro(db, line):
    query, _, given = line.encode().decode("unicode_escape").partition(" <- ")
    parameters = json.loads(given or "null")
    load(db, "a,b / b,c / b,d / c,d")
    db.sql(SETUP)
    with duckdb.connect() as plain:
        plain.execute(f"{SETUP}; {MACRO}").execute(query, parameters)
        names = [one[0] for one in plain.description]
        rows = plain.fetchall()
        result = db.sql(query, parameters)
        assert (result.columns, sorted(result, key=repr)) == (names, sorted(rows, key=repr))
        assert db.sql("FROM t ORDER BY ALL").fetchall() == plain.execute("FROM t ORDER BY ALL").fetchall()


def test_ordinality_numbers_the_rows(door):
    load(door, "a,b / b,c")
    assert column(door, "\ufeffSELECT degree.ordinality FROM degree(?1) WITH ORDINALITY", ["g"]) == [1, 2, 3]
    assert column(door, "SELECT n FROM degree('g') WITH ORDINALITY d(s, n, x, o) WHERE o = 2") == ["b"]


def test_a_call_saves_after_a_byte_order_mark(db):
    load(db, "a,b")
    assert db.sql("\ufeffCALL degree('g')").fetchall() == [("g_degree", 2)]


def test_a_recursive_view_is_refused_as_any_view(db):
    load(db, "a,b")
    with pytest.raises(UsageError, match="CREATE TABLE AS"):
        db.sql("CREATE OR REPLACE TEMP RECURSIVE VIEW v(n) AS SELECT node FROM degree('g')")


def value_of(text):
    (statement,) = split_script(text)
    return plain_value(statement, (0, len(statement.tokens)))


@pytest.mark.parametrize("text", ["'g'", "''", "' é\\n\"; --'", "0", "007", "-5", "9" * 18, "true", "False", "NULL"])
def test_plain_literals_have_duckdbs_values(text):
    with duckdb.connect() as plain:
        assert repr(value_of(text)) == repr(plain.execute(f"SELECT {text}").fetchall()[0][0])


@pytest.mark.parametrize("text", ["'a''b'", "'a'\n'b'", "e'a'", "'1'::INT", "1_0", "1e3", "0.5", "9" * 40, "1 + 1"])
def test_other_literals_are_left_to_duckdb(text):
    assert value_of(text) is NOT_PLAIN
