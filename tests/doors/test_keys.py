"""`key` and `rows_where`, through each door."""

import random

import pandas as pd
import pytest

from graphdb import GraphDBError
from helpers import PAY, column, edges_of, everything, payments_file

FIRST = "t1,a,b,10,2024-01-05 / t2,b,c,20,2024-01-06 / t3,c,typo,30,2024-02-01"
SECOND = "t2,b,c,20,2024-01-06 / t3,c,a,35,2024-03-01 / t4,a,b,1,2024-01-31"
BOTH = f"t1,a,b,10,2024-01-05 / {SECOND}"


@pytest.fixture(params=["call", "job"])
def append(request, door, tmp_path):
    """Appends a file, and returns what is said about it."""

    def by_call(path, **options):
        return str(door.ingest(path, graph="g", append=True, **options))

    def by_job(path, **options):
        door.jobs.add("j", "@yearly", [{"ingest": str(path), "graph": "g", "settle": 0, **options}], replace=True)
        outcome = door.jobs.run("j")
        if outcome["error"]:
            raise GraphDBError(outcome["error"])
        return "\n".join(outcome["log"])

    return by_call if request.param == "call" else by_job


def test_each_payment_counts_once_at_its_latest_value(door, append, write):
    assert "3 new, 0 changed, 0 equal" in append(payments_file(write, FIRST), key="id", **PAY)
    said = append(payments_file(write, SECOND, "again.csv"))
    assert "By key (id): 1 new, 1 changed, 1 equal." in said and "Replaced 1 stored row" in said
    door.ingest(payments_file(write, BOTH, "both.csv"), graph="h", key="id", **PAY)
    assert everything(door, "g") == everything(door, "h")
    assert "is unchanged" in append(payments_file(write, SECOND, "third.csv"))
    assert "0 new, 1 changed, 2 equal" in append(payments_file(write, FIRST, "back.csv"))


def test_a_graph_may_get_its_key_later(door, append, write):
    append(payments_file(write, FIRST.replace("t1", "1").replace("t2", "2").replace("t3", "3")), **PAY)
    with pytest.raises(GraphDBError, match="keeps no column 'ref'"):
        append(write("ref,payer,payee,amount,date / 1,a,b,1,2024-01-01", "1.csv"), key="ref")
    assert "1 new, 1 changed" in append(
        payments_file(write, "1,a,b,11,2024-01-05 / 01,a,b,5,2024-01-05", "2.csv"), key="id"
    )
    assert "1 equal" in append(payments_file(write, "01,a,b,5,2024-01-05", "3.csv"))
    assert column(door, "SELECT sum(weight) FROM g_edges") == [66]
    with pytest.raises(GraphDBError, match="The key of g is id"):
        append(payments_file(write, FIRST, "4.csv"), key="payer")


def test_a_column_that_repeats_is_not_adopted(db, write):
    db.ingest(payments_file(write, f"{FIRST} / t9,a,c,1,2024-01-01"), graph="g", **PAY)
    with pytest.raises(GraphDBError, match="several rows with the key 'a'"):
        db.ingest(payments_file(write, SECOND), graph="g", append=True, key="payer")


def test_the_last_of_one_key_counts_and_an_empty_key_is_a_bad_row(db, write, tmp_path):
    payments_file(write, "t1,a,b,1,2024-01-01 / t2,a,b,2,2024-01-01 / t1,a,b,4,2024-01-01", "1.csv")
    write("payer,payee,ID,amount,date / a,b,t2,8,2024-01-01", "2.csv")
    assert "left out 2 rows whose key (id) comes again" in str(
        db.ingest(tmp_path / "*.csv", graph="g", key="id", **PAY)
    )
    assert edges_of(db, columns="weight, count") == [(12, 2)]
    with pytest.raises(GraphDBError, match=r"Line 2 .* has an empty key"):
        db.ingest(payments_file(write, " ,a,b,1,2024-01-01"), graph="g", append=True)


def test_several_columns_make_one_key_and_a_number_is_its_text(door, write):
    door.ingest(write("bank,no,src,dst,weight / x,1,a,b,1 / y,1,a,b,2"), graph="g", key=["bank", "no"])
    frame = pd.DataFrame({"bank": ["y"], "no": [1.0], "src": ["a"], "dst": ["b"], "weight": [5]})
    assert door.ingest(frame, graph="g", append=True).rows_changed == 1
    assert edges_of(door, columns="weight, count") == [(6, 2)]


def test_a_correction_keeps_other_edits_and_added_columns(db, write):
    db.ingest(payments_file(write, FIRST), graph="g", key="id", **PAY)
    db.sql("ALTER TABLE g_edges ADD COLUMN risk INT; UPDATE g_edges SET risk = 7, weight = weight + 100")
    db.ingest(payments_file(write, "t1,a,b,11,2024-01-05"), graph="g", append=True)
    assert edges_of(db, columns="source, weight, risk") == [("a", 11, 7), ("b", 120, 7), ("c", 130, 7)]


def payment(rng):
    people = [f"n{rng.randrange(7)}" for _ in range(3)]
    return {
        "payer": people[0],
        "payee": people[1],
        "authors": ";".join(people[: rng.randint(1, 3)]),
        "amount": float(rng.randrange(1, 9)),
        "date": f"2024-0{rng.randint(1, 4)}-1{rng.randrange(9)}",
        "wave": rng.choice(["w1", "w2"]),
        "channel": rng.choice(["WIRE", "CARD"]),
    }


PAIRS = {"source": "payer", "target": "payee"}
SHAPES = [
    PAIRS | PAY,
    PAIRS | PAY | {"directed": False},
    PAIRS | PAY | {"rows_where": "channel = 'WIRE' AND amount > 2"},
    PAIRS | PAY | {"window": 2},
    PAIRS | PAY | {"where": "count > 1"},
    PAIRS | {"snapshot_column": "wave"},
    PAIRS | {"two_mode": True},
    PAIRS | {"project": "source"},
    {"members": "authors", "separator": ";", "time": "date", "every": "month", "weighting": "newman"},
    {"members": "authors", "separator": ";", "rows_where": "channel = 'WIRE'"},
]


@pytest.mark.slow
@pytest.mark.parametrize("options", SHAPES, ids=str)
def test_deliveries_equal_one_load_of_the_latest_rows(db, options):
    rng = random.Random(str(options))
    latest = {}
    for _ in range(6):
        delivery = {f"t{key}": payment(rng) for key in rng.sample(range(12), 6)}
        delivery |= {key: latest[key] for key in list(latest)[:2]}
        counts = [sum(key not in latest for key in delivery), sum(latest.get(key) == delivery[key] for key in delivery)]
        latest |= delivery
        summary = db.ingest(
            [{"id": key, **row} for key, row in delivery.items()], graph="g", append=True, key="id", **options
        )
        db.ingest([{"id": key, **row} for key, row in latest.items()], graph="h", replace=True, key="id", **options)
        ours = everything(db, "g")
        theirs = everything(db, "h")
        assert ours == theirs and [summary.rows_new, summary.rows_equal] == counts


def test_a_papers_id_names_all_the_rows_of_its_authors(db, write):
    options = {"members": "author", "group": "doi", "key": "doi"}
    db.ingest(write("doi,author / p1,a / p1,b / p1,c / p2,c / p2,d"), graph="g", **options)
    summary = db.ingest(write("doi,author / p1,a / p1,b / p2,d / p2,c"), graph="g", append=True)
    assert (summary.rows_changed, summary.rows_equal, edges_of(db)) == (2, 2, [("a", "b"), ("c", "d")])


CHANNELS = "payer,payee,amount,date,channel / a,b,100,2024-01-05,WIRE / a,b,7,2024-01-06,CARD / b,c,3,2024-01-07,CARD"


def test_where_warns_of_rows_that_were_merged(door, append, write):
    said = append(write(CHANNELS), where="channel = 'WIRE'", **PAY)
    assert "channel is NULL on 1 edge" in said and "`rows_where` filters the rows before" in said
    assert "channel is NULL" in str(door.recut("g", where="CHANNEL <> 'CARD'"))
    assert "Warning" not in str(door.recut("g", where="weight > 5 AND source <> 'channel'"))


def test_rows_where_filters_before_merging_and_is_kept(door, append, write):
    assert "keeps 1 of 3 rows" in append(write(CHANNELS), rows_where="channel = 'WIRE'", **PAY)
    append(write("payer,payee,amount,date,channel / a,b,1,2024-01-09,WIRE / a,b,2,2024-01-09,CARD", "2.csv"))
    append(write("payer,payee,amount,date / a,b,50,2024-01-10", "3.csv"))
    assert edges_of(door, columns="source, weight, count, channel") == [("a", 101, 2, "WIRE")]
    door.recut("g", rows_where="amount < 10 AND time >= '2024-01-07'", into="small")
    assert edges_of(door, "small", "source, weight") == [("a", 3), ("b", 3)]
    assert door.recut("g").edges == 2 and column(door, "SELECT sum(weight) FROM g_edges") == [163]
    with pytest.raises(GraphDBError, match="`rows_where` must be a SQL condition on source"):
        door.recut("g", rows_where="true); DROP TABLE g_nodes; --")


@pytest.mark.parametrize("end", ["payer", "payee"])
def test_a_delivery_that_lacks_one_end_takes_no_other_column_for_it(db, write, end):
    db.ingest(payments_file(write, FIRST), graph="g", key="id", **PAY)
    before = everything(db, "g")
    short = write(f"id,{end},amount,date,kind / t1,b,10,2024-01-05,wire")
    for flags in ({"append": True}, {"replace": True, "snapshot": "2024-01"}, {"replace": True, "key": "id", **PAY}):
        with pytest.raises(GraphDBError, match="not plain which columns"):
            db.ingest(short, graph="g", **flags)
    assert everything(db, "g") == before
