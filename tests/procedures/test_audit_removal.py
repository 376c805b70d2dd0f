import networkx as nx
import numpy as np
import pytest
from pytest import approx

from graphdb.api import Context
from graphdb.procedures.audit import losses
from graphdb.procedures.audit.effects import effects
from graphdb.procedures.audit.network import AuditedGraph
from graphdb.procedures.audit.ranker import Ranker
from graphdb.progress import Monitor
from helpers import call, load, random_graph, to_graph

# Most of t's rank comes along the only edge of the hub h. f shares its score between t and x.
HUB = "a,h / b,h / c,h / d,h / h,t / f,t / f,x"


def rank_without(g, edges, node):
    rest = g.copy()
    rest.remove_edges_from(edges)
    return nx.pagerank(rest, tol=1e-13, max_iter=1000)[node]


@pytest.mark.parametrize(("element", "columns", "best"), [("edge", "source || target", "ht"), ("node", "node", "h")])
def test_removal_and_search_find_a_nodes_only_edge(db, element, columns, best):
    load(db, HUB, directed=True)
    query = f"SELECT {columns} FROM audit_rank('g', target := 't', k := 1, element := ?, method := ?)"
    assert [db.sql(query, [element, method]).fetchone()[0] for method in ("removal", "search")] == [best, best]


def test_aurora_says_when_it_overlooks_an_edge(db, karate):
    def is_warned(graph, **arguments):
        db.run("audit_rank", graph, monitor=(monitor := Monitor()), k=1, **arguments)
        return any("method := 'removal'" in note for note in monitor.notes)

    load(db, HUB, directed=True)
    assert is_warned("g", target=["t"], direction="raise")
    assert not is_warned("g", target=["t"], method="removal")
    assert not is_warned("g", target=["t"], direction="lower")
    assert not is_warned("karate", target=["34"])


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize(("direction", "best"), [("raise", min), ("lower", max)])
def test_each_pick_is_the_best_of_all_edges_and_its_influence_is_exact(directed, direction, best):
    g = random_graph(16, 0.15, 2, directed)
    target = max(g, key=g.degree)
    rows = call(
        "audit_rank", to_graph(g, "weight"), k=2, target=np.array([target]), method="removal", direction=direction
    )
    picks = [*zip(rows["source"], rows["target"], strict=True)]
    assert len(picks) == 2
    for step in range(2):
        before = rank_without(g, picks[:step], target)
        after = best(rank_without(g, [*picks[:step], edge], target) for edge in g.edges)
        assert (rows["loss"][step], rows["influence"][step]) == approx((after, before - after))


@pytest.mark.parametrize("element", ["node", "subgraph"])
def test_the_influences_of_nodes_add_up_to_the_exact_change(element):
    g = random_graph(20, 0.2, 1, True)
    rows = call("audit_rank", to_graph(g, "weight"), k=3, element=element, target=np.array([7]), method="removal")
    picked = set(rows["node"].tolist())
    gone = [edge for edge in g.edges if len(picked & set(edge)) > (element == "subgraph")]
    assert len(picked) == 3 and 7 not in picked and gone
    assert rows["influence"].sum() == approx(rank_without(g, [], 7) - rank_without(g, gone, 7))


@pytest.mark.parametrize("ranking", ["pagerank", "unnormalized", "symmetric"])
@pytest.mark.parametrize("directed", [False, True])
def test_estimates_are_exact_but_for_feedback(ranking, directed):
    """With so little damping hardly any score comes round again."""
    graph = to_graph(random_graph(12, 0.2, 3, directed), "weight")
    loss = losses.weighted_mean(np.arange(12.0))
    ranker = Ranker(AuditedGraph.plain(graph), Context(), ranking, 1e-5, None, 1e-15)

    def fall(edges):
        return loss(ranker.normalized)[0] - loss(ranker.without(np.flatnonzero(edges)).normalized)[0]

    of_edges, of_nodes = effects(ranker, loss)
    assert of_edges == approx([fall(np.arange(graph.m) == edge) for edge in range(graph.m)], rel=1e-2, abs=1e-9)
    if ranking != "symmetric":  # there, two edges of one node can change the same third edge
        assert of_nodes == approx([fall((graph.source == v) | (graph.target == v)) for v in range(12)], 1e-2, 1e-9)


def test_removal_stops_when_nothing_is_left_to_change(db):
    load(db, "a,b / b,c / c,d", directed=True)
    assert len(db.run("audit_rank", "g", target=["a"], direction="raise", method="removal")) == 0


@pytest.mark.parametrize("weight", [None, "weight"])
def test_removals_are_exact_across_the_solvers_windows(weight):
    g = random_graph(600, 0.006, 1, True)
    rows = call("audit_rank", to_graph(g, weight), k=3, element="node")
    g.remove_edges_from([edge for edge in g.edges if set(edge) & set(rows["node"].tolist())])
    scores = nx.pagerank(g, weight=weight, tol=1e-14, max_iter=1000)
    assert rows["loss"][-1] == approx(sum(score**2 for score in scores.values()), rel=1e-8)
