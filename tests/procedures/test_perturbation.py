from collections import Counter

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from graphdb import UsageError
from graphdb.api import Graph
from graphdb.procedures.scores.perturbation import Perturbation
from helpers import call, graphs, in_order, random_graph, to_graph


def pairs(graph):
    return dict(
        zip(zip(graph.source.tolist(), graph.target.tolist(), strict=True), graph.weights_or_ones(), strict=True)
    )


@given(graphs(), st.sampled_from(["er", "cl"]), st.booleans())
def test_a_sample_is_a_simple_sorted_graph_with_the_stated_edits(g, model, aware):
    graph = to_graph(g, "weight")
    sample = Perturbation(0.2, 0.3, model, aware).sample(graph, 0, 1)
    old = pairs(graph)
    new = pairs(sample)
    assert list(new) == sorted(new) and len(new) == sample.m
    assert all(u != v and (graph.directed or u < v) for u, v in new)
    assert all(weight >= 0 for weight in new.values())
    if not aware:
        assert len(old.keys() - new.keys()) == round(0.3 * graph.m)
        assert len(new.keys() - old.keys()) <= round(0.2 * graph.m)
        for u, v in new.keys() - old.keys():
            assert new[u, v] in ([weight for edge, weight in old.items() if u in edge or v in edge] or old.values())


@pytest.mark.parametrize("model", ["er", "cl"])
def test_edges_are_drawn_with_the_models_odds(model):
    g = nx.lollipop_graph(4, 4)
    graph = to_graph(g)

    def odds(u, v):
        return g.degree[u] * g.degree[v] if model == "cl" else 1

    samples = [pairs(Perturbation(0.1, 0.1, model, False).sample(graph, 0, i)).keys() for i in range(5000)]
    for candidates, changed in (
        (g.edges, lambda s: pairs(graph).keys() - s),
        (nx.non_edges(g), lambda s: s - pairs(graph).keys()),
    ):
        candidates = [tuple(sorted(edge)) for edge in candidates]
        counts = Counter(edge for sample in samples for edge in changed(sample))
        expected = np.array([odds(*edge) for edge in candidates])
        assert [counts[edge] / 5000 for edge in candidates] == approx(expected / expected.sum(), abs=0.015)


def test_weight_aware_edits_move_weights_by_one_standard_deviation():
    triangle = Graph.from_edges(3, [0, 0, 1], [1, 2, 2], [10.0, 11.0, 12.0])
    for add, delete in ((1, 0), (0, 1)):
        steps = (
            Perturbation(add, delete, "er", True).sample(triangle, 0, 0).weights - triangle.weights
        ) / triangle.weights.std()
        assert steps == approx(np.round(steps)) and steps.sum() == approx(3 * (add - delete))


def test_the_result_is_the_mean_of_networkx_scores_over_the_samples():
    graph = to_graph(random_graph(30, 0.2, 3))
    scores = []
    for number in range(20):
        g = nx.empty_graph(30)
        g.add_edges_from(pairs(Perturbation(0.1, 0.2, "er", False).sample(graph, 7, number)))
        scores.append(in_order(nx.pagerank(g, 0.5, tol=1e-13)))
    found = call(
        "perturb_combine", graph, seed=7, score="pagerank", samples=20, delete_rate=0.2, options={"damping": 0.5}
    )
    assert found["score"] == approx(np.mean(scores, axis=0))
    assert found["stddev"] == approx(np.std(scores, axis=0, ddof=1), rel=1e-5)


def test_refusals(karate):
    with pytest.raises(UsageError, match="did you mean 'kcore'"):
        karate.run("perturb_combine", "karate", score="kcor")
    with pytest.raises(UsageError, match="needs weights that differ"):
        karate.run("perturb_combine", "karate", weight_aware=True)
