import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from pytest import approx

from graphdb import GraphDBError
from graphdb.api import Graph
from helpers import call, column, graphs, in_order, load, random_graph, to_graph


@pytest.mark.parametrize("weight", [None, "weight"])
@pytest.mark.parametrize("directed", [False, True])
def test_everyday_scores_equal_networkx(weight, directed):
    for seed in range(10):
        g = random_graph(40, 0.01 * (seed + 1), seed, directed)
        graph = to_graph(g, weight)
        expected = nx.pagerank(g, 0.7, weight=weight, tol=1e-14, max_iter=999)
        assert call("pagerank", graph, damping=0.7)["score"] == approx(in_order(expected), abs=1e-9)
        expected = nx.pagerank(g, personalization={3: 1, 5: 1}, weight=weight, tol=1e-14, max_iter=999)
        assert call("pagerank", graph, sources=np.array([3, 5]))["score"] == approx(in_order(expected), abs=1e-9)
        assert list(call("kcore", to_graph(g))["score"]) == in_order(nx.core_number(g))
        assert call("clustering", to_graph(g))["score"] == approx(in_order(nx.clustering(g.to_undirected())))
        for strong in (False, True):
            if strong and directed:
                found = nx.strongly_connected_components(g)
            else:
                found = nx.connected_components(g.to_undirected())
            numbers = {v: i for i, part in enumerate(sorted(found, key=lambda c: (-len(c), min(c))), 1) for v in part}
            assert list(call("components", graph, strong=strong)["component"]) == in_order(numbers)


@given(graphs())
def test_weighted_core_equals_plain_peeling(g):
    left = g.copy()
    level = 0
    expected = {}
    while left:
        node, strength = min(left.degree(weight="weight"), key=lambda pair: pair[1])
        level = expected[node] = max(level, strength)
        left.remove_node(node)
    assert call("kcore", to_graph(g, "weight"))["score"] == approx(in_order(expected))


@given(graphs())
def test_degree_clustering_and_statistics(g):
    graph = to_graph(g)
    plain = nx.Graph(g.to_undirected())
    assert call("degree", to_graph(g, "weight"))["score"] == approx(in_order(dict(g.degree(weight="weight"))))
    if g.is_directed():
        assert list(call("degree", graph, direction="in")["score"]) == in_order(dict(g.in_degree))
    assert call("clustering", graph)["score"] == approx(in_order(nx.clustering(plain)))
    stats = call("graph_stats", graph)
    radius = np.abs(np.linalg.eigvals(nx.to_numpy_array(g, weight=None))).max()
    has_cycle = not nx.is_directed_acyclic_graph(g.to_directed())
    assert stats["epidemic_threshold"] == approx(1 / radius if has_cycle else np.nan, nan_ok=True, rel=1e-4)
    assert stats["transitivity"] == approx(nx.transitivity(plain))
    assert stats["components"] == nx.number_connected_components(plain)


def test_weighted_clustering_follows_its_formula():
    g = random_graph(15, 0.5, 1)
    w = nx.to_numpy_array(g)
    w /= w.max()
    expected = np.diag(w @ w @ w) / (w.sum(1) ** 2 - (w**2).sum(1))
    assert call("clustering", to_graph(g, "weight"))["score"] == approx(expected)


@pytest.mark.parametrize("g", [nx.path_graph(3000), nx.gnm_random_graph(400, 900, 1, True)], ids=["path", "directed"])
def test_threshold_of_graphs_too_large_for_the_dense_solver(g):
    if g.is_directed():
        expected = np.abs(np.linalg.eigvals(nx.to_numpy_array(g))).max()
    else:
        expected = 2 * np.cos(np.pi / 3001)
    assert call("graph_stats", to_graph(g))["epidemic_threshold"] == approx(1 / expected, rel=1e-4)


@given(graphs())
def test_path_scores_equal_networkx(g):
    for *_, data in g.edges(data=True):
        data["length"] = 1 / data["weight"]
    for weight, meaning, length in (
        (None, "strength", None),
        ("weight", "strength", "length"),
        ("weight", "distance", "weight"),
    ):
        graph = to_graph(g, weight)
        expected = nx.betweenness_centrality(g, weight=length)
        assert call("betweenness", graph, weight_as=meaning)["score"] == approx(in_order(expected))
        expected = nx.closeness_centrality(g, distance=length)
        assert call("closeness", graph, direction="in", weight_as=meaning)["score"] == approx(in_order(expected))
        harmonic = nx.harmonic_centrality(g.reverse() if g.is_directed() else g, distance=length)
        found = call("closeness", graph, variant="harmonic", weight_as=meaning)["score"]
        assert found * (len(g) - 1) == approx(in_order(harmonic))


def test_sampled_betweenness_is_unbiased():
    graph = to_graph(nx.karate_club_graph())
    mean = np.mean([call("betweenness", graph, seed=seed, samples=10)["score"] for seed in range(150)], axis=0)
    assert mean == approx(call("betweenness", graph)["score"], abs=0.02)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("weight", [None, "weight"])
def test_spectral_scores_equal_dense_algebra(directed, weight):
    g = random_graph(30, 0.25, 4, directed)
    graph = to_graph(g, weight)
    a = nx.to_numpy_array(g, weight=weight)
    values, vectors = np.linalg.eig(a.T)
    assert call("eigenvector", graph)["score"] == approx(np.abs(vectors[:, values.real.argmax()]), abs=1e-7)
    left, _, right = np.linalg.svd(a)
    found = call("hits", graph)
    assert found["score"] == approx(np.abs(right[0]), abs=1e-7)
    assert found["hub"] == approx(np.abs(left[:, 0]), abs=1e-7)
    walks = np.linalg.solve(np.eye(30) - 0.02 * a.T, np.ones(30))
    assert call("katz", graph, alpha=0.02, normalized=False)["score"] == approx(walks)
    with pytest.raises(GraphDBError, match="diverge"):
        call("katz", graph, alpha=1)


def test_eigenvector_of_twin_components_and_of_a_star(db):
    load(db, "1,2 / 3,4")
    assert column(db, "SELECT score FROM eigenvector('g')") == approx([0.5] * 4)
    assert call("eigenvector", to_graph(nx.star_graph(4)))["score"] == approx([0.5**0.5] + [0.125**0.5] * 4)
    with pytest.raises(GraphDBError, match="without cycles"):
        call("eigenvector", Graph.from_edges(2, [0], [1], directed=True))


def test_pagerank_of_one_arc(db):
    load(db, "1,2", directed=True)
    assert column(db, "SELECT score FROM pagerank('g')") == approx([20 / 57, 37 / 57])
    assert column(db, "SELECT score FROM pagerank('g', sources := ['2'])") == approx([0, 1])


def test_pagerank_among_isolated_nodes(db):
    load(db, "0,1 / 1,2", directed=True)
    db.ingest({"node": list(range(3, 2003))}, graph="g", nodes=True)
    scores = np.array(column(db, "SELECT score FROM pagerank('g')"))
    assert len(scores) == 2003
    assert scores[:3] / scores[0] == approx([1, 1.85, 2.5725])


def test_pagerank_of_a_large_ring_is_saved_whole(db):
    db.ingest([(i, (i + 1) % 20_000) for i in range(20_000)], graph="g")
    db.run("pagerank", "g")
    assert db.sql("SELECT count(*), min(score), max(score) FROM g_pagerank").fetchone() == approx((20_000, 5e-5, 5e-5))


def test_zero_weight_carries_nothing_and_negative_weight_is_named(db):
    load(db, "a,b,0 / a,c,2 / d,b,0", directed=True, weight=3)
    scores = dict(db.sql("SELECT node, score FROM pagerank('g', weight := 'weight')"))
    assert scores["b"] == approx(scores["a"]) and scores["c"] == approx(1.85 * scores["a"])
    db.sql("UPDATE g_edges SET weight = -1 WHERE target = 'c'")
    with pytest.raises(GraphDBError, match="'a' → 'c' has weight -1"):
        db.run("pagerank", "g", weight="weight")
    db.sql("UPDATE g_edges SET weight = NULL WHERE target = 'c'")
    with pytest.raises(GraphDBError, match="'a' → 'c' has no weight"):
        db.run("degree", "g", weight="weight")


@pytest.mark.parametrize("steps", [1, 3])
def test_failure_to_converge_is_an_error(karate, steps):
    with pytest.raises(GraphDBError, match="did not converge"):
        karate.run("pagerank", "karate", max_iterations=steps)
