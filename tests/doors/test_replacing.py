"""Every pairing of `replace`, `append` and `snapshot` with a kind of graph."""

import pytest

from graphdb import GraphDBError
from helpers import PAY, column, edges_of, everything, load, payments_file

MONTHS = "1,a,b,10,2024-01-05 / 2,b,old,20,2024-02-05 / 3,c,a,30,2024-03-05"
FEBRUARY = "4,b,new,25,2024-02-29"
KINDS = {
    "plain": {"every": None},
    "labelled": {"every": None, "snapshot_column": "month"},
    "monthly": {},
    "windowed": {"window": 2},
    "filtered": {"where": "weight > 15"},
    "keyed": {"key": "id"},
}


def rows(text):
    cells = [row.strip().split(",") for row in text.split("/")]
    return [
        {"id": id, "payer": payer, "payee": payee, "amount": float(amount), "date": date, "month": date[:7]}
        for id, payer, payee, amount, date in cells
    ]


def expected(kind, mode, label):
    """The rows that the graph holds afterwards, or the words of the refusal."""
    if label is None:
        return {None: "The graph g exists", "append": f"{MONTHS} / {FEBRUARY}", "replace": FEBRUARY}[mode]
    if kind == "plain":
        whole = {None: "'all' of g exists", "append": f"{MONTHS} / {FEBRUARY}", "replace": FEBRUARY}
        return whole[mode] if label == "all" else "has no labelled snapshots"
    if label == "all":
        return "stands for every snapshot" if kind == "labelled" else "is no month"
    if label == "2024-04":
        return f"{MONTHS} / 4,b,new,25,2024-04-29"
    replaced = MONTHS.replace("2,b,old,20,2024-02-05", FEBRUARY)
    return {None: "'2024-02' of g exists", "append": f"{MONTHS} / {FEBRUARY}", "replace": replaced}[mode]


@pytest.mark.slow
@pytest.mark.parametrize("label", [None, "2024-02", "2024-04", "all"])
@pytest.mark.parametrize("mode", [None, "append", "replace"])
@pytest.mark.parametrize("kind", KINDS)
def test_each_pairing_keeps_all_that_it_does_not_name(door, kind, mode, label):
    options = PAY | KINDS[kind]
    outcome = expected(kind, mode, label)
    door.ingest(rows(MONTHS), graph="g", **options)
    door.ingest({"id": ["a"], "sector": ["retail"]}, graph="g", nodes=True)
    before = everything(door, "g")
    new = rows(FEBRUARY.replace("-02-", "-04-") if label == "2024-04" else FEBRUARY)
    if kind == "labelled" and label and mode != "replace":
        del new[0]["month"]
    is_whole = mode == "replace" and label is None
    flags = ({mode: True} if mode else {}) | (options if is_whole else {"snapshot": label})
    if "," not in outcome:
        with pytest.raises(GraphDBError, match=outcome):
            door.ingest(new, graph="g", **flags)
        assert everything(door, "g") == before
        return
    summary = door.ingest(new, graph="g", **flags)
    door.ingest(rows(outcome), graph="h", **options)
    if not is_whole:
        door.ingest({"id": ["a"], "sector": ["retail"]}, graph="h", nodes=True)
    assert everything(door, "g") == everything(door, "h")
    assert bool(summary.removed) == (mode == "replace" and label != "2024-04")


def test_the_summary_says_what_went(door, write):
    door.ingest(payments_file(write, MONTHS), graph="g", **PAY)
    february = payments_file(write, FEBRUARY, "feb.csv")
    assert door.ingest(february, graph="g", replace=True, snapshot="2024-02", **PAY).removed == [
        "Replaced the snapshot 2024-02: 1 edge and 1 record went.",
        "Removed 1 node that no row mentions any more.",
    ]
    door.ingest({"id": ["a"], "age": [1]}, graph="g", nodes=True)
    assert "values of 1 node" in str(door.ingest({"id": ["a"], "age": [2]}, graph="g", nodes=True))
    assert "attributes: age." in str(door.ingest({"id": ["a"], "size": [2]}, graph="g", nodes=True, replace=True))
    assert "Replaced 3 edges in 3 snapshots" in str(door.recut("g", where="weight > 10"))
    assert "not applied: `where`" in str(door.recut("g"))
    assert "4 nodes with their attributes (size), 3 edges in 3 snapshots and 3 records went" in str(
        load(door, "x,y", replace=True)
    )


@pytest.mark.parametrize("mode", ["append", "replace"])
def test_a_row_from_another_period_is_refused_by_its_line(door, write, mode):
    door.ingest(payments_file(write, MONTHS), graph="g", **PAY)
    before = everything(door, "g")
    mixed = payments_file(write, f"{FEBRUARY} / 5,a,b,1,2024-03-01", "feb.csv")
    with pytest.raises(GraphDBError, match=r"Line 3 of .*feb.csv is from 2024-03-01, outside the snapshot 2024-02"):
        door.ingest(mixed, graph="g", snapshot="2024-02", **{mode: True})
    with pytest.raises(GraphDBError, match="'2024-2' is no month"):
        door.ingest(mixed, graph="g", snapshot="2024-2", **{mode: True})
    assert everything(door, "g") == before


@pytest.mark.parametrize("options", [{}, {"snapshot_column": "snapshot"}])
def test_and_so_is_one_with_another_label(door, write, options):
    door.ingest(write("snapshot,source,target / x,a,b / y,b,c"), graph="g", **options)
    with pytest.raises(GraphDBError, match=r"Line 3 .* is from y, outside the snapshot x"):
        door.ingest(write("snapshot,source,target / x,a,d / y,b,e"), graph="g", replace=True, snapshot="x")
    door.ingest(write("source,target / a,d"), graph="g", replace=True, snapshot="x")
    assert edges_of(door, columns="*") == [("x", "a", "d", 1, 1), ("y", "b", "c", 1, 1)]


@pytest.mark.parametrize(
    ("every", "label", "inside"),
    [("day", "2024-12-31", 1), ("week", "2025-W01", 3), ("quarter", "2024-Q4", 3), ("year", "2024", 3)],
)
def test_every_kind_of_period_has_its_exact_bounds(db, every, label, inside):
    times = ["2024-12-29 23:59:59", "2024-12-30 00:00:00", "2024-12-31 23:59:59", "2025-01-01 00:00:00"]
    db.ingest([("a", "b", time) for time in times], graph="g", time=3, every=every)
    db.ingest([("c", "d", times[2])], graph="g", replace=True, snapshot=label)
    assert column(db, "SELECT count(*) FROM g_records WHERE source = 'a'") == [4 - inside]
    assert db.sql("SELECT source FROM g_edges WHERE snapshot = ?", [label]).fetchall() == [("c",)]


def test_a_replaced_file_may_return_and_its_replacement_counts_once(door, write):
    first = payments_file(write, "2,b,c,20,2024-02-05", "v1.csv")
    second = payments_file(write, FEBRUARY, "v2.csv")
    door.ingest(payments_file(write, "1,a,b,10,2024-01-05"), graph="g", **PAY)
    door.ingest(first, graph="g", append=True)
    for file, total in ((second, 35), (first, 30), (first, 30), (second, 35)):
        door.ingest(file, graph="g", replace=True, snapshot="2024-02")
        assert not door.ingest(file, graph="g", append=True).changed
        assert column(door, "SELECT sum(weight) FROM g_edges") == [total]
    assert door.ingest(first, graph="g", append=True).changed


def test_a_year_of_papers_is_replaced_with_its_sole_authors(door):
    options = {"members": "authors", "time": "year", "every": "year"}
    door.ingest({"authors": ["a;b", "c", "a;d"], "year": [2020, 2021, 2021]}, graph="g", **options)
    door.ingest({"authors": ["b;e", "f"], "year": [2021, 2021]}, graph="g", replace=True, snapshot=2021)
    door.ingest({"authors": ["a;b", "b;e", "f"], "year": [2020, 2021, 2021]}, graph="h", **options)
    assert everything(door, "g") == everything(door, "h")


def test_nodes_that_came_first_outlast_the_first_snapshot(door):
    door.ingest({"id": ["z"], "age": [3]}, graph="g", nodes=True)
    load(door, "a,b", replace=True, snapshot="one")
    assert dict(door.sql("FROM g_nodes")) == {"a": None, "b": None, "z": 3}


def test_saved_rows_that_differ_or_go_are_named(door):
    door.ingest(rows(MONTHS), graph="g", **PAY)
    assert door.run("degree", "g", snapshot="2024-01").notes == door.run("degree", "g", snapshot="2024-01").notes == []
    (note,) = door.run("degree", "g", snapshot="2024-02", weight="weight").notes
    assert "`weight` is 'weight' now, and not set in '2024-01'" in note
    door.run("degree", "g", snapshot="all")
    assert "no longer holds the rows of 'all'" in door.sql("CALL degree('g')").notes[-1]
    assert "held a result of degree on g" in door.run("components", "g", save_as="g_degree").notes[-1]


def test_a_node_stays_while_a_record_mentions_it_though_its_edge_was_deleted(door):
    door.ingest(rows(f"{MONTHS} / 5,c,old,5,2024-03-06"), graph="g", **PAY)
    door.sql("DELETE FROM g_edges WHERE snapshot = '2024-03' AND target = 'old'")
    door.ingest(rows(FEBRUARY), graph="g", replace=True, snapshot="2024-02")
    assert "old" in column(door, "SELECT node FROM g_nodes")
