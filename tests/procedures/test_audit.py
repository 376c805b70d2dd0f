from dataclasses import replace

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest
from pytest import approx

from graphdb import GraphDBError
from graphdb.api import Graph
from helpers import call, column, in_order, load, needs_graph_tool, random_graph, to_graph

N = 9
WEIGHTS = np.arange(N) % 3 - 0.5
ENTRIES = pa.table({"u": [0, 1, 2, 2], "v": [0, 2, 1, 3], "value": [2.0, 1.0, 0.5, -1.0]})
M = np.zeros((N, N))
M[ENTRIES["u"], ENTRIES["v"]] = ENTRIES["value"]
LOSSES = {
    "l2": ({}, lambda r, own: r @ r),
    "lp": ({"p": 4.0}, lambda r, own: np.linalg.norm(r, 4)),
    "softmax": ({}, lambda r, own: np.log(np.exp(r).sum())),
    "energy": ({"matrix": ENTRIES}, lambda r, own: own @ M @ own),
    "weighted_mean": ({"loss_weights": WEIGHTS}, lambda r, own: WEIGHTS @ own),
}


def dense_ranking(w, ranking, c, e):
    out = w.sum(1, keepdims=True)
    into = w.sum(0, keepdims=True)
    if ranking == "pagerank":
        w = np.where(out > 0, w / np.where(out > 0, out, 1), e)
    elif ranking == "symmetric":
        w = w / np.sqrt(np.where(out * into > 0, out * into, 1))
    return np.linalg.solve(np.eye(len(w)) - c * w.T, (1 - c) * e)


def both_ways(u, v, directed):
    return [(u, v)] if directed else [(u, v), (v, u)]


def example(kind, directed):
    """A graph and its arguments; and, built by hand, each link's weight and arcs, and the user's node behind each row."""
    g = random_graph(N, 0.3, 3, directed)
    graph = to_graph(g, "weight")
    arguments = {}
    edges = sorted(g.edges(data="weight"))
    if kind == "plain":
        return graph, arguments, [(w, both_ways(u, v, directed)) for u, v, w in edges], list(range(N))
    if kind == "attributed":
        graph = replace(
            graph,
            node_columns={"c": pa.array(["xy"[v % 2] for v in g])},
            edge_columns={"t": pa.array([i % 2.0 for i in range(len(edges))])},
        )
        top = N + len(edges)
        links = [
            (w, both_ways(u, N + i, directed) + both_ways(N + i, v, directed)) for i, (u, v, w) in enumerate(edges)
        ]
        links += [(1, both_ways(v, top + v % 2, False)) for v in g] + [
            (1, both_ways(N + i, top + 2, False)) for i in range(1, len(edges), 2)
        ]
        return graph, {"attributes": ["c", "t"]}, links, [*range(N), *[-1] * (len(edges) + 3)]
    layers = {"a": g, "b": random_graph(N, 0.2, 4, directed), "c": random_graph(N, 0.15, 5, directed)}
    copies = [(name, v) for name, layer in layers.items() for v in layer if layer.degree[v]]
    main = [("a", "b", 0.7), ("b", "c", 0.4)]
    within = [
        (w, both_ways(copies.index((name, u)), copies.index((name, v)), directed))
        for name, layer in layers.items()
        for u, v, w in layer.edges(data="weight")
    ]
    across = [
        (
            w,
            [
                arc
                for v in g
                if {(x, v), (y, v)} <= set(copies)
                for arc in both_ways(copies.index((x, v)), copies.index((y, v)), False)
            ],
        )
        for x, y, w in main
    ]
    graph = replace(graph, layers={name: to_graph(layer, "weight") for name, layer in layers.items()})
    arguments = {"layer": "x", "coupling": 1.0, "main": pa.table(list(zip(*main, strict=True)), names=["x", "y", "w"])}
    if kind == "main":
        return graph, arguments | {"element": "main"}, across + within, [v for _, v in copies]
    single = [(w, both_ways(u, v, directed)) for w, arcs in across for u, v in arcs if directed or u < v]
    return graph, arguments, sorted(within + single, key=lambda link: link[1][0]), [v for _, v in copies]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["plain", "attributed", "layers", "main"])
@pytest.mark.parametrize("ranking", ["pagerank", "unnormalized", "symmetric"])
@pytest.mark.parametrize("directed", [False, True])
def test_gradients_equal_finite_differences_and_changes_are_exact(kind, ranking, directed):
    graph, arguments, links, original = example(kind, directed)
    original = np.array(original)
    c = 0.04 if ranking == "unnormalized" else 0.85
    for i, (name, (options, f)) in enumerate(LOSSES.items()):
        sources = np.array([1, 2]) if i % 2 else None
        e = np.ones(len(original)) if sources is None else np.isin(original, sources) * 1.0

        def loss(steps, normalize=False, e=e, f=f):
            w = np.zeros((len(original), len(original)))
            for link, (weight, arcs) in enumerate(links):
                w[tuple(zip(*arcs, strict=True))] = weight + steps.get(link, 0)
            r = dense_ranking(w, ranking, c, e / e.sum())
            r = r / r.sum() if normalize else r
            return f(r, np.bincount(original + 1, r, N + 1)[1:])

        given = (
            arguments
            | options
            | {"ranking": ranking, "loss": name, "damping": c, "sources": sources, "tolerance": 1e-13}
        )
        rows = call("audit_rank", graph, "edges", **given)
        count = len(rows["gradient"])
        assert count == (2 if kind == "main" else len(links))
        assert rows["gradient"] == approx(
            [(loss({j: 1e-5}) - loss({j: -1e-5})) / 2e-5 for j in range(count)], rel=1e-4, abs=1e-9
        )
        assert rows["influence"] == approx(rows["gradient"] * [weight for weight, _ in links[:count]])
        best = int(np.abs(rows["influence"]).round(13).argmax())
        assert call("audit_rank", graph, k=1, **given)["change"] == approx(
            [abs(loss({best: -links[best][0]}, True) - loss({}, True))]
        )


@pytest.mark.parametrize(
    ("element", "picks", "change"),
    [
        ("edge", [("33", "34"), ("1", "3"), ("1", "2"), ("32", "34"), ("3", "33")], 8.356808e-4),
        ("node", [("34",), ("1",), ("33",), ("3",), ("2",)], 1.958846e-3),
        ("subgraph", {("1",), ("2",), ("3",), ("33",), ("34",)}, 7.733841e-4),
    ],
)
def test_the_karate_club(karate, element, picks, change):
    rows = karate.run("audit_rank", "karate", element=element, k=5, ranking="unnormalized").fetchall()
    assert type(picks)(row[2:-3] for row in rows) == picks and rows[-1][-2] == approx(change, rel=1e-6)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("element", ["edge", "node", "subgraph"])
@pytest.mark.parametrize(
    "method", ["aurora", "random", "degree", "pagerank", pytest.param("hits", marks=needs_graph_tool)]
)
def test_the_loss_is_that_of_pagerank_after_the_removals(directed, element, method):
    g = random_graph(30, 0.15, 1, directed)
    rows = call(
        "audit_rank",
        to_graph(g, "weight"),
        element=element,
        k=4,
        method=method,
        target=np.array([7]),
        sources=np.array([0, 1]),
    )
    picked = rows.get("node", np.zeros(0)).tolist()
    assert not {0, 1, 7} & set(picked)
    if method == "degree" and picked:
        assert picked == sorted(set(g) - {0, 1, 7}, key=lambda v: -g.degree[v])[:4]
    for step in range(4):
        if element == "edge":
            g.remove_edge(rows["source"][step], rows["target"][step])
        else:
            g.remove_edges_from(
                [edge for edge in g.edges if len(set(edge) & set(picked[: step + 1])) > (element == "subgraph")]
            )
        assert rows["loss"][step] == approx(
            nx.pagerank(g, personalization={0: 1, 1: 1}, tol=1e-14, max_iter=999)[7], abs=1e-8
        )


def test_a_target_has_edges_that_raise_it_and_edges_that_lower_it(db):
    load(db, "a,t / a,x / t,a / x,y / y,x", directed=True)
    query = "SELECT source, target, influence > 0 FROM audit_rank('g', target := 't', k := 1, direction := ?)"
    assert (db.sql(query, ["raise"]).fetchall(), db.sql(query, ["lower"]).fetchall()) == (
        [("a", "t", True)],
        [("a", "x", False)],
    )
    assert column(db, "SELECT score FROM audit_rank('g', part := 'nodes')") == approx(
        column(db, "SELECT score FROM pagerank('g')")
    )


def test_an_acyclic_graph_has_an_unnormalised_ranking():
    scores = call("audit_rank", Graph.from_edges(3, [0, 1], [1, 2], directed=True), "nodes", ranking="unnormalized")[
        "score"
    ]
    assert scores / scores[0] == approx([1, 1.5, 1.75])


def test_attributes_come_back_by_name_and_can_be_filtered(db):
    db.ingest({"source": list("aab"), "target": list("bcc"), "via": ["rail", "rail", "air"]}, graph="g", directed=True)
    db.ingest({"node": list("abc"), "big": [1, 0, 1], "land": list("xxy")}, graph="g", nodes=True)
    query = "FROM audit_rank('g', attributes := ['*', 'via'], element := ?, kinds := [?], direction := 'both', k := 99)"
    assert sorted(row["node"] for row in db.sql(query, ["node", "node_attribute"]).dicts()) == [
        "big",
        "land = x",
        "land = y",
    ]
    links = {(row["source"], row["target"]) for row in db.sql(query, ["edge", "edge_attribute"]).dicts()}
    assert links == {("a → b", "via = rail"), ("a → c", "via = rail"), ("b → c", "via = air")}


def test_crossrank_solves_the_papers_equation_from_snapshots_or_a_column(db):
    load(db, "a,b,x / b,c,x / a,c,x / a,b,y / b,d,y", snapshot_column=3)
    a = nx.to_numpy_array(nx.disjoint_union(nx.complete_graph(3), nx.path_graph(3)))
    y = np.zeros((6, 6))
    y[[0, 1, 3, 4], [3, 4, 0, 1]] = 0.8
    small_a = 1 / (4 * 0.8 - 2)
    small_b = (1 + 2 * small_a) / (2 * 2)
    r = np.linalg.solve(np.eye(6) - (small_b * a + 2 * small_a * y) / (1 + 2 * small_a), np.ones(6))
    for graph in (
        "'g'",
        "(SELECT source, target, snapshot AS field FROM g_edges), layer := 'field', undirected := true",
    ):
        rows = db.sql(f"SELECT layer || node, score FROM crossrank({graph}, main := (SELECT 'x', 'y', 0.8))")
        assert dict(rows) == approx(dict(zip(["xa", "xb", "xc", "ya", "yb", "yd"], r / r.sum(), strict=True)))
    with pytest.raises(GraphDBError, match="'z', which is no layer"):
        db.run("crossrank", "g", main="SELECT 'x', 'z'")


def test_identical_layers_do_not_diverge(db):
    load(db, "a,b,x / a,b,y", snapshot_column=3)
    assert column(db, "SELECT score FROM crossrank('g')") == approx([0.25] * 4)


def test_the_default_energy_is_the_identity_plus_the_laplacian():
    g = nx.karate_club_graph()
    rows = call("audit_rank", to_graph(g), k=1, loss="energy")
    form = np.eye(34) + nx.laplacian_matrix(g, weight=None).toarray()
    g.remove_edge(rows["source"][0], rows["target"][0])
    r = np.array(in_order(nx.pagerank(g, weight=None, tol=1e-14)))
    assert rows["loss"] == approx([r @ form @ r])


def test_rounding_noise_is_not_picked_as_holding_a_score_up(db):
    load(db, "a,b / b,c / c,d", directed=True)
    assert len(db.run("audit_rank", "g", target=["a"], direction="raise", k=2)) == 0


def test_audit_of_a_path_whose_sweeps_repeat_each_other():
    one, two = (call("audit_rank", to_graph(nx.path_graph(4)), k=k)["change"] for k in (1, 2))
    assert two[0] == one[0] > 0
