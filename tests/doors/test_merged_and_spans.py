"""All snapshots merged, and spans of time: each record counts once, whatever the shape of the snapshots."""

import random
from datetime import datetime, timedelta

import networkx as nx
import pytest

from graphdb import GraphDBError, UsageError
from graphdb.api.registry import all_procedures
from helpers import PAY, column, edges_of, payments_file

THREE = "1,a,b,100,2024-01-10 / 2,b,c,7,2024-02-10 / 3,c,a,5,2024-03-10"
CUTS = [{}, {"window": 2}, {"window": 3}, {"cumulative": True}, {"every": "week", "window": 5}, {"every": None}]
ALL_EDGES = "SELECT source, target, weight FROM neighborhood('pay', sources := (FROM pay_nodes), {}) ORDER BY ALL"


def payments(count=150, seed=0):
    rng = random.Random(seed)
    return [
        {
            "payer": f"n{rng.randrange(9)}",
            "payee": f"n{rng.randrange(9)}",
            "amount": rng.randint(1, 99),
            "date": datetime(2024, 1, 1) + timedelta(hours=rng.randrange(150 * 24)),
        }
        for _ in range(count)
    ]


def merged(db, weight="weight"):
    return db.sql(ALL_EDGES.format(f"snapshot := 'all', weight := '{weight}'")).fetchall()


@pytest.mark.parametrize("cut", [{"window": 3}, {"cumulative": True}])
def test_one_payment_stays_one_payment(door, write, tmp_path, cut):
    door.ingest(payments_file(write, THREE), graph="pay", **PAY, **cut)
    assert merged(door) == [("a", "b", 100), ("b", "c", 7), ("c", "a", 5)]
    assert door.to_networkx("pay")["a"]["b"] | {"first_time": 0, "last_time": 0} == {
        "weight": 100,
        "count": 1,
        "first_time": 0,
        "last_time": 0,
    }
    door.export("pay", tmp_path / "all.csv", snapshot="all")
    assert '"all","a","b",100,1,' in (tmp_path / "all.csv").read_text()


@pytest.mark.parametrize("cut", CUTS)
def test_every_way_of_cutting_merges_to_the_same_graph(db, cut):
    db.ingest(payments(), graph="whole", **PAY | {"every": None})
    db.ingest(payments(), graph="pay", **PAY | cut)
    for name in ("weight", "count", "share"):
        expected = db.sql(f"SELECT source, target, {name} FROM whole_edges WHERE source <> target ORDER BY ALL")
        assert merged(db, name) == [(*pair, pytest.approx(value)) for *pair, value in expected]
    assert nx.utils.graphs_equal(without_shares(db.to_networkx("pay")), without_shares(db.to_networkx("whole")))
    assert db.sql(ALL_EDGES.format("since := '2024', weight := 'weight'")).fetchall() == merged(db)


def without_shares(graph):
    for *_, data in graph.edges(data=True):
        data.pop("share", None)
    return graph


def test_a_graph_without_periods_keeps_its_shares_in_an_export(db):
    db.ingest(payments(), graph="pay", **PAY | {"every": None})
    assert all("share" in data for source, target, data in db.to_networkx("pay").edges(data=True) if source != target)


@pytest.mark.slow
@pytest.mark.parametrize("cut", CUTS[:4])
@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        ("DELETE FROM pay_edges WHERE source = 'a'", {}),
        ("UPDATE pay_edges SET weight = 2 * weight", {("a", "b"): 260}),
        ("UPDATE pay_edges SET weight = weight + 1 WHERE source = 'a' AND snapshot = '2024-01'", {("a", "b"): 131}),
        ("UPDATE pay_edges SET target = 'z' WHERE source = 'a'", {("a", "z"): 130}),
        (
            "INSERT INTO pay_edges (snapshot, source, target, weight) VALUES ('2024-02', 'a', 'z', 9), ('2024-01', 'a', 'b', 4)",
            {("a", "b"): 134, ("a", "z"): 9},
        ),
    ],
)
def test_an_edit_of_the_edges_counts_once(db, write, cut, edit, expected):
    db.ingest(payments_file(write, f"{THREE} / 4,a,b,30,2024-05-10"), graph="pay", **PAY, **cut)
    assert merged(db)[0] == ("a", "b", 130)
    db.sql(edit)
    assert {(source, target): weight for source, target, weight in merged(db) if source == "a"} == expected


def test_an_added_column_and_layers_work_on_windows(db, write):
    db.ingest(payments_file(write, THREE), graph="pay", window=3, **PAY)
    db.sql("ALTER TABLE pay_edges ADD COLUMN risk DOUBLE DEFAULT 0.5")
    assert [row[2] for row in merged(db, "risk")] == [0.5] * 3
    layers = "SELECT DISTINCT layer FROM crossrank('pay', layer := 'snapshot', weight := 'weight'{}) ORDER BY 1"
    assert column(db, layers.format("")) == ["2024-01", "2024-02", "2024-03"]
    assert column(db, layers.format(", until := '2024-02'")) == ["2024-01", "2024-02"]


def test_a_missing_weight_is_not_passed_over(db, write):
    db.ingest(payments_file(write, THREE), graph="pay", window=3, **PAY)
    db.sql("UPDATE pay_edges SET weight = NULL WHERE source = 'a' AND snapshot = '2024-02'")
    with pytest.raises(GraphDBError, match="needs a number on every edge"):
        merged(db)


@pytest.mark.parametrize(
    "shape", [{}, {"window": 2}, {"where": "count > 1"}, {"top_third": True}, {"rows_where": "amount > 30"}]
)
def test_a_span_is_the_graph_of_its_records(door, shape):
    rows = payments(400)
    door.ingest(rows, graph="pay", **PAY, **shape)
    inside = [row for row in rows if datetime(2024, 2, 10) <= row["date"] < datetime(2024, 3, 10)]
    door.ingest(inside, graph="part", **PAY | shape | {"every": None, "window": None})
    door.sql("DELETE FROM part_nodes WHERE node NOT IN (SELECT unnest([source, target]) FROM part_edges)")
    span = door.sql("FROM pagerank('pay', weight := 'share', since := '2024-02-10', until := '2024-03-09')")
    assert span.fetchall() == door.sql("FROM pagerank('part', weight := 'share')").fetchall()


@pytest.mark.parametrize("name", ["degree", "kcore", "components", "graph_stats", "cliques", "cycles"])
def test_a_whole_period_is_its_snapshot(db, name):
    db.ingest(payments(), graph="pay", **PAY)
    span, snapshot = (
        db.sql(f"SELECT * EXCLUDE (snapshot) FROM {name}('pay', {chosen})").fetchall()
        for chosen in ("since := '2024-03', until := '2024-03'", "snapshot := '2024-03'")
    )
    assert span == snapshot and span


def test_every_procedure_offers_both_ends():
    assert all({"since", "until"} <= one.options.keys() for one in all_procedures().values())


def test_a_series_keeps_its_snapshots_within_the_span(db):
    rows = payments(400)
    db.ingest(rows, graph="pay", **PAY)
    db.ingest([row for row in rows if datetime(2024, 2, 20) <= row["date"] < datetime(2024, 5, 1)], graph="part", **PAY)
    span = db.sql("FROM community_events('pay', since := '2024-02-20', until := '2024-04')").fetchall()
    assert span == db.sql("FROM community_events('part')").fetchall() and span


def test_a_span_of_papers_has_its_sole_authors_and_no_later_ones(db):
    papers = {"authors": ["a;b", "c", "a;b;d", "e;f"], "year": [2019, 2020, 2021, 2022]}
    db.ingest(papers, graph="g", members="authors", time="year", every="year", cumulative=True)
    found = db.sql("SELECT node, score FROM degree('g', weight := 'weight', until := 2021) ORDER BY node")
    assert found.fetchall() == [("a", 3), ("b", 3), ("c", 0), ("d", 2)]


def test_a_saved_span_stays_current_until_its_own_records_change(door, write):
    door.ingest(payments_file(write, THREE), graph="pay", **PAY)
    door.run("degree", "pay", until="2024-02", weight="weight")
    assert column(door, "SELECT DISTINCT snapshot FROM pay_degree") == ["all"]
    door.ingest(payments_file(write, "4,a,z,1,2024-03-11", "later.csv"), graph="pay", append=True)
    assert column(door, "SELECT input_changed FROM graphdb_runs") == [False]
    door.sql("UPDATE pay_records SET weight = 1 WHERE source = 'a'")
    assert column(door, "SELECT input_changed FROM graphdb_runs") == [True]
    assert column(door, "SELECT max(score) FROM degree('pay', until := '2024-02', weight := 'weight')") == [8]


def test_a_subquery_with_times_has_spans_too(db, write):
    db.ingest(payments_file(write, THREE), graph="pay", **PAY)
    assert column(db, "SELECT node FROM degree((FROM pay_records), since := '2024-03') ORDER BY 1") == ["a", "c"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("degree('plain', since := '2024')", "has no times; ingest it with --time"),
        ("degree((FROM plain_edges), until := '2024')", "no column time"),
        ("keywords((SELECT 1 AS document, 'a b' AS text), since := '2024')", "reads no timed records"),
        ("degree('pay', since := '2024-03', until := '2024-01')", "is after"),
        ("degree('pay', since := '2025')", "its records run from 2024-01-10 00:00:00 to 2024-03-10"),
        ("degree('pay', since := '2024-02', snapshot := '2024-01')", "no snapshot '2024-01' between"),
        ("pagerank('pay', sources := ['a'], since := '2024-02', until := '2024-02')", "or widen"),
        ("degree('pay', since := 'spring')", "must be a time such as"),
    ],
)
def test_a_span_that_cannot_be_had_is_refused(db, write, call, message):
    db.ingest(payments_file(write, THREE), graph="pay", **PAY)
    db.ingest([("a", "b")], graph="plain")
    with pytest.raises(GraphDBError, match=message):
        db.sql(f"FROM {call}")


@pytest.mark.parametrize(
    ("zone", "time", "day"),
    [
        ("America/New_York", "2024-02-01T03:00Z", "2024-01-31"),
        ("America/New_York", "2024-03-11T03:30Z", "2024-03-10"),  # a day of 23 hours
        ("America/New_York", "2024-11-04T04:30Z", "2024-11-03"),  # one of 25
        ("America/Havana", "2024-11-03T04:30Z", "2024-11-03"),  # midnight comes twice
        ("Asia/Tokyo", "2023-12-31T15:00Z", "2024-01-01"),
    ],
)
def test_days_and_months_are_the_graphs_own(door, write, zone, time, day):
    middle = datetime.fromisoformat(time)
    rows = " / ".join(
        f"{n},a,{name},1,{(middle + timedelta(n)).isoformat()}" for n, name in ((-1, "x"), (0, "b"), (1, "y"))
    )
    door.ingest(payments_file(write, rows), graph="pay", **PAY | {"every": "day"}, period_timezone=zone)
    own = column(door, f"SELECT target FROM pay_edges WHERE snapshot = '{day}' ORDER BY 1")
    assert "b" in own
    for chosen in (f"since := DATE '{day}', until := '{day}'", f"snapshot := '{day}'"):
        for call in (f"trace('pay', sources := ['a'], {chosen})", f"degree('pay', {chosen})"):
            assert column(door, f"SELECT node FROM {call} WHERE node <> 'a' ORDER BY 1") == own
    assert "b" in column(
        door, f"SELECT node FROM trace('pay', sources := ['a'], since := '{day[:7]}', until := '{day[:7]}')"
    )


def test_a_cumulative_snapshot_keeps_the_period_that_only_its_zone_has(db, write):
    rows = "1,a,b,1,2024-01-01T02:00Z / 2,b,c,1,2024-02-10T12:00Z"
    db.ingest(payments_file(write, rows), graph="pay", cumulative=True, period_timezone="America/New_York", **PAY)
    assert column(db, "SELECT source FROM pay_edges WHERE snapshot = '2024-02' ORDER BY 1") == ["a", "b"]


def test_priors_of_several_snapshots_are_refused_for_all_merged(db, write):
    db.ingest(payments_file(write, THREE), graph="pay", **PAY)
    priors = "(SELECT snapshot, source AS node, 0.5 FROM pay_edges {})"
    for chosen in ("snapshot := 'all'", "since := '2024'"):
        with pytest.raises(UsageError, match="has rows for several snapshots"):
            db.sql(f"FROM cascade('pay', prior := {priors.format('')}, probability := 0.5, {chosen})")
    one = priors.format("WHERE snapshot = '2024-01'")
    assert (
        max(
            column(db, f"SELECT probability FROM cascade('pay', prior := {one}, probability := 0.5, snapshot := 'all')")
        )
        > 0
    )


@pytest.mark.parametrize("late", [False, True])
def test_a_self_loop_is_no_income(db, write, late):
    loop = "2,B,B,900,2024-01-06"
    db.ingest(payments_file(write, "1,A,B,100,2024-01-05" + ("" if late else f" / {loop}")), graph="pay", **PAY)
    db.ingest(
        payments_file(write, "3,C,B,300,2024-02-05" + (f" / {loop}" if late else ""), "more.csv"),
        graph="pay",
        append=True,
    )
    assert edges_of(db, "pay", "source, share") == [("A", 1), ("B", None), ("C", 1)]
    assert merged(db, "share") == [("A", "B", 0.25), ("C", "B", 0.75)]


@pytest.mark.parametrize("cut", CUTS[:4])
def test_edits_and_added_amounts_count_once_beside_refunds(db, write, cut):
    rows = "1,a,b,500,2024-01-10 / 2,a,b,-400,2024-02-10 / 3,a,b,10,2024-03-10"
    db.ingest(payments_file(write, rows), graph="pay", **PAY, **cut)
    db.sql("ALTER TABLE pay_edges ADD COLUMN eur DOUBLE; UPDATE pay_edges SET weight = 2 * weight, eur = 3 * weight")
    total = "SELECT max(score) FROM degree('pay', snapshot := 'all', weight := '{}')"
    assert [column(db, total.format(name))[0] for name in ("weight", "eur")] == pytest.approx([220, 330])


def test_a_cumulative_snapshot_keeps_a_first_week_that_is_cut_short(db, write):
    rows = "1,a,b,1,2024-01-07 / 2,b,c,1,2024-01-15"
    db.ingest(payments_file(write, rows), graph="pay", **PAY | {"every": "week"}, cumulative=True)
    assert column(db, "SELECT source FROM pay_edges WHERE snapshot = '2024-W03' ORDER BY 1") == ["a", "b"]


def test_the_log_follows_a_span_only_while_it_has_saved_rows(db, write):
    db.ingest(payments_file(write, THREE), graph="pay", **PAY)
    for until in ("2024-01", "2024-02", "2024-02"):
        db.run("degree", "pay", until=until)
    assert column(db, "SELECT input_changed FROM graphdb_runs ORDER BY run_id") == [None, False, False]
