from itertools import permutations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from graphdb import UsageError
from graphdb.api import Context, Graph
from graphdb.generate import generate
from graphdb.procedures.dismantling.reinsertion import reinsert
from helpers import call, column, graphs, to_graph


def plain_influence(g, v, radius):
    frontier = [u for u, d in nx.single_source_shortest_path_length(g, v, radius).items() if d == radius]
    return max(g.degree[v] - 1, 0) * sum(g.degree[u] - 1 for u in frontier) if radius else g.degree[v]


def largest(g, nodes):
    return max(map(len, nx.connected_components(g.subgraph(nodes))), default=0)


@given(graphs(30, directed=False), st.integers(0, 4))
def test_removal_equals_recomputing_everything(g, radius):
    assert list(call("collective_influence", to_graph(g), radius=radius)["score"]) == [
        plain_influence(g, v, radius) for v in g
    ]
    left = g.copy()
    expected = []
    while left:
        expected.append(max(left, key=lambda v: (plain_influence(left, v, radius), left.degree[v])))
        left.remove_node(expected[-1])
    assert list(call("dismantle", to_graph(g), method="ci", radius=radius)["node"]) == expected


def plain_reinsertion(g, removed, value):
    waiting = list(removed)[::-1]
    order = []
    while waiting:
        parts = list(nx.connected_components(g.subgraph(set(g) - set(waiting))))
        order.append(min(waiting, key=lambda v: value([len(part) for part in parts if part & set(g[v])])))
        waiting.remove(order[-1])
    return order


@given(graphs(25, directed=False))
def test_reinsertion_rules_equal_plain_versions(g):
    graph = to_graph(g)
    by_influence = call("dismantle", graph, method="ci")["node"].tolist()
    count = next(q for q in range(len(g) + 1) if largest(g, by_influence[q:]) <= 1)
    for method, value in (("ci_reinsertion", len), ("cidr", sum)):
        expected = plain_reinsertion(g, by_influence[:count], value)[::-1] + by_influence[count:]
        assert call("dismantle", graph, method=method)["node"].tolist() == expected
    removed = np.arange(0, len(g), 2)
    rows = call("repair", graph, removed=removed)
    assert rows["node"].tolist() == plain_reinsertion(g, removed[::-1], lambda sizes: (-len(sizes), -sum(sizes)))
    assert rows["largest"].tolist() == [largest(g, set(g) - set(rows["node"][i + 1 :])) for i in range(len(removed))]
    own_rule = reinsert(graph, Context(), removed, lambda adjacent: adjacent.largest, 1)
    assert own_rule.tolist() == plain_reinsertion(g, removed, lambda sizes: max(sizes, default=0))


@given(graphs(30))
def test_curves_equal_a_brute_force_count_and_search_never_loses(g):
    graph = to_graph(g)
    plain = g.to_undirected()
    rows = call("dismantle", graph, passes=30)
    order = rows["node"].tolist()
    assert sorted(order) == list(g) and rows["largest"].tolist() == [
        largest(plain, order[q + 1 :]) for q in range(len(g))
    ]
    found = call("robustness", graph, ranking=-np.argsort(order).astype(float))["robustness"]
    assert found == approx(rows["largest"].sum() / len(g) ** 2)
    assert all(
        found <= call("dismantle", graph, "summary", method="cidr", radius=radius)["robustness"] for radius in (0, 1, 2)
    )


def test_unranked_nodes_go_last(karate):
    assert column(karate, "SELECT node FROM robustness('karate', (SELECT '5', -1), part := 'curve') LIMIT 2") == [
        "5",
        "1",
    ]


@pytest.mark.parametrize(("degree", "published"), [(2, (0.0548, 0.0492, 0.0484)), (3, (0.1248, 0.1234, 0.1214))])
def test_the_papers_random_graphs(degree, published):
    rows = generate("er", nodes=100_000, degree=degree).rows
    graph = Graph.from_edges(100_001, rows["source"], rows["target"])
    graph = graph.keep_nodes(graph.degrees() > 0)
    settings = (("ci_reinsertion", 2), ("cidr", 0), ("cidr", 2))
    assert [call("dismantle", graph, "summary", method=m, radius=r)["robustness"] for m, r in settings] == approx(
        published, abs=0.003
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "bound"), [("Crime.txt", 0.097), ("HI-II-14.txt", 0.0495), ("Enron-lcc.txt.gz", 0.0295)]
)
def test_search_beats_the_published_methods(db, data, file, bound):
    db.ingest(data / "benchmarks" / file, graph="g")
    assert column(db, "SELECT robustness FROM dismantle('g', part := 'summary')")[0] <= bound


def area_over_cost(g, order, costs):
    return sum(costs[v] * largest(g, order[at + 1 :]) for at, v in enumerate(order)) / len(g) / sum(costs)


@given(graphs(14, directed=False), st.randoms())
def test_robustness_over_cost_is_the_plain_sum_and_search_is_never_worse(g, rng):
    costs = np.array([rng.choice([0, 1, 7.5]) for _ in range(len(g) - 1)] + [2])
    graph = to_graph(g)
    areas = {}
    for method in ("search", "cidr"):
        order = list(call("dismantle", graph, method=method, passes=10, cost=costs)["node"])
        areas[method] = area_over_cost(g, order, costs)
        ranking = -np.argsort(order).astype(float)
        assert call("robustness", graph, ranking=ranking, cost=costs)["robustness"] == approx(areas[method])
    assert areas["search"] <= areas["cidr"] + 1e-12


def test_search_over_cost_finds_the_best_of_all_orders_of_a_small_graph():
    g = nx.Graph([(0, 1), (1, 2), (2, 3), (3, 4), (2, 5), (5, 6)])
    costs = np.array([1, 1, 30, 2, 1, 1, 3.0])
    best = min(area_over_cost(g, order, costs) for order in permutations(range(7)))
    found = list(call("dismantle", to_graph(g), cost=costs)["node"])
    assert (
        area_over_cost(g, found, costs) == approx(best) and found[0] != 2 == call("dismantle", to_graph(g))["node"][0]
    )


def test_costs_come_as_a_word_a_column_or_a_subquery(door):
    door.ingest(list(nx.karate_club_graph().edges), graph="g")
    door.ingest(graph="g", nodes=True, from_sql="SELECT node, score AS size, 3 AS flat FROM degree('g')")
    found = [
        column(door, f"SELECT robustness FROM dismantle('g', part := 'summary', method := 'cidr', cost := {cost})")[0]
        for cost in ("'degree'", "'size'", "(SELECT node, size FROM g_nodes)", "'flat'", "NULL")
    ]
    assert found == approx([found[0]] * 3 + [found[4]] * 2) and found[0] > found[4]
    with pytest.raises(UsageError, match="33 of 34 nodes have no cost"):
        door.run("dismantle", "g", cost={"0": 1})


def test_a_ranking_by_rank_or_without_scores_is_noted(db):
    db.ingest(list(nx.karate_club_graph().edges), graph="g")
    db.run("dismantle", "g")
    assert "select node, -rank" in " ".join(db.run("robustness", "g", ranking="FROM g_dismantle").notes)
    assert "lowest" not in " ".join(db.run("robustness", "g", ranking="SELECT node, -rank FROM g_dismantle").notes)
    assert column(db, "SELECT robustness FROM g_robustness") == column(db, "SELECT robustness FROM g_dismantle_summary")
    assert "arbitrary" in " ".join(db.run("robustness", "g", ranking="SELECT node, NULL::INT FROM g_nodes").notes)
