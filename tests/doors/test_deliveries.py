"""Files that come twice, in part or late, and snapshots that lose their last edge."""

import os

import pytest

from graphdb import GraphDBError
from helpers import PAY, column, edges_of, payments_file

HEADER = "id,payer,payee,amount,date,wave"
A = f"{HEADER} / t1,ann,bob,10,2024-01-05,w1 / t2,bob,cy,20,2024-02-05,w2 / t3,cy,ann,30,2024-02-06,w2"
B = f"{HEADER} / t9,bob,cy,100,2024-02-07,w2"
ENDS = {"source": "payer", "target": "payee", "directed": True, "weight": "amount"}
KINDS = {
    "monthly": (A, B, PAY, "2024-01", "2024-02"),
    "labelled": (A, B, ENDS | {"snapshot_column": "wave"}, "w1", "w2"),
    "without records": (
        "snapshot,source,target,weight / w1,ann,bob,10 / w2,cy,bob,20 / w2,cy,ann,30",
        "snapshot,source,target,weight / w2,cy,bob,100",
        {},
        "w1",
        "w2",
    ),
}


def weights(db):
    return column(db, "SELECT weight FROM g_edges ORDER BY 1")


@pytest.fixture(params=KINDS)
def kind(request, write):
    a, b, *rest = KINDS[request.param]
    return write(a, "A.csv"), write(b, "B.csv"), *rest


def test_the_rest_of_a_file_follows_its_one_snapshot(door, kind):
    a, b, options, _, second = kind
    door.ingest(b, graph="g", **options)
    door.ingest(a, graph="g", replace=True, snapshot=second, skip_bad_rows=True)
    summary = door.ingest(a, graph="g", append=True)
    assert summary.rows_loaded == 1 and f"Passed over 2 rows of {a} in {second}" in str(summary)
    assert "already in the graph" in str(door.ingest(a, graph="g", append=True))
    assert weights(door) == [10, 20, 30]


def test_a_file_may_be_taken_a_snapshot_at_a_time(db, kind):
    a, b, options, first, second = kind
    db.ingest(b, graph="g", **options)
    changed = [
        db.ingest(a, graph="g", append=True, snapshot=label, skip_bad_rows=True).changed
        for label in (first, second, first, None)
    ]
    assert changed == [True, True, False, False] and sum(weights(db)) == 160


def test_replaced_rows_are_said_to_be_gone_and_the_advice_brings_them_back(door, kind):
    a, b, options, _, second = kind
    door.ingest(a, graph="g", **options)
    door.ingest(b, graph="g", replace=True, snapshot=second)
    said = str(door.ingest(a, graph="g", append=True))
    assert "already in the graph" not in said and f"replace=True snapshot='{second}' skip_bad_rows=True" in said
    assert (f"lacks 2 of its rows (in {second})" if options else f"its rows in {second} are gone if") in said
    assert weights(door) == [10, 100]
    door.ingest(a, graph="g", replace=True, snapshot=second, skip_bad_rows=True)
    assert "already in the graph" in str(door.ingest(a, graph="g", append=True))
    assert weights(door) == [10, 20, 30]


def test_a_row_that_was_set_aside_is_not_said_to_be_there(db, write):
    path = payments_file(write, "t1,a,b,1,2024-01-01 / t2,a,b,,2024-01-02")
    db.ingest(path, graph="g", skip_bad_rows=True, **PAY)
    assert "lacks 1 of its rows" in str(db.ingest(path, graph="g", append=True, missing_weight=0))


@pytest.mark.parametrize("flags", [{"append": True, "snapshot": "w2"}, {"snapshot": "w3"}], ids=["old", "new"])
def test_an_append_under_a_label_checks_the_label_column(door, write, flags):
    door.ingest(write(A), graph="g", snapshot_column="wave", **ENDS)
    with pytest.raises(GraphDBError, match=r"Line 2 .* is from w1, outside the snapshot"):
        door.ingest(write(A), graph="g", **flags)
    assert not door.ingest(write(A), graph="g", append=True, snapshot="w2", skip_bad_rows=True).changed
    door.ingest(write("payer,payee,amount / x,y,5"), graph="g", **flags)
    assert weights(door) == [5, 10, 20, 30]


def test_a_label_column_given_by_position_is_not_sought_in_a_file_without_it(db, write):
    db.ingest(write("w1,a,b / w2,b,c"), graph="g", snapshot_column=1, header=False)
    db.ingest(write("c,d"), graph="g", snapshot="w3")
    assert edges_of(db, columns="snapshot, source")[-1] == ("w3", "c")


def test_a_snapshot_that_a_correction_empties_is_named(door, write):
    door.ingest(write(A), graph="s", snapshot="w1", key="id")
    assert (
        "The snapshot w1 went, since no edge is left in it." in door.ingest(write(A), graph="s", snapshot="w2").removed
    )
    door.ingest(write(A), graph="g", key="id", **PAY)
    moved = door.ingest(payments_file(write, "t1,ann,bob,10,2024-03-05"), graph="g", append=True)
    assert "The snapshot 2024-01 went, since no edge is left in it." in moved.removed


@pytest.mark.parametrize("condition", [{"rows_where": "amount > 15"}, {"where": "weight > 15"}], ids=str)
def test_a_snapshot_that_a_filter_empties_is_named_and_returns_to_its_place(door, write, condition):
    for options, first, second in (KINDS["monthly"][2:], KINDS["labelled"][2:]):
        summary = door.ingest(write(A), graph="g", replace=True, **options, **condition)
        assert summary.snapshots == [second] and f"no edge in {first}," in str(summary)
        assert door.recut("g").snapshots == [first, second]
        said = str(door.recut("g", rows_where="false"))
        assert f"no edge in {first}, {second}," in said and said.endswith("3 nodes and 0 directed edges.")
        assert door.recut("g").snapshots == [first, second]


class Folder:
    """A keyed job's inbox."""

    def __init__(self, db, path):
        self.db = db
        self.path = path
        path.mkdir()
        self.define()

    def define(self, **options):
        step = {"ingest": str(self.path), "graph": "g", "key": "id", "settle": 0, **PAY, **options}
        self.db.jobs.add("j", "@yearly", [step], retries=0, replace=True)

    def put(self, name, **amounts):
        rows = "".join(f"{id},a,b,{amount},2024-02-07\n" for id, amount in amounts.items())
        (self.path / name).write_text(f"id,payer,payee,amount,date\n{rows}")

    def run(self):
        outcome = self.db.jobs.run("j")
        assert outcome["status"] != "failed", outcome["error"]
        self.log = "\n".join([*outcome["log"], outcome["error"] or ""])
        return dict(self.db.sql("SELECT id, weight FROM g_records"))


@pytest.fixture
def folder(door, tmp_path):
    return Folder(door, tmp_path / "inbox")


def test_a_mended_file_corrects_earlier_files_and_not_later_ones(folder):
    folder.put("02.csv", t2=20), folder.put("03.csv", t2=22, t4=40, t5="oops"), folder.put("04.csv", t4=44)
    assert folder.run() == {"t2": 20, "t4": 44}
    folder.define()
    folder.put("03.csv", t2=22, t4=40, t5=5)
    assert folder.run() == {"t2": 22, "t4": 44, "t5": 5}
    assert "Left out 1 row whose key comes again in a later file" in folder.log and "04.csv" in folder.log


def test_so_does_one_that_was_rewritten_or_had_to_wait(folder):
    folder.define(settle=3600)
    folder.put("1.csv", t1=1, t2=2), folder.put("2.csv", t1=11)
    os.utime(folder.path / "2.csv", (0, 0))
    assert folder.run() == {"t1": 11}
    folder.define()
    assert folder.run() == {"t1": 11, "t2": 2}
    folder.put("1.csv", t1=1, t2=3)
    assert folder.run() == {"t1": 11, "t2": 3}
    folder.put("0.csv", t1=12)  # a new file is the latest, whatever its name
    assert folder.run() == {"t1": 12, "t2": 3}


def test_a_later_files_value_stands_after_it_was_moved_away(folder):
    folder.put("03.csv", t4=40, t5="oops"), folder.put("04.csv", t4=44)
    folder.run()
    (folder.path / "04.csv").unlink()
    folder.put("03.csv", t4=40, t5=5)
    assert folder.run() == {"t4": 44, "t5": 5} and "04.csv came later and cannot be read now" in folder.log


@pytest.mark.parametrize("key", ["id", None])
def test_a_touched_file_changes_nothing_even_after_its_month_was_replaced(folder, write, key):
    folder.define(key=key)
    folder.put("1.csv", t1=1)
    assert folder.run() == {"t1": 1} and "Loaded 1 row from" in folder.log
    for stamp in (1, 2):
        os.utime(folder.path / "1.csv", (stamp, stamp))
        assert folder.run() == {"t1": stamp}
        assert "has the same content as when it was loaded" in folder.log and "grown" not in folder.log
        folder.db.ingest(payments_file(write, "t1,a,b,2,2024-02-01"), graph="g", replace=True, snapshot="2024-02")
