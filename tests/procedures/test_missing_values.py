"""Procedures that judge a ranking say which nodes lack a value."""

import pytest
from pytest import approx

from helpers import load

OUTCOMES = {"a": 1, "b": 0, "c": 1, "d": 0}


@pytest.fixture
def chain(db):
    load(db, "a,b / b,c / c,d / d,e")
    return db


def scored(db, predicted, **arguments):
    result = db.run("score_prediction", "g", predicted=predicted, observed=OUTCOMES, **arguments)
    metrics = {row["metric"]: row["value"] for row in result.dicts()}
    return metrics, " ".join(result.notes)


def test_nodes_without_a_prediction_are_counted(chain):
    metrics, notes = scored(chain, {"a": 0.9, "b": 0.2})
    assert (metrics["nodes"], metrics["auc"]) == (2, 1)
    assert (metrics["unpredicted"], metrics["unpredicted_positives"]) == (2, 1)
    assert "2 node(s) have an outcome but no prediction, and 1 of them fell; they are left out" in notes


@pytest.mark.parametrize("lowest", [0.2, 0, -5, float("-inf")])
def test_they_can_be_ranked_below_every_score(chain, lowest):
    metrics, notes = scored(chain, {"a": 0.9, "b": lowest}, unpredicted="last")
    # Of the four pairs, a beats b and d, c loses to b, and c ties with d.
    assert (metrics["nodes"], metrics["auc"], metrics["unpredicted"]) == (4, 2.5 / 4, 2)
    assert metrics["rmse"] == approx(((0.1**2 + lowest**2 + 1) / 4) ** 0.5)
    assert "ranked last" in notes


def test_nodes_that_had_fallen_already_are_not_counted(chain):
    metrics, notes = scored(chain, {"a": 0.9, "b": 0.2}, prior={"c": 1}, sources=["d"])
    assert metrics["unpredicted"] == 0
    assert "no prediction" not in notes


@pytest.mark.parametrize(
    ("procedure", "arguments", "note"),
    [
        ("robustness", {"ranking": OUTCOMES}, "ranking gives 1 node(s) no score"),
        ("rank_quality", {"ranking": {"a": 1}, "truth": OUTCOMES}, "ranking gives 4 node(s) no score"),
        ("rank_quality", {"ranking": {"a": 1}, "truth": OUTCOMES}, "truth gives 1 node(s) no influence"),
        ("bias_variance", {"truth": OUTCOMES, "observations": 1, "samples": 1}, "truth gives 1 node(s) no influence"),
    ],
)
def test_other_judges_count_them_too(chain, procedure, arguments, note):
    assert note in " ".join(chain.run(procedure, "g", **arguments).notes)
