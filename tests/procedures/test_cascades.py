from itertools import product

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest
from pytest import approx

from graphdb import GraphDBError
from graphdb.api import Graph
from helpers import call, column, load, random_graph, to_graph


def with_probabilities(g, most=1.0):
    graph = to_graph(g, "weight")
    return Graph(
        graph.names, graph.source, graph.target, graph.directed, edge_columns={"p": pa.array(graph.weights * most / 3)}
    )


def matrix(graph):
    return graph.with_weights(graph.edge_column("p").to_numpy()).matrix().toarray()


def enumerated(graph, prior, model):
    """Every set of live arcs, with its probability."""
    w = matrix(graph)
    exact = np.zeros(graph.n)
    if model == "ic":
        choices = [[([(u, v)], w[u, v]), ([], 1 - w[u, v])] for u, v in zip(*np.nonzero(w), strict=True)]
    else:
        choices = [
            [([(u, v)], w[u, v]) for u in np.flatnonzero(w[:, v])] + [([], 1 - w[:, v].sum())] for v in range(graph.n)
        ]
    for outcome in product(*choices):
        live = nx.DiGraph([arc for arcs, _ in outcome for arc in arcs])
        live.add_nodes_from(range(graph.n))
        exact += np.prod([p for _, p in outcome]) * np.array(
            [1 - np.prod(1 - prior[[v, *nx.ancestors(live, v)]]) for v in range(graph.n)]
        )
    return exact


def weighted(edges, kind):
    return kind([(u, v, {"weight": 0.6 + (3 * u + v) % 5 * 0.6}) for u, v in edges])


PRIOR = np.array([0.3, 0, 1, 0.1, 0.05])
LOOPY = [
    weighted([(0, 1), (1, 2), (2, 3), (3, 1), (3, 4), (4, 3), (0, 4), (4, 0)], nx.DiGraph),
    weighted([(0, 1), (1, 3), (0, 3), (3, 4), (2, 4)], nx.Graph),
]
TREES = [
    weighted([(0, 1), (1, 0), (2, 1), (1, 3), (3, 1), (3, 4)], nx.DiGraph),
    weighted([(0, 1), (1, 2), (1, 3), (3, 4)], nx.Graph),
]


@pytest.mark.parametrize("g", LOOPY, ids=["directed", "undirected"])
@pytest.mark.parametrize("model", ["ic", "lt"])
def test_simulations_converge_to_exact_enumeration(g, model):
    graph = with_probabilities(g, 1 if model == "ic" else 0.33)
    exact = enumerated(graph, PRIOR, model)
    found = {
        method: call("cascade", graph, prior=PRIOR, probability="p", model=model, method=method, runs=200_000)
        for method in ("complete", "edge")
    }
    for rows in found.values():
        assert np.all(np.abs(rows["probability"] - exact) <= 4 * rows["stderr"] + 1e-9)
    assert np.all(found["edge"]["stderr"] <= found["complete"]["stderr"] * 1.02)
    assert found["edge"]["stderr"].sum() < 0.95 * found["complete"]["stderr"].sum()


def test_standard_errors_are_the_spread_between_seeds():
    graph = with_probabilities(LOOPY[0])
    for method in ("complete", "edge"):
        runs = [
            call("cascade", graph, "summary", seed, prior=PRIOR, probability=0.3, method=method, runs=100)
            for seed in range(200)
        ]
        assert np.std([one["total"] for one in runs]) == approx(np.mean([one["stderr"] for one in runs]), rel=0.15)


@pytest.mark.parametrize("g", TREES, ids=["directed", "undirected"])
@pytest.mark.parametrize("model", ["ic", "lt"])
def test_message_passing_is_exact_on_trees(g, model):
    graph = with_probabilities(g, 1 if model == "ic" else 0.33)
    found = call("cascade", graph, prior=PRIOR, probability="p", model=model, method="message_passing")
    assert found["probability"] == approx(enumerated(graph, PRIOR, model), abs=1e-9)


@pytest.mark.parametrize("directed", [False, True])
def test_the_heuristics_follow_their_formulas(directed):
    graph = with_probabilities(random_graph(20, 0.25, 1, directed), 0.1)
    w = matrix(graph)
    prior = np.random.default_rng(0).uniform(0, 0.2, 20)

    def without(u, v):
        return 1 - (1 - prior[u]) * np.prod([1 - w[z, u] * prior[z] for z in range(20) if z != v])

    two_steps = [1 - (1 - prior[v]) * np.prod([1 - w[u, v] * without(u, v) for u in range(20)]) for v in range(20)]
    assert call("cascade", graph, prior=prior, probability="p", method="neighborhood")["probability"] == approx(
        two_steps
    )
    linear = np.linalg.solve(np.eye(20) - w.T, prior)
    assert call("cascade", graph, prior=prior, probability="p", method="linear")["probability"] == approx(linear)
    with pytest.raises(GraphDBError, match="diverges"):
        call("cascade", graph, prior=prior, probability=0.5, method="linear")


def test_the_weighted_cascade_rule(db):
    load(db, "a,c,1 / b,c,3", directed=True, weight=3)
    query = "SELECT probability FROM cascade('g', sources := ['a'], method := 'message_passing' {}) WHERE node = 'c'"
    assert column(db, query.format("")) + column(db, query.format(", weight := 'weight'")) == approx([0.5, 0.25])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"prior": {"a": 1.5}}, "Node 'a' has prior 1.5"),
        ({"sources": ["a"], "probability": "weight"}, "Edge 'b' → 'c' has weight 3"),
        ({"sources": ["a"], "probability": -0.1}, "from 0 to 1"),
        ({"sources": ["a"], "probability": "wieght"}, "did you mean 'weight'"),
        ({"sources": ["a"], "probability": 0.6, "model": "lt"}, "into 'c' add up to 1.2"),
        ({"prior": "SELECT 'a', unnest([0.1, 0.2])"}, "more than one value"),
        ({"prior": {"zed": 0.1}}, "No node of prior"),
        ({}, "prior or sources"),
    ],
)
def test_refusals(db, arguments, message):
    load(db, "a,c,1 / b,c,3", directed=True, weight=3)
    with pytest.raises(GraphDBError, match=message):
        db.run("cascade", "g", **arguments)


def planted(db, formula, g=None, **truth):
    """Two snapshots with attributes, and the first one's outcomes under the planted probabilities."""
    rng = np.random.default_rng(0)
    for label in ("now", "later"):
        edges = np.array((g or nx.gnm_random_graph(1500, 2200, rng.integers(99).item(), True)).edges)
        size = len(edges)
        rows = {
            "source": edges[:, 0],
            "target": edges[:, 1],
            "a": rng.random(size),
            "b": rng.random(size),
            "kind": rng.choice(["x", "y"], size),
        }
        db.ingest(
            rows
            | {"big": np.exp(rng.normal(9, 2, size)), "gaps": pa.array(rng.random(size), mask=rng.random(size) < 0.3)},
            graph="g",
            directed=True,
            snapshot=label,
        )
    db.ingest({"node": range(1500), "own": rng.uniform(0, 0.3, 1500), "age": rng.random(1500)}, graph="g", nodes=True)
    db.sql(
        f"ALTER TABLE g_edges ADD COLUMN p DOUBLE; UPDATE g_edges SET p = {formula} FROM g_nodes WHERE node = target"
    )
    db.run(
        "cascade",
        "g",
        snapshot="now",
        prior="own",
        probability="p",
        save_as="truth",
        **{"method": "message_passing"} | truth,
    )
    return {"snapshot": "now", "prior": "own", "observed": "SELECT node, probability FROM truth"}


def edge_error(db, table="g_fit_cascade_edges"):
    return column(
        db, f"SELECT sqrt(avg((p - probability) ** 2)) FROM {table} JOIN g_edges USING (snapshot, source, target)"
    )[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "arguments", "error"),
    [
        ("0.1 + 0.3 * a - 0.1 * age", {"features": ["a", "b", "target.age"]}, 1e-4),
        ("0.5 * (a - 0.5) ** 2 + 0.2 * (kind = 'x')::INT", {"features": ["a", "kind"], "degree": 2}, 1e-4),
        ("(0.2 + a) * (0.6 - 0.5 * b)", {"features": ["a", "b"], "combine": "product"}, 1e-3),
        ("coalesce(0.3 * gaps, 0.5)", {"features": ["gaps"]}, 1e-4),
        ("0.04 * ln(1 + big / 8000)", {"features": ["big"]}, 2e-3),
        ("a / 3", {"features": ["a", "b"], "cap": 1 / 3}, 1e-3),
        ("0.1 + 0.3 * a", {"features": ["a", "b"], "optimizer": "swarm"}, 0.03),
        ("a / 3", {"features": ["a", "b"], "optimizer": "swarm", "cap": 1 / 3}, 0.02),
        ("0.02 + 0.05 * a", {"features": ["a"], "method": "neighborhood"}, 2e-3),
        ("0.02 + 0.05 * a", {"features": ["a"], "method": "linear"}, 0.015),
        ("0.1 + 0.3 * a", {"features": ["a"], "method": "edge", "runs": 200}, 0.01),
    ],
)
def test_planted_probabilities_are_recovered_and_carry_to_a_later_snapshot(db, formula, arguments, error):
    db.run("fit_cascade", "g", **planted(db, formula), **arguments)
    assert edge_error(db) < error
    fit, constant, prior = column(db, "SELECT holdout_rmse FROM g_fit_cascade_fit")
    assert fit < constant < prior
    db.run("cascade", "g", snapshot="later", prior="own", fit="g_fit_cascade", method="neighborhood")
    assert edge_error(db, "g_cascade_edges") < 3 * error


def test_a_clustered_graph_is_finished_by_simulation(db):
    g = nx.relaxed_caveman_graph(100, 6, 0.05, seed=1).to_directed()
    known = planted(db, "0.1 + 0.3 * a", g, method="edge", runs=3000)
    db.run("fit_cascade", "g", **known, features=["a"], method="message_passing")
    by_messages = edge_error(db)
    assert "complete simulation" in " ".join(db.run("fit_cascade", "g", **known, features=["a"]).notes)
    assert edge_error(db) < min(0.01, by_messages / 2)


def test_the_fit_says_when_the_network_adds_nothing_and_how_features_were_read(db):
    known = planted(db, "0") | {
        "observed": "SELECT node, hash(node, i) % 1000 < own * 1000 FROM g_nodes, range(3) t(i)"
    }
    notes = " ".join(
        db.run("fit_cascade", "g", **known, features=["big", "kind", "gaps", "count", "same_community", "share"]).notes
    )
    for words in (
        "no clear gain",
        "big has a heavy tail",
        "kind is categorical",
        "gaps is missing on",
        "count is the same",
    ):
        assert words in notes
    assert set(column(db, "SELECT round(observed * 3, 9) FROM g_fit_cascade_nodes")) <= {0, 1, 2, 3}
    assert column(db, "SELECT sum(abs(coefficient)) FROM g_fit_cascade") == approx([1])


def test_a_fit_on_a_handful_of_outcomes_says_so(karate):
    observed = {str(node): node in (2, 3) for node in range(1, 35)}
    notes = karate.run("fit_cascade", "karate", sources=["1"], observed=observed, holdout=0).notes
    assert any(note.startswith("Only 2 of the nodes") for note in notes)


def test_shares_and_shared_communities_as_features(db):
    known = planted(db, "0.1 + 0.3 * (source::INT % 2 = target::INT % 2)::INT")
    db.run(
        "fit_cascade",
        "g",
        **known,
        features=["same_community"],
        communities="SELECT node::INT % 2 AS community, node FROM g_nodes",
    )
    assert edge_error(db) < 1e-4
    load(db, "a,c,1,2020 / a,c,5,2021 / b,c,2,2021", graph="h", directed=True, weight=3, time=4, every="year")
    merged = "SELECT probability FROM cascade('h', snapshot := 'all', sources := ['a'], probability := 'share', part := 'edges')"
    assert column(db, merged) == approx([0.75, 0.25])


def test_scores_equal_plain_counts():
    rng = np.random.default_rng(0)
    predicted = np.round(rng.random(400), 2)
    observed = (rng.random(400) < predicted).astype(float)
    prior = (np.arange(400) >= 300).astype(float)
    rows = call("score_prediction", Graph.from_edges(400, [], []), predicted=predicted, observed=observed, prior=prior)
    found = dict(zip(rows["metric"], rows["value"], strict=True))
    x = predicted[:300]
    y = observed[:300]
    wins = (np.sign(x[y == 1, None] - x[y == 0]) + 1) / 2
    error = np.sqrt(wins.mean(1).var(ddof=1) / wins.shape[0] + wins.mean(0).var(ddof=1) / wins.shape[1])
    assert (found["nodes"], found["rmse"]) == (300, approx(np.sqrt(np.mean((x - y) ** 2))))
    assert (found["auc"], found["gini"], found["auc_low"]) == approx(
        (wins.mean(), 2 * wins.mean() - 1, wins.mean() - 1.96 * error)
    )
    shuffled = [y[np.lexsort((rng.random(300), -x))][:30].mean() for _ in range(2000)]
    assert found["lift_10"] == approx(np.mean(shuffled) / y.mean(), rel=0.005)
