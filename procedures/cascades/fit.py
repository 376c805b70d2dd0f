"""`fit_cascade`."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np

from graphdb.api import (
    Between,
    Column,
    Context,
    Count,
    Floats,
    Graph,
    Ints,
    Memory,
    NodeMeans,
    Nodes,
    NodeValues,
    Parts,
    PositiveProbability,
    Table,
    UndefinedError,
    procedure,
)
from graphdb.procedures.cascades import cascade
from graphdb.procedures.cascades.attributes import Attributes
from graphdb.procedures.cascades.formula import Formula, Term, terms_for
from graphdb.procedures.cascades.model import SIMULATIONS, Method, Model, checked_probabilities, starting_probabilities
from graphdb.procedures.cascades.optimizers import Problem, best_constant, least_squares, swarm
from graphdb.procedures.cascades.scoring import area_under_curve
from graphdb.procedures.common.arcs import arcs_of

_CHECK_RUNS = 200
_OUTCOMES_PER_TERM = 10


@procedure(
    "feature: VARCHAR, coefficient: DOUBLE, attribute: VARCHAR, kind: VARCHAR, level: VARCHAR, "
    "power: BIGINT, log_unit: DOUBLE, low: DOUBLE, high: DOUBLE, fill: DOUBLE, combine: VARCHAR, "
    "intercept: DOUBLE, scale: DOUBLE, cap: DOUBLE",
    parts={
        "edges": "source, target, probability: DOUBLE",
        "nodes": "node, prior: DOUBLE, observed: DOUBLE, probability: DOUBLE, held_out: BOOLEAN",
        "fit": "model: VARCHAR, train_rmse: DOUBLE, holdout_rmse: DOUBLE, holdout_auc: DOUBLE, "
        "mean_probability: DOUBLE, method: VARCHAR",
    },
    weights="ignored",
    help_from=cascade.cascade,
    reads=lambda arguments: ["weight", "share"],
    memory=Memory(per_edge=100, per_node=16, thread_per_edge=34, thread_per_node=70, edge_rows=36),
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
) -> Parts:
    """Learn each edge's probability from its attributes, so that an independent cascade explains what was observed.

    Coefficients act on terms scaled from 0 to 1, and their absolute values add up to 1 (in each factor of a product).
    The other columns let `cascade(..., fit := ...)` apply the fit elsewhere. The part `fit` sets its error beside
    that of the best constant probability and of the prior alone. (Bóta 2014, sections 4.2 to 4.5)

    Args:
        observed: Outcomes, as probabilities or 0/1 flags. A node's repeated rows are averaged. A node without a row
            is not judged, so list the zeros too.
        features: Edge columns; node columns as 'source.x', 'target.x' or 'same.x'; 'share', of the target's income;
            and 'same_community'.
        degree: The degree of each number's polynomial.
        method: The cascade method to fit through. Omitted: message passing, then complete simulation if short cycles
            make the two differ.
        optimizer: 'least_squares', or the thesis's particle 'swarm'.
        combine: Add the features' polynomials, or multiply them.
        cap: Stretch the probabilities to run from exactly 0 to this, as the thesis does. Omitted: their range is learned.
        holdout: The share of nodes kept from the fit, to judge it on.
        communities: A subquery of (community, node) for 'same_community'. Omitted: hub percolation's defaults.
        runs: The number of simulations for each evaluation.
        max_iterations: Stop the optimizer after this many steps.

    Example:
        SELECT feature, coefficient FROM fit_cascade('payments', snapshot := 'all', prior := 'default_probability',
            observed := 'defaulted', features := ['share', 'target.age'])
    """
    start, arcs = starting_probabilities(graph, prior, sources), arcs_of(graph)
    train, held_out = _split(graph, context, checked_probabilities(graph, observed, "the outcome"), start, holdout)
    attributes = Attributes(graph, context, communities)
    formula = Formula(_terms(attributes, features, degree, combine), combine, cap=cap or 1.0)
    if (fallen := observed[train].sum()) < _OUTCOMES_PER_TERM * len(formula.terms):
        context.note(
            f"Only {fallen:,.0f} of the nodes to learn from fell, which is few for {len(formula.terms)} term(s); "
            "expect unsteady coefficients."
        )
    model = Model(graph, start, method or "message_passing", runs=runs, coupled=True)
    problem = Problem(model, formula, formula.design(attributes), cap is not None, train, observed[train])
    if optimizer == "swarm":
        constant = best_constant(problem, context)
        reach = 1.0 if cap else max(constant, 0.01) ** (1 / len(formula.factors))
        center = np.zeros(len(formula.terms) + 1) if cap else problem.flat(constant)
        point, settled = swarm(problem, context, center - reach, center + reach, max_iterations)
    else:
        problem, constant, point, settled = _by_least_squares(problem, context, method is None, max_iterations)
    if not settled:
        context.note(f"The fit was still improving after {max_iterations} steps; raise max_iterations.")
    probabilities = problem.probabilities(point)
    candidates = {"fit": probabilities, "constant": np.full(len(probabilities), constant), "prior": 0 * probabilities}
    predictions = {
        name: start if name == "prior" else problem.predict(context, one) for name, one in candidates.items()
    }
    report = _report(context, predictions, observed, train, held_out)
    return Parts(
        problem.formula_at(point).rows(point[:-1]),
        edges={"source": arcs.source, "target": arcs.target, "probability": probabilities},
        nodes={
            "node": np.arange(graph.n),
            "prior": start,
            "observed": observed,
            "probability": predictions["fit"],
            "held_out": np.isin(np.arange(graph.n), held_out),
        },
        fit=report
        | {"mean_probability": [one.mean() for one in candidates.values()], "method": [problem.model.method] * 3},
    )


def _split(graph: Graph, context: Context, observed: Floats, prior: Floats, holdout: float) -> tuple[Ints, Ints]:
    """Nodes that start for certain teach nothing, and are in neither part."""
    judged = context.random(1).permutation(np.flatnonzero(~np.isnan(observed) & (prior < 1)))
    held = int(holdout * len(judged))
    if not graph.m or not prior.any() or len(judged) - held < 2:
        raise UndefinedError(
            "There is nothing to learn from; a fit needs edges, a prior above 0, and outcomes for two nodes or more."
        )
    if observed[judged].min() == 1:
        raise UndefinedError("Every observed node fell; list those that did not too, with the outcome 0.")
    return np.sort(judged[held:]), np.sort(judged[:held])


def _terms(attributes: Attributes, features: list[str], degree: int, combine: str) -> tuple[Term, ...]:
    terms = []
    for name in dict.fromkeys(feature.lower() for feature in features):
        if own := terms_for(name, attributes.values(name), degree, attributes.context):
            terms += ([Term(name, "constant")] if combine == "product" else []) + own
    if not terms:
        raise UndefinedError("No feature differs from edge to edge; name others with features.")
    return tuple(terms)


def _by_least_squares(
    problem: Problem, context: Context, may_switch: bool, iterations: int
) -> tuple[Problem, float, Floats, bool]:
    """From the best constant through ever closer problems: smooth and free, then stretched, then simulated."""
    smooth = problem.by("message_passing") if problem.model.method in SIMULATIONS else problem
    constant = best_constant(smooth, context)
    free = replace(smooth, stretch=False, formula=replace(smooth.formula, cap=1.0))
    point, settled = least_squares(free, context, free.flat(min(max(constant, 1e-3), 0.99)), iterations)
    if problem.stretch:
        point, settled = least_squares(smooth, context, point, iterations)
    if may_switch and _cycles_matter(problem, context, problem.probabilities(point)):
        context.note("Short cycles make message passing too high here, so the fit ends with complete simulation.")
        problem = problem.by("complete")
    if problem.model.method in SIMULATIONS:
        constant = best_constant(problem, context)
        point, settled = least_squares(problem, context, point, iterations)
    return problem, constant, point, settled


def _cycles_matter(problem: Problem, context: Context, probabilities: Floats) -> bool:
    """Whether message passing overstates what the network adds by over 2%, beyond the noise of a short simulation."""
    simulated = replace(problem.model, method="complete", runs=_CHECK_RUNS, coupled=False).estimate(
        context, probabilities
    )
    passed = problem.predict(context, probabilities).sum()
    return bool(
        passed - simulated.probability.sum() > 0.02 * (passed - problem.model.prior.sum()) + 2 * simulated.total_stderr
    )


def _report(
    context: Context, predictions: dict[str, Floats], observed: Floats, train: Ints, held_out: Ints
) -> dict[str, Any]:
    def rmse(nodes: Ints) -> Floats:
        return np.array(
            [np.sqrt(np.mean((one - observed)[nodes] ** 2)) if len(nodes) else np.nan for one in predictions.values()]
        )

    if len(held_out) > 1:
        gain = ((predictions["prior"] - observed) ** 2 - (predictions["fit"] - observed) ** 2)[held_out]
        if gain.mean() <= 2 * gain.std(ddof=1) / np.sqrt(len(gain)):
            context.note("On the held-out nodes the network adds nothing to the prior, beyond sampling error.")
    areas = np.array([area_under_curve(one[held_out], observed[held_out])[0] for one in predictions.values()])
    return {"model": [*predictions], "train_rmse": rmse(train), "holdout_rmse": rmse(held_out), "holdout_auc": areas}
