"""Periods, appending, windows and filters."""

import random
from collections import Counter, defaultdict
from datetime import datetime, timedelta

import pytest

from graphdb import GraphDBError
from helpers import column, edges_of, load

PAY = {"directed": True, "weight": "amount", "time": "date"}


def payments(count, seed):
    rng = random.Random(seed)
    return [
        {
            "payer": f"n{rng.randrange(6)}",
            "payee": f"n{rng.randrange(6)}",
            "amount": rng.randrange(1, 99),
            "date": datetime(2023, 11, 1) + timedelta(hours=rng.randrange(24 * 200)),
            "kind": rng.choice("aaab"),
        }
        for _ in range(count)
    ]


def state(db, graph):
    snapshots = db.sql(
        "SELECT * EXCLUDE (graph) FROM graphdb_snapshots WHERE graph = ? ORDER BY position", [graph]
    ).fetchall()
    return edges_of(db, graph, "*"), sorted(column(db, f"SELECT node FROM {graph}_nodes")), snapshots


@pytest.mark.parametrize(
    ("every", "label"),
    [
        ("day", lambda t: f"{t:%Y-%m-%d}"),
        ("week", lambda t: f"{t:%G-W%V}"),
        ("month", lambda t: f"{t:%Y-%m}"),
        ("quarter", lambda t: f"{t.year}-Q{(t.month + 2) // 3}"),
        ("year", lambda t: str(t.year)),
    ],
)
def test_edges_equal_a_plain_count(db, every, label):
    rows = payments(300, 1)
    groups = defaultdict(list)
    income = defaultdict(int)
    for row in rows:
        groups[label(row["date"]), row["payer"], row["payee"]].append(row)
        if row["payer"] != row["payee"]:
            income[label(row["date"]), row["payee"]] += row["amount"]
    expected = []
    for key, same in sorted(groups.items()):
        total = sum(r["amount"] for r in same)
        times = [r["date"] for r in same]
        kinds = {r["kind"] for r in same}
        expected.append(
            (
                *key,
                total,
                len(same),
                min(times),
                max(times),
                kinds.pop() if len(kinds) == 1 else None,
                total / income[key[0], key[2]] if key[1] != key[2] else None,
            )
        )
    summary = db.ingest(rows, graph="g", every=every, **PAY)
    assert edges_of(db, columns="*") == expected
    assert summary.snapshots == sorted({key[0] for key in groups})
    assert [(row[0], row[2]) for row in db.graphs("g")] == sorted(Counter(key[0] for key in groups).items())


@pytest.mark.parametrize(
    "shape", [{}, {"window": 2}, {"cumulative": True}, {"top_third": True}, {"where": "count > 1"}, {"directed": False}]
)
def test_appending_equals_loading_at_once_and_so_does_recutting(db, shape):
    rows = sorted(payments(200, 2), key=lambda row: row["date"].month in (12, 2) or row["amount"] < 20)
    options = PAY | {"every": "month"} | shape
    db.ingest(rows, graph="whole", **options)
    db.ingest(rows[-80:], graph="parts", **options)
    db.ingest(rows[:-80], graph="parts", append=True)
    assert state(db, "parts") == state(db, "whole")
    db.ingest(rows, graph="other", **PAY | {"directed": options["directed"]}, every="week")
    db.recut("other", into="copy", **{name: options[name] for name in options.keys() - PAY.keys()})
    assert state(db, "copy") == state(db, "whole")


def test_windows_cover_periods_without_rows(db):
    load(db, "a,b,2020 / a,b,2021 / b,c,2024", time=3, every="year", window=2)
    assert edges_of(db, columns="snapshot, source, count") == [
        ("2020", "a", 1),
        ("2021", "a", 2),
        ("2022", "a", 1),
        ("2024", "b", 1),
    ]
    db.recut("g", cumulative=True)
    assert column(db, "SELECT edges FROM graph_stats('g')") == [1, 1, 1, 1, 2]
    assert db.recut("g", every="all").snapshots == ["all"]


def test_the_top_third_must_be_high_on_all_three_counts(db):
    rows = [("a", "x", 50)] * 3 + [("b", "y", 90)] * 3 + [("c", "y", 999), ("d", "z", 1), ("e", "z", 1), ("f", "z", 1)]
    db.ingest(
        [*rows, ("g", "z", 1), ("h", "z", 1), ("i", "z", 1), ("j", "w", 1), ("k", "z", 1), ("l", "z", 1)],
        graph="g",
        directed=True,
        weight=3,
        top_third=True,
    )
    assert edges_of(db) == [("a", "x"), ("b", "y")]
    assert db.recut("g").edges == 12


def test_a_filter_is_one_condition(db):
    load(db, "a,b / b,c")
    for condition in ("true); DROP TABLE g_nodes; --", "wieght > 1"):
        with pytest.raises(GraphDBError, match="`where` must be"):
            db.recut("g", where=condition)
    assert db.recut("g", where="source = 'a'").edges == 1
    assert db.recut("g").edges == 2


def test_the_same_file_twice_changes_nothing(db, write):
    content = "a,b,2024-01-05 / b,c,2024-02-05"
    db.ingest(write(content), graph="g", time=3, every="month")
    before = state(db, "g")
    summary = db.ingest(write(content, "renamed.csv"), graph="g", append=True)
    assert not summary.changed and "already in the graph" in str(summary) and state(db, "g") == before
    assert "1 row equals a stored one" in str(db.ingest(write("a,b,2024-01-05"), graph="g", append=True))


def test_several_files_are_one_transaction(db, write, tmp_path):
    load(db, "x,y")
    write("a,b", "1.csv"), write("b,c / c,", "2.csv")
    for options in ({"append": True}, {"replace": True}):
        with pytest.raises(GraphDBError, match=r"Line 2 of .*2\.csv"):
            db.ingest(tmp_path / "*.csv", graph="g", **options)
    assert edges_of(db) == [("x", "y")]
    assert db.ingest(tmp_path / "*.csv", graph="g", append=True, skip_bad_rows=True).edges == 3


def test_appending_keeps_edits_and_widens_columns(db, write):
    db.ingest(write("src,dst,code / a,b,1 / b,c,2"), graph="g")
    db.sql(
        "ALTER TABLE g_edges ADD COLUMN risk DOUBLE; UPDATE g_edges SET risk = 0.5; DELETE FROM g_edges WHERE source = 'b'"
    )
    db.ingest(write("src,dst,code / b,a,1 / c,d,x"), graph="g", append=True)
    assert edges_of(db, columns="source, weight, count, code, risk") == [("a", 1, 2, "1", 0.5), ("c", 1, 1, "x", None)]


def test_existing_data_needs_append_or_replace(db):
    load(db, "a,b", snapshot="one")
    load(db, "c,d", snapshot="two")
    for options, message in (
        ({"snapshot": "one"}, "append=True"),
        ({"append": True}, "`snapshot`"),
        ({"snapshot": "x", "directed": True}, "directed=True"),
    ):
        with pytest.raises(GraphDBError, match=message):
            load(db, "e,f", **options)
    summary = load(db, "e,f", snapshot="one", replace=True)
    assert (summary.snapshots, summary.nodes, edges_of(db)) == (["one", "two"], 4, [("c", "d"), ("e", "f")])
    assert load(db, "p,q", replace=True).nodes == 2


def test_a_dry_run_and_a_name_clash_store_nothing(db):
    summary = load(db, "a,b", dry_run=True)
    assert summary.edges == 1 and summary.preview == [{"source": "a", "target": "b"}]
    db.sql("CREATE TABLE g_edges AS SELECT 1")
    with pytest.raises(GraphDBError, match="g_edges exists"):
        load(db, "a,b")
    assert [name for name in column(db, "SHOW TABLES") if not name.startswith("graphdb_") or "scratch" in name] == [
        "g_edges"
    ]


def test_node_files(db, write):
    load(db, "a,b / b,c")
    with pytest.raises(GraphDBError, match="'b' twice"):
        db.ingest(write("id,age / b,1 / b,2"), graph="g", nodes=True)
    summary = db.ingest(write("age,name / 1,b / 1,b / 2,z"), graph="g", nodes=True, id="name", known_only=True)
    assert (summary.nodes, summary.edges) == (3, 2)
    db.ingest(write("name / Ann Lee / Bob Ray"), graph="g", nodes=True)
    assert dict(db.sql("FROM g_nodes")) == {"a": None, "b": 1, "c": None, "Ann Lee": None, "Bob Ray": None}
