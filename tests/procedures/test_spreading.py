import random

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from pytest import approx

from graphdb.api import Graph
from graphdb.procedures.common.reach import condense, reach_totals, strong_components
from graphdb.procedures.common.streams import new_stream
from helpers import call, graphs, needs_graph_tool, random_graph, to_graph


def plain_sir(g, sources, beta, gamma, one_contact, rng):
    """The step at which each node falls ill, with a draw for every try."""
    when = dict.fromkeys(sources, 0)
    ill = list(sources)
    step = 0
    while ill:
        step = step + 1
        new = []
        for node in ill:
            tried = list(g[node])
            for other in rng.sample(tried, 1) if one_contact and tried else tried:
                if rng.random() < beta and other not in when:
                    when[other] = step
                    new.append(other)
        ill = [node for node in ill if rng.random() >= gamma] + new
    return when


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize(("contact", "beta", "gamma"), [("all", 0.15, 0.6), ("one", 0.7, 0.3)])
def test_sir_agrees_with_a_plain_simulation(directed, contact, beta, gamma):
    g = random_graph(25, 0.15, 2, directed)
    rng = random.Random(0)
    plain = [plain_sir(g, [0, 1], beta, gamma, contact == "one", rng) for _ in range(4000)]
    arguments = {"sources": np.array([0, 1]), "beta": beta, "gamma": gamma, "contact": contact, "runs": 40_000}
    curve, nodes, summary = (call("sir", to_graph(g), part, **arguments) for part in (None, "nodes", "summary"))
    sizes = [len(one) for one in plain]
    assert summary["total"] == approx(np.mean(sizes), abs=4 * np.std(sizes) / 4000**0.5)
    assert summary["stderr"] == approx(np.std(sizes) / 200, rel=0.1)
    assert curve["total"][-1] == approx(summary["total"])
    by_step = np.bincount([step for one in plain for step in one.values()]) / 4000
    assert curve["infected"][:5] == approx(by_step[:5], abs=0.1)
    assert nodes["probability"] == approx([np.mean([v in one for one in plain]) for v in g], abs=0.035)


def test_certain_and_impossible_infection():
    path = to_graph(nx.path_graph(5))
    first = np.array([0])
    assert list(call("sir", path, sources=first, beta=1.0)["total"]) == [1, 2, 3, 4, 5]
    assert list(call("sir", path, sources=first, beta=0.0)["total"]) == [1]
    assert list(call("sir", path, sources=first, beta=1.0, max_steps=2)["total"]) == [1, 2, 3]
    assert list(call("sir", path, sources=np.array([0, 2]), beta=1.0, separately=True)["infected"]) == [
        1,
        1.5,
        1.5,
        0.5,
        0.5,
    ]


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("gamma", [0.3, 1.0])
def test_influence_agrees_with_direct_simulation(directed, gamma):
    graph = to_graph(random_graph(30, 0.1, 5, directed))
    found = call("influence", graph, beta=0.2, gamma=gamma, runs=20_000)
    for node in range(graph.n):
        direct = call("sir", graph, "summary", 1, sources=np.array([node]), beta=0.2, gamma=gamma, runs=5000)
        assert abs(found["score"][node] - direct["total"]) <= 4 * np.hypot(found["stderr"][node], direct["stderr"])


def test_influence_of_one_arc_is_exact_in_the_mean():
    found = call("influence", Graph.from_edges(2, [0], [1], directed=True), beta=0.3, gamma=0.4, runs=100_000)
    assert found["score"] == approx([1 + 0.3 / (1 - 0.7 * 0.6), 1], abs=0.006)


@given(graphs(40))
def test_certain_infection_reaches_the_descendants(g):
    assert list(call("influence", to_graph(g), beta=1.0, runs=1)["score"]) == [len(nx.descendants(g, v)) + 1 for v in g]


def test_the_estimate_for_long_reach_is_unbiased():
    lattice = nx.convert_node_labels_to_integers(nx.DiGraph(nx.grid_2d_graph(12, 12).edges))
    start, neighbors, _ = to_graph(lattice).outgoing
    component, first, members = strong_components(start, neighbors)
    dag = condense(start, neighbors, component, first, members)
    estimates = np.array(
        [reach_totals(new_stream(0, i), *dag, first, np.ones(144), -1, False)[component] for i in range(2000)]
    )
    assert estimates.std(axis=0).max() > 1
    assert estimates.mean(axis=0) == approx([len(nx.descendants(lattice, v)) + 1 for v in lattice], rel=0.03)
    exposures = np.array(
        [reach_totals(new_stream(0, i), *dag, first, np.full(144, 0.01), -1, True)[component] for i in range(2000)]
    )
    assert np.exp(-exposures).mean(axis=0) == approx(
        [np.exp(-0.01 * (len(nx.descendants(lattice, v)) + 1)) for v in lattice], abs=0.012
    )


@needs_graph_tool
def test_epidemic_models_on_exact_cases():
    path = to_graph(nx.path_graph(4))
    first = np.array([0])
    common = {"sources": first, "beta": 1.0, "steps": 4, "runs": 2}
    assert list(call("epidemic", path, model="si", **common)["infected"]) == [1, 2, 3, 4, 4]
    seir = call("epidemic", path, model="seir", gamma=0.0, epsilon=1.0, **common)
    assert (list(seir["exposed"]), list(seir["infected"])) == ([0, 1, 0, 1, 0], [1, 1, 2, 2, 3])
    alone = {"sources": first, "beta": 0.0, "steps": 2, "runs": 1500}
    assert call("epidemic", path, model="sis", gamma=0.5, **alone)["infected"] == approx([1, 0.5, 0.25], abs=0.05)
    assert call("epidemic", path, model="sirs", gamma=1.0, mu=0.3, **alone)["recovered"] == approx(
        [0, 1, 0.7], abs=0.05
    )
    arc = Graph.from_edges(3, [0, 2], [1, 0], [2.0, 9.0], directed=True)
    assert call("epidemic", arc, model="si", sources=first, beta=0.5, steps=1, runs=1500)["infected"][1] == approx(
        1.75, abs=0.05
    )


@pytest.mark.parametrize(("total", "size"), [(1, 5), (10, 3), (1000, 7), (10_001, 2)])
def test_a_sum_over_chunks_takes_every_sample_once(total, size):
    from graphdb.api import Context
    from graphdb.procedures.common.sampling import sum_over_chunks

    def counted(span):
        assert 0 < span[1] - span[0] <= size
        return np.bincount(np.arange(*span), minlength=total)

    assert sum_over_chunks(Context(), "", counted, total, size).tolist() == [1] * total
