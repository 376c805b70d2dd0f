"""The real clients, each as its users would use it."""

import asyncio
import datetime
import os
import shutil
import subprocess
from decimal import Decimal
from pathlib import Path

import asyncpg
import pandas as pd
import psycopg
import pytest
import sqlalchemy

from graphdb.api.registry import all_procedures
from serving import Server

pytestmark = pytest.mark.slow

TOP = "SELECT node FROM pagerank('karate', snapshot := 'latest') ORDER BY score DESC LIMIT 2"
DRIVER = Path("/usr/share/java/postgresql.jar")


def require(found, what):
    if not found:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{what} is not installed")


@pytest.fixture
def psql(server):
    require(shutil.which("psql"), "psql")

    def run(command, input=None):
        done = subprocess.run(
            ["psql", "-XAt", server.postgres_url(), "-c", command], input=input, capture_output=True, text=True
        )
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout

    return run


def test_psql_calls_a_procedure(psql):
    assert psql(TOP).split() == ["33", "0"]


@pytest.mark.parametrize(
    ("command", "shown"),
    [
        (r"\dt", "main|karate_edges|table"),
        (r"\dt+ banks", "Where accounts are held"),
        (r"\dv", "main|cheap|view"),
        (r"\di", "by_opening"),
        (r"\d", "main|banks|table"),
        (r"\d banks", "fee|numeric(9,2)"),
        (r"\d+ accounts", "opened|date"),
        (r"\d cheap", "name|text"),
        (r"\df pagerank", "damping double precision DEFAULT 0.85"),
        (r"\l", "graphdb|"),
        (r"\dn", "main|"),
        (r"\sv cheap", "FROM banks"),
    ],
)
def test_psql_describes(psql, command, shown):
    assert shown in psql(command)


def test_psql_shows_keys_and_every_procedure(server, psql):
    shown = subprocess.check_output(
        ["psql", "-X", server.postgres_url(), "-c", r"\d accounts", "-c", r"\d banks"], text=True
    )
    assert "FOREIGN KEY (bank) REFERENCES banks" in shown and 'TABLE "accounts" CONSTRAINT' in shown
    assert {line.split("|")[1] for line in psql(r"\df").splitlines()} == set(all_procedures())


def test_psql_copies(psql, pg):
    assert psql(r"\copy t FROM pstdin CSV HEADER", input="n\n1\n2\n") == "COPY 2\n"
    assert psql(r"\copy (FROM t ORDER BY n) TO pstdout CSV HEADER") == "n\n1\n2\n"


def test_psycopg_passes_arguments_to_procedures(server, pg):
    query = "SELECT step, infected FROM sir(%s, sources := %s, beta := %s, runs := %s, random_seed := 1) ORDER BY step"
    expected = server.db.sql(query.replace("%s", "?"), ["karate", ["0", "33"], 0.2, 50]).fetchall()
    for binary in (False, True):
        for prepare in (False, True):
            assert (
                pg.execute(query, ["karate", ["0", "33"], 0.2, 50], binary=binary, prepare=prepare).fetchall()
                == expected
            )


def test_the_catalog_can_be_named_with_its_database(pg):
    query = (
        "SELECT data_type FROM graphdb.INFORMATION_SCHEMA.columns WHERE table_name = 'banks' ORDER BY ordinal_position"
    )
    assert pg.execute(query).fetchall() == [("integer",), ("text",), ("numeric",)]
    query = "SELECT indkey FROM graphdb.pg_catalog.pg_index WHERE indexrelid = 'by_opening'::regclass"
    assert pg.execute(query).fetchall() == [("3",)]


def test_notes_come_as_notices(pg):
    notices = []
    pg.add_notice_handler(lambda notice: notices.append(notice.message_primary))
    pg.execute("FROM influence('karate', runs := 10)")
    assert any("Using beta" in notice for notice in notices)


def test_psycopg_cursors_and_pipelines(server, pg):
    with pg.pipeline():
        pg.cursor().executemany("INSERT INTO t VALUES (%s)", [(n,) for n in range(10)])
    with pg.transaction(), pg.cursor("walk", scrollable=True) as cursor:
        cursor.execute("SELECT n FROM t WHERE n >= %s ORDER BY n", [2])
        assert cursor.fetchmany(3) == [(2,), (3,), (4,)]
        cursor.scroll(-2)
        assert cursor.fetchone() == (3,) and len(cursor.fetchall()) == 6
    with pg.cursor("held", withhold=True, binary=True) as cursor:
        assert [*cursor.execute("SELECT n / 2 FROM t ORDER BY n LIMIT 2")] == [(0,), (0.5,)]
    assert [*pg.cursor().stream("FROM t ORDER BY n LIMIT 2")] == [(0,), (1,)]


@pytest.mark.parametrize(
    ("query", "error"),
    [
        ("SELEC 1", psycopg.errors.SyntaxError),
        ("SELECT 'open", psycopg.errors.SyntaxError),
        ("FROM nowhere", psycopg.errors.UndefinedTable),
        ("SELECT nope FROM t", psycopg.errors.UndefinedColumn),
        ("SELECT nope(1)", psycopg.errors.UndefinedFunction),
        ("CREATE TABLE t (n INTEGER)", psycopg.errors.DuplicateTable),
        ("INSERT INTO t VALUES (1), (1)", psycopg.errors.UniqueViolation),
        ("INSERT INTO t VALUES (NULL)", psycopg.errors.NotNullViolation),
        ("INSERT INTO accounts VALUES (1, 99, NULL)", psycopg.errors.ForeignKeyViolation),
        ("SELECT 'x'::INTEGER", psycopg.errors.InvalidTextRepresentation),
        ("SELECT 2147483647 + 1", psycopg.errors.NumericValueOutOfRange),
        ("FROM pagerank('karate', dampng := 1)", psycopg.errors.InvalidParameterValue),
        ("FROM pagerank('nothing')", psycopg.errors.UndefinedObject),
        ("FETCH 1 FROM none", psycopg.errors.InvalidCursorName),
    ],
)
def test_errors_have_their_codes(pg, query, error):
    for prepare in (False, True):
        with pytest.raises(error):
            pg.execute(query, prepare=prepare)
    assert pg.execute("SELECT 1").fetchone() == (1,)


def test_asyncpg(server, pg):
    async def work():
        async with asyncpg.create_pool(server.postgres_url(), min_size=1, max_size=1) as pool:
            assert [row["node"] for row in await pool.fetch(TOP)] == ["33", "0"]
            await pool.executemany("INSERT INTO t VALUES ($1)", [(n,) for n in range(5)])
            assert await pool.fetchval("SELECT list(n ORDER BY n) FROM t WHERE n = ANY($1)", [1, 3]) == [1, 3]
            assert await pool.fetchval("SELECT n + $1 FROM t ORDER BY n LIMIT $2", 7, 1) == 7
            assert await pool.fetchval("SELECT name FROM banks WHERE fee = $1", Decimal("1.25")) == "South"
            assert await pool.fetchval("SELECT [$1::DATE]", datetime.date(2024, 1, 2)) == [datetime.date(2024, 1, 2)]
            assert await pool.fetchval("INSERT INTO t VALUES ($1) RETURNING n * 2", 50) == 100
            moved = (
                "WITH gone AS (DELETE FROM t WHERE n = $1 RETURNING n) INSERT INTO t SELECT n + 1 FROM gone RETURNING n"
            )
            assert await pool.fetchval(moved, 50) == 51
            assert await pool.execute("DELETE FROM t WHERE n > $1", 4) == "DELETE 1"
            near = "SELECT count(*) FROM neighborhood($1, sources := $2, hops := $3)"
            assert await pool.fetchval(near, "karate", ["11"], 1) == 1
            async with pool.acquire() as connection, connection.transaction():
                assert [row["n"] async for row in connection.cursor("FROM t ORDER BY n", prefetch=2)] == [*range(5)]
                assert await connection.copy_records_to_table("t", records=[(8,), (9,)]) == "COPY 2"
            assert await pool.fetchval("SELECT count(*) FROM t") == 7
            await pool.execute("ALTER TABLE t ADD COLUMN m INTEGER")
            assert await pool.fetchval("FROM t ORDER BY n", column=1) is None

    asyncio.run(work())


def test_a_procedure_runs_once_whatever_is_described_first(server, pg):
    def runs():
        return server.db.sql("SELECT count(*) FROM graphdb_runs").fetchone()[0]

    async def prepared_then_run():
        connection = await asyncpg.connect(server.postgres_url())
        statement = await connection.prepare("CALL kcore($1)")
        assert runs() == before
        assert [tuple(row) for row in await statement.fetch("karate")] == [("karate_kcore", 34)]
        await connection.close()

    before = runs()
    asyncio.run(prepared_then_run())
    assert runs() == before + 1
    pg.execute("CALL kcore(%s)", ["karate"], prepare=True)
    assert runs() == before + 2


def test_every_procedure_is_described_as_it_answers(tmp_path, cli):
    """asyncpg describes first, and decodes the binary rows by that."""

    async def compare(demo):
        connection = await asyncpg.connect(demo.postgres_url())
        for name, procedure in all_procedures().items():
            query = procedure.example
            expected = demo.db.sql(query)
            rows = await connection.fetch(query)
            assert len(rows) == len(expected), name
            for row, wanted in zip(rows[:1], expected.dicts(), strict=False):
                kinds = {key: type(value) for key, value in wanted.items() if type(value) in (float, str, bool)}
                assert {key: type(row[key]) for key in kinds} == kinds, name
        await connection.close()

    cli("demo")
    with Server(tmp_path, "--postgres-port", 0, "--workers", 1) as demo:
        asyncio.run(compare(demo))


def test_sqlalchemy_and_pandas(server):
    engine = sqlalchemy.create_engine(server.postgres_url(scheme="postgresql+psycopg"))
    frame = pd.DataFrame(
        {
            "Name it": ["a'b", None, "%s"],
            "n": [1, 2, 3],
            "x": [0.1, None, 1e300],
            "flag": [True, False, True],
            "seen": pd.to_datetime(["2024-01-02 03:04:05.5", None, "1999-01-01 00:00:00.0"]).as_unit("ns"),
        }
    )
    frame.to_sql("frame", engine, index=False)
    frame.to_sql("frame", engine, index=False, if_exists="replace")
    read = pd.read_sql("SELECT * FROM frame ORDER BY n", engine)
    read["seen"] = read["seen"].dt.as_unit("ns")  # pandas 3 reads microseconds
    pd.testing.assert_frame_equal(read, frame, check_dtype=False)
    frame.to_sql("frame", engine, index=False, if_exists="append", method="multi")
    frame.to_sql("indexed", engine)
    assert len(pd.read_sql_table("frame", engine)) == 6 and [*pd.read_sql(TOP, engine)["node"]] == ["33", "0"]
    about = sqlalchemy.inspect(engine)
    assert {"frame", "banks"} <= {*about.get_table_names()} and "cheap" in about.get_view_names()
    assert [(one["name"], str(one["type"]), one["nullable"]) for one in about.get_columns("banks")] == [
        ("id", "INTEGER", False),
        ("name", "TEXT", False),
        ("fee", "NUMERIC(9, 2)", True),
    ]
    assert about.get_pk_constraint("banks")["constrained_columns"] == ["id"]
    assert [one["referred_table"] for one in about.get_foreign_keys("accounts")] == ["banks"]
    assert [one["column_names"] for one in about.get_indexes("accounts")] == [["opened"]]
    assert about.get_table_comment("banks") == {"text": "Where accounts are held"}
    everything = sqlalchemy.MetaData()
    everything.reflect(engine, views=True)
    assert "karate_edges" in everything.tables
    engine.dispose()


def test_jdbc(server):
    require(shutil.which("javac") and DRIVER.exists(), "Java with the PostgreSQL driver")
    url = f"jdbc:postgresql://127.0.0.1:{server.postgres_port}/graphdb"
    program = Path(__file__).with_name("Metadata.java")
    done = subprocess.run(
        ["java", "-Duser.timezone=Asia/Tokyo", "-cp", DRIVER, program, url, server.token],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    found = dict(line.split("=", 1) for line in done.stdout.splitlines())
    assert "main" in found.pop("schemas").split(",") and "int8" in found.pop("types").split(",")
    assert {"graph", "node", "score"} <= {*found.pop("arguments").split(",")}
    assert {found.pop(f"round{number}") for number in range(7)} == {
        ",".join(f"{n}:1.25:2024-02-29:2024-02-29 00:30:00.5" for n in range(3))
    }
    assert {*found.pop("privileges").split(",")} == {"banks"}
    assert found == {
        "catalogs": "graphdb",
        "tables": "banks:Where accounts are held",
        "views": "cheap:VIEW",
        "columns": "id:int4:NO,name:text:NO,fee:numeric:YES",
        "keys": "id:1",
        "imported": "bank:banks",
        "exported": "accounts",
        "indexes": "id,opened",
        "functions": "pagerank",
        "procedures": "",
        "identifier": "id",
        "own_types": "",
        "words": "true63",
        "session": "main4",
        "batch": "10",
        "described": "text",
        "top": "33,0",
    }
