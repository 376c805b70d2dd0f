"""Timed records as a procedure's input, times as arguments, and declared columns."""

import random
from datetime import UTC, date, datetime, timedelta, timezone

import numpy as np
import pyarrow as pa
import pytest

import graphdb
from graphdb import GraphDBError, UsageError
from graphdb.api import Graph, Records, Rows, Until, procedure
from graphdb.api.arguments import Parameter
from graphdb.api.registry import all_procedures
from helpers import PAY, column, load, payments_file

FUNDS = "1,S,A,100,2024-01-30 / 2,X,A,100,2024-01-31 / 3,A,B,50,2024-02-01 / 4,A,C,200,2024-02-02 / 5,C,S,1,2024-03-09"
ENDS = {"source": "payer", "target": "payee"}


@pytest.fixture
def pay(door, write):
    door.ingest(payments_file(write, FUNDS), graph="pay", **ENDS, **PAY)
    return door


def reached(db, arguments, graph="'pay'"):
    return "".join(column(db, f"SELECT node FROM trace({graph}, {arguments})"))


def test_all_records_count_unless_they_are_narrowed(pay):
    assert pay.sql("FROM trace('pay', ['X'])").fetchall() == [
        ("all", "X", None, 0, None),
        ("all", "A", datetime(2024, 1, 31), 1, "X"),
        ("all", "B", datetime(2024, 2, 1), 2, "A"),
        ("all", "C", datetime(2024, 2, 2), 2, "A"),
        ("all", "S", datetime(2024, 3, 9), 3, "C"),
    ]
    for arguments, nodes in {
        "['X'], snapshot := '2024-01'": "XA",
        "['C'], snapshot := 'latest'": "CS",
        "['X'], until := '2024-02'": "XABC",
        "['X'], until := DATE '2024-02-01'": "XAB",
        "['A'], since := TIMESTAMPTZ '2024-02-01 01:00:00+01'": "ABCS",
        "['A'], since := (SELECT max(time) FROM pay_records WHERE source = 'A')": "ACS",
        "['X'], max_wait := INTERVAL 1 DAY": "XAB",
        "['X'], max_wait := (SELECT INTERVAL 1 MONTH)": "XABC",
        "['X'], min_weight := 60": "XAC",
        "['B'], undirected := true": "BACS",
        "['X'], weight := 'id', min_weight := 3": "X",
    }.items():
        assert reached(pay, arguments) == nodes, arguments
    assert "run from 2024-01-30" in pay.sql("FROM trace('pay', ['X'], since := 2030)").notes[0]


def test_marked_money_at_each_door(pay):
    expected = [("C", 75, 75), ("B", 25, 25), ("A", 100, 0)]
    assert [row[1:] for row in pay.run("trace_funds", "pay", sources=["S"], until=date(2024, 2, 2))] == expected
    pay.sql("DROP TABLE pay_trace_funds")
    steps = [
        {"run": "trace_funds", "graph": "pay", "sources": ["S"], "until": date(2024, 2, 2)},
        {"run": "round_trips", "graph": "pay", "within": timedelta(40)},
    ]
    pay.jobs.add("follow", "0 2 * * *", steps)
    pay.jobs.run("follow")
    assert pay.sql("SELECT node, received, held FROM pay_trace_funds").fetchall() == expected
    assert column(pay, "SELECT source FROM pay_round_trips ORDER BY step") == ["S", "A", "C"]
    assert not len(pay.run("round_trips", "pay", within=timedelta(38)))


@pytest.mark.slow
def test_times_and_durations_as_flags(cli, write):
    flags = ("--source", "payer", "--target", "payee", "--weight", "amount", "--time", "date", "--directed")
    cli("ingest", payments_file(write, FUNDS), "--graph", "pay", *flags)
    assert "(3 rows)" in cli("run", "round_trips", "pay", "--within", "6 weeks", "--since", "2024-01-30").stderr
    assert (
        "--within must be a duration such as '30 days'"
        in cli("run", "round_trips", "pay", "--within", 30, status=2).stderr
    )


def test_edits_of_the_records_are_seen_and_logged(pay):
    pay.run("trace", "pay", sources=["X"])
    assert column(pay, "SELECT input_changed FROM graphdb_runs") == [False]
    pay.sql("UPDATE pay_records SET time = '2024-01-01' WHERE target = 'C'")
    assert reached(pay, "['X']") == "XAB"
    assert column(pay, "SELECT input_changed FROM graphdb_runs") == [True]
    pay.sql("UPDATE pay_records SET time = NULL WHERE target = 'C'")
    with pytest.raises(GraphDBError, match="1 of the records lack a time"):
        reached(pay, "['X']")


def test_saving_without_a_snapshot_replaces_all_rows(pay):
    pay.sql("CALL trace('pay', ['X'], snapshot := '2024-01'); CALL trace('pay', ['X'])")
    assert column(pay, "SELECT DISTINCT snapshot FROM pay_trace") == ["all"]


def test_rows_that_a_filter_leaves_out_do_not_count(door, write):
    door.sql("CREATE TABLE closed AS SELECT 'B' AS account")
    condition = "amount > 1 AND payee NOT IN (FROM closed)"
    door.ingest(payments_file(write, FUNDS), graph="pay", rows_where=condition, **ENDS, **PAY)
    assert reached(door, "['X']") == "XAC"


def test_windows_and_labels_choose_records(db, write):
    db.ingest(payments_file(write, FUNDS), graph="pay", window=2, **ENDS, **PAY)
    assert [reached(db, f"['A'], 'in', snapshot := '2024-0{month}'") for month in (2, 3)] == ["AXS", "A"]
    load(db, "a,b,2024-01-01,old / b,c,2024-01-02,new", time=3, snapshot_column=4, directed=True)
    assert reached(db, "['b'], 'in', snapshot := 'old'", "'g'") == "ba"
    assert reached(db, "['b'], 'in', snapshot := 'new'", "'g'") == "b"


@pytest.mark.parametrize("long_form", [False, True])
def test_news_travels_over_papers(db, long_form):
    papers = [("p1", "a;b", 2020), ("p2", "b;c;d", 2021), ("p3", "d;e", 2019), ("p4", "f", 2022)]
    if long_form:
        papers = [(paper, author, year) for paper, authors, year in papers for author in authors.split(";")]
    table = pa.table(dict(zip(("paper", "authors", "year"), zip(*papers, strict=True), strict=True)))
    options = {"group": "paper"} if long_form else {"separator": ";"}
    db.ingest(table, graph="g", members="authors", time="year", every="year", **options)
    assert [reached(db, f"['{one}']", "'g'") for one in "aef"] == ["abcd", "edbc", "f"]
    assert reached(db, "['f'], snapshot := 2022", "'g'") == "f"


@pytest.mark.parametrize(
    ("time", "first", "note"),
    [
        ("DATE '2024-01-01' + i", datetime(2024, 1, 2), None),
        ("'2024-01-0' || i || ' 10:00'", datetime(2024, 1, 1, 10), None),
        ("TIMESTAMPTZ '2024-01-01 00:00:00+02' + to_hours(i)", datetime(2023, 12, 31, 23), None),
        ("'2024-01-01 10:00:00+0' || 6 - i || ':00'", datetime(2024, 1, 1, 5), None),
        ("20240100 + i", datetime(2024, 1, 1), "dates"),
        ("1704067200000000 + i", datetime(2024, 1, 1, 0, 0, 0, 1), "microseconds"),
        ("2000 + i", datetime(2001, 1, 1), "years"),
        ("i", datetime(1970, 1, 1, 0, 0, 1), "seconds"),
        ("1704067200000 + i", datetime(2024, 1, 1, 0, 0, 0, 1000), "milliseconds"),
    ],
)
def test_a_subquery_with_a_time_column(db, time, first, note):
    rows = f"SELECT i AS source, i + 1 AS target, {time} AS Time FROM (VALUES (2), (1), (3)) t(i)"
    result = db.sql(f"SELECT time FROM trace(({rows}), ['1'])")
    assert len(result) == 4 and result.fetchall()[1] == (first,)
    assert [note in one for one in result.notes] == ([True] if note else [])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("trace('g', ['a'])", "'g' has no times; ingest it with"),
        ("cascade('g', sources := ['a'], in_time_order := true)", "'g' has no times"),
        ("round_trips((FROM g_edges))", "no column time"),
        ("round_trips((SELECT *, 'soon' AS time FROM g_edges))", "'soon' is no time"),
        ("round_trips('pay', within := 30)", "within must be a duration"),
        ("round_trips('pay', within := -INTERVAL 1 DAY)", "within must be a duration"),
        ("round_trips('pay', since := '03/04/2024')", "since must be a time"),
        ("round_trips('pay', since := '2025', until := '2024')", "is after until"),
        ("round_trips('pay', weight := 'amout')", "no column 'amout'"),
        ("paths('pay', ['X'], ['B'])", "No one snapshot holds nodes of both sources and targets"),
        ("trace_funds('pay', ['S'], undirected := true)", "who paid whom"),
        (
            "trace_funds((SELECT * REPLACE (-weight AS weight) FROM pay_records), ['S'])",
            "'S' → 'A' at 2024-01-30.* -100",
        ),
        ("trace((SELECT source, target, time FROM pay_records), ['S'], min_weight := 1)", "needs amounts"),
    ],
)
def test_mistakes_get_a_sentence(pay, call, message):
    load(pay, "a,b")
    with pytest.raises(GraphDBError, match=message):
        pay.sql(f"FROM {call}")


def test_records_are_built_once_and_in_one_order(tmp_path):
    rng = random.Random(0)
    answers = []
    rows = [
        (rng.randrange(3000), rng.randrange(3000), rng.randint(1, 3), date(2024, 1, rng.randint(1, 9)))
        for _ in range(12_000)
    ]
    queries = ["FROM trace('g', ['1'], part := 'edges')", "FROM trace_funds('g', ['1'])", "FROM round_trips('g', 3)"]
    for name in ("one", "other"):
        rng.shuffle(rows)
        with graphdb.connect(tmp_path / name) as db:
            db.ingest(rows, graph="g", directed=True, weight=3, time=4)
            answers.append([db.sql(query).fetchall() for query in queries])
            assert db.file.cache.builds == 1
    with graphdb.connect(tmp_path / "one") as db:
        assert [db.sql(query).fetchall() for query in queries] == answers[0] == answers[1] and all(answers[0])
        assert db.file.cache.builds == 0


@pytest.mark.parametrize(
    ("kind", "given", "value"),
    [
        (datetime, "2024-Q2", datetime(2024, 4, 1)),
        (datetime, "2024-03-01T10:00:00Z", datetime(2024, 3, 1, 10)),
        (datetime, datetime(2024, 3, 1, 1, tzinfo=timezone(timedelta(hours=2))), datetime(2024, 2, 29, 23)),
        (Until, 2024, datetime(2024, 12, 31, 23, 59, 59, 999_999)),
        (Until, datetime(2024, 3, 1, tzinfo=UTC), datetime(2024, 3, 1)),
        (timedelta, "1 day 12 hours", timedelta(1.5)),
        (timedelta, "90min", timedelta(minutes=90)),
        (timedelta, "14 months", timedelta(428)),
        (timedelta, np.timedelta64(2, "D"), timedelta(2)),
        (Until, np.datetime64("2024-01-01"), datetime(2024, 1, 1, 23, 59, 59, 999_999)),
        (timedelta, str(timedelta(2, 3, 4)), timedelta(2, 3, 4)),
    ],
)
def test_ways_to_write_a_time(kind, given, value):
    assert Parameter("x", kind).convert(given) == value


def test_a_plug_in_takes_records_and_declares_its_columns(db, write, monkeypatch):
    calls = []

    @procedure("node, last_payee: NODE, at: TIMESTAMP, paid: BIGINT")
    def last_paid(records: Records, until: Until | None = None) -> Rows:
        calls.append(until)
        last = np.full(records.n, -1)
        last[records.source[: records.span(None, until)[1]]] = np.arange(records.span(None, until)[1])
        payee = np.where(last < 0, -1, records.target[last])
        return {"node": np.arange(records.n), "last_payee": payee, "at": records.times(last), "paid": 1.0 * (last >= 0)}

    @procedure("first: NODE, share: DOUBLE")
    def nothing(graph: Graph) -> Rows:
        return {"first": [], "share": []}

    monkeypatch.setitem(all_procedures(), "last_paid", last_paid)
    monkeypatch.setitem(all_procedures(), "nothing", nothing)
    db.ingest(payments_file(write, FUNDS), graph="pay", **ENDS, **PAY)
    for query in ("DESCRIBE FROM last_paid('pay')", "FROM (DESCRIBE SELECT * FROM last_paid((FROM last_paid('pay'))))"):
        assert [row[1] for row in db.sql(query)] == ["VARCHAR", "VARCHAR", "VARCHAR", "TIMESTAMP", "BIGINT"]
    assert not calls
    assert db.sql("FROM last_paid('pay') LIMIT 2").fetchall() == [
        ("all", "A", "C", datetime(2024, 2, 2), 1),
        ("all", "B", None, None, 0),
    ]
    assert db.sql("FROM nothing('pay')").table.schema.types == [pa.string(), pa.string(), pa.float64()]
    with pytest.raises(TypeError, match="cannot have the type INT"):
        procedure("hops: INT")(nothing.function)


def test_describe_runs_nothing_but_still_checks_names(pay):
    endless = "influence('pay', runs := 1000000000)"
    assert column(pay, f"DESCRIBE {endless}")[-1] == "stderr"
    assert column(pay, f"DESCRIBE SELECT score FROM {endless}") == ["score"]
    assert column(pay, "DESCRIBE FROM trace('pay', ['X'], part := 'edges')")[-2:] == ["time", "hops"]
    assert column(pay, f"SELECT count(*) FROM (DESCRIBE FROM {endless}), trace('pay', ['X'])") == [4 * 5]
    for call, message in {
        "degree('pey')": "no graph 'pey'",
        "degree('pay', x := 1)": "no argument",
        "degree('pay', part := 'x')": "no part",
    }.items():
        with pytest.raises(GraphDBError, match=message):
            pay.sql(f"DESCRIBE FROM {call}")


def test_latest_is_the_last_snapshot_unless_one_has_that_name(pay, tmp_path):
    assert column(pay, "SELECT DISTINCT snapshot FROM degree('pay', snapshot := 'latest')") == ["2024-03"]
    pay.run("degree", "pay")
    pay.run("degree", "pay", snapshot="latest")
    assert column(pay, "SELECT count(DISTINCT snapshot) FROM pay_degree") == [3]
    events = "community_events('pay', method := 'leiden', previous := 'latest', snapshot := '2024-01')"
    assert column(pay, f"SELECT DISTINCT previous_snapshot FROM {events}") == ["2024-03"]
    assert set(pay.to_networkx("pay", snapshot="latest").edges) == {("C", "S")}
    pay.report("pay", tmp_path / "report.html", snapshot="latest")
    pay.report("pay", tmp_path / "march.html", snapshot="2024-03")
    assert (tmp_path / "report.html").stat().st_size == (tmp_path / "march.html").stat().st_size
    load(pay, "a,b")
    load(pay, "latest,a,b / z,c,d", "named", snapshot_column=1)
    for graph, label in (("g", "all"), ("named", "latest")):
        assert column(pay, f"SELECT DISTINCT snapshot FROM degree('{graph}', snapshot := 'latest')") == [label]


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("shortest_path", "'shortest_paths'"),
        ("neighbors", "'neighborhood'"),
        ("find_all_cycles", "'cycles'"),
        ("zzz", "lists them"),
    ],
)
def test_an_unknown_function_suggests_a_procedure(door, name, advice):
    with pytest.raises(UsageError, match=f"no procedure '{name}'.*{advice}"):
        door.sql(f"FROM {name}('g')")


def test_a_misspelled_function_of_duckdb_keeps_its_suggestion(db):
    with pytest.raises(GraphDBError, match="read_csv"):
        db.sql("FROM reed_csv('x')")


def test_a_few_names_are_found_among_many(db):
    odd = ["007", "1e3", "-5", "é", "1.5", "9" * 20, "a b"]
    db.ingest([(str(i), f"x{i}") for i in range(3000)] + [(name, "0") for name in odd], graph="g")
    for name in [*odd, "7", "2999", "x0", "x999"]:
        assert column(db, "SELECT node FROM shortest_paths('g', [?], max_hops := 0)", [name]) == [name]
