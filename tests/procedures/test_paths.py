"""Paths, neighbourhoods, cycles, likeness and flows, against networkx and brute force."""

import itertools
import math
from collections import defaultdict

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from graphdb import GraphDBError
from graphdb.api import Context
from graphdb.api.registry import find_procedure
from graphdb.procedures.common import rings
from helpers import call, column, graphs, load, needs_graph_tool, random_graph, rows_of, to_graph

SEEDS = st.integers(0, 999)


def some(g, seed, most=3):
    rng = np.random.default_rng(seed)
    return np.unique(rng.integers(len(g), size=rng.integers(1, most + 1))).astype(np.int32)


def with_ties(g, least=0):
    """Whole weights, so that many paths are equally long."""
    for *_, data in g.edges(data=True):
        data["weight"] = float(least + int(data["weight"] * 1.3))
    return g


def along(g, direction):
    if direction == "all" and g.is_directed():
        both = nx.Graph()
        both.add_nodes_from(g)
        both.add_edges_from(sorted(g.edges(data=True), key=lambda edge: -edge[2]["weight"]))  # the lightest stays
        return both
    return g.reverse() if direction == "in" and g.is_directed() else g


def by_backend(backend, name, graph, part=None, **arguments):
    return find_procedure(name)(graph, Context(backend=backend), **arguments).rows(part)


BACKENDS = ["native", pytest.param("graph_tool", marks=needs_graph_tool)]


@pytest.mark.parametrize("backend", BACKENDS)
@given(graphs(), SEEDS, st.sampled_from(["out", "in", "all"]), st.sampled_from([None, "weight"]), st.integers(0, 4))
def test_shortest_paths_take_the_least_length_then_hops_then_previous(backend, g, seed, direction, weight, most):
    sources = some(g, seed)
    g = with_ties(g, seed % 2)
    followed = along(g, direction).to_directed()
    for max_hops in (None, most) if backend == "native" or not weight else (None,):
        best = dict.fromkeys(sources.tolist(), (0, 0, -1))
        for _ in range(len(g) if max_hops is None else max_hops):
            before = dict(best)
            for u, v, length in followed.edges(data=weight or "none", default=1):
                if u in before:
                    best[v] = min(best.get(v, (math.inf,)), (before[u][0] + length, before[u][1] + 1, u))
        arguments = {"sources": sources, "direction": direction, "max_hops": max_hops, "weight_as": "distance"}
        rows = rows_of(by_backend(backend, "shortest_paths", to_graph(g, weight), **arguments))
        assert {row.node: (row.distance, row.hops, row.previous) for row in rows} == best
        assert [row.distance for row in rows] == sorted(row.distance for row in rows)
        for row in rows:
            assert nx.shortest_path_length(followed, row.origin, row.node, weight) <= row.distance
            assert row.origin in sources


def test_a_strong_edge_is_short_and_one_of_strength_0_is_none(db):
    load(db, "a,b,4 / b,c,4 / a,c,1 / c,d,0", weight=3, directed=True)
    query = "SELECT node, origin, hops, distance, previous FROM shortest_paths('g', ['a'], weight := 'weight')"
    assert db.sql(query).fetchall() == [("a", "a", 0, 0, None), ("b", "a", 1, 0.25, "a"), ("c", "a", 2, 0.5, "b")]
    query = "SELECT * EXCLUDE snapshot FROM paths('g', ['a'], ['c', 'd'], k := 5, weight := 'weight')"
    assert db.sql(query).fetchall() == [(1, 1, "a", "b", 4, 0.25), (1, 2, "b", "c", 4, 0.5), (2, 1, "a", "c", 1, 1)]
    assert column(db, "SELECT weight FROM paths('g', ['a'], ['d'])") == [1, 0]


@pytest.mark.parametrize("backend", BACKENDS)
@given(graphs(8), SEEDS, st.sampled_from([None, "weight"]), st.sampled_from([1, 3, 10, 10_000]))
def test_paths_are_the_k_shortest_of_all_simple_ones(backend, g, seed, weight, k):
    sources = some(g, seed)
    targets = some(g, seed + 1)
    g = with_ties(g)
    every = {
        tuple(path): nx.path_weight(g, path, "weight") if weight else len(path) - 1
        for source, target in itertools.product(sources.tolist(), targets.tolist())
        if source != target
        for path in nx.all_simple_paths(g, source, target)
    }
    arguments = {"sources": sources, "targets": targets, "k": k, "weight_as": "distance"}
    found = {}
    for _, steps in itertools.groupby(
        rows_of(by_backend(backend, "paths", to_graph(g, weight), **arguments)), lambda row: row.path
    ):
        steps = list(steps)
        assert [row.step for row in steps] == list(range(1, len(steps) + 1))
        found[steps[0].source, *(row.target for row in steps)] = steps[-1].distance
    assert found.items() <= every.items()
    assert list(found.values()) == sorted(every.values())[:k]


def test_no_path_is_an_empty_table_and_a_note(db):
    load(db, "a,b", directed=True)
    result = db.sql("FROM paths('g', ['b'], ['a'])")
    assert not len(result) and "undirected := true" in result.notes[0]


@given(graphs(), SEEDS, st.sampled_from(["out", "in", "all"]), st.integers(0, 3))
def test_a_neighborhood_is_the_subgraph_within_reach(g, seed, direction, hops):
    sources = some(g, seed)
    near = nx.multi_source_dijkstra_path_length(along(g, direction), set(sources.tolist()), hops, lambda *_: 1)
    arguments = {"sources": sources, "hops": hops, "direction": direction}
    assert dict(rows_of(call("neighborhood", to_graph(g), "nodes", **arguments))) == near
    expected = [
        (*((u, v) if g.is_directed() else sorted((u, v))), weight, max(near[u], near[v]))
        for u, v, weight in g.subgraph(near).edges(data="weight")
    ]
    assert sorted(rows_of(call("neighborhood", to_graph(g, "weight"), **arguments))) == sorted(expected)


def test_max_nodes_keeps_the_nearest_and_then_the_heaviest(db):
    load(db, "a,b,1 / c,a,2 / b,d,5 / b,e,9 / c,f,7 / e,g,99", weight=3, directed=True)
    result = db.sql("SELECT node FROM neighborhood('g', ['a'], hops := 3, max_nodes := 5, part := 'nodes')")
    assert [node for (node,) in result] == ["a", "b", "c", "e", "f"]
    assert "leaves out 1 node(s) at 2 hop(s)" in result.notes[0]
    assert column(db, "SELECT node FROM neighborhood('g', ['a', 'g'], max_nodes := 1, part := 'nodes')") == ["a", "g"]


def all_cycles(g, longest):
    found = set()
    directed = g.to_directed()

    def extend(path):
        for other in directed[path[-1]]:
            if other == path[0] and (g.is_directed() or (len(path) > 2 and path[1] < path[-1])):
                found.add(tuple(path))
            elif other > path[0] and other not in path and len(path) < longest:
                extend([*path, other])

    for node in g:
        extend([node])
    return found


@given(graphs(11), st.integers(2, 6), SEEDS)
def test_cycles_are_those_of_a_plain_search(g, longest, seed):
    def listed(**arguments):
        found = defaultdict(list)
        for row in rows_of(call("cycles", to_graph(g, "weight"), max_length=longest, **arguments)):
            assert row.weight == g[row.source][row.target]["weight"] and row.step == len(found[row.cycle]) + 1
            found[row.cycle].append(row.source)
        return [tuple(nodes) for nodes in found.values()]

    every = all_cycles(g, longest)
    through = some(g, seed)
    assert listed() == sorted(every, key=lambda cycle: (len(cycle), cycle))
    assert set(listed(min_length=longest)) == {cycle for cycle in every if len(cycle) == longest}
    chosen = listed(through=through)
    assert sorted(map(sorted, chosen)) == sorted(sorted(cycle) for cycle in every if set(cycle) & set(through))
    assert all(cycle[0] in through for cycle in chosen)


def test_the_search_for_cycles_goes_on_where_its_room_was_full():
    expected = sum(math.comb(10, length) * math.factorial(length - 1) for length in range(2, 8))
    rows = call("cycles", to_graph(nx.complete_graph(10, nx.DiGraph)), max_length=7)
    assert rows["cycle"][-1] == expected and len(rows["cycle"]) > 2 * rings._ROOM


def test_too_many_cycles_are_refused_before_all_are_found(db):
    db.ingest(list(itertools.permutations(range(60), 2)), graph="g", directed=True)
    with pytest.raises(GraphDBError, match=r"over 1,000,000 cycles of up to 12 edges; .* or raise max_cycles"):
        db.sql("FROM cycles('g', max_length := 12)")


def likeness(own, node, other, measure):
    mine = set(own[node])
    theirs = set(own[other])
    if not (shared := mine & theirs):
        return 0
    return {
        "common": len(shared),
        "jaccard": len(shared) / len(mine | theirs),
        "cosine": len(shared) / math.sqrt(len(mine) * len(theirs)),
        "adamic_adar": sum(1 / math.log(own.in_degree(one)) for one in shared),
    }[measure]


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("measure", ["jaccard", "cosine", "adamic_adar", "common"])
@pytest.mark.parametrize(("directed", "direction"), [(False, "all"), (True, "all"), (True, "out"), (True, "in")])
@pytest.mark.parametrize("hub", [False, True])
def test_similar_gives_the_best_of_all_pairs(backend, measure, directed, direction, hub):
    g = random_graph(70, 0.015, 2, directed) if hub else random_graph(20, 0.15, 1, directed)
    g.add_edges_from([edge for node in range(1, 66 * hub) for edge in ((0, node), (node, 0))], weight=1)
    own = along(g, direction).to_directed()
    scores = {pair: likeness(own, *pair, measure) for pair in itertools.permutations(g, 2)}
    for unlinked, sources in ((False, None), (True, None), (True, np.array([3, 5]))):
        expected = []
        for node in g if sources is None else sources:
            others = [one for one in g if one != node and scores[node, one]]
            others = [one for one in others if not unlinked or not (g.has_edge(node, one) or g.has_edge(one, node))]
            others.sort(key=lambda one: -round(scores[node, one], 9))
            expected += [(node, one, approx(scores[node, one])) for one in others[:4]]
        arguments = {"sources": sources, "measure": measure, "top": 4, "unlinked": unlinked, "direction": direction}
        assert rows_of(by_backend(backend, "similar", to_graph(g), **arguments)) == expected


def test_a_hub_does_not_cost_the_square_of_its_degree():
    star = to_graph(nx.star_graph(400_000))  # that square is over the limit of steps
    rows = call("similar", star, top=2)
    assert len(rows["node"]) == 800_000 and rows["other"][:4].tolist() == [2, 3, 1, 3]
    assert not len(call("cycles", star, max_length=6)["cycle"])


@pytest.mark.parametrize("backend", BACKENDS)
@given(graphs(), SEEDS, st.sampled_from([None, "weight"]), st.booleans())
def test_the_flow_is_feasible_and_as_large_as_its_cut_and_as_networkx_finds(backend, g, seed, weight, ties):
    sources = some(g, seed)
    g = with_ties(g) if ties else g
    if not len(targets := np.setdiff1d(some(g, seed + 1), sources)):
        return
    whole = nx.DiGraph([*(("s", one) for one in sources), *((one, "t") for one in targets)])
    for u, v, data in g.to_directed().edges(data=True):
        whole.add_edge(u, v, capacity=data["weight"] if weight else 1)
    arguments = {"sources": sources, "targets": targets}
    rows = rows_of(by_backend(backend, "max_flow", to_graph(g, weight), **arguments))
    total = nx.maximum_flow_value(whole, "s", "t")
    gained = defaultdict(float)
    assert by_backend(backend, "max_flow", to_graph(g, weight), "summary", **arguments)["flow"] == approx(total)
    for row in rows:
        assert row.flow <= whole[row.source][row.target]["capacity"] + 1e-9
        gained[row.target] += row.flow
        gained[row.source] -= row.flow
    assert all(abs(gained[node]) < 1e-9 for node in set(g) - {*sources, *targets})
    cut = [(row.source, row.target) for row in rows if row.in_cut]
    assert sum(whole.edges[edge]["capacity"] for edge in cut) == approx(total)
    whole.remove_edges_from(cut + ([] if g.is_directed() else [edge[::-1] for edge in cut]))
    assert not nx.has_path(whole, "s", "t")


def test_a_result_is_the_graph_of_another_procedure(door):
    load(door, "a,b / b,c / c,a / c,d / d,e", directed=True)
    assert column(door, "SELECT node FROM pagerank((FROM neighborhood('g', ['a']))) ORDER BY 1") == ["a", "b", "c"]
    assert column(door, "SELECT score FROM degree((FROM cycles('g')))") == [2, 2, 2]
    assert door.run("max_flow", "g", sources=["a"], targets=["e"]).saved == {"g_max_flow": 4, "g_max_flow_summary": 1}
    with pytest.raises(GraphDBError, match="'a' is among both"):
        door.run("max_flow", "g", sources=["a"], targets=["a"])


def test_top_at_the_command_line_is_the_procedures_too(cli, write):
    cli("ingest", write("source,target / h,a / h,b / h,c / h,d"), "--graph", "g")
    assert "g_similar (2 rows)" in cli("run", "similar", "g", "--sources", "a", "--top", 2).stderr
