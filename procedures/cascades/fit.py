"""The procedure `fit_cascade`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np

from graphdb.api import (
    Between,
    Column,
    Context,
    Count,
    Graph,
    Memory,
    NodeMeans,
    Nodes,
    NodeValues,
    Parts,
    PositiveProbability,
    Table,
    UndefinedError,
    UsageError,
    procedure,
)
from graphdb.procedures.cascades import cascade
from graphdb.procedures.cascades.fitted import COLUMNS
from graphdb.procedures.cascades.formula import Formula
from graphdb.procedures.cascades.joint import Joint
from graphdb.procedures.cascades.judging import CALIBRATION_COLUMNS, FIT_COLUMNS, Trial
from graphdb.procedures.cascades.learning import Learned, learn_edges, learn_jointly
from graphdb.procedures.cascades.losses import Loss
from graphdb.procedures.cascades.model import Method, Model
from graphdb.procedures.cascades.optimizers import Problem
from graphdb.procedures.cascades.periods import Period, Pool
from graphdb.procedures.common.arcs import arcs_of


def _memory(arguments: Mapping[str, Any]) -> Memory:
    per_edge = 100
    per_node = 50
    if arguments["prior_features"] is not None or arguments["loss"] == "log":
        terms = (len(arguments["features"]) + len(arguments["prior_features"] or ())) * arguments["degree"]
        per_edge = 200
        per_node = 150 + 32 * terms
    count = arguments["periods"]
    return Memory(
        per_edge=per_edge * count,
        per_node=per_node * count,
        thread_per_edge=34 * count,
        thread_per_node=70 * count,
        edge_rows=36,
    )


@procedure(
    COLUMNS,
    parts={
        "edges": "source, target, probability: DOUBLE",
        "nodes": "node, prior: DOUBLE, observed: DOUBLE, probability: DOUBLE, held_out: BOOLEAN, without_network: DOUBLE",
        "fit": FIT_COLUMNS,
        "calibration": CALIBRATION_COLUMNS,
        "without_network": COLUMNS,
    },
    weights="ignored",
    help_from=cascade.cascade,
    reads=lambda arguments: ["weight", "share"],
    memory=_memory,
    earlier=lambda arguments: arguments["periods"] - 1,
)
def fit_cascade(
    graph: Graph,
    context: Context,
    observed: NodeMeans,
    prior: NodeValues | None = None,
    features: list[Column] = ("share",),  # type: ignore[assignment]
    degree: Annotated[int, Between(1, 10)] = 1,
    method: Method | None = None,
    optimizer: Literal["least_squares", "swarm"] = "least_squares",
    combine: Literal["sum", "product"] = "sum",
    cap: PositiveProbability | None = None,
    holdout: Annotated[float, Between(0, 0.9)] = 0.25,
    sources: Nodes | None = None,
    communities: Table | None = None,
    runs: Count = 1000,
    max_iterations: Count = 100,
    prior_features: list[Column] | None = None,
    node_data: Table | None = None,
    loss: Loss | None = None,
    periods: Annotated[int, Between(1, 1000)] = 1,
) -> Parts:
    """Learn from past outcomes which edges carry risk, and see whether the network predicts better than no network.

    It fits an independent cascade's edge probabilities to `features` and, with `prior_features`, each node's own risk
    by logistic regression. `cascade(..., fit := ...)` applies the result to another period.

    Coefficients act on terms scaled from 0 to 1. The edges' sum to 1 in absolute value (per factor of a product); the
    prior's are log-odds. The part `fit` judges this model, one `constant` edge probability, and the `prior` alone on
    held-out nodes, with 95% intervals. `calibration` compares their predictions with outcomes, and `without_network` is
    the prior alone as a fit. (Bóta 2014, sections 4.2 to 4.5)

    Args:
        observed: Outcomes, as probabilities or 0/1 flags, averaged per node. Unlisted nodes are not judged, so list the
            zeros too.
        prior: Each node's own probability; 1 if already fallen. With `prior_features`, one more feature.
        features: Edge columns; node columns as 'source.x', 'target.x' or 'same.x'; 'share', of the target's income;
            and 'same_community'.
        degree: The degree of each number's polynomial.
        method: The cascade method. Omitted: message passing, then simulation if short cycles make them differ.
        optimizer: 'least_squares', or the thesis's particle 'swarm'. A learned prior or log loss uses L-BFGS.
        combine: Add the features' polynomials, or multiply them.
        cap: Stretch the probabilities from exactly 0 to this, as the thesis does. Omitted: their range is learned.
        holdout: The share of nodes held out for judging.
        communities: A subquery of (community, node) for 'same_community'. Omitted: hub percolation's defaults.
        runs: Simulations per evaluation.
        max_iterations: The most optimizer steps.
        prior_features: Node or `node_data` columns to learn the prior from. An empty list learns one rate, or corrects
            a given `prior`. Omitted: `prior` stands.
        loss: 'log', which suits 0/1 outcomes, or 'squared'. Omitted: 'log' with `prior_features`, else 'squared'.
        periods: The most snapshots to use, ending with the chosen one. Of several, the last is held out whole, unless
            `holdout` is 0. `observed` then needs a `snapshot` column.

    Example:
        SELECT model, holdout_rmse, holdout_auc, gain, verdict FROM fit_cascade('payments', snapshot := 'all',
            observed := 'defaulted', prior := 'default_probability', prior_features := ['age'], part := 'fit')
    """
    learns_prior = prior_features is not None
    loss = loss or ("log" if learns_prior else "squared")
    is_joint = learns_prior or loss == "log"
    if is_joint and (cap is not None or optimizer == "swarm"):
        raise UsageError(
            "cap and the swarm fit squared errors over a given prior; leave them out, or else prior_features and loss."
        )
    this = Period.of(graph, context, learns_prior, observed, prior, sources, communities, node_data)
    if periods > 1 and not graph.earlier:
        raise UndefinedError("periods needs snapshots before this one; choose a later snapshot, or leave periods out.")
    earlier = [Period.of(one, context, learns_prior, **found) for one, found in graph.earlier]
    pool = Pool([*earlier, this], context, holdout, learns_prior)
    formula = Formula(pool.edge_terms(features, degree, combine), combine, cap=cap or 1.0)
    regression = None if prior_features is None else pool.regression(prior_features, degree)
    model = Model(pool.graph, pool.given, method or "message_passing", runs=runs, coupled=True)
    design = pool.edge_design(formula)
    outcomes = pool.observed[pool.train]
    if is_joint:
        own = pool.prior_design(regression) if regression else np.zeros((0, pool.graph.n))
        joint = Joint(model, formula, design, own, pool.train, outcomes, loss)
        learned = learn_jointly(joint, context, regression, method is None, max_iterations)
    else:
        problem = Problem(model, formula, design, cap is not None, pool.train, outcomes)
        learned = learn_edges(problem, context, optimizer == "swarm", method is None, max_iterations)
    if not learned.settled:
        context.note(f"The fit was still improving after {max_iterations} steps; raise max_iterations.")
    trial = Trial(learned.predictions, pool.observed, pool.train, pool.held_out, loss)
    terms = len(formula.terms) + (len(regression.terms) - 1 if regression else 0)
    trial.note_scarcity(context, learned.model.prior, terms, len(formula.terms))
    trial.note_verdict(context)
    return _tables(pool, learned, trial)


def _tables(pool: Pool, learned: Learned, trial: Trial) -> Parts:
    """Return the result's tables. The parts `edges` and `nodes` describe the last period."""
    graph = pool.last.graph
    arcs = arcs_of(pool.last.graph)
    probabilities = learned.probabilities[len(learned.probabilities) - len(arcs.edge) :]
    return Parts(
        learned.fit.rows(),
        edges={"source": arcs.source, "target": arcs.target, "probability": probabilities},
        nodes={
            "node": np.arange(graph.n),
            "prior": pool.of_last(learned.model.prior),
            "observed": pool.last.observed,
            "probability": pool.of_last(learned.predictions["fit"]),
            "held_out": np.isin(pool.offsets[-1] + np.arange(graph.n), pool.held_out),
            "without_network": pool.of_last(learned.predictions["prior"]),
        },
        fit=trial.scores()
        | {
            "mean_probability": [learned.probabilities.mean(), learned.constant, 0.0],
            "method": [learned.model.method] * 3,
        },
        calibration=trial.calibration,
        without_network=learned.without_network.rows,
    )
