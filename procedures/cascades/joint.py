"""Fitting the prior and the edges together, by L-BFGS on exact gradients through message passing."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from graphdb.api import Context, Floats, Ints
from graphdb.procedures.cascades.formula import Formula
from graphdb.procedures.cascades.gradients import HIGHEST, pull_back
from graphdb.procedures.cascades.losses import Loss, curvatures, losses, slopes
from graphdb.procedures.cascades.messages import settle
from graphdb.procedures.cascades.model import Model
from graphdb.procedures.cascades.prior import logistic
from graphdb.procedures.common.arcs import arcs_of

# A weak ridge keeps coefficients finite where a term separates the outcomes. These are its standard deviations: over a
# term's whole range, a probability can change by 1 at most, and log-odds seldom change by 10.
EDGE_SPREAD = 1.0
PRIOR_SPREAD = 10.0
_FREE = 1e3
_ROUND = 20
_LEAST_GAIN = 1e-3
_CORRECTIONS = 2


@dataclass(frozen=True)
class Joint:
    """The problem of fitting the edges and the prior together.

    A point holds the edges' coefficients, their intercept, and then the prior's coefficients, its constant first.
    """

    model: Model
    """The cascade model, with the given prior."""
    formula: Formula
    design: Floats
    prior_design: Floats
    """The values of the prior's terms. It has no rows if the given prior stands."""
    nodes: Ints
    observed: Floats
    """The outcomes at `nodes`, which are the nodes to learn from."""
    loss: Loss
    correction: Floats | float = 1.0
    """What each node's hazard by message passing is multiplied by, to give that of the model's own method."""

    def split(self, point: Floats) -> tuple[Formula, Floats, Floats]:
        """Return a point's formula, the coefficients of its edges, and those of its prior."""
        count = len(self.design)
        return replace(self.formula, intercept=float(point[count])), point[:count], point[count + 1 :]

    def probabilities(self, point: Floats) -> Floats:
        """Return each arc's probability at a point."""
        formula, coefficients, _ = self.split(point)
        return formula.probabilities(self.design, coefficients)

    def model_at(self, point: Floats) -> Model:
        """Return the model with the prior of this point. Nodes that have fallen already keep a prior of 1."""
        if not len(self.prior_design):
            return self.model
        learned = logistic(self.split(point)[2] @ self.prior_design)
        return replace(self.model, prior=np.where(self.model.prior < 1, learned, 1))

    def with_one_probability(self) -> Joint:
        """Return the same problem without edge terms, so that all arcs share one probability."""
        return replace(self, formula=Formula(()), design=self.design[:0])

    def start(self, probability: float, prior: Floats) -> Floats:
        """Return the point at which every arc has `probability`, and the prior has the coefficients `prior`."""
        return np.concatenate([self.formula.flat(probability), prior])

    @property
    def ridge(self) -> Floats:
        """The penalty on the square of each coordinate. Constants and the intercept are almost free."""
        edges = [_FREE if term.kind == "constant" else EDGE_SPREAD for term in self.formula.terms]
        prior = [PRIOR_SPREAD if row else _FREE for row in range(len(self.prior_design))]
        return np.array([*edges, _FREE, *prior]) ** -2.0

    @property
    def unit(self) -> float:
        """The factor that makes squared errors a log-likelihood too, so that the ridge and tolerances mean the same."""
        return 1.0 if self.loss == "log" else 0.5 / max(float(self.observed.var()), 1e-6)

    def objective(self, context: Context, point: Floats) -> tuple[float, Floats]:
        """Return the loss with its ridge, and its gradient."""
        graph = self.model.graph
        prior = self.model_at(point).prior
        probabilities = self.probabilities(point)
        messages = settle(graph, context, prior, np.minimum(probabilities, HIGHEST), False, is_trial=True)
        spared = messages.nodes[:, 1] ** self.correction
        predicted = (1 - (1 - prior) * spared)[self.nodes]
        by_posterior = np.zeros(graph.n)
        by_posterior[self.nodes] = self.unit * slopes(self.loss, predicted, self.observed)
        by_prior, by_arc = pull_back(graph, context, messages, by_posterior * (1 - prior) * spared * self.correction)
        by_arc *= (probabilities > 0) & (probabilities < HIGHEST)
        gradient = np.concatenate(
            [
                self.formula.slopes(self.design, self.split(point)[1]) @ by_arc,
                [by_arc.sum()],
                self.prior_design @ ((by_prior + by_posterior * spared) * prior * (1 - prior)),
            ]
        )
        value = self.unit * losses(self.loss, predicted, self.observed).sum() + self.ridge @ point**2 / 2
        return float(value), gradient + self.ridge * point

    def curvature(self, context: Context, point: Floats) -> Floats:
        """Estimate the objective's second derivatives, as if falls travelled one step and no arc were cut off."""
        graph = self.model.graph
        prior = self.model_at(point).prior
        arcs = arcs_of(self.model.graph)
        posterior = settle(graph, context, prior, self.probabilities(point), False, is_trial=True).posterior
        falls = posterior[arcs.source]
        terms = [*self.formula.slopes(self.design, self.split(point)[1]), 1.0]
        rows = [*(np.bincount(arcs.target, term * falls, graph.n) for term in terms), *(self.prior_design * prior)]
        effects = (np.array(rows) * (1 - posterior))[:, self.nodes]
        weights = self.unit * curvatures(self.loss, posterior[self.nodes])
        return (effects * weights) @ effects.T + np.diag(self.ridge)


def descend(joint: Joint, context: Context, point: Floats, iterations: int) -> tuple[Floats, bool]:
    """Return the best point near this one, and whether the search settled.

    Each round works in coordinates in which the curvature is about 1, since the terms' effects differ a thousandfold.
    """
    from scipy.optimize import minimize

    def objective(step: Floats, origin: Floats, axes: Floats) -> tuple[float, Floats]:
        value, gradient = joint.objective(context, origin + axes @ step)
        return value, gradient @ axes

    before = joint.objective(context, point)[0]
    while iterations > 0:
        sizes, directions = np.linalg.eigh(joint.curvature(context, point))
        axes = directions / np.sqrt(np.maximum(sizes, 1e-2))
        options = {"maxiter": min(iterations, _ROUND), "gtol": 1e-4, "ftol": 1e-12}
        found = minimize(objective, 0 * point, (point, axes), "L-BFGS-B", jac=True, options=options)
        point = point + axes @ found.x
        iterations = iterations - max(found.nit, 1)
        if found.status == 0 or before - found.fun < _LEAST_GAIN:
            return point, True
        before = found.fun
    return point, False


def descend_by_own_method(joint: Joint, context: Context, point: Floats, iterations: int) -> tuple[Floats, bool]:
    """Descend as `descend` does, for a model whose method is not message passing.

    Only message passing has gradients, so it is corrected node by node to agree with the model's method.
    """

    def hazards(model: Model) -> Floats:
        posterior = model.estimate(context, joint.probabilities(point)).probability
        spared = (1 - posterior) / np.maximum(1 - model.prior, 1e-12)
        return 1e-3 - np.log(np.clip(spared, 1e-12, 1))  # the ratio of two tiny ones is only noise

    for _ in range(_CORRECTIONS):
        model = joint.model_at(point)
        correction = hazards(model) / hazards(replace(model, method="message_passing"))
        point, settled = descend(replace(joint, correction=correction), context, point, iterations)
    return point, settled


def prior_alone(joint: Joint, context: Context) -> Floats:
    """Fit the prior's regression without any network, and return its coefficients."""
    if not len(joint.prior_design):
        return np.zeros(0)
    graph = joint.model.graph
    bare = replace(joint.model, graph=graph.keep_edges(np.zeros(graph.m, bool)))
    rate = np.clip(joint.observed.mean(), 1e-6, 1 - 1e-6)
    start = np.zeros(1 + len(joint.prior_design))
    start[1] = np.log(rate / (1 - rate))
    alone = replace(joint, model=bare, formula=Formula(()), design=np.zeros((0, 0)))
    return descend(alone, context, start, 500)[0][1:]
