"""Nodes that come out of a subquery."""

import pytest

from graphdb import GraphDBError, UsageError
from helpers import column, load

SOURCES = "SELECT node FROM sir('g', sources := {}, beta := 0, part := 'nodes') WHERE probability = 1 ORDER BY 1"


def test_a_subquery_may_give_lists(door):
    load(door, "1,2 / 2,3")
    for nodes in (
        "(SELECT list(x) FROM VALUES ('1'), ('3') v(x))",
        "(SELECT [1, 3])",
        "(SELECT [1, 3]::INT[2])",
        "(SELECT [[1], [3, 1]])",
        "(VALUES ([1]), (NULL), ([]), ([3]))",
        "(SELECT 5 AS size, ['1', '3']::ENUM('1', '3')[] AS node)",
        "[(SELECT [1, 3])]",
    ):
        assert column(door, SOURCES.format(nodes)) == ["1", "3"], nodes


def test_a_list_of_values_may_come_as_one_list(db):
    load(db, "1,2 / 2,3")
    query = "SELECT DISTINCT method FROM compare_seeds('g', methods := (SELECT ['degree']), fractions := [0.5])"
    assert "degree" in column(db, query)


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("sir('g', (SELECT list(node) FROM g_nodes WHERE false))", "sources is empty"),
        ("sir('g', (SELECT ['1', NULL]))", "holds NULL"),
        ("sir('g', (SELECT {'a': 1}))", "must be text or numbers.*pick one field"),
        ("sir('g', (SELECT MAP {'1': 1}))", "must be text or numbers.*pick one field"),
        ("sir('g', (SELECT '\\xff'::BLOB))", "must be text or numbers"),
        ("sir('g', (SELECT 'all' AS snapshot))", "no column of nodes"),
        ("sir('g', (SELECT '1', ['all'] AS snapshot))", "snapshots of sources must be text.*unnest"),
        ("robustness('g', ranking := (SELECT ['1'], 1))", "nodes of ranking must be text.*unnest"),
        ("robustness('g', ranking := (SELECT '1', [1]))", "must be numbers"),
    ],
)
def test_other_types_get_one_sentence(db, argument, message):
    load(db, "1,2")
    with pytest.raises(GraphDBError, match=message):
        db.sql(f"FROM {argument}")


def test_absent_nodes_of_a_subquery_are_counted_once(door):
    load(door, "a,b,s1 / b,c,s2", snapshot_column=3)
    nodes = "SELECT unnest(['a', 'b', 'x'])"
    result = door.sql(f"FROM pagerank('g', sources := ({nodes}))")
    assert result.notes == ["1 of the 3 nodes in sources is not in the graph, and is left out: 'x'."]
    assert result.fetchall() == door.sql("FROM pagerank('g', sources := ['a', 'b'])").fetchall()
    notes = door.run("pagerank", "g", sources=nodes, snapshot="s2").notes
    assert notes == ["2 of the 3 nodes in sources are not in snapshot s2, and are left out: 'a', 'x'."]


def test_a_typed_name_or_no_node_at_all_is_an_error(door):
    load(door, "a,b")
    with pytest.raises(GraphDBError, match="'x' in sources is not in the graph; check the spelling"):
        door.sql("FROM pagerank('g', sources := ['a', 'x'])")
    with pytest.raises(GraphDBError, match="'x' in sources is not in the graph, which leaves no node") as caught:
        door.sql("FROM pagerank('g', sources := (SELECT 'x'))")
    assert not isinstance(caught.value, UsageError)
