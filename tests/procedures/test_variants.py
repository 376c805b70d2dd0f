"""Options that widen older procedures: time order, immunity, weights, directions and starting partitions."""

import itertools
from collections import defaultdict
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from graphdb import GraphDBError, UsageError
from graphdb.api import Context, Graph
from graphdb.api.registry import find_procedure
from graphdb.generate import generate
from graphdb.procedures.communities.partitions import leiden
from helpers import call, column, graphs, groups, load, needs_graph_tool, rows_of, to_graph, to_records

ONE = np.array([0])


@given(graphs(directed=True), st.sampled_from(["in", "out"]), st.sampled_from([None, "weight"]))
def test_in_and_out_cores_by_plain_peeling(g, direction, weight):
    left = g.copy()
    level = 0
    cores = {}
    while left:
        node, degree = min(
            (left.in_degree if direction == "in" else left.out_degree)(weight=weight), key=lambda x: x[1]
        )
        cores[node] = level = max(level, degree)
        left.remove_node(node)
    assert call("kcore", to_graph(g, weight), direction=direction)["score"] == approx([cores[node] for node in g])


@given(graphs())
def test_directed_clustering_counts_ordered_pairs(g):
    pairs = [list(itertools.permutations(set(nx.all_neighbors(g, node)), 2)) for node in g]
    expected = [sum(g.has_edge(*pair) for pair in own) / max(len(own), 1) for own in pairs]
    assert call("clustering", to_graph(g), variant="directed")["score"] == approx(expected)


@pytest.mark.parametrize("backend", ["native", pytest.param("graph_tool", marks=needs_graph_tool)])
def test_a_weight_is_a_number_of_tries_and_the_immune_block(backend):
    graph = Graph.from_edges(6, [0, 0, 0, 0, 4], [1, 2, 3, 4, 5], [0.5, 0, 3, 9, 9], True)
    arguments = {"beta": 0.2, "gamma": 1.0, "runs": 3000, "immune": np.array([4])}
    exact = [1, 1 - 0.8**0.5, 0, 1 - 0.8**3, 0, 0]
    found = find_procedure("sir")(graph, Context(backend=backend), sources=ONE, **arguments).rows("nodes")
    assert found["probability"] == approx(exact, abs=0.03)
    assert call("influence", graph, **arguments)["score"] == approx([sum(exact), 1, 1, 1, 0, 1], abs=0.04)


def test_weights_with_slow_recovery_and_with_one_contact():
    graph = Graph.from_edges(4, [0, 0, 0], [1, 2, 3], [1, 0, 3], True)
    each_step = 1 - 0.8 ** np.array([1, 0, 3])
    exact = each_step / (1 - (1 - each_step) * 0.5)
    assert call("sir", graph, "nodes", sources=ONE, beta=0.2, gamma=0.5, runs=20_000)["probability"][1:] == approx(
        exact, abs=0.015
    )
    assert call("influence", graph, beta=0.2, gamma=0.5, runs=20_000)["score"][0] == approx(1 + exact.sum(), abs=0.02)
    found = call("sir", graph, "nodes", sources=ONE, beta=0.8, gamma=1.0, runs=20_000, contact="one")
    assert found["probability"] == approx([1, 0.2, 0, 0.6], abs=0.015)


@given(graphs(), st.sampled_from([None, "weight"]), st.sampled_from(["all", "one"]))
def test_each_case_but_the_source_has_one_earlier_infector(g, weight, contact):
    arguments = {"sources": ONE, "beta": 0.4, "runs": 1, "contact": contact}
    steps = {
        row.node: row.mean_step
        for row in rows_of(call("sir", to_graph(g, weight), "nodes", **arguments))
        if row.probability
    }
    tree = rows_of(call("sir", to_graph(g, weight), "infections", **arguments))
    assert sorted(row.target for row in tree) == sorted(steps.keys() - {0})
    assert all(
        g.has_edge(row.source, row.target) and steps[row.source] < row.mean_step == steps[row.target] for row in tree
    )


def test_infectors_of_one_step_share_the_blame(door):
    load(door, "a,c / b,c / c,d", directed=True)
    door.run("sir", "g", sources=["a", "b"], beta=1, runs=4000, immune=["d"])
    assert door.sql("SELECT source, probability FROM g_sir_infections").fetchall() == [
        (one, approx(0.5, abs=0.03)) for one in "ab"
    ]
    assert column(door, "SELECT max(total) FROM sir('g', ['a'], 1, immune := (SELECT 'c' WHERE false))") == [3]
    with pytest.raises(UsageError, match="'a' is among both sources and immune"):
        door.run("sir", "g", sources=["a"], immune=["a"])


@pytest.mark.parametrize("model", ["ic", "lt"])
@pytest.mark.parametrize("directed", [False, True])
def test_a_cascade_in_time_order_against_all_outcomes(model, directed):
    rows = [(3, 0, 1, 1), (1, 1, 2, 1), (3, 1, 2, 1), (1, 0, 2, 1), (2, 2, 3, 1)]
    arcs = {(u, v) for _, u, v, _ in rows} | {(v, u) for _, u, v, _ in rows if not directed}
    prior = np.array([0.7, 0.2, 0, 0.1])
    p = 0.3
    exact = np.zeros(4)
    risk = defaultdict(float)
    days = {arc: [day for day, u, v, _ in rows if {u, v} == set(arc)] for arc in arcs}
    for starts in itertools.product([0, 1], repeat=4):
        for size in range(len(arcs) + 1):
            for live in itertools.combinations(arcs, size):
                chance = np.prod(np.where(starts, prior, 1 - prior)) * p**size
                if model == "ic":
                    chance *= (1 - p) ** (len(arcs) - size)
                elif len(heads := {v for _, v in live}) == size:
                    chance *= np.prod([1 - p * sum(v == node for _, v in arcs) for node in set(range(4)) - heads])
                else:
                    continue
                falls = [0 if start else 99 for start in starts]
                for u, v in live * 3:
                    falls[v] = min([falls[v], *(day for day in days[u, v] if day >= falls[u])])
                exact += chance * (np.array(falls) < 99)
                for u, v in arcs:
                    risk[u, v] += chance * p * (falls[u] <= max(days[u, v]))
    records = to_records(rows, directed, 4)
    graph = replace(Graph.from_edges(4, records.source, records.target, directed=directed), records=records)
    arguments = {"prior": prior, "probability": p, "model": model, "in_time_order": True, "runs": 40_000}
    assert call("cascade", graph, **arguments)["probability"] == approx(exact, abs=0.01)
    assert {row[:2]: row.risk for row in rows_of(call("cascade", graph, "edges", **arguments))} == approx(
        dict(risk), abs=0.005
    )


def test_a_certain_cascade_in_time_order_is_a_trace(door):
    door.generate("payments", "g", nodes=300, rows=900)
    for graph in (
        "'g'",
        "(FROM g_records)",
        "'g', largest_component := true",
        "'g', undirected := true, snapshot := '2024-02'",
    ):
        sources = "sources := (SELECT source FROM g_records WHERE month(time) = 2 ORDER BY time, 1 LIMIT 5)"
        cascade = f"cascade({graph}, {sources}, probability := 1, runs := 2, in_time_order := true)"
        fallen = column(door, f"SELECT node FROM {cascade} WHERE probability = 1 ORDER BY 1")
        assert fallen == column(door, f"SELECT node FROM trace({graph}, {sources}) ORDER BY 1") and len(fallen) > 5


@given(graphs(), st.sampled_from([None, "weight"]))
def test_the_summary_has_the_modularity_of_a_partition(g, weight):
    weight = None if g.is_directed() else weight
    found = groups(call("communities", to_graph(g, weight), method="leiden"))
    expected = nx.community.modularity(nx.Graph(g), found, weight) if g.edges else np.nan
    assert call("communities", to_graph(g, weight), "summary", method="leiden")["modularity"] == approx(
        expected, nan_ok=True
    )


def test_overlap_has_no_modularity_and_left_out_nodes_get_a_note(db):
    load(db, "a,b / b,c / a,c / c,d / d,e / c,e")
    assert column(db, "SELECT modularity FROM communities('g', 'clique_percolation', part := 'summary')") == [None]
    assert not db.sql("FROM communities('g', 'clique_percolation')").notes
    load(db, "f,g / h,i / j,k", append=True)
    assert "Most nodes are in no community" in db.sql("FROM communities('g', 'clique_percolation')").notes[0]


@needs_graph_tool
def test_the_nested_block_model_finds_cliques_and_groups_them():
    graph = to_graph(nx.ring_of_cliques(24, 8))
    levels = [groups(call("communities", graph, method="nested_sbm", level=level)) for level in (1, 2, 99)]
    assert sum(list(range(first, first + 8)) in levels[0] for first in range(0, 192, 8)) >= 20
    assert len(levels[0]) > len(levels[1]) >= len(levels[2]) == 1
    assert all(any(set(fine) <= set(coarse) for coarse in levels[1]) for fine in levels[0])


@given(graphs(directed=False), st.integers(1, 9))
def test_leiden_from_any_start_loses_no_modularity_and_gives_connected_communities(g, count):
    if g.edges:
        start = np.random.default_rng(count).integers(count, size=len(g))
        before, after = (
            groups({"community": one, "node": np.arange(len(g))})
            for one in (start, leiden(to_graph(g, "weight"), Context(), 1.0, start))
        )
        assert nx.community.modularity(g, after) >= nx.community.modularity(g, before) - 1e-12
        assert all(nx.is_connected(g.subgraph(one)) for one in after)


@pytest.mark.parametrize("start", [np.zeros(34, int), np.arange(34)], ids=["together", "alone"])
def test_leiden_from_a_poor_start_comes_near_the_best_for_karate(start):
    g = nx.karate_club_graph()
    found = groups({"community": leiden(to_graph(g), Context(), 1.0, start), "node": np.arange(34)})
    assert nx.community.modularity(g, found, None) > 0.415  # the best is 0.4198 (Brandes et al. 2008)


def test_a_warm_start_shows_a_planted_split_and_nothing_else(door):
    ring = list(nx.ring_of_cliques(30, 4).edges)  # many partitions of it are equally good
    whole = nx.complete_graph(range(200, 212))
    halves = [range(200, 206), range(206, 212)]
    split = [edge for half in halves for edge in itertools.combinations(half, 2)] + [(205, 206)]
    rows = [
        (f"t{i}", *edge) for i in range(4) for edge in [*ring, *(whole.edges if i < 3 else split), (f"{i}a", f"{i}b")]
    ]
    door.ingest([tuple(map(str, row)) for row in rows], graph="g", snapshot_column=1)
    arguments = {"method": "leiden", "warm_start": True, "min_size": 3}
    first = door.run("community_events", "g", **arguments)
    changes = "SELECT DISTINCT snapshot, event FROM g_community_events WHERE event <> 'unchanged'"
    assert door.sql(changes).fetchall() == [("t3", "split")]
    door.sql("DELETE FROM g_community_events WHERE snapshot = 't2'")
    assert door.run("community_events", "g", **arguments).fetchall() == first.fetchall()


def test_planted_rings_come_back_and_leave_the_other_payments_alone(db):
    plain, planted = (generate("payments", nodes=300, rows=500, **more) for more in ({}, {"rings": 5, "mules": 4}))
    assert {*map(str, plain.rows.to_pylist())} < {*map(str, planted.rows.to_pylist())}
    planted.store(db, "g", False)
    members = column(db, "SELECT node FROM g_nodes WHERE planted = 'ring'")
    assert len(members) >= 15 and set(members) <= set(column(db, "SELECT source FROM round_trips('g', 5, '12 days')"))
    assert column(db, "SELECT count(*) FROM g_nodes WHERE planted = 'mule'") == [4]


def test_weights_whose_sums_would_overflow_are_refused():
    for weight in (1e307, 1e-310):
        with pytest.raises(GraphDBError, match="needs the largest weight to be from 1e-300 to 1e\\+300"):
            call("pagerank", Graph.from_edges(3, [0, 1], [1, 2], [weight, weight]))
