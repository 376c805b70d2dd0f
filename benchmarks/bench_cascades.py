"""Cascades, and the fit of edge probabilities."""

from __future__ import annotations

import array
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pyarrow as pa

import graphdb
from graphdb.api import Context, Graph
from graphdb.api.registry import find_procedure
from graphdb.procedures.cascades.fit import fit_cascade
from graphdb.procedures.common.solver import NoSolution
from graphdb.runtime.executor import ThreadExecutor
from graphdb.runtime.progress import Monitor
from harness import (
    DATA,
    SNAP,
    THREADS,
    Row,
    against_own,
    against_peer,
    agreed,
    benchmark,
    call,
    context,
    cost,
    duration,
    generated,
    growth,
    in_new_process,
    load,
    mean_and_error,
    paper,
    seconds,
    timed,
    within_error,
)

METHODS = ("complete", "edge", "message_passing", "neighborhood", "linear")
_THESIS = {"method": "complete", "cap": 1 / 3}
SWARMS: dict[str, dict[str, Any]] = {
    "the swarm at its defaults": {},
    "the thesis's swarm, at most 30 steps of 200 simulations": _THESIS | {"runs": 200, "max_iterations": 30},
    "the thesis's swarm, at most 100 steps of 1,000 simulations": _THESIS,
}


def with_columns(graph: Graph, **columns: np.ndarray) -> Graph:
    return replace(graph, edge_columns={name: pa.array(values) for name, values in columns.items()})


def rmse(first: Any, second: Any) -> float:
    return float(np.sqrt(np.mean((first - second) ** 2)))


def planted(
    graph: Graph, attributes: int, degree: int = 1, runs: int = 10_000, seed: int = 0
) -> tuple[Graph, dict[str, Any]]:
    """The thesis's set-up (section 4.4): the graph with attributes and true probabilities `p`, and the fit's arguments."""
    rng = np.random.default_rng(seed)
    values = rng.uniform(0, 0.5, (attributes, graph.m))
    joined = sum(rng.uniform(-1, 1, attributes) @ values**power for power in range(1, degree + 1))
    features = {f"a{i}": column for i, column in enumerate(values)}
    graph = with_columns(graph, p=(joined - joined.min()) / (3 * np.ptp(joined)), **features)
    prior = rng.uniform(0, 0.5, graph.n) * (rng.random(graph.n) < 0.3)
    observed = call("cascade", graph, seed=99, prior=prior, probability="p", runs=runs)["probability"]
    return graph, {"prior": prior, "observed": observed, "features": [*features], "degree": degree}


def fit_errors(graph: Graph, **arguments: Any) -> tuple[float, float, float]:
    """Seconds, and the RMSE of the held-out outcomes and of the edges' probabilities."""
    results = []
    elapsed = seconds(lambda: results.append(fit_cascade(graph, context(), **arguments)), 1, False)
    edges = rmse(results[0].rows("edges")["probability"], graph.edge_column("p").to_numpy())
    return elapsed, results[0].rows("fit")["holdout_rmse"][0], edges


def _simulations(runs: int = 2000) -> Iterator[Row]:
    from cynetdiff.models import IndependentCascadeModel

    plain = load(SNAP["Enron"])
    seeds = np.sort(np.argsort(-plain.degrees())[:10])
    (start, neighbors, edges) = plain.outgoing
    graph = with_columns(plain, p=np.random.default_rng(0).uniform(0, 0.04, plain.m))
    per_edge = array.array("f", graph.edge_column("p").to_numpy()[edges])
    for about, probability, setting in (
        ("p = 0.02", 0.02, {"activation_prob": 0.02}),
        ("p from 0 to 0.04 by edge", "p", {"activation_probs": per_edge}),
    ):
        peer = IndependentCascadeModel(array.array("I", start[:-1]), array.array("I", neighbors), rng=0, **setting)
        peer.set_seeds(seeds.tolist())

        def their_sizes(peer: Any = peer) -> list[int]:
            sizes = []
            for _ in range(runs):
                peer.reset_model()
                peer.advance_until_completion()
                sizes.append(peer.get_num_activated_nodes())
            return sizes

        what = f"{runs:,} cascades on Enron from its 10 hubs, {about}"
        theirs = timed(their_sizes, 2, False, threads=1)
        for threads in (THREADS, 1):  # the peer cannot use a second one
            run = partial(find_procedure("cascade"), graph, Context(0, ThreadExecutor(threads)))
            ours = timed(partial(run, sources=seeds, probability=probability, runs=runs), threads=threads)
            summary = ours.result.rows("summary")
            results = within_error("final size", (summary["total"], summary["stderr"]), mean_and_error(theirs.result))
            yield against_peer(what, ours, "CyNetDiff", theirs, results)


def _fits(nodes: int = 68_000, edges: int = 106_000) -> Iterator[Row]:
    graph, arguments = planted(generated("er", nodes=nodes, degree=2 * edges / nodes, directed=True), 9, runs=2000)
    what = f"`fit_cascade`, generated, {nodes:,} nodes, {edges:,} edges, 9 attributes"
    fit = partial(fit_cascade, graph, context(), **arguments)
    ours = timed(fit, 1)
    for about, setting in SWARMS.items():
        theirs = timed(partial(fit, optimizer="swarm", **setting), 1, False)
        fits = ours.result, theirs.result
        first, second = (one.rows("fit")["holdout_rmse"] for one in fits)  # of the fit, a constant, and the prior
        near, far = (rmse(one.rows("edges")["probability"], graph.edge_column("p").to_numpy()) for one in fits)
        results = agreed(
            max(first[0], second[0]) < first[2],
            f"different fits: RMSE {first[0]:.4f} and {second[0]:.4f}, below the prior's {first[2]:.4f}; "
            f"of the edges {near:.4f} and {far:.4f}",
        )
        yield against_own(what, ours, about, theirs, results)


@benchmark
def cascades() -> Iterator[Row]:
    yield from _simulations()
    yield from _fits()


@benchmark
def cascade_growth(sizes: tuple[int, int] = (20_000, 200_000)) -> Iterator[Row]:
    for method, p in [*((method, 0.05) for method in METHODS), ("edge", 0.4)]:
        arguments = f"'cascade', graph, prior=np.full(graph.n, 0.001), probability={p}, method='{method}', runs=100"
        setup = "from harness import *; import numpy as np\n"
        setup += "for nodes in (100, {}): graph = generated('er', nodes=nodes, degree=10, directed=True)"
        warm = f"; graph.n > 100 or call({arguments})"
        (small, low), (large, high) = (
            in_new_process(setup.format(nodes) + warm, f"call({arguments})") for nodes in sizes
        )
        what = f"`cascade`, `{method}`, p = {p}" + (" (a giant component forms)" if p > 0.2 else "")
        yield growth(what, "edges", (5 * sizes[0], 5 * sizes[1]), (small, large))
        yield cost(f"peak memory of {what}, at both sizes", f"{low:.2f} and {high:.2f} GB")


@paper
def cascade_methods() -> Iterator[Row]:
    runs = {"complete": 10_000, "edge": 100}
    yield "set-up", *(f"`{method}`" + (f", {runs[method]:,} runs" if method in runs else "") for method in METHODS)
    base = generated("forest_fire", nodes=10_000)
    rng = np.random.default_rng(0)
    for name, (most, starters) in zip(
        "ABCDE", ((0.02, 0.1), (0.05, 0.1), (0.1, 0.2), (0.2, 0.2), (0.5, 0.5)), strict=True
    ):
        graph = with_columns(base, p=rng.uniform(0, most, base.m))
        given = {"prior": rng.uniform(0, 0.2, base.n) * (rng.random(base.n) < starters), "probability": "p"}
        truth = call("cascade", graph, seed=1, method="edge", runs=5000, **given)["probability"]
        cells = []
        for method in METHODS:
            try:
                error = rmse(
                    call("cascade", graph, method=method, runs=runs.get(method, 1), **given)["probability"], truth
                )
            except NoSolution:
                cells.append("diverges")
                continue
            elapsed = seconds(
                lambda m=method, g=graph, given=given: call("cascade", g, method=m, runs=runs.get(m, 1), **given),
                1,
                False,
            )
            cells.append(f"{error:.4f} in {duration(elapsed)}")
        yield name, *cells


@paper
def cascade_fits() -> Iterator[Row]:
    yield "coefficients", "observations", "least squares: outcomes", "edges", "time", "swarm: outcomes", "edges", "time"
    base = generated("forest_fire", nodes=1000)
    settings = (
        [(count, 1, 10_000) for count in (2, 4, 6, 8, 10)]
        + [(8, 2, 10_000), (10, 2, 10_000)]
        + [(4, 1, runs) for runs in (1, 2, 4, 6, 8, 10)]
    )
    for attributes, degree, runs in settings:
        graph, arguments = planted(base, attributes, degree, runs)
        cells = []
        for extra in ({}, {"optimizer": "swarm", "method": "complete", "cap": 1 / 3}):
            elapsed, outcomes, edges = fit_errors(graph, **arguments, **extra)
            cells += [f"{outcomes:.3f}", f"{edges:.3f}", duration(elapsed)]
        yield attributes * degree + (degree > 1), f"{runs:,}", *cells


@contextmanager
def bitcoin_ratings() -> Iterator[Any]:
    """Each year's positive ratings are the graph `trust`. A trader falls by being rated negatively: `marked`."""
    with graphdb.connect(":memory:") as db:
        db.ingest(
            DATA / "temporal/soc-sign-bitcoinotc.csv.gz", graph="otc", directed=True, weight=3, time=4, every="year"
        )
        db.recut("otc", where="weight > 0", into="trust")
        db.sql(
            """ALTER TABLE trust_edges ADD COLUMN age DOUBLE;
               UPDATE trust_edges SET age = date_diff('day', last_time, make_date(snapshot::INT + 1, 1, 1));
               CREATE TABLE marked AS SELECT DISTINCT snapshot::INT AS year, target AS node FROM otc_edges WHERE weight < 0;
               CREATE TABLE activity AS SELECT snapshot, node, count(*) AS ratings, sum(is_rated) AS received,
                   sum(1 - is_rated) AS given, min(age) AS idle, coalesce(min(age) FILTER (is_rated = 1), 366) AS unrated,
                   ln(1 + idle) AS log_idle, ln(1 + unrated) AS log_unrated
               FROM (SELECT snapshot, age, unnest([source, target]) AS node, unnest([0, 1]) AS is_rated FROM trust_edges)
               GROUP BY snapshot, node;
               CREATE TABLE traders AS SELECT snapshot, node, ratings, (snapshot::INT, node) IN (FROM marked) AS marked,
                   (snapshot::INT + 1, node) IN (FROM marked) AS marked_next FROM activity"""
        )
        yield db


OTC_KNOWN = {"prior": "SELECT snapshot, node, marked FROM traders", "node_data": "activity"}
OTC_OUTCOMES = "SELECT snapshot, node, marked_next FROM traders"
OTC_EDGES = ["weight", "share", "age", "same_community"]
OTC_FEATURES = {
    "chosen on earlier years": {"prior_features": ["received", "log_idle"], "features": ["weight"]},
    "first guess": {"prior_features": ["ratings", "idle"], "features": OTC_EDGES},
}


def _bitcoin_rivals(db: Any) -> Iterator[tuple[str, str]]:
    """Each a query of predictions from 2013, by a model that was fitted on 2012."""
    predicted = "SELECT node, probability FROM trust_cascade"
    for name, features in OTC_FEATURES.items():
        db.run("fit_cascade", "trust", snapshot="2012", observed=OTC_OUTCOMES, holdout=0, **OTC_KNOWN, **features)
        for about, part in (("with the network", ""), ("without it", "_without_network")):
            db.run("cascade", "trust", snapshot="2013", fit=f"trust_fit_cascade{part}", method="edge", **OTC_KNOWN)
            yield f"learned prior, {name}: {about}", predicted
    db.sql(
        """CREATE MACRO priors(y) AS TABLE SELECT node,
               if(marked, 1, (SELECT avg(marked_next::INT) FROM traders WHERE snapshot = '2012' AND NOT marked) / 2)
           FROM traders WHERE snapshot = y;
           CALL fit_cascade('trust', snapshot := '2012', prior := (FROM priors('2012')), holdout := 0,
               observed := (SELECT snapshot, node, marked_next FROM traders),
               features := ['weight', 'share', 'first_time', 'same_community']);
           CALL cascade('trust', snapshot := '2013', prior := (FROM priors('2013')), fit := trust_fit_cascade)"""
    )
    yield "the network over one prior for all, half of 2012's rate", predicted
    yield "2012's rate for all", "SELECT node, 2 * prior FROM trust_cascade"
    yield "the number of ratings, as a ranking", "SELECT node, ratings FROM traders WHERE snapshot = '2013'"


@paper
def bitcoin_trial() -> Iterator[Row]:
    yield (
        "prediction for 2014, from 2013",
        "nodes",
        "rated negatively",
        "expected",
        "RMSE",
        "AUC (95%)",
        "lift in the top 5%",
    )
    with bitcoin_ratings() as db:
        for name, query in _bitcoin_rivals(db):
            judged = (
                f"score_prediction('trust', ({query}), ({OTC_OUTCOMES}), ({OTC_KNOWN['prior']}), snapshot := '2013')"
            )
            s = dict(db.sql(f"SELECT metric, value FROM {judged}"))
            (expected,) = db.sql(
                f"SELECT sum(p) FROM ({query}) t(node, p) JOIN traders USING (node) WHERE snapshot = '2013' AND NOT marked"
            ).fetchone()
            errors = ("", "") if "ranking" in name else (f"{expected:.0f}", f"{s['rmse']:.4f}")
            area = f"{s['auc']:.3f} ({s['auc_low']:.3f}–{s['auc_high']:.3f})"
            yield name, f"{s['nodes']:,.0f}", f"{s['positives']:.0f}", *errors, area, f"{s['lift_5']:.1f}"


@paper
def bitcoin_choice(shown: int = 3) -> Iterator[Row]:
    """The best and the worst sets of features, learned on 2010 and 2011 and judged on 2012."""
    yield "place", "prior's features", "edges' features", "log loss with the network", "without", "verdict"
    counts = (["ratings"], ["received"], ["received", "given"])
    pauses = ("idle", "unrated", "log_idle", "log_unrated")
    given = {"snapshot": "2012", "periods": 3, "observed": OTC_OUTCOMES, "part": "fit"} | OTC_KNOWN
    tried = []
    with bitcoin_ratings() as db:
        for count, pause, edges in product(counts, pauses, (["share"], ["weight"], OTC_EDGES)):
            own = [*count, pause]
            fit, _, prior = db.run("fit_cascade", "trust", prior_features=own, features=edges, **given).dicts()
            tried.append((fit["holdout_log_loss"], prior["holdout_log_loss"], fit["verdict"], own, edges))
    for place, (loss, without, verdict, own, edges) in enumerate(sorted(tried), 1):
        if place <= shown or place == len(tried):
            yield place, ", ".join(own), ", ".join(edges), f"{loss:.4f}", f"{without:.4f}", verdict


@paper
def cascade_verdicts(trials: int = 40, sizes: tuple[int, ...] = (2000, 20_000)) -> Iterator[Row]:
    """How often a fit says that the network helps, where falls do and do not travel. A quarter of the nodes is held out."""
    yield (
        "nodes",
        "true edge probabilities",
        "better",
        "unclear",
        "worse",
        "RMSE of the edges",
        "warned of too few falls",
    )
    for nodes in sizes:
        base = generated("er", nodes=nodes, degree=6, directed=True)
        for about, most in (("0", 0), ("0 to 0.1", 0.1), ("0 to 0.4", 0.4)):
            verdicts = []
            errors = []
            warned = 0
            for seed in range(trials):
                rng = np.random.default_rng(seed)
                monitor = Monitor()
                strength = rng.random(base.m)
                own = rng.random(base.n)
                graph = replace(with_columns(base, a=strength, p=most * strength), node_columns={"x": pa.array(own)})
                prior = 1 / (1 + np.exp(4.5 - 3 * own))
                fell = call("cascade", graph, seed=seed, prior=prior, probability="p", runs=1)["probability"]
                fit = fit_cascade(
                    graph, Context(seed, monitor=monitor), observed=fell, features=["a"], prior_features=["x"]
                )
                verdicts.append(fit.rows("fit")["verdict"][0])
                errors.append(rmse(fit.rows("edges")["probability"], most * strength))
                warned += any("few" in note for note in monitor.notes)
            counts = (verdicts.count(one) for one in ("better", "unclear", "worse"))
            yield f"{nodes:,}", about, *counts, f"{np.mean(errors):.3f}", warned
