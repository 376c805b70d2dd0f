from itertools import combinations, product

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from pytest import approx

from graphdb import GraphDBError
from helpers import call, column, graphs, load, random_graph, to_graph


def seeds(g, k, method, weight=None, **arguments):
    return call("select_seeds", to_graph(g, weight), k=k, method=method, **arguments)["node"].tolist()


def test_gains_on_a_certain_graph(db):
    load(db, "a,b / a,c / d,e", directed=True)
    assert db.sql("SELECT node, gain FROM select_seeds('g', k := 3, probability := 1)").fetchall() == [
        ("a", 3),
        ("d", 2),
        ("b", 0),
    ]
    assert len(db.run("select_seeds", "g", k=0.4, method="random")) == 2
    for arguments, message in (
        ({"k": 6}, "only 5 nodes"),
        ({"k": 1.5}, "whole number"),
        ({"k": 1, "method": "voterenk"}, "did you mean 'voterank'"),
    ):
        with pytest.raises(GraphDBError, match=message):
            db.run("select_seeds", "g", **arguments)


@pytest.mark.parametrize("seed", range(5))
def test_imm_is_near_the_brute_force_best(seed):
    g = nx.gnm_random_graph(8, 10, seed, directed=True)
    reach = dict.fromkeys(combinations(range(8), 2), 0)
    for kept in product([False, True], repeat=10):
        live = nx.empty_graph(8, nx.DiGraph)
        live.add_edges_from(edge for edge, keep in zip(g.edges, kept, strict=True) if keep)
        below = [nx.descendants(live, v) | {v} for v in live]
        for u, v in reach:
            reach[u, v] += 0.4 ** sum(kept) * 0.6 ** (10 - sum(kept)) * len(below[u] | below[v])
    rows = call("select_seeds", to_graph(g), k=2, probability=0.4, epsilon=0.02)
    achieved = reach[tuple(sorted(rows["node"]))]
    assert achieved >= 0.9 * max(reach.values()) and rows["gain"].sum() == approx(achieved, rel=0.02)


def test_imm_with_a_giant_cascade_reports_true_gains():
    graph = to_graph(nx.barabasi_albert_graph(1500, 3, 1))
    rows = call("select_seeds", graph, k=10, probability=0.25)
    simulated = call("cascade", graph, "summary", sources=rows["node"], probability=0.25, runs=2000)
    assert len(set(rows["node"])) == 10 and rows["gain"].sum() == approx(simulated["total"], rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("path", ["snap/email-Enron.txt.gz", "snap/soc-Epinions1-undirected.txt.gz"])
def test_no_method_reaches_more_than_imm(db, data, path):
    db.ingest(data / path, graph="g")
    methods = ["imm", "voterank", "wvoterank", "degree_discount", "degree", "pagerank", "kcore"]
    (_, best, error), *others = db.sql(
        "SELECT method, reach, stderr FROM compare_seeds('g', ?, [0.001], 'ic')", [methods]
    )
    assert all(reach <= best + 3 * np.hypot(error, stderr) for _, reach, stderr in others)


@pytest.mark.parametrize("directed", [False, True])
def test_voterank_equals_networkx(directed):
    for seed in range(10):
        g = nx.gnm_random_graph(64, 256 if directed else 128, seed, directed)  # a mean degree of 4 keeps its sums exact
        expected = nx.voterank(g)
        assert seeds(g, len(expected), "voterank") == expected


@given(graphs(directed=False))
def test_wvoterank_and_degree_discount_equal_plain_versions(g):
    ability = dict.fromkeys(g, 1.0)
    chosen = []
    while votes := {
        v: s
        for v in g
        if v not in chosen and (s := g.degree[v] * sum(ability[u] * g[v][u]["weight"] for u in g[v])) > 1e-9
    }:
        chosen.append(max(votes, key=lambda v: round(votes[v], 9)))
        ability |= {u: max(ability[u] - len(g) / (2 * g.size()), 0) for u in g[chosen[-1]]} | {chosen[-1]: 0}
    assert seeds(g, len(g), "wvoterank", "weight")[: len(chosen)] == chosen
    chosen = []
    for _ in g:
        touched = {v: len(set(g[v]) & set(chosen)) for v in g if v not in chosen}
        chosen.append(
            max(touched, key=lambda v: g.degree[v] - 2 * touched[v] - (g.degree[v] - touched[v]) * touched[v] / 8)
        )
    assert seeds(g, len(g), "degree_discount", probability=0.125) == chosen


def test_spectral_equals_the_plain_reconstruction():
    g = nx.powerlaw_cluster_graph(60, 3, 0.3, seed=2)
    g.add_edge(0, 60)
    a = nx.to_numpy_array(g)[:60, :60]
    similarity = np.abs(a / a.sum(1, keepdims=True) @ np.linalg.eigh(np.diag(a.sum(1)) - a)[1][:, ::-1])
    classes = similarity.argmax(1)
    chosen = []
    for v in sorted(range(60), key=lambda v: (classes[v], -round(similarity[v].max(), 9))):
        if not any(classes[u] == classes[v] for u in chosen if u in g[v]):
            chosen.append(v)
    found = seeds(g, 61, "spectral")
    assert found[: len(chosen)] == chosen and sorted(found) == list(range(61)) and found[-1] == 60
    part = call("select_seeds", to_graph(g), "classes", method="spectral")
    assert list(part["class"]) == list(classes[part["node"]] + 1)
    with pytest.raises(GraphDBError, match="60 nodes, and its eigenvectors need"):
        seeds(g, 1, "spectral", max_core=59)


def test_spectral_treats_like_nodes_alike_where_eigenvalues_repeat():
    part = call("select_seeds", to_graph(nx.petersen_graph()), "classes", method="spectral")
    assert len(set(part["class"])) == len(set(part["similarity"])) == 1


def test_compare_seeds_on_the_urv_network(db, data):
    """Reaches from an independent prototype."""
    db.ingest(data / "benchmarks/out.arenas-email", graph="g")
    found = dict(db.sql("SELECT method, reach FROM compare_seeds('g', ['spectral', 'degree'], [0.05], runs := 2000)"))
    assert found == approx({"spectral": 0.190, "degree": 0.172, "random": 0.208}, abs=0.008)


def test_compare_seeds_has_a_row_for_each_setting(karate):
    rows = karate.run(
        "compare_seeds", "karate", methods=["degree"], fractions=[0.1, 1], lambdas=[1, 2], contact="all"
    ).dicts()
    assert [(row["method"], row["ratio"], row["seeds"]) for row in rows] == list(
        product(["degree", "random"], [1, 2], [3, 34])
    )
    assert rows[0]["reach"] < rows[2]["reach"] < rows[1]["reach"] == 1
    assert column(karate, "SELECT reach FROM compare_seeds('karate', [], [0.5], probability := 0)") == [0.5]


@given(graphs(14))
def test_local_scores_equal_their_definitions(g):
    graph = to_graph(g)
    arcs = g.to_directed()
    near = {v: len(nx.single_source_shortest_path_length(g, v, 2)) - 1 for v in g}
    assert list(call("localrank", graph)["score"]) == [sum(near[w] for u in g[v] for w in g[u]) for v in g]
    expected = [10 ** -nx.density(arcs.subgraph(g[v])) * sum(len(g[u]) + 1 for u in g[v]) for v in g]
    assert call("clusterrank", graph)["score"] == approx(expected)
    walk = np.pad(nx.to_numpy_array(g), (0, 1), constant_values=1)
    walk[-1, -1] = 0
    values, vectors = np.linalg.eig((walk / walk.sum(1, keepdims=True)).T)
    steady = vectors[:, values.real.argmax()].real
    assert call("leaderrank", to_graph(g, "weight"))["score"] == approx(
        (steady[:-1] * len(g) + steady[-1]) / steady.sum()
    )


@pytest.mark.parametrize(
    "g",
    [
        *(random_graph(16, 0.17, seed) for seed in range(12)),
        nx.hypercube_graph(3),
        nx.petersen_graph(),
        nx.circular_ladder_graph(3),
        nx.hexagonal_lattice_graph(2, 2),
    ],
)
def test_cycle_ratio_equals_a_count_over_all_cycles(g):
    g = nx.convert_node_labels_to_integers(g)
    cycles = list(nx.simple_cycles(g))
    girth = {v: min((len(c) for c in cycles if v in c), default=0) for v in g}
    shortest = [c for c in cycles if any(girth[v] == len(c) for v in c)]
    both = np.array([[sum(i in c and j in c for c in shortest) for j in g] for i in g])
    assert call("cycle_ratio", to_graph(g))["score"] == approx((both / np.maximum(both.diagonal(), 1)).sum(1))


@pytest.mark.parametrize("n", [20, 130])
def test_nonbacktracking_equals_the_hashimoto_matrix(n):
    g = nx.disjoint_union(nx.barabasi_albert_graph(n, 2, 1), nx.cycle_graph(4))
    arcs = list(g.to_directed().edges)
    values, vectors = np.linalg.eig(np.array([[a[0] == b[1] and a[1] != b[0] for b in arcs] for a in arcs], float))
    expected = np.bincount([v for _, v in arcs], np.abs(vectors[:, values.real.argmax()]))
    assert call("nonbacktracking", to_graph(g))["score"] == approx(expected / np.linalg.norm(expected), abs=1e-8)
    assert not call("nonbacktracking", to_graph(nx.path_graph(5)))["score"].any()
