"""The three models of a fit: edges by their features, one probability for all edges, and no network."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from graphdb.api import Context, Floats
from graphdb.procedures.cascades.fitted import NO_NETWORK, Fitted
from graphdb.procedures.cascades.joint import Joint, descend, descend_by_own_method, prior_alone
from graphdb.procedures.cascades.model import SIMULATIONS, Model
from graphdb.procedures.cascades.optimizers import Problem, best_constant, least_squares, swarm
from graphdb.procedures.cascades.prior import Regression

_CHECK_RUNS = 200


@dataclass(frozen=True)
class Learned:
    """The result of a fit, with the predictions of its three models and whether the optimizer settled."""

    fit: Fitted
    without_network: Fitted
    model: Model
    """The model with the fit's prior, and the method that the fit ended with."""
    probabilities: Floats
    constant: float
    predictions: dict[str, Floats]
    settled: bool


def learn_edges(problem: Problem, context: Context, by_swarm: bool, may_switch: bool, iterations: int) -> Learned:
    """Fit the edges to the least squared error over a given prior, which is the thesis's problem."""
    if by_swarm:
        constant = best_constant(problem, context)
        formula = problem.formula
        reach = 1.0 if problem.stretch else max(constant, 0.01) ** (1 / len(formula.factors))
        center = np.zeros(len(formula.terms) + 1) if problem.stretch else formula.flat(constant)
        point, settled = swarm(problem, context, center - reach, center + reach, iterations)
    else:
        problem, constant, point, settled = _by_least_squares(problem, context, may_switch, iterations)
    probabilities = problem.probabilities(point)
    predictions = {
        "fit": problem.predict(context, probabilities),
        "constant": problem.predict(context, np.full(len(probabilities), constant)),
        "prior": problem.model.prior,
    }
    fit = Fitted((problem.formula_at(point), point[:-1]))
    return Learned(fit, Fitted(NO_NETWORK), problem.model, probabilities, constant, predictions, settled)


def _by_least_squares(
    problem: Problem, context: Context, may_switch: bool, iterations: int
) -> tuple[Problem, float, Floats, bool]:
    """Return the final problem, the best constant, the best point, and whether it settled.

    The search starts at the best constant and solves ever closer problems: smooth and free, then stretched, then
    simulated.
    """
    smooth = problem.by("message_passing") if problem.model.method in SIMULATIONS else problem
    constant = best_constant(smooth, context)
    free = replace(smooth, stretch=False, formula=replace(smooth.formula, cap=1.0))
    point, settled = least_squares(free, context, free.formula.flat(min(max(constant, 1e-3), 0.99)), iterations)
    if problem.stretch:
        point, settled = least_squares(smooth, context, point, iterations)
    if may_switch and _cycles_matter(problem.model, context, problem.probabilities(point)):
        context.note("Short cycles make message passing too high here, so the fit ends with complete simulation.")
        problem = problem.by("complete")
    if problem.model.method in SIMULATIONS:
        constant = best_constant(problem, context)
        point, settled = least_squares(problem, context, point, iterations)
    return problem, constant, point, settled


def learn_jointly(
    joint: Joint, context: Context, regression: Regression | None, may_switch: bool, iterations: int
) -> Learned:
    """Fit the prior alone, then with one edge probability, and then with the edges' features.

    Each model starts from the simpler one, and has a prior of its own.
    """
    alone = prior_alone(joint, context)
    flat = joint.with_one_probability()
    # Just above 0, since below it a probability is cut off and has no slope to come back by.
    level = descend(flat, context, flat.start(1e-4, alone), iterations)[0]
    if level[0] <= 0:
        level = flat.start(0, alone)
    point, settled = descend(joint, context, joint.start(min(max(level[0], 1e-3), 0.99), level[1:]), iterations)
    method = joint.model.method
    if may_switch and _cycles_matter(joint.model_at(point), context, joint.probabilities(point)):
        context.note("Short cycles make message passing too high here, so the fit ends with edge simulation.")
        method = "edge"
    if method != "message_passing":
        # Complete simulation has the same means, but its noise would drown small priors.
        model = replace(joint.model, method="edge" if method in SIMULATIONS else method)
        joint = replace(joint, model=model)
        flat = replace(flat, model=model)
        level = descend_by_own_method(flat, context, level, iterations)[0]
        point, settled = descend_by_own_method(joint, context, point, iterations)
    model = joint.model_at(point)
    probabilities = joint.probabilities(point)
    predictions = {
        "fit": model.estimate(context, probabilities).probability,
        "constant": flat.model_at(level).estimate(context, flat.probabilities(level)).probability,
        "prior": flat.model_at(flat.start(0, alone)).prior,
    }
    formula, coefficients, own = joint.split(point)
    fit = Fitted((formula, coefficients), (regression, own) if regression else None)
    bare = Fitted(NO_NETWORK, (regression, alone) if regression else None)
    return Learned(fit, bare, model, probabilities, float(np.clip(level[0], 0, 1)), predictions, settled)


def _cycles_matter(model: Model, context: Context, probabilities: Floats) -> bool:
    """Tell whether message passing overstates what the network adds by over 2%, beyond a short simulation's noise."""
    simulated = replace(model, method="complete", runs=_CHECK_RUNS, coupled=False).estimate(context, probabilities)
    passed = model.estimate(context, probabilities).probability.sum()
    return bool(passed - simulated.probability.sum() > 0.02 * (passed - model.prior.sum()) + 2 * simulated.total_stderr)
