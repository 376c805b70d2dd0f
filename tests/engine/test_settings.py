"""No setting of DuckDB's changes what is stored or computed."""

import pytest

import graphdb
from helpers import everything, load

ROWS = "a,A,1,2024-01-31 23:30 / A,b,2,2024-02-01 00:30 / B,b,3,2024-02-01 / 10,9,1,2024-02-02 / 9,a,1,2024-02-03"
CALLS = ["degree('g')", "components('g', snapshot := 'all')", "select_seeds('g', k := 2, method := 'degree')"]
CALLS += ["kcore((FROM g_edges))"]
SETTINGS = {
    "default_order": "DESC",
    "default_null_order": "NULLS_FIRST",
    "default_collation": "nocase",
    "integer_division": "true",
    "ieee_floating_point_ops": "false",
    "preserve_insertion_order": "false",
    "arrow_large_buffer_size": "true",
    "TimeZone": "Asia/Tokyo",
    "Calendar": "japanese",
}


def work(db, arranged=list):
    load(db, ROWS, weight=3, time=4, every="month")
    db.run("pagerank", "g", weight="weight")
    return [arranged(db.sql(f"FROM {call}")) for call in CALLS], sorted(db.sql("FROM g_pagerank"))


@pytest.mark.slow
@pytest.mark.parametrize("name", SETTINGS)
@pytest.mark.parametrize("by_cursor", [False, True])
def test_a_setting_changes_no_result_and_is_kept(db, name, by_cursor):
    arranged = sorted if name == "preserve_insertion_order" else list  # it frees the order of the user's own SELECT
    expected = work(db, arranged)
    with graphdb.connect(":memory:") as other:
        (other.cursor.execute if by_cursor else other.sql)(f"SET {name} = '{SETTINGS[name]}'")
        assert work(other, arranged) == expected
        assert other.sql(f"SELECT current_setting('{name}')::TEXT").fetchone() == (SETTINGS[name],)
        other.sql("SET TimeZone = 'UTC'" if name == "TimeZone" else f"RESET {name}")
        assert everything(other, "g") == everything(db, "g")


def test_a_setting_comes_back_after_a_failed_transaction(db):
    load(db, "a,b")
    db.sql("SET default_order = 'DESC'")
    with pytest.raises(graphdb.GraphDBError), db.atomic():
        load(db, "a,b,lots", graph="h", weight=3)
    assert db.sql("FROM range(2) ORDER BY 1").fetchall() == [(1,), (0,)]


def test_whole_numbers_of_two_types_name_the_same_node(door):
    edges = "(FROM (VALUES (1, 2::DOUBLE), (2, 1::DOUBLE), (2, 2.5::DOUBLE)) t(source, target))"
    assert dict(door.sql(f"SELECT node, score FROM degree({edges})")) == {"1": 2, "2": 3, "2.5": 1}
