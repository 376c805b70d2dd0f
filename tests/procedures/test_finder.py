import networkx as nx
import numpy as np
import pytest
from hypothesis import given

from graphdb.procedures.dismantling.finder import episodes, network, training
from graphdb.procedures.dismantling.finder.board import KEPT, Board
from graphdb.procedures.dismantling.finder.order import shipped_weights
from helpers import call, column, graphs, to_graph


def some_board(random, count=3):
    graphs = episodes.small_graphs(random, count)
    removed = (random.random((count, episodes.MOST_NODES)) < 0.5) & (np.arange(episodes.MOST_NODES) < 30)
    return graphs, removed, Board.of(graphs, removed)


def some_weights(random):
    return {name: random.normal(0, 0.3, shape) for name, shape in network.SHAPES.items()}


def as_networkx(graphs, row):
    return nx.Graph(
        (u, v) for u, v in zip(graphs.source[row].tolist(), graphs.target[row].tolist(), strict=True) if u != v
    )


def plain_q(weights, whole, removed):
    """The network as Fan et al. state it, one node at a time."""

    def unit(vector):
        return np.maximum(vector, 0) / np.linalg.norm(np.maximum(vector, 0))

    left = nx.Graph(whole.subgraph(set(whole) - set(removed)).edges)
    hears = {**{node: list(left[node]) for node in left}, "all": list(left)}
    vectors = dict.fromkeys(hears, unit(weights["start"]))
    join = np.vstack([weights["join_own"], weights["join_heard"]])
    for _ in range(3):
        vectors = {
            node: unit(
                np.append(vectors[node] @ weights["own"], sum(vectors[one] for one in heard) @ weights["heard"]) @ join
            )
            for node, heard in hears.items()
        }
    two_hops = sum(degree * (degree - 1) / 2 for _, degree in left.degree)
    figures = [len(removed) / len(whole), 1 - left.size() / whole.size(), two_hops / len(whole) ** 2, 1]
    crossed = {node: np.outer(vectors[node], vectors["all"]) @ weights["cross"] for node in left}
    return {
        node: np.maximum(crossed[node] @ weights["hidden"], 0) @ weights["output"] + figures @ weights["figures"]
        for node in left
    }


@pytest.mark.parametrize("seed", range(3))
def test_q_equals_a_plain_version(seed):
    random = np.random.default_rng(seed)
    (graphs, removed, board) = some_board(random)
    weights = some_weights(random)
    values = network.q_values(weights, board)
    for row in range(3):
        ours = dict(zip(board.node[board.owner == row].tolist(), values[board.owner == row], strict=True))
        assert ours == pytest.approx(plain_q(weights, as_networkx(graphs, row), np.flatnonzero(removed[row])), abs=1e-6)


@pytest.mark.parametrize("smoothing", [0, 10])
@pytest.mark.parametrize("name", network.SHAPES)
def test_gradients_equal_finite_differences(name, smoothing, monkeypatch):
    monkeypatch.setattr(network, "SMOOTHING", smoothing)
    random = np.random.default_rng(1)
    board = some_board(random)[2]
    weights = some_weights(random)
    places = np.searchsorted(board.owner, range(3))
    targets = random.normal(size=3)
    loss, gradient = network.loss_and_gradient(weights, board, places, targets)
    if not smoothing:
        assert loss == pytest.approx(np.mean((network.q_values(weights, board)[places] - targets) ** 2))
    for _ in range(3):
        nudge = 1e-7 * random.normal(size=weights[name].shape)
        up, down = (
            network.loss_and_gradient(weights | {name: weights[name] + sign * nudge}, board, places, targets)[0]
            for sign in (1, -1)
        )
        assert np.vdot(gradient[name], nudge) == pytest.approx((up - down) / 2, rel=1e-4, abs=1e-15)


def test_games_end_with_the_last_edge_and_pay_by_the_largest_component():
    random = np.random.default_rng(2)
    weights = some_weights(random)
    games = episodes.play(weights, episodes.small_graphs(random, 6), random, 0.5)
    for row, length in enumerate(games.lengths):
        graph = as_networkx(games.graphs, row)
        nodes = len(graph)
        assert (nodes, graph.size()) == (games.graphs.sizes[row], 4 * (nodes - 4))
        for turn, node in enumerate(np.argsort(games.turns[row])[:length]):
            assert graph.degree[node]
            graph.remove_node(node)
            assert games.rewards[row, turn] == pytest.approx(-max(map(len, nx.connected_components(graph))) / nodes**2)
        assert not graph.size() and not games.rewards[row, length:].any()
    assert training.returns(games, games.lengths - 2, weights) == pytest.approx(
        [games.rewards[row, length - 2 :].sum() for row, length in enumerate(games.lengths)]
    )
    early = training.returns(games, np.ones(6, int), weights)
    after = plain_q(weights, as_networkx(games.graphs, 0), np.flatnonzero(games.turns[0] < 6))
    assert early[0] == pytest.approx(games.rewards[0, 1:6].sum() + max(after.values()), abs=1e-5)
    assert (games.turns == KEPT).any(1).all()


@pytest.mark.slow
def test_a_seed_gives_the_same_training_and_it_lowers_r(monkeypatch, tmp_path):
    for name, value in {"GAMES": 10, "BATCH": 16, "REMEMBERED_GAMES": 120, "RATE": 1e-3, "COPY_EVERY": 50}.items():
        monkeypatch.setattr(training, name, value)
    history = list(training.learn(0, 400))
    random = np.random.default_rng(9)
    held_out = episodes.small_graphs(random, 30)
    guessed, learned = (
        -episodes.play(history[-1], held_out, random, exploring).rewards.sum(1).mean() for exploring in (1, 0)
    )
    assert learned < 0.85 * guessed
    training.train(0, 20, tmp_path / "weights.npz")
    with np.load(tmp_path / "weights.npz") as kept:
        assert all(np.allclose(kept[name], history[19][name], atol=1e-6) for name in network.SHAPES)


def test_the_shipped_weights_beat_adaptive_degree_on_graphs_like_those_of_the_training():
    graphs = [to_graph(nx.barabasi_albert_graph(40, 4, seed=seed)) for seed in range(40)]
    finder, degree = (
        np.mean([call("dismantle", graph, "summary", **arguments)["robustness"] for graph in graphs])
        for arguments in ({"method": "finder"}, {"method": "ci", "radius": 0})
    )
    assert finder < degree


def test_a_large_graph_loses_the_best_hundredth_at_a_time():
    whole = nx.barabasi_albert_graph(300, 2, seed=1)
    order = call("dismantle", to_graph(whole), method="finder")["node"].tolist()
    for done in (0, 3):
        worth = plain_q(shipped_weights(), whole, order[:done])
        assert [worth[node] for node in order[done : done + 3]] == pytest.approx(
            sorted(worth.values())[:-4:-1], rel=1e-4
        )


@given(graphs())
def test_any_graph_gets_a_whole_order_that_begins_with_its_seeds(g):
    graph = to_graph(g)
    order = call("dismantle", graph, method="finder")["node"].tolist()
    assert sorted(order) == list(range(graph.n))
    k = (graph.n + 1) // 2
    assert call("select_seeds", graph, method="finder", k=k)["node"].tolist() == order[:k]


@pytest.mark.parametrize("procedure, arguments", [("dismantle", {}), ("select_seeds", {"k": 1})])
@pytest.mark.parametrize("leaves", [200, 201])
def test_hubs_larger_than_it_knows_get_a_warning(db, procedure, arguments, leaves):
    db.ingest([("hub", f"leaf {leaf}") for leaf in range(leaves)], graph="g")
    notes = " ".join(db.run(procedure, "g", method="finder", **arguments).notes)
    assert ("large hubs" in notes) == (leaves > 200)


def test_finder_at_each_door(door):
    door.ingest([("hub", leaf) for leaf in "abcdefgh"] + [("a", "b")], graph="g", directed=True)
    door.jobs.add("j", "@yearly", [{"run": "dismantle", "graph": "g", "method": "finder"}])
    assert door.jobs.run("j")["status"] == "succeeded"
    assert column(door, "SELECT node FROM g_dismantle WHERE rank = 1") == ["hub"]
    assert column(door, "SELECT method FROM compare_seeds('g', ['finder'], [0.2], runs := 5)") == ["finder", "random"]
