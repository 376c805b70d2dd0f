"""Every type of DuckDB's, out and in again, in both formats. The clients' own codecs are the judges."""

import asyncio
import math
import re
import uuid
from datetime import UTC, date, datetime, time, timedelta, timezone
from decimal import Decimal

import asyncpg
import psycopg
import pytest
from hypothesis import given
from hypothesis import strategies as st

VALUES = [
    ("BOOLEAN", "true", True),
    ("TINYINT", "-128", -128),
    ("SMALLINT", "-32768", -32768),
    ("INTEGER", "-2147483648", -(2**31)),
    ("BIGINT", "-9223372036854775808", -(2**63)),
    ("HUGEINT", str(2**127 - 1), 2**127 - 1),
    ("UTINYINT", "255", 255),
    ("USMALLINT", "65535", 65535),
    ("UINTEGER", "4294967295", 2**32 - 1),
    ("UBIGINT", str(2**64 - 1), 2**64 - 1),
    ("UHUGEINT", str(2**128 - 1), 2**128 - 1),
    ("BIGNUM", str(10**60), 10**60),
    ("DECIMAL(4,1)", "-0.5", Decimal("-0.5")),
    ("DECIMAL(38,10)", "1234567890123456789012345678.0000000001", Decimal("1234567890123456789012345678.0000000001")),
    ("FLOAT", "1.5", 1.5),
    ("DOUBLE", "0.1", 0.1),
    ("DOUBLE", "-inf", -math.inf),
    ("VARCHAR", 'é🦆 "x",\\{}\t\n', 'é🦆 "x",\\{}\t\n'),
    ("VARCHAR", "", ""),
    ("VARCHAR", "NULL", "NULL"),
    ("BLOB", r"\x00\xFFa\x5C", b"\0\xffa\\"),
    ("UUID", "ffffffff-0000-4000-8000-000000000001", uuid.UUID("ffffffff-0000-4000-8000-000000000001")),
    ("DATE", "1999-12-31", date(1999, 12, 31)),
    ("TIME", "23:59:59.000001", time(23, 59, 59, 1)),
    ("TIME_NS", "01:02:03.5", time(1, 2, 3, 500000)),
    ("TIMETZ", "01:02:03-05:30", time(1, 2, 3, tzinfo=timezone(-timedelta(hours=5.5)))),
    ("TIMESTAMP", "1969-07-20 20:17:40.25", datetime(1969, 7, 20, 20, 17, 40, 250000)),
    ("TIMESTAMP_S", "2024-01-02 03:04:05", datetime(2024, 1, 2, 3, 4, 5)),
    ("TIMESTAMP_MS", "2024-01-02 03:04:05.006", datetime(2024, 1, 2, 3, 4, 5, 6000)),
    ("TIMESTAMP_NS", "2024-01-02 03:04:05.000006", datetime(2024, 1, 2, 3, 4, 5, 6)),
    ("TIMESTAMPTZ", "2024-01-02 03:04:05+02", datetime(2024, 1, 2, 1, 4, 5, tzinfo=UTC)),
    ("INTERVAL", "3 days 04:05:06.5", timedelta(days=3, hours=4, minutes=5, seconds=6.5)),
    ("INTERVAL", "-2 days 01:00:00", timedelta(days=-2, hours=1)),
    ("ENUM('low', 'high')", "high", "high"),
]
NESTED = [
    ("{a: 1, b: ['x', NULL]}", {"a": 1, "b": ["x", None]}),
    ("MAP {'k': 1.5}", {"k": 1.5}),
    ("[[1], [2, 3]]", [[1], [2, 3]]),
    ("[1, 2]::INTEGER[2]", [1, 2]),
    ("[]::DATE[]", []),
    ("[{a: 1}]", [{"a": 1}]),
    ("union_value(n := 2)", {"n": 2}),
    ("'{\"a\": null}'::JSON", {"a": None}),
    ("NULL", None),
]


@pytest.mark.parametrize(("kind", "text", "value"), VALUES, ids=[one[0] for one in VALUES])
def test_a_value_comes_out_and_goes_in_unchanged(pg, kind, text, value):
    typed = f"'{text}'::{kind}"
    pg.execute(f"CREATE TEMP TABLE kept (one {kind}, many {kind}[])")
    for binary in (False, True):
        rows = pg.execute(f"SELECT {typed}, NULL::{kind}, [{typed}, NULL]", binary=binary).fetchall()
        assert rows == [(value, None, [value, None])]
    for mark in ("%t", "%b"):
        pg.execute(f"INSERT INTO kept VALUES ({mark}, {mark})", [value, [value, None]])
    assert (
        pg.execute(f"SELECT one = {typed}, many[1] = {typed}, many[2] FROM kept").fetchall() == [(True, True, None)] * 2
    )


@pytest.mark.parametrize(("expression", "value"), NESTED)
def test_nested_values_are_json_or_arrays(pg, expression, value):
    for binary in (False, True):
        assert pg.execute(f"SELECT {expression}", binary=binary).fetchone() == (value,)


@pytest.mark.parametrize("value", [b"hello", b"", ["a,b", "it's", None], [], Decimal("0.5")])
def test_values_that_a_driver_writes_into_the_query(pg, value):
    query = "SELECT %s::text[]" if isinstance(value, list) else "SELECT %s"
    assert psycopg.ClientCursor(pg).execute(query, [value]).fetchone() == (value,)


def test_postgresqls_literals_and_narrow_types(pg):
    query = "SELECT 2 = ANY('{1,2}'), 'x' = ANY('{}'), '007' = ANY('{007}'), '{1}', %s::text"
    assert pg.execute(query, [Decimal("0.5")]).fetchone() == (True, False, True, "{1}", "0.5")
    notices = []
    pg.add_notice_handler(lambda notice: notices.append(notice.message_primary))
    pg.execute("CREATE TEMP TABLE wide (a NUMERIC(9, 4), b FLOAT(53)); CREATE TEMP TABLE narrow (a NUMERIC)")
    assert len(notices) == 1 and "three decimals" in notices[0]


@pytest.mark.slow
def test_asyncpg_reads_and_writes_each_type(server):
    async def work():
        connection = await asyncpg.connect(server.postgres_url())
        for number, (kind, text, value) in enumerate(VALUES):
            await connection.execute(f"CREATE TEMP TABLE kept{number} (one {kind}, many {kind}[])")
            await connection.execute(f"INSERT INTO kept{number} VALUES ($1, $2)", value, [value, None])
            row = await connection.fetchrow(f"SELECT *, one = '{text}'::{kind} FROM kept{number}")
            assert tuple(row) == (value, [value, None], True), kind
        await connection.close()

    asyncio.run(work())


@pytest.mark.parametrize("format", ["text", "csv", "binary"])
def test_the_extremes_of_every_type_survive_a_copy_out_and_in(pg, format):
    """DuckDB's own table of each type's least and greatest value."""
    names = {row[0] for row in pg.execute("DESCRIBE extremes")} - {
        "timestamp_ns",
        "timestamp_tz_ns",
    }  # they are rounded
    assert len(names) > 50
    for name in sorted(names):
        # The binary format counts from 2000, and so cannot reach DuckDB's very first days.
        if format == "binary" and re.fullmatch("date|timestamp(_m?s|_tz)?", name):
            kept = "v > '0001-01-01'"
        else:
            kept = "true"
        pg.execute(f'CREATE OR REPLACE TEMP TABLE given AS SELECT "{name}" AS v FROM extremes WHERE {kept}')
        pg.execute("CREATE OR REPLACE TEMP TABLE back AS FROM given LIMIT 0")
        with pg.cursor().copy(f"COPY given TO STDOUT (FORMAT {format})") as copy:
            data = b"".join(copy)
        with pg.cursor().copy(f"COPY back FROM STDIN (FORMAT {format})") as copy:
            copy.write(data)
        assert pg.execute("SELECT v::VARCHAR FROM (FROM given EXCEPT ALL FROM back)").fetchall() == [], name


def test_numbers_and_text_survive_both_formats(pg):
    @given(
        st.decimals(-(10**20), 10**20, places=8),
        st.floats(allow_nan=False),
        st.lists(st.none() | st.text(st.characters(codec="utf-8", exclude_characters="\0")), min_size=1),
        st.datetimes(),
        st.booleans(),
    )
    def check(exact, rough, texts, moment, binary):
        query = "SELECT %s::DECIMAL(30, 8), %s, %s::VARCHAR[], %s".replace("%s", "%b" if binary else "%t")
        values = (exact, rough, [*texts, "x"], moment)
        assert pg.execute(query, values, binary=binary).fetchone() == values

    check()
