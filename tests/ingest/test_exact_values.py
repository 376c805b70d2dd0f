"""No append changes a stored value, and the summary says where the stored graph may surprise."""

import random
from datetime import date, datetime
from decimal import Decimal

import pyarrow as pa
import pytest

from graphdb import GraphDBError, UsageError
from helpers import column, edges_of, everything, load

VALUES = "7 -3 007 1.5 1.10 1.1 2.0 2 1e+5 9007199254740993 +36301234567 +5 NA n/a true TRUE false unknown".split()
VALUES += ["", "2024-01-05", "2024-01-05 00:00:00", "2024-01-05T10:00:00"]


def as_file(write, values, name, first=0):
    rows = [
        f"{first + i},n{(first + i) % 3},x,2024-01-0{1 + (first + i) % 2},{value}" for i, value in enumerate(values)
    ]
    return write(" / ".join(["id,payer,payee,date,memo", *rows]), name)


@pytest.mark.parametrize("first", ["9007199254740993", "+36301234567", "1.10"])
def test_a_value_comes_through_any_append(door, write, first):
    for number, value in enumerate([first, "1.5", "unknown"]):
        summary = door.ingest(as_file(write, [value], f"{number}.csv", number), graph="g", append=True, time="date")
        door.ingest(write(f"node,memo / n{number},{value}", "nodes.csv"), graph="g", nodes=True)
    for table in ("g_records", "g_edges", "g_nodes"):
        assert set(column(door, f"SELECT memo FROM {table}")) - {None} == {first, "1.5", "unknown"}
    assert (first == "1.10") == any("memo was DOUBLE and is text now" in note for note in summary.notes)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_loading_in_parts_equals_loading_at_once(db, write, seed):
    rng = random.Random(seed)
    pool = rng.sample(VALUES, 3)
    parts = [[rng.choice(pool[: rng.randint(1, number + 1)]) for _ in range(3)] for number in range(3)]
    options = {"time": "date"} | rng.choice(
        [{}, {"key": "id"}, {"names": "folded"}, {"every": "day", "window": 2}, {"two_mode": True}]
    )
    files = [as_file(write, values, f"{number}.csv", 3 * number) for number, values in enumerate(parts)]
    every = [value for values in parts for value in values]
    db.ingest(as_file(write, every, "whole.csv"), graph="whole", **options)
    db.ingest(files, graph="together", **options)
    for file in files:
        db.ingest(file, graph="parts", append=True, **options)
    assert everything(db, "parts") == everything(db, "together") == everything(db, "whole"), parts
    nodes = [f"k{number},{value}" for number, value in enumerate(every)]
    db.ingest(write(" / ".join(["node,memo", *nodes]), "nodes.csv"), graph="whole", nodes=True)
    for start in (0, 3, 6):
        db.ingest(write(" / ".join(["node,memo", *nodes[start : start + 3]]), "nodes.csv"), graph="parts", nodes=True)
    assert everything(db, "parts") == everything(db, "whole"), parts


def test_an_edited_value_stays_as_edited_and_a_corrected_one_as_corrected(db, write):
    db.ingest(as_file(write, ["1.10", "2.50", "NA"], "1.csv"), graph="g", key="id")
    db.sql("UPDATE g_records SET memo = 9 WHERE id = '0'; UPDATE g_edges SET memo = 8 WHERE source = 'n1'")
    db.ingest(as_file(write, ["3"], "2.csv", 2), graph="g", append=True)
    db.ingest(as_file(write, [""], "3.csv", 2), graph="g", append=True)
    db.recut("g", into="copy")
    for graph in ("g", "copy"):
        db.ingest(write("id,payer,payee,memo / 7,y,z,unknown"), graph=graph, append=True)
        assert column(db, f"SELECT memo FROM {graph}_records ORDER BY id") == ["9", "2.50", None, "unknown"]
    assert column(db, "SELECT memo FROM g_edges WHERE source = 'n1'") == ["8"]
    assert not column(db, "FROM graphdb_written_values")


def test_a_row_that_is_saved_again_by_a_spreadsheet_keeps_its_column_numbers(db, write):
    for fee in ("2.50", "2.5"):
        db.ingest(as_file(write, [fee], "pay.csv"), graph="g", key="id", append=True)
        db.ingest(write(f"node,fee / x,{fee}", "nodes.csv"), graph="g", nodes=True)
    assert column(db, "SELECT memo FROM g_records UNION ALL SELECT fee FROM g_nodes WHERE node = 'x'") == [2.5, 2.5]


def test_a_key_that_is_adopted_is_the_text_of_the_file(db, write):
    db.ingest(write("id,payer,payee,amount / 1.10,a,b,1 / 2.5,b,c,1"), graph="g", weight="amount")
    summary = db.ingest(write("id,payer,payee,amount / 1.10,a,b,7"), graph="g", append=True, key="id")
    assert summary.rows_changed == 1 and edges_of(db, columns="weight") == [(1,), (7,)]


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (2**53 + 1, 1.5, ["9007199254740993", "1.5"]),
        (1.5, 2**53 + 1, ["1.5", "9007199254740993"]),
        (7, 1.5, [7, 1.5]),
        (Decimal("12345678901234567.89"), 1.5, ["12345678901234567.89", "1.5"]),
        (Decimal("12345678901234567.89"), Decimal("0.125"), [Decimal("12345678901234567.89"), Decimal("0.125")]),
        (2**53 + 1, Decimal("0.5"), [2**53 + 1, Decimal("0.5")]),
        (Decimal("1.10"), "x", ["1.10", "x"]),
        (date(2024, 1, 5), datetime(2024, 1, 5, 10), [datetime(2024, 1, 5), datetime(2024, 1, 5, 10)]),
    ],
)
def test_typed_columns_are_widened_without_loss(db, first, second, expected):
    for number, value in enumerate([first, second]):
        db.ingest(pa.table({"source": [f"n{number}"], "target": ["x"], "memo": [value]}), graph="g", append=True)
    for table in ("g_records", "g_edges"):
        assert column(db, f"SELECT memo FROM {table} ORDER BY source") == expected


def test_a_decimal_id_is_the_node_and_the_key_of_its_integer(door):
    rows = "SELECT 7::{0} AS id, 1::{0} AS source, 20::{0} AS target, {1} AS weight"
    door.ingest(graph="g", from_sql=rows.format("INTEGER", 5), key="id")
    summary = door.ingest(graph="g", from_sql=rows.format("DECIMAL(18,2)", 6), append=True)
    assert (summary.rows_changed, summary.nodes) == (1, 2)
    door.ingest(graph="papers", from_sql="SELECT [1.00, 0.50, 100.00] AS authors", members="authors")
    assert column(door, "SELECT node FROM papers_nodes ORDER BY 1") == ["0.5", "1", "100"]
    mixed = "(SELECT 1 AS source, 2.00 AS target UNION ALL SELECT 2, 1.00)"
    assert column(door, f"SELECT node FROM degree({mixed})") == ["1", "2"]
    for sources in ("(SELECT 1.00)", "[1.00]"):
        assert column(door, f"SELECT DISTINCT origin FROM shortest_paths('g', sources := {sources})") == ["1"]


def test_the_summary_says_where_a_column_called_share_went(db, write):
    file = write("owner,firm,share / ann,x,0.6 / bob,x,0.2")
    notes = db.ingest(file, graph="g", weight="share", directed=True).notes
    assert "Your share values are in the column weight; share in g_edges is an edge's part" in notes[0]
    assert not db.ingest(file, graph="undirected", weight="share").notes
    assert "count in h_edges is" in db.ingest(write("a,b,count / x,y,5"), graph="h", weight="count").notes[0]


DISTANCE = "SELECT distance FROM shortest_paths({}, sources := ['a'], weight := 'weight', weight_as := 'distance'{}) WHERE node = 'b'"


def test_summed_distances_get_a_note_and_an_option_keeps_the_least(door, write):
    file = write("source,target,weight / a,b,1 / a,b,10 / b,c,1 / a,c,3")
    door.ingest(file, graph="summed")
    result = door.sql(DISTANCE.format("'summed'", ""))
    assert result.fetchall() == [(4,)] and "1 edge(s) are sums of several rows" in " ".join(result.notes)
    with pytest.raises(UsageError, match="kept only the sums"):
        door.recut("summed", merge_weights="min")
    door.ingest(file, graph="least", merge_weights="min")
    result = door.sql(DISTANCE.format("'least'", ""))
    assert result.fetchall() == [(1,)] and "sums" not in " ".join(result.notes)
    door.ingest(write("source,target,weight / a,b,0.5 / b,c,9", "more.csv"), graph="least", append=True)
    assert edges_of(door, "least", "weight, count") == [(0.5, 3), (1, 2), (3, 1)]
    assert "group the subquery" in " ".join(door.sql(DISTANCE.format("(FROM least_records)", "")).notes)


@pytest.mark.parametrize("cut", [{}, {"window": 2}])
def test_the_least_holds_across_snapshots_spans_and_directions(db, write, cut):
    file = write("source,target,weight,time / a,b,5,2024-01-01 / a,b,4,2024-02-01 / b,a,3,2024-03-01")
    db.ingest(file, graph="g", directed=True, time="time", every="month", merge_weights="min", **cut)
    chosen = [", snapshot := 'all'", ", since := '2024'", ", snapshot := 'all', undirected := true"]
    assert [column(db, DISTANCE.format("'g'", one)) for one in chosen] == [[4], [4], [3]]
    assert db.to_networkx("g")["a"]["b"]["weight"] == 4


def test_nodes_that_only_filtered_rows_mention_are_counted_or_left_out(door, write):
    file = write("year,authors / 2000,A;B / 2001,S / 2020,C;D")
    options = {"members": "authors", "rows_where": "year < 2010"}
    assert "Only filtered rows mention 2 nodes" in str(door.ingest(file, graph="g", **options))
    assert "Left out 2 nodes" in str(door.ingest(file, graph="g", replace=True, prune_nodes=True, **options))
    door.ingest(write("year,authors / 2002,C;A / 2021,E;A", "more.csv"), graph="g", append=True)
    assert column(door, "SELECT node FROM pagerank('g') ORDER BY 1") == ["A", "B", "C", "S"]
    assert door.recut("g").nodes == 6
    door.ingest({"node": ["E"], "field": ["x"]}, graph="g", nodes=True)
    assert "1 more stay" in str(door.recut("g", rows_where="year < 2010", prune_nodes=True))


def test_an_edge_filter_prunes_too_and_the_option_needs_a_filter(db):
    assert load(db, "a,b / a,b / c,d", where="count > 1", prune_nodes=True).nodes == 2
    with pytest.raises(UsageError, match="needs a filter"):
        load(db, "a,b", graph="h", prune_nodes=True)


def test_a_filter_keeps_its_column_numbers_or_says_what_stands_in_the_way(db, write):
    db.ingest(as_file(write, ["1.10", "4.20"], "1.csv"), graph="g", rows_where="memo > 2")
    db.ingest(as_file(write, ["4.2"], "2.csv", 2), graph="g", append=True)
    assert column(db, "SELECT memo FROM g_edges") == [4.2, 4.2]
    with pytest.raises(GraphDBError, match=r"keeps 'waived' .* try_cast\(memo AS DOUBLE\)"):
        db.ingest(as_file(write, ["waived"], "3.csv", 3), graph="g", append=True)
    db.recut("g", rows_where="try_cast(memo AS DOUBLE) > 2")
    db.ingest(as_file(write, ["waived"], "3.csv", 3), graph="g", append=True)
    assert column(db, "SELECT memo FROM g_edges ORDER BY 1") == ["4.2", "4.20"]


def test_distances_without_a_weight_get_a_note(db):
    load(db, "a,b")
    assert "every edge has the length 1" in db.sql("FROM closeness('g', weight_as := 'distance')").notes[0]


def test_a_filter_is_applied_again_when_its_column_becomes_text(db, write):
    for number, value in enumerate(["1.10", "NA", "zz"]):
        options = {} if number else {"rows_where": "memo IS NOT NULL"}
        db.ingest(as_file(write, [value], f"{number}.csv", number), graph="g", append=True, **options)
    assert edges_of(db, columns="memo") == [("1.10",), ("NA",), ("zz",)]
