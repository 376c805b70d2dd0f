import math
import statistics
from itertools import combinations, product

import igraph
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from graphdb.api import Context
from graphdb.errors import LimitError
from graphdb.procedures.common.sets import Sets
from graphdb.procedures.communities import hub_masks
from graphdb.procedures.communities.comparison import similarity
from helpers import call, column, graphs, groups, needs_graph_tool, random_graph, to_graph


def plain_hub_percolation(g, k, strategy, q):
    cliques = [set(c) for c in nx.find_cliques(g) if len(c) >= 3]
    value = {v: sum(v in c for c in cliques) * (g.degree(v, "weight") if strategy == "weighted_mean" else 1) for v in g}
    bar = statistics.median if strategy == "median" else lambda values: q * statistics.mean(values)
    hubs = {v for v in g if value[v] > 0 and value[v] >= bar([value[u] for u in [v, *g[v]]]) - 1e-9}
    seeds = {frozenset(s) for c in cliques for s in combinations(c & hubs, k)}
    blocks = [s | {v for v in g if len(s & set(g[v])) >= 2} for s in seeds]
    hub_sets = {b & hubs for b in blocks}
    maximal = [h for h in hub_sets if not any(h < other for other in hub_sets)]
    return sorted(sorted(set().union(*(b for b in blocks if b & hubs <= h))) for h in maximal), hubs


@given(graphs(40), st.integers(1, 4))
def test_cliques_equal_igraphs(g, min_size):
    expected = igraph.Graph(len(g), list(g.to_undirected().edges)).maximal_cliques(min=min_size)
    assert groups(call("cliques", to_graph(g), min_size=min_size), "clique") == sorted(map(sorted, expected))


def test_cliques_wider_than_a_word():
    g = nx.complete_graph(150)
    g.remove_edges_from([(0, 1), (70, 140), (63, 64), (64, 128), (5, 149)])
    g.add_edges_from((150, v) for v in range(0, 150, 2))
    assert groups(call("cliques", to_graph(g)), "clique") == sorted(map(sorted, nx.find_cliques(g)))


@pytest.mark.parametrize(
    ("procedure", "arguments"), [("cliques", {}), ("cliques", {"min_size": 31}), ("communities", {})]
)
def test_exploding_cliques_are_refused(procedure, arguments):
    with pytest.raises(LimitError, match="max_cliques"):
        call(procedure, to_graph(nx.complete_multipartite_graph(*[3] * 30)), max_cliques=10_000, **arguments)


@given(
    graphs(22, directed=False),
    st.integers(2, 4),
    st.sampled_from([("median", 1), ("mean", 0.5), ("mean", 1), ("weighted_mean", 0.8)]),
)
def test_hub_percolation_equals_a_plain_version(g, k, hubs):
    g.add_edges_from([(len(g) + i, v) for i in range(5) for v in [0, *range(len(g), len(g) + i)]], weight=1)  # twins
    rows = call("communities", to_graph(g, "weight"), k=k, hubs=hubs[0], q=hubs[1])
    expected, expected_hubs = plain_hub_percolation(g, k, *hubs)
    assert groups(rows) == expected
    assert list(rows["is_hub"]) == [node in expected_hubs for node in rows["node"]]


@pytest.mark.parametrize("k", [3, 4])
def test_both_ways_of_hub_percolation_agree_on_many_hubs(k, monkeypatch):
    g = nx.powerlaw_cluster_graph(500, 5, 0.8, seed=k)
    g.add_edges_from(pair for first in range(0, 490, 35) for pair in combinations(range(first, first + 9), 2))
    by_masks = call("communities", to_graph(g), k=k, hubs="mean", q=0.3)
    assert len({*by_masks["node"][by_masks["is_hub"]]}) > 128  # several words of bits
    with pytest.raises(LimitError, match="max_cliques"):
        hub_masks.hub_communities(to_graph(g), Context(), np.ones(500, bool), k, 10)
    monkeypatch.setattr(hub_masks, "MOST_HUBS", 0)
    assert groups(by_masks) == groups(call("communities", to_graph(g), k=k, hubs="mean", q=0.3))


def test_a_large_group_is_not_taken_apart_and_a_tangle_is_refused():
    assert groups(call("communities", to_graph(nx.complete_graph(300)), k=6)) == [list(range(300))]
    with pytest.raises(LimitError, match="lower k"):
        call(
            "communities",
            to_graph(nx.compose(nx.complete_graph(60), nx.Graph((v, v + 60) for v in range(60)))),
            k=6,
            max_cliques=10**5,
        )


@given(graphs(30, directed=False), st.integers(2, 5), st.integers(1, 3))
def test_clique_percolation_and_overlap(g, k, overlap):
    heavy = nx.Graph((u, v) for u, v, w in g.edges(data="weight") if w >= 0.5)
    found = call("communities", to_graph(g, "weight"), method="clique_percolation", k=k, weight_threshold=0.5)
    assert groups(found) == sorted(map(sorted, nx.community.k_clique_communities(heavy, k)))
    cliques = [frozenset(c) for c in nx.find_cliques(g) if len(c) >= k]
    touching = nx.Graph((a, b) for a, b in product(cliques, cliques) if a == b or len(a & b) >= overlap)
    expected = sorted(sorted(frozenset().union(*part)) for part in nx.connected_components(touching))
    assert groups(call("communities", to_graph(g), method="clique_overlap", k=k, overlap=overlap)) == expected


def test_the_karate_club(karate):
    found = karate.sql(
        "SELECT list(node::INT ORDER BY node::INT) FROM communities('karate') GROUP BY community ORDER BY community"
    )
    assert [members for (members,) in found] == [
        [9, 15, 16, 19, 21, 23, 24, 27, 28, 29, 30, 31, 32, 33, 34], [1, 2, 3, 4, 8, 9, 13, 14, 18, 20, 22],
        [1, 5, 6, 7, 11, 17], [3, 9, 33], [25, 26, 32],
    ]  # fmt: skip
    summary = karate.sql(
        "SELECT communities, mean_overlap, left_out_share FROM communities('karate', part := 'summary')"
    )
    assert summary.fetchone() == approx((5, 38 / 34, 2 / 34))


@needs_graph_tool
def test_cond_mat(db):
    db.ingest("collection:cond-mat-2005", graph="g")
    assert column(db, "SELECT largest FROM communities('g', part := 'summary')") == [251]
    (share,) = column(db, "SELECT hub_share FROM communities('g', hubs := 'mean', q := 0.5, part := 'summary')")
    assert share / column(db, "SELECT avg((score > 0)::INT) FROM degree('g')")[0] == approx(0.347, abs=0.0005)


@pytest.mark.parametrize("method", ["leiden", pytest.param("sbm", marks=needs_graph_tool)])
@pytest.mark.parametrize("size", [15, 40])
def test_partitions_recover_planted_groups_and_repeat(method, size):
    graph = to_graph(nx.planted_partition_graph(4, size, 0.8, 0.02, seed=1))
    found = groups(call("communities", graph, method=method))
    assert found == [list(range(i, i + size)) for i in range(0, 4 * size, size)]


def test_leiden_is_as_good_as_louvain_and_uses_weights():
    g = nx.powerlaw_cluster_graph(1500, 3, 0.5, seed=1)
    found = groups(call("communities", to_graph(g), method="leiden"))
    assert (
        nx.community.modularity(g, found)
        > nx.community.modularity(g, nx.community.louvain_communities(g, seed=0)) - 0.01
    )
    assert found == groups(call("communities", to_graph(g), method="leiden"))
    square = nx.Graph([(0, 1, {"w": 1}), (1, 2, {"w": 9}), (2, 3, {"w": 1}), (3, 0, {"w": 9})])
    assert groups(call("communities", to_graph(square, "w"), method="leiden")) == [[0, 3], [1, 2]]


@pytest.mark.parametrize("directed", [False, True])
def test_profiles_equal_plain_counts(db, directed):
    g = random_graph(24, 0.25, 2, directed)
    nx.set_node_attributes(g, {v: v * v % 5 for v in g if v % 7}, "age")
    db.ingest(g, graph="g")
    cover = {"a": range(12), "b": range(8, 24), "c": [3]}
    rows = (
        "SELECT * FROM (VALUES " + ", ".join(f"('{c}', {v})" for c in cover for v in cover[c]) + ") t(community, node)"
    )
    overall = nx.pagerank(g, weight=None, tol=1e-14)
    for row in db.run("community_profile", "g", communities=rows, attribute="age").dicts():
        inner = g.subgraph(cover[row["community"]])
        local = nx.pagerank(inner, weight=None, tol=1e-14, max_iter=999)
        ages = list(nx.get_node_attributes(inner, "age").values())
        signs = [
            np.sign(round(overall[u] - overall[v], 10) * round(local[u] - local[v], 10))
            for u, v in combinations(inner, 2)
        ]
        assert (row["size"], row["edges"], row["density"] or 0) == (len(inner), inner.size(), approx(nx.density(inner)))
        assert row["gamma"] == (approx(sum(signs) / np.abs(signs).sum()) if signs else None)
        assert row["commonest_share"] == approx(ages.count(int(row["commonest"])) / len(ages))
        assert int(row["commonest"]) in statistics.multimode(ages) and row["spread"] == approx(np.std(ages))


def plain_similarity(xs, ys, n):
    def h(count):
        return -count / n * math.log2(count / n) if count else 0

    def left(x, others):
        own = h(len(x)) + h(n - len(x))
        cells = [
            (h(len(x & y)), h(n - len(x | y)), h(len(x - y)), h(len(y - x)), h(len(y)) + h(n - len(y))) for y in others
        ]
        return min([own] + [a + b + c + d - of_y for a, b, c, d, of_y in cells if a + b > c + d]) / own

    sides = ((xs, ys), (ys, xs))
    f1 = np.mean([np.mean([max(2 * len(x & y) / (len(x) + len(y)) for y in b) for x in a]) for a, b in sides])
    return 1 - np.mean([np.mean([left(x, b) for x in a]) for a, b in sides]), f1


covers = st.lists(
    st.sets(st.integers(0, 59), min_size=1, max_size=6) | st.just(set(range(20, 60))), min_size=1, max_size=6
)


@given(covers, covers)
def test_similarity_equals_the_definitions(xs, ys):
    first, second = (
        Sets.of_sizes([len(one) for one in cover], [v for one in cover for v in sorted(one)]) for cover in (xs, ys)
    )
    assert similarity(first, second, 60) == approx(plain_similarity(xs, ys, 60))
    assert similarity(first, first, 60) == approx((1, 1))
