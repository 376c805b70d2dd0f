import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from pytest import approx

from graphdb import GraphDBError, UsageError
from graphdb.api import Context, Graph, Rows, procedure
from graphdb.api.registry import all_procedures, find_procedure
from helpers import column, graphs, groups, load, needs_graph_tool, random_graph, to_graph

SCORES = {
    "degree": [{}, {"direction": "in"}, {"direction": "out"}],
    "components": [{}, {"strong": True}],
    "kcore": [{}],
    "clustering": [{}],
    "pagerank": [{}, {"sources": np.array([1, 2]), "damping": 0.6}],
    "betweenness": [{}, {"samples": 5}],
    "closeness": [{}, {"direction": "in", "variant": "harmonic", "samples": 5}],
    "eigenvector": [{}],
    "hits": [{}],
    "katz": [{}],
}


def both(name, graph, part=None, **arguments):
    run = find_procedure(name)
    return [run(graph, Context(backend=backend), **arguments).rows(part) for backend in ("native", "graph_tool")]


def test_every_procedure_with_two_backends_is_compared_here():
    with_two = {name for name, run in all_procedures().items() if len(run.usual_backends) == 2}
    in_test_paths = {"shortest_paths", "paths", "similar", "max_flow"}
    assert with_two == {*SCORES, "cliques", "sir", "cascade", *in_test_paths}


@needs_graph_tool
@pytest.mark.parametrize("name", SCORES)
@pytest.mark.parametrize("directed", [False, True])
def test_backends_give_the_same_scores(name, directed):
    for nodes, density in ((30, 0.07), (250, 0.04)):
        for weight in (None,) if name in ("kcore", "clustering") else (None, "weight"):
            for arguments in SCORES[name]:
                native, theirs = both(name, to_graph(random_graph(nodes, density, 3, directed), weight), **arguments)
                assert all(native[key] == approx(theirs[key], abs=1e-6) for key in theirs)


@needs_graph_tool
@given(graphs())
def test_backends_give_the_same_cliques(g):
    for min_size in (1, 3):
        native, theirs = both("cliques", to_graph(g), min_size=min_size)
        assert groups(native, "clique") == groups(theirs, "clique")


@needs_graph_tool
@pytest.mark.parametrize("directed", [False, True])
def test_backends_simulate_the_same_process(directed):
    graph = to_graph(random_graph(20, 0.15, 1, directed))
    sources = np.array([0, 1])
    for separately in (False, True):
        native, theirs = both("sir", graph, "nodes", sources=sources, beta=0.3, runs=600, separately=separately)
        assert theirs["probability"] == approx(native["probability"], abs=0.11)
    native, theirs = both("cascade", graph, prior=np.linspace(0, 0.2, 20), runs=600)
    assert theirs["probability"] == approx(native["probability"], abs=0.11)
    path = to_graph(nx.path_graph(4, nx.DiGraph if directed else nx.Graph))
    for rows in both("sir", path, sources=np.array([0]), beta=1.0, runs=2):
        assert list(rows["total"]) == [1, 2, 3, 4]


@needs_graph_tool
def test_the_log_says_which_ran_and_known_faults_get_a_note(door):
    load(door, "a,b / b,c")
    assert not [note for note in door.run("betweenness", "g").notes if "graph-tool" in note]
    assert any("wrong where" in note for note in door.run("betweenness", "g", backend="graph_tool").notes)
    door.sql("CALL pagerank('g', backend := 'graph_tool'); CALL epidemic('g', ['a'], runs := 1)")
    assert column(door, "SELECT backend FROM graphdb_runs ORDER BY run_id") == ["native", *["graph_tool"] * 3]


@pytest.mark.parametrize(
    "call",
    [
        "kcore('g', weight := 'weight', backend := 'graph_tool')",
        "localrank('g', backend := 'graph_tool')",
        "cascade('g', sources := ['a'], model := 'lt', backend := 'graph_tool')",
        "layout('g', backend := 'native')",
    ],
)
def test_a_backend_that_cannot_do_it_is_refused(db, call):
    load(db, "a,b")
    with pytest.raises(UsageError, match=r"has only the backend .*; leave out `backend`"):
        db.sql(f"FROM {call}")


def test_scores_need_no_graph_tool_unless_it_is_asked_for(karate, monkeypatch):
    monkeypatch.setenv("GRAPHDB_NO_GRAPH_TOOL", "1")
    assert all(len(karate.sql(f"FROM {name}('karate')")) == 34 for name in SCORES)
    with pytest.raises(GraphDBError, match=r"betweenness needs graph-tool.*apt install"):
        karate.run("betweenness", "karate", backend="graph_tool")


def test_a_plug_in_keeps_its_own_argument_called_backend(karate, monkeypatch):
    @procedure("word")
    def mine(graph: Graph, backend: str = "cpu") -> Rows:
        return {"word": [backend]}

    monkeypatch.setitem(all_procedures(), "mine", mine)
    assert column(karate, "SELECT word FROM mine('karate')") == ["cpu"]
    assert column(karate, "SELECT word FROM mine('karate', backend := 'gpu')") == ["gpu"]
