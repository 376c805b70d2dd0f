"""Scores on long paths, with ties, and with weights from 1e-12 to 1e18, against exact arithmetic."""

from fractions import Fraction
from itertools import combinations, pairwise, permutations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from graphdb import GraphDBError
from graphdb.api import Context, Graph
from graphdb.api.registry import find_procedure
from graphdb.runtime.executor import ThreadExecutor
from helpers import call, column, graphs, in_order, load, random_graph, to_graph


def edges(text, directed=False):
    rows = np.array([row.split() for row in text.split("/")], float)
    weights = rows[:, 2] if rows.shape[1] > 2 else None
    return Graph.from_edges(int(rows[:, :2].max()) + 1, rows[:, 0], rows[:, 1], weights, directed)


def with_weights(g, seed, draw):
    rng = np.random.default_rng(seed)
    for *_, data in g.edges(data=True):
        data["weight"] = draw(rng)
    return g


def wide(rng):
    return 10 ** rng.uniform(-12, 18)


def test_betweenness_of_a_grid_with_over_2_to_the_64_paths():
    grid = to_graph(nx.convert_node_labels_to_integers(nx.grid_2d_graph(50, 50)))
    assert call("betweenness", grid)["score"].max() == approx(0.02887, abs=5e-6)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("diamonds", [65, 1100])
def test_betweenness_of_a_chain_of_diamonds(diamonds, weighted):
    """A plain path leaves the first node too, so one search holds counts of 1 and of 2^1100 at the same distance."""
    joints = 3 * np.arange(diamonds)
    n = 3 * diamonds + 1
    tail = np.arange(n, n + 2 * diamonds)
    source = np.concatenate([joints, joints, joints + 1, joints + 2, [0], tail[:-1]])
    target = np.concatenate([joints + 1, joints + 2, joints + 3, joints + 3, tail])
    graph = Graph.from_edges(n + len(tail), source, target, np.full(len(source), 3.0) if weighted else None, True)
    scores = call("betweenness", graph, normalized=False)["score"]
    assert scores[joints] == approx(joints * (n - 1 - joints))
    assert scores[joints + 1] == approx((joints + 1) * (n - 3 - joints) / 2)
    assert scores[tail] == approx((tail - n + 1) * (tail[-1] - tail))


@pytest.mark.parametrize("unit", [1e-12, 1, 1e16])
def test_lengths_tie_despite_rounding(unit):
    graph = edges(f"0 1 {10 * unit} / 1 2 {15 * unit} / 0 2 {6 * unit}")
    assert list(call("betweenness", graph, normalized=False)["score"]) == [0, 0.5, 0]


def test_lengths_that_differ_do_not_tie():
    graph = edges("0 1 5e9 / 1 2 5e9 / 0 2 10000000001")
    assert list(call("betweenness", graph, normalized=False, weight_as="distance")["score"]) == [0, 1, 0]


@given(graphs(12), st.sampled_from([1e-12, 0.1, 1e17]))
def test_betweenness_with_many_ties_equals_exact_fractions(g, unit):
    with_weights(g, len(g), lambda rng: int(rng.choice([2, 3, 4, 6, 12])))
    for *_, data in g.edges(data=True):
        data["length"] = Fraction(1, data["weight"])
        data["weight"] *= unit
    expected = nx.betweenness_centrality(g, weight="length")
    assert call("betweenness", to_graph(g, "weight"))["score"] == approx(in_order(expected))


@given(graphs(12))
def test_closeness_clustering_and_pagerank_with_wide_weights(g):
    graph = to_graph(with_weights(g, len(g), wide), "weight")
    expected = nx.closeness_centrality(g, distance="weight")
    found = call("closeness", graph, direction="in", weight_as="distance")["score"]
    assert found == approx(in_order(expected), rel=1e-9, abs=0)
    assert call("pagerank", graph)["score"] == approx(in_order(nx.pagerank(g, tol=1e-14, max_iter=999)), abs=1e-8)
    w = nx.to_numpy_array(g)
    w = w + w.T if g.is_directed() else w
    w = [[Fraction(x) / Fraction(w.max() or 1) for x in row] for row in w]
    for i, score in enumerate(call("clustering", graph)["score"]):
        pairs = [(w[i][j] * w[i][k], w[j][k]) for j, k in combinations(range(len(g)), 2)]
        assert score == approx(float(sum(a * b for a, b in pairs) / (sum(a for a, _ in pairs) or 1)), rel=1e-9, abs=0)


def test_clustering_of_a_light_edge_beside_heavy_ones():
    assert call("clustering", edges("0 1 1e16 / 1 2 1e16 / 0 2 1"))["score"] == approx([1, 1e-16, 1], abs=0)


def test_path_scores_of_a_long_path():
    n = 3000
    place = np.arange(3000)
    graph = to_graph(nx.path_graph(n))
    assert call("betweenness", graph, normalized=False)["score"] == approx(place * (n - 1 - place))
    total = (place * (place + 1) + (n - 1 - place) * (n - place)) / 2
    assert call("closeness", graph)["score"] == approx((n - 1) / total)


@pytest.mark.parametrize("weight", [None, "weight"])
def test_sampled_closeness_is_unbiased(weight):
    graph = to_graph(random_graph(30, 0.1, 2, directed=True), weight)
    runs = [call("closeness", graph, seed=seed, samples=10, variant="harmonic")["score"] for seed in range(300)]
    assert np.mean(runs, axis=0) == approx(call("closeness", graph, variant="harmonic")["score"], abs=0.02)
    assert np.std(runs, axis=0).max() > 0.02
    assert list(call("closeness", graph, samples=30)["score"]) == list(call("closeness", graph)["score"])


def test_a_length_that_would_overflow_is_named():
    with pytest.raises(GraphDBError, match="'0' – '1' has weight 1e-300"):
        call("closeness", edges("0 1 1e-300"))


def test_a_leader_that_feeds_another_loses_its_score():
    graph = edges("0 1 / 1 0 / 1 2 / 2 3 / 3 2", directed=True)
    assert call("eigenvector", graph)["score"] == approx([0, 0, 0.5**0.5, 0.5**0.5])


@pytest.mark.parametrize("name", ["eigenvector", "hits"])
def test_a_slightly_heavier_component_has_it_all(name):
    assert call(name, edges("0 1 1000 / 2 3 1000.01"))["score"] == approx([0, 0, 0.5**0.5, 0.5**0.5])


def limit_of_iterating(g, squarings=70):
    """Equal scores after 2^70 shifted steps, in 150 digits."""
    from decimal import Decimal, localcontext

    with localcontext(prec=150, Emax=10**17, Emin=-(10**17)):
        a = np.array([[Decimal(float(x)) for x in row] for row in nx.to_numpy_array(g).T])
        power = a + np.diag([a.max()] * len(g))
        for _ in range(squarings):
            power = power @ power
            power /= power.max()
        scores = (power.sum(axis=1) / power.sum()).astype(float)
    return scores / np.linalg.norm(scores)


def small_rings(seed):
    """Like rings with random edges between them, which mostly lead one way: many ties for the largest eigenvalue."""
    rng = np.random.default_rng(seed)
    g = nx.empty_graph(12, nx.DiGraph)
    for ring in np.split(np.arange(12), np.sort(rng.choice(np.arange(1, 12), 5, replace=False))):
        if len(ring) > 1:
            nx.add_cycle(g, ring, weight=1.0)
            g.edges[ring[0], ring[1]]["weight"] = rng.choice([1, 2, 2, 2])
            g.edges[ring[-1], ring[0]]["weight"] = 0.5
    for u, v in np.sort(rng.integers(12, size=(7, 2))):
        if u != v and not g.has_edge(u, v):
            g.add_edge(u, v, weight=rng.uniform(0.5, 2))
    return g


@pytest.mark.parametrize("seed", range(40))
def test_eigenvector_is_the_limit_of_iterating(seed):
    for g in (small_rings(seed), with_weights(random_graph(10, 0.15, seed), seed, lambda rng: rng.integers(1, 3))):
        if g.number_of_edges():
            assert call("eigenvector", to_graph(g, "weight"))["score"] == approx(limit_of_iterating(g), abs=1e-8)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_eigenvector_and_katz_with_wide_weights(seed, directed):
    g = with_weights(random_graph(8, 0.35, seed, directed), seed, wide)
    graph = to_graph(g, "weight")
    a = nx.to_numpy_array(g).T
    assert call("eigenvector", graph)["score"] == approx(limit_of_iterating(g, 170), abs=1e-8)
    scores = call("katz", graph, normalized=False)["score"]
    fed = a @ scores
    alpha = (scores[fed.argmax()] - 1) / fed.max()
    assert scores == approx(1 + alpha * fed, abs=1e-8 * scores.sum())


@pytest.mark.parametrize("n", [150, 20_000])
def test_eigenvector_of_long_paths_and_rings(n):
    wave = np.sin(np.arange(1, n + 1) * np.pi / (n + 1))
    assert call("eigenvector", to_graph(nx.path_graph(n)))["score"] == approx(wave / np.linalg.norm(wave), abs=1e-8)
    weights = np.random.default_rng(0).uniform(0.5, 2, n)
    ring = Graph.from_edges(n, np.arange(n), (np.arange(n) + 1) % n, weights, directed=True)
    logs = np.roll(np.cumsum(np.log(weights) - np.log(weights).mean()), 1)
    expected = np.exp(logs - logs.max())
    assert call("eigenvector", ring)["score"] == approx(expected / np.linalg.norm(expected), abs=1e-8)


def test_scores_that_grow_along_a_long_tail_do_not_overflow():
    graph = edges("1 0 1e-12 / 0 1 1e-12 /" + "/".join(f"{u} {v} 1e18" for u, v in pairwise(range(1, 50))), True)
    assert call("eigenvector", graph)["score"][-3:] == approx([1e-60, 1e-30, 1], rel=1e-9, abs=0)


def two_large_components():
    upper, lower = (nx.gnm_random_graph(300, m, m, directed=True) for m in (2400, 2000))
    g = nx.disjoint_union(upper, lower)
    g.add_edge(0, 300)
    return with_weights(g, 0, lambda rng: rng.uniform(1, 2))


LARGER = {
    "undirected": lambda: with_weights(nx.barabasi_albert_graph(500, 3, 1), 0, lambda rng: rng.uniform(1, 9)),
    "wide": lambda: with_weights(nx.barabasi_albert_graph(500, 3, 1), 0, wide),
    "directed": two_large_components,
    "lattice": lambda: with_weights(nx.convert_node_labels_to_integers(nx.grid_2d_graph(25, 25)), 0, lambda _: 1),
}


@pytest.mark.parametrize("kind", LARGER)
def test_krylov_methods_equal_dense_algebra(kind):
    g = LARGER[kind]()
    graph = to_graph(g, "weight")
    a = nx.to_numpy_array(g)
    values, vectors = np.linalg.eig(a.T)
    assert call("eigenvector", graph)["score"] == approx(np.abs(vectors[:, values.real.argmax()]), abs=1e-7)
    if g.is_directed():
        assert call("hits", graph)["score"] == approx(np.abs(np.linalg.svd(a)[2][0]), abs=1e-7)
    alpha = 0.999 / values.real.max()
    walks = np.linalg.solve(np.eye(len(g)) - alpha * a.T, np.ones(len(g)))
    assert call("katz", graph, alpha=alpha, normalized=False)["score"] == approx(walks, abs=1e-8 * walks.sum())
    for sources in (None, np.array([3])):
        expected = nx.pagerank(g, personalization=sources and {3: 1}, tol=1e-15, max_iter=999)
        assert call("pagerank", graph, sources=sources)["score"] == approx(in_order(expected), abs=1e-9)


def test_pagerank_and_katz_of_a_long_directed_path():
    n = 3000
    graph = to_graph(nx.path_graph(n, nx.DiGraph))
    walks = np.cumsum(0.85 ** np.arange(n))
    assert call("pagerank", graph)["score"] == approx(walks / walks.sum(), abs=1e-10)
    assert call("katz", graph, alpha=1.0, normalized=False)["score"] == approx(np.arange(1, n + 1))


@pytest.mark.parametrize("name", ["pagerank", "eigenvector", "hits", "katz", "clustering", "closeness", "betweenness"])
@pytest.mark.parametrize("directed", [False, True])
def test_no_score_depends_on_the_number_of_threads(name, directed):
    ends = np.random.default_rng(0).integers(20_000, size=(2, 120_000))
    graph = Graph.from_edges(20_000, *ends, directed=directed)
    arguments = {"samples": 200} if "ness" in name else {}
    one, three = (find_procedure(name)(graph, Context(0, ThreadExecutor(count)), **arguments) for count in (1, 3))
    assert (one.rows(None)["score"] == three.rows(None)["score"]).all()


@pytest.mark.parametrize("name", ["pagerank", "eigenvector", "katz"])
def test_nodes_with_the_same_neighbours_tie_exactly(name):
    g = nx.barabasi_albert_graph(500, 3, 1)
    g.add_edges_from((leaf, hub) for leaf in range(500, 511) for hub in (4, 90))
    assert len(set(call(name, to_graph(g))["score"][500:])) == 1


def test_an_undefined_snapshot_gets_null_and_a_note(door):
    rings = " / ".join(f"{u},{v},dense" for u, v in permutations("abc", 2))
    load(door, f"a,b,ring / b,a,ring / a,b,line / {rings}", directed=True, snapshot_column=3)
    for call_, label in (("eigenvector('g')", "line"), ("katz('g', alpha := 0.7)", "dense")):
        result = door.sql(f"SELECT snapshot, count(score) = 0 FROM {call_} GROUP BY 1")
        assert dict(result) == {"ring": False, "line": False, "dense": False, label: True}
        assert any(f"gives NULL for '{label}'" in note for note in result.notes)
    door.run("eigenvector", "g", snapshot="line")
    assert column(door, "SELECT score FROM g_eigenvector") == [None, None]
    result = door.sql("SELECT DISTINCT snapshot FROM select_seeds('g', k := 3, method := 'degree')")
    assert result.fetchall() == [("dense",)] and any("gives no rows for" in note for note in result.notes)
    with pytest.raises(GraphDBError, match="only 2 nodes"):
        door.sql("FROM select_seeds('g', k := 3, method := 'degree', snapshot := 'line')")


@pytest.mark.slow
def test_eigenvector_of_every_week_of_bitcoin_otc(db, data):
    db.ingest(data / "temporal/soc-sign-bitcoinotc.csv.gz", graph="otc", directed=True, time=4, every="week")
    db.run("eigenvector", "otc")
    weeks = """
        WITH fed AS (
            SELECT snapshot, target AS node, sum(score) AS got FROM otc_edges e
            JOIN (SELECT snapshot, node AS source, score FROM otc_eigenvector) USING (snapshot, source) GROUP BY ALL)
        SELECT sqrt(sum(got ** 2)) - sum(got * score), sum(score ** 2)
        FROM otc_eigenvector LEFT JOIN fed USING (snapshot, node) WHERE score NOT NULL GROUP BY snapshot"""
    slack, squares = np.array(db.sql(weeks).fetchall()).T
    assert len(slack) > 250 and slack.max() < 1e-10 and squares == approx(1)
