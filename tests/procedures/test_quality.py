import json
from itertools import permutations

import networkx as nx
import numpy as np
import pytest
from pytest import approx

from graphdb import GraphDBError
from graphdb.api import Graph
from graphdb.procedures.text.keywords import word_graph
from graphdb.procedures.text.words import stem, tokens
from helpers import call, column, to_graph


def quality(ranking, truth, **arguments):
    rows = call(
        "rank_quality",
        Graph.from_edges(len(truth), [], []),
        ranking=np.array(ranking, float),
        truth=np.array(truth, float),
        **arguments,
    )
    return dict(zip(rows["metric"], rows["value"], strict=True))


@pytest.mark.parametrize("truth", [[3, 1, 4, 2, 6], [3000, 2999, 10, 3002, 2990]])
def test_quality_is_the_mean_over_the_orders_of_tied_nodes(truth):
    ranking = [2, 1, 2, 2, 0]
    orders = [order for order in permutations(range(5)) if [ranking[v] for v in order] == sorted(ranking, reverse=True)]
    ideal = sorted(range(5), key=lambda v: -truth[v])

    def dcg(order):  # in whole numbers, which do not overflow
        return sum((2 ** truth[v] - 1) * round(1e12 / np.log2(place + 2)) for place, v in enumerate(order))

    found = quality(ranking, truth, percents=[40])
    assert found["ndcg"] == approx(np.mean([dcg(order) / dcg(ideal) for order in orders]))
    assert found["overlap_40"] == approx(np.mean([len(set(order[:2]) & set(ideal[:2])) / 2 for order in orders]))
    assert list(quality(truth, truth).values()) == approx([1] * 6)


def test_bias_and_variance():
    graph = to_graph(nx.karate_club_graph())
    rows = call("bias_variance", graph, gain="linear", beta=0.15)
    assert rows["error"] == approx(rows["bias"] ** 2 + rows["variance"]) and rows["variance"].min() > 0
    still = call("bias_variance", graph, add_rate=0.0, delete_rate=0.0, beta=0.15)
    ndcg = call("rank_quality", graph, ranking=call("kcore", graph)["score"], beta=0.15)["value"][0]
    assert (still["bias"], still["variance"]) == (approx([1 - ndcg] * 2), approx([0, 0]))


def test_noise_perturbs_the_observations_and_not_their_copies():
    graph = to_graph(nx.karate_club_graph())
    exact = call("bias_variance", graph, noise=0.0, beta=0.15, observations=4)
    assert exact["variance"][0] == approx(0) and exact["variance"][1] > 1e-9
    noisy = call("bias_variance", graph, noise=0.2, add_rate=0.0, delete_rate=0.0, beta=0.15, observations=4)
    assert noisy["variance"][0] == approx(noisy["variance"][1]) and noisy["variance"][0] > 1e-9
    with pytest.raises(GraphDBError, match="needs weights"):
        call("bias_variance", graph, noise=0.2, noise_weight_aware=True)


def test_the_grid_equals_single_runs_and_its_winner_is_judged_afresh(karate):
    scores = ["kcore", "weighted_kcore", "pagerank"]
    best = karate.run(
        "tune_perturbation", "karate", scores=scores, weight="max_degree", samples=[3, 5], top_nodes=4, beta=0.1
    ).dicts()
    assert column(karate, "SELECT count(*) FROM karate_tune_perturbation_grid GROUP BY score") == [120] * 3
    truth = dict(karate.sql("SELECT node, score FROM influence('karate', beta := 0.1)"))
    for row in best:
        settings = {name: row[name] for name in ("samples", "add_rate", "delete_rate", "model", "weight_aware")}
        name = row["score"].removeprefix("weighted_")
        karate.run(
            "perturb_combine",
            "karate",
            weight="max_degree",
            score=name,
            weighted_score=row["score"] != "kcore",
            **settings,
        )
        if name == "pagerank":
            top = "ORDER BY score DESC LIMIT 4"
        else:
            top = "QUALIFY ceil(score - 1e-9) = max(ceil(score - 1e-9)) OVER ()"
        spread = np.mean([truth[node] for node in column(karate, f"SELECT node FROM karate_perturb_combine {top}")])
        assert column(
            karate, "SELECT max(spread) FROM karate_tune_perturbation_grid WHERE score = ?", [row["score"]]
        ) == approx([spread])
        assert row["combined"] != approx(spread) and row["combined"] == approx(spread, rel=0.15)
        assert row["gain"] == approx(row["combined"] - row["original"])


def test_the_word_graph_counts_pairs_in_a_window():
    graph = word_graph(list("abcab"), 3)
    assert {graph.edge_name(e): w for e, w in enumerate(graph.weights)} == {
        "'a' – 'b'": 3,
        "'a' – 'c'": 2,
        "'b' – 'c'": 2,
    }


def test_keywords_keep_their_spelling_and_odd_documents_pass(db):
    texts = ["Networks and networks of a network quickly predict epidemics.", "", None, "the of", "Graphs"]
    db.cursor.execute("CREATE TABLE docs AS SELECT unnest(range(5)) AS document, unnest(?) AS text", [texts])
    db.run("keywords", "docs")
    assert db.sql("SELECT document, keyword, stem FROM docs_keywords").fetchall() == [
        (0, "epidemics", "epidem"),
        (0, "networks", "network"),
        (4, "graphs", "graph"),
    ]
    with pytest.raises(GraphDBError, match="string_agg"):
        db.sql("FROM keywords((FROM docs UNION ALL FROM docs))")


def test_perturbation_raises_the_cores_f1_on_hulth(db, data):
    import gzip

    path = data / "keywords/hulth2003-validation.jsonl.gz"
    with gzip.open(path, "rt") as file:
        gold = {
            str(row["id"]): {stem(w) for w in tokens(" ".join(row["keywords"])) if w[0].isalnum()}
            for row in map(json.loads, file)
        }

    def f1(samples):
        query = "SELECT document, list(stem) FROM keywords((SELECT id::TEXT AS document, text FROM read_json(?)), samples := ?) GROUP BY 1"
        return (
            100
            * sum(
                2 * len(gold[key] & set(found)) / (len(gold[key]) + len(found))
                for key, found in db.sql(query, [str(path), samples])
            )
            / 500
        )

    assert f1(32) >= max(53, f1(0) + 2)
