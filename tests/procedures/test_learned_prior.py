"""The joint fit of prior and edges, how it is judged and applied, and the watch list's order."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest
from pytest import approx
from scipy import optimize, special, stats

from graphdb import GraphDBError
from graphdb.api import Context, Graph
from graphdb.procedures.cascades.fit import fit_cascade
from graphdb.procedures.cascades.formula import Formula, Term
from graphdb.procedures.cascades.joint import Joint
from graphdb.procedures.cascades.judging import Trial
from graphdb.procedures.cascades.model import Model
from graphdb.procedures.common.arcs import arcs_of
from graphdb.runtime.progress import Monitor
from helpers import call, column, load, random_graph, to_graph


def world(nodes, most, seed=0, graph=None, runs=1):
    """Outcomes of a cascade whose prior follows `x` and `kind`, and whose edges carry `most` times `a`."""
    rng = np.random.default_rng(seed)
    graph = graph or Graph.from_edges(nodes, *rng.integers(nodes, size=(2, 2 * nodes)), directed=True)
    a = rng.random(graph.m)
    x = rng.random(nodes)
    kind = rng.choice(["p", "q"], nodes, p=[0.7, 0.3])
    graph = replace(
        graph,
        edge_columns={"a": pa.array(a), "p": pa.array(most * a)},
        node_columns={"x": pa.array(x), "kind": pa.array(kind)},
    )
    prior = special.expit(-4 + 3 * x + 0.7 * (kind == "q"))
    return graph, prior, call("cascade", graph, seed=seed, prior=prior, probability="p", runs=runs)["probability"]


def fit(graph, observed, **arguments):
    monitor = Monitor()
    arguments = {"features": ["a"], "prior_features": ["x", "kind"]} | arguments
    return fit_cascade(graph, Context(monitor=monitor), observed=observed, **arguments), " ".join(monitor.notes)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("loss", ["log", "squared"])
@pytest.mark.parametrize("combine", ["sum", "product"])
def test_gradients_equal_finite_differences(directed, loss, combine):
    rng = np.random.default_rng(1)
    graph = to_graph(random_graph(25, 0.2, 3, directed))
    terms = [Term(name, kind) for name in "ab" for kind in ["constant", "number"][combine == "sum" :]]
    design = np.array([rng.random(len(arcs_of(graph).edge)) ** (term.kind == "number") for term in terms])
    joint = Joint(
        Model(graph, 1.0 * (np.arange(25) < 2), "message_passing"),
        Formula(tuple(terms), combine),
        design,
        np.vstack([np.ones(25), rng.random((2, 25))]),
        np.arange(2, 22),
        rng.choice([0, 0.3, 1], 20),
        loss,
        rng.uniform(0.5, 1.2, 25),
    )
    point = np.array([*([1.3, -0.9] if combine == "sum" else [0.3, 1.2, 0.9, -1.1]), -0.1, -3, 1, -0.5])
    probabilities = joint.probabilities(point)
    assert (probabilities == 0).any() and probabilities.max() > 0.8
    steps = 1e-5 * np.eye(len(point))
    differences = [
        (joint.objective(Context(), point + h)[0] - joint.objective(Context(), point - h)[0]) / 2e-5 for h in steps
    ]
    assert joint.objective(Context(), point)[1] == approx(differences, rel=1e-4, abs=1e-5)


def test_a_trial_point_on_the_epidemic_threshold_does_not_stop_the_fit():
    ring = Graph.from_edges(3, [0, 1, 2], [1, 2, 0], directed=True)
    model = Model(ring, np.zeros(3), "message_passing")
    joint = Joint(model, Formula(()), np.zeros((0, 3)), np.ones((1, 3)), np.arange(3), np.array([0, 1.0, 0]), "log")
    value, gradient = joint.objective(Context(), np.array([1.0, -14]))
    assert np.isfinite([value, *gradient]).all()


def test_the_model_without_the_network_is_a_plain_logistic_regression():
    graph, _, fell = world(4000, 0.3)
    nodes = fit(graph, fell)[0].rows("nodes")
    columns = [np.ones(4000), graph.node_column("x").to_numpy(), np.array(graph.node_column("kind").to_pylist()) == "q"]
    design = np.column_stack(columns)
    weights = np.zeros(3)
    x, y = design[~nodes["held_out"]], fell[~nodes["held_out"]]
    for _ in range(25):  # Newton's method, on unscaled columns and with no ridge
        p = special.expit(x @ weights)
        weights += np.linalg.solve(x.T @ (x * (p * (1 - p))[:, None]), x.T @ (y - p))
    assert nodes["without_network"] == approx(special.expit(design @ weights), rel=2e-3)


def test_the_constant_model_is_the_optimum_that_a_search_without_gradients_finds():
    graph, _, fell = world(600, 0.4)
    x = graph.node_column("x").to_numpy()

    def predict(point):
        given = {"prior": special.expit(point[1] + point[2] * x), "probability": float(np.clip(point[0], 0, 1))}
        return call("cascade", graph, method="message_passing", **given)["probability"]

    best = optimize.minimize(
        lambda point: -stats.bernoulli.logpmf(fell, predict(point)).sum(), [0.1, -3, 2], method="Nelder-Mead"
    ).x
    report = fit(graph, fell, prior_features=["x"], holdout=0, method="message_passing")[0].rows("fit")
    assert report["mean_probability"][1] == approx(best[0], abs=2e-3)
    assert report["train_rmse"][1] == approx(np.sqrt(np.mean((predict(best) - fell) ** 2)), abs=1e-4)


def test_a_planted_prior_and_edges_are_recovered_from_one_set_of_falls():
    graph, prior, fell = world(20_000, 0.4)
    result, notes = fit(graph, fell)
    assert np.abs(result.rows("edges")["probability"] - graph.edge_column("p").to_numpy()).mean() < 0.04
    nodes = result.rows("nodes")
    report = result.rows("fit")
    assert np.abs(nodes["prior"] - prior).mean() < 0.01 < 0.03 < np.abs(nodes["without_network"] - prior).mean()
    assert report["verdict"] == ["better", "better", None] and report["gain"][0] > report["gain"][1]
    assert "the network helps" in notes and "few" not in notes and "expects" not in notes


@pytest.mark.parametrize("seed", range(4))
def test_a_network_that_carries_nothing_is_not_said_to_help(seed):
    graph, _, fell = world(3000, 0, seed)
    result, notes = fit(graph, fell)
    assert result.rows("fit")["verdict"][0] != "better" and "the network" in notes and "helps" not in notes


def test_short_cycles_are_corrected_by_simulation():
    graph, _, observed = world(1200, 0.5, graph=to_graph(nx.caveman_graph(200, 6)), runs=2000)
    (plain, _), (corrected, notes) = (fit(graph, observed, runs=300, method=one) for one in ("message_passing", None))
    assert "edge simulation" in notes and corrected.rows("fit")["method"][0] == "edge"
    assert abs(corrected.rows("fit")["mean_probability"][0] - 0.25) < 0.02
    assert abs(plain.rows("fit")["mean_probability"][0] - 0.25) > 0.03


def test_held_out_outcomes_do_not_steer_the_fit():
    graph, _, fell = world(1000, 0.3)
    first = fit(graph, fell)[0]
    second = fit(graph, np.where(first.rows("nodes")["held_out"], 1 - fell, fell))[0]
    assert first.rows(None) == second.rows(None) and first.rows("fit")["gain"] != second.rows("fit")["gain"]


def test_log_loss_over_sources_alone_counts_the_neighbours_that_fell():
    """Unreached cycles and an unreached fall must not upset it."""
    ring = [(101, 102), (102, 103), (103, 101)]
    graph = Graph.from_edges(104, *zip(*[(0, v) for v in range(1, 101)], *ring, strict=True), directed=True)
    graph = replace(graph, edge_columns={"a": pa.array(np.arange(103) // 50 % 2 * 1.0)})
    fell = 1.0 * np.isin(np.arange(104), [*range(1, 11), *range(51, 81), 102])
    result, _ = fit(graph, fell, prior_features=None, sources=np.array([0]), loss="log", holdout=0)
    assert result.rows("edges")["probability"][[0, 50]] == approx([0.2, 0.6], abs=0.005)


def test_too_few_observations_and_bad_calibration_are_noted():
    graph, prior, fell = world(150, 0.1)
    notes = fit(graph, fell)[1]
    assert "of the nodes to learn from fell" in notes and "of the held-out nodes fell" in notes
    graph, prior, fell = world(2000, 0)
    assert "down to the network" in fit(graph, fell)[1]
    assert "The fit expects" in fit(graph, fell, prior_features=None, prior=np.minimum(3 * prior, 0.9))[1]
    assert "The fit expects" not in fit(graph, fell, prior_features=[], prior=np.minimum(3 * prior, 0.9))[1]


def test_intervals_and_calibration_equal_plain_statistics():
    rng = np.random.default_rng(0)
    risk = rng.random(2000) / 2
    fell = 1.0 * (rng.random(2000) < risk)
    flat = np.full(2000, 0.25)
    trial = Trial(
        {"fit": risk, "constant": 0.5 - risk, "prior": flat}, fell, np.arange(1000), np.arange(1000, 2000), "log"
    )
    scores = trial.scores()
    y = fell[1000:]
    p = risk[1000:]
    ours, theirs = (-stats.bernoulli.logpmf(y, one) for one in (p, 0.25))
    interval = stats.ttest_rel(theirs, ours).confidence_interval()
    assert [scores["gain_low"][0], scores["gain_high"][0]] == approx(np.array(interval) / theirs.mean(), rel=2e-3)
    assert scores["holdout_log_loss"][0] == approx(ours.mean(), rel=1e-4)
    assert scores["verdict"] == ["better", "worse", None]
    resampled = np.sqrt(rng.choice((p - y) ** 2, (2000, 1000)).mean(axis=1))
    bounds = [scores["holdout_rmse_low"][0], scores["holdout_rmse_high"][0]]
    assert bounds == approx(np.percentile(resampled, [2.5, 97.5]), abs=2e-3)
    bins = trial.calibration()
    top = np.argsort(p)[900:]
    assert bins["nodes"] == [100] * 20 + [1000]
    wilson = stats.binomtest(int(y[top].sum()), 100).proportion_ci(method="wilson")
    found = [bins[name][9] for name in ("predicted", "observed", "observed_low", "observed_high")]
    assert found == approx([p[top].mean(), y[top].mean(), *wilson], abs=1e-4)


def two_years(db):
    """The same edges, with other node data in each year."""
    graph, _, fell = world(600, 0.4)
    edges = {"source": graph.source, "target": graph.target, "a": graph.edge_column("a")}
    for year in ("2023", "2024"):
        db.ingest(edges, graph="g", directed=True, snapshot=year)
    db.ingest({"node": range(600), "fell": fell, **graph.node_columns}, graph="g", nodes=True)
    db.sql(
        """CREATE TABLE yearly AS SELECT snapshot, node::INT AS node, (if(snapshot = '2023', x, 1 - x))::DECIMAL(9, 6) AS X,
               DATE '2000-01-01' + node::INT AS opened
           FROM g_nodes, (VALUES ('2023'), ('2024')) t(snapshot)"""
    )
    known = {"sources": ["1"], "node_data": "yearly", "method": "message_passing"}
    learned = {"features": ["a", "source.x"], "prior_features": ["x", "kind", "opened"]}
    db.run("fit_cascade", "g", snapshot="2023", observed="fell", **known, **learned)
    return known


def test_a_fit_carries_its_prior_and_edges_to_a_later_period(door):
    known = two_years(door)
    door.run("cascade", "g", fit="SELECT * FROM g_fit_cascade ORDER BY coefficient", **known)
    for name in ("prior", "probability"):
        again, fitted = (
            column(door, f"SELECT {name} FROM {one} WHERE snapshot = '2023'")
            for one in ("g_cascade", "g_fit_cascade_nodes")
        )
        assert again == approx(fitted)
    by_hand = """SELECT any_value(prior), 1 / (1 + exp(-sum(coefficient * CASE f.kind WHEN 'constant' THEN 1
            WHEN 'level' THEN (n.kind = level)::INT ELSE greatest(0, least(1,
                (if(attribute = 'x', y.x, 1970 + epoch(opened) / 31556952) - low) / (high - low))) END)))
        FROM g_cascade c JOIN g_nodes n USING (node) JOIN yearly y ON y.node = c.node::INT AND y.snapshot = c.snapshot, g_fit_cascade f
        WHERE c.snapshot = '2024' AND applies_to = 'prior' AND c.node <> '1' GROUP BY c.node"""
    applied, expected = zip(*door.sql(by_hand), strict=True)
    assert applied == approx(expected)
    door.run("cascade", "g", snapshot="2023", fit="g_fit_cascade_without_network", save_as="bare", **known)
    assert column(door, "SELECT probability FROM bare") == approx(
        column(door, "SELECT without_network FROM g_fit_cascade_nodes")
    )


def test_a_fit_that_an_earlier_version_saved_still_applies(db):
    two_years(db)
    query = "SELECT probability FROM cascade('g', sources := ['1'], part := 'edges', runs := 1, node_data := 'yearly', fit := ({}))"
    older = "SELECT * EXCLUDE applies_to FROM g_fit_cascade WHERE applies_to = 'edges'"
    assert column(db, query.format(older)) == column(db, query.format("FROM g_fit_cascade"))


def test_bad_input_is_refused_and_drift_is_noted(db):
    two_years(db)
    for arguments, message in [
        ({"prior_features": ["knd"]}, "did you mean 'kind'"),
        ({"optimizer": "swarm"}, "leave them out"),
        ({"node_data": "SELECT 1 AS id, 2 AS x"}, "named node"),
        ({"node_data": "SELECT node, x FROM yearly"}, "several rows for node"),
        ({"node_data": "SELECT 'zed' AS node, 1 AS x"}, "no row for any node"),
        ({"node_data": "SELECT node, [x] AS x FROM g_nodes"}, "cast it"),
        ({"observed": "SELECT node, 0 FROM g_nodes"}, "None of the nodes"),
    ]:
        with pytest.raises(GraphDBError, match=message):
            db.run("fit_cascade", "g", snapshot="2023", **{"observed": "fell", "prior_features": ["x"]} | arguments)
    with pytest.raises(GraphDBError, match="needs 'opened'"):
        db.run("cascade", "g", fit="g_fit_cascade")
    with pytest.raises(GraphDBError, match="pass fit too"):
        db.run("cascade", "g", sources=["1"], node_data="yearly")
    later = "SELECT * REPLACE (opened + 1000 AS opened) FROM yearly"
    notes = " ".join(db.run("cascade", "g", fit="g_fit_cascade", prior="x", node_data=later, runs=1).notes)
    assert "values of opened lie outside" in notes and "replaces the given one" in notes and "of x lie" not in notes
    db.run("fit_cascade", "g", snapshot="2023", observed="fell", prior="x", prior_features=[])
    with pytest.raises(GraphDBError, match="builds on a given prior"):
        db.run("cascade", "g", fit="g_fit_cascade")


@pytest.mark.parametrize("method", ["complete", "message_passing"])
def test_the_watch_list_orders_certain_falls_by_exposure_and_the_fallen_last(db, method):
    load(db, "x,a,5 / x,b,50 / a,c,8 / b,c,12 / x,d,900 / e,d,100", directed=True, weight=3)
    result = db.run("cascade", "g", sources=["x"], method=method)
    nodes, exposures = zip(*db.sql("SELECT node, exposure FROM g_cascade ORDER BY watch_rank"), strict=True)
    assert nodes == ("b", "a", "c", "d", "e", "x") and exposures == approx((50, 5, 20, 900, 0, 0))
    assert any("watch_rank" in note for note in result.notes)
    unweighted = "SELECT exposure FROM cascade((SELECT source, target FROM g_edges), sources := ['x']) WHERE node = 'c'"
    assert column(db, unweighted) == [2]


def test_rows_that_are_labelled_for_another_snapshot_are_noted(db):
    two_years(db)

    def notes(node_data):
        fit = "FROM g_fit_cascade WHERE snapshot = '2023'"
        return " ".join(db.run("cascade", "g", fit=fit, node_data=node_data, runs=1).notes)

    assert "snapshot" not in notes("yearly")
    assert "node_data holds only snapshot 2023" in notes("FROM yearly WHERE snapshot = '2023'")
    shifted = "SELECT * REPLACE ((snapshot::INT - 1)::TEXT AS snapshot) FROM yearly"
    assert "node_data has no rows for snapshot 2024; its labels are" in notes(shifted)


def test_each_of_several_verdicts_names_its_snapshot(door):
    two_years(door)
    notes = " ".join(door.run("fit_cascade", "g", observed="fell", prior_features=["x"]).notes)
    assert "nodes of 2023 the network" in notes and "nodes of 2024 the network" in notes


def test_without_the_network_the_watch_list_is_the_prior_itself(db):
    two_years(db)
    db.run("cascade", "g", fit="g_fit_cascade_without_network", node_data="yearly")
    assert column(db, "SELECT DISTINCT probability = prior FROM g_cascade") == [True]
