"""The guard tells a call or a statement from the same word in a string, a comment or a name."""

import itertools

import duckdb
import pytest

from graphdb.errors import ForbiddenError
from graphdb.session.guard import Guard, risky_functions
from serving import Server

HARMLESS = [
    "SELECT 1 AS query -- x",
    "SELECT 'Invoice query (late fee)'",
    "SELECT 'Café\u00a0query (5 €)', $$glob(1)$$, e'it\\'s a checkpoint (late)'",
    "SELECT 1 /* read_csv('x') /* nested */ query( */ -- read_blob('x')",
    'SELECT 1 AS "query (late)", 2 AS checkpoint /* x */',
    "SELECT n FROM range(2) AS query(n)",
    "WITH query(n) AS (SELECT 1) FROM query",
    "SELECT 'a' GLOB ('a*')",
    "SELECT 1, histogram(n, [1, 2]) FROM t",
    "SELECT 'menu&''x', 'U&\"a\"'",
    "SELECT 1, 'https://example.org/a.csv?ids[]=1'",
    "SELECT [1] FROM t WHERE n::TEXT NOT IN ('a', 'a.json?[') -- b.csv?",
    "PIVOT (SELECT 'set copy' AS call, 1 AS export, 2 AS \"update\") ON call USING sum(export) -- insert",
    "/* why */ EXPLAIN /* slow */ ANALYZE -- really\nSELECT 1",
]
HARMLESS_WRITES = [
    "CREATE TABLE query (n INT)",
    "CREATE TABLE IF NOT EXISTS checkpoint (n INT); INSERT INTO checkpoint (n) VALUES (1)",
    "CREATE TABLE links (url TEXT); INSERT INTO links VALUES ('a.csv?x[0]')",
    "CREATE TABLE secret AS SELECT 'create secret' AS external -- drop extension",
    "CREATE TABLE wide AS PIVOT (SELECT 'set' AS import) ON import",
]
REFUSED = [
    "SELECT 'query(' FROM query('SELECT 1')",
    "SELECT 1 AS \"'\" FROM read_text('x') -- '",
    "SELECT e'\\'' FROM read_text('x') -- '",
    "SELECT '\\' FROM read_text('x') -- '",
    "SELECT $a$ ' $a$ FROM read_text('x') -- '",
    "SELECT\u00a0e'\\'' FROM read_text('x') -- '",
    "SELECT 1 -- x\rFROM read_text('x')",
    "SELECT 'é€😀', (FROM glob('*'))",
    "FROM t AS a, system.main.read_text('x')",
    "FROM t WHERE n IN (SELECT 1 UNION FROM glob('*'))",
    "FROM t JOIN t u ON t.where, glob('*')",
    "FROM t JOIN t u ON $select, glob('*')",
    "SELECT (SUMMARIZE FROM glob('*'))",
    "SELECT 1; FROM glob('*')",
    "FROM \"histogram\"(('x'), n)",
    "CREATE MACRO m() AS sleep_ms(1)",
    "SELECT (1).sleep_ms()",
    "SELECT json_serialize_plan('FROM read_' || 'csv(''x'')')",
    "FROM 'a[!.csv?]*'",
    "SELECT 1 FROM t, ('a[!.csv?]*')",
    'FROM "a[!" /**/ . "csv?]*"',
    "SELECT (DESCRIBE 'a[!.csv?]*')",
    "FROM (VALUES (1)), 'a[!.csv?]*'",
    "CREATE /* x */ SECRET (TYPE http)",
    "/* x */ CREATE OR REPLACE TEMPORARY -- x\nSECRET s (TYPE http)",
    "DROP /* x */ SECRET s",
    "/* x */ COPY (PIVOT t ON n) TO 'x'",
    "PREPARE p AS COPY (PIVOT t ON n) TO 'x'",
    "EXPLAIN /**/ ANALYZE /**/ COPY (PIVOT t ON n) TO 'x'",
    "EXPLAIN (/**/ ANALYZE) SELECT 1",
]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("guarded"), "--workers", 1) as running:
        running.db.sql("CREATE TABLE t AS SELECT 1 AS n")
        yield running


@pytest.fixture(scope="module")
def check():
    """Asks a writer's guard about a statement, which does not run."""
    with duckdb.connect() as cursor:
        guard = Guard(True, risky_functions(cursor))
        yield lambda text: guard.check_statement(cursor, text)


@pytest.mark.parametrize("query", HARMLESS + HARMLESS_WRITES)
def test_harmless_sql_is_answered(server, query):
    token = server.read_token if query in HARMLESS else server.token
    answer = server.http("POST", "/v1/sql", token, json={"query": query})
    assert answer.status_code == 200, answer.text


@pytest.mark.parametrize("query", REFUSED)
def test_the_real_thing_is_refused(check, query):
    with pytest.raises(ForbiddenError):
        check(query)


def test_no_quoting_or_spacing_hides_a_call(check):
    names = ["read_text", "READ_Text", '"read_text"', "`read_text`", "main.glob", "glob", '"QUERY"']
    gaps = ["", " ", "\t\f\v", "\u00a0", "\u200b", "\ufeff", "/**/", "/* ' /* \" */ *//**/", "--'\n", "--\r--\n"]
    starts = ["FROM", "SELECT 1 AS a FROM t,", "FROM t CROSS JOIN", "FROM t, LATERAL", "FROM a:", "SELECT 1 FROM"]
    for start, before, name, after in itertools.product(starts, gaps, names, gaps):
        with pytest.raises(ForbiddenError):
            check(f"{start}{before or ' '}{name}{after}(('x'))")


@pytest.mark.parametrize("query", ["CREATE TABLE u AS PIVOT t ON n", "WITH a AS (PIVOT t ON n) INSERT INTO t FROM a"])
def test_a_pivot_lets_no_reader_write(server, query):
    assert "only read" in server.http("POST", "/v1/sql", server.read_token, json={"query": query}).text
