"""The inverse infection problem (Bóta 2014, section 4.3), and two ways to solve it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from graphdb.api import Context, Floats, Ints
from graphdb.procedures.cascades.formula import Formula
from graphdb.procedures.cascades.model import SIMULATIONS, Model
from graphdb.procedures.common.solver import NoSolution

CONSTRICTION = 0.7298
ACCELERATION = 4.1
GRID = 3
QUIET_ITERATIONS = 5
_STEP = 1e-5


@dataclass(frozen=True)
class Problem:
    """The least-squares problem of fitting the edges over a given prior.

    A point holds the coefficients, and then the intercept. With `stretch`, the thesis's normalisation sets the
    intercept instead.
    """

    model: Model
    formula: Formula
    design: Floats
    stretch: bool
    nodes: Ints
    observed: Floats
    """The outcomes at `nodes`, which are the nodes to learn from."""

    def formula_at(self, point: Floats) -> Formula:
        """Return the formula with the intercept and scale of this point."""
        if self.stretch:
            return self.formula.stretched(self.design, point[:-1])
        return replace(self.formula, intercept=point[-1])

    def probabilities(self, point: Floats) -> Floats:
        """Return each arc's probability at a point."""
        return self.formula_at(point).probabilities(self.design, point[:-1])

    def predict(self, context: Context, probabilities: Floats) -> Floats:
        """Return each node's probability of falling, given the arcs' probabilities."""
        try:
            return self.model.estimate(context, probabilities).probability
        except NoSolution:  # where the linear model diverges, it says that all fall
            return np.ones(self.model.graph.n)

    def residuals(self, context: Context, point: Floats) -> Floats:
        """Return prediction minus outcome for each node to learn from."""
        return self.predict(context, self.probabilities(point))[self.nodes] - self.observed

    def by(self, method: str) -> Problem:
        """Return the same problem with another cascade method."""
        return replace(self, model=replace(self.model, method=method))


def _residuals(problem: Problem, seed: int, point: Floats) -> Floats:
    return problem.residuals(Context(seed), point)


def best_constant(problem: Problem, context: Context) -> float:
    """Return the one probability for all arcs that has the least squared error."""
    from scipy.optimize import minimize_scalar

    def error(root: float) -> float:
        probabilities = np.full(problem.design.shape[1], root**2)
        return float(np.mean((problem.predict(context, probabilities)[problem.nodes] - problem.observed) ** 2))

    # By its square root, since small probabilities need the finer steps.
    return float(minimize_scalar(error, bounds=(0, 1), method="bounded", options={"xatol": 1e-3}).x ** 2)


def least_squares(problem: Problem, context: Context, start: Floats, iterations: int) -> tuple[Floats, bool]:
    """Return the point that trust-region Gauss–Newton finds, and whether it settled.

    A simulation's differences are mostly noise, so its slopes come from message passing, and only its residuals from
    the simulation itself.
    """
    from scipy import optimize

    simulated = problem.model.method in SIMULATIONS
    smooth = problem.by("message_passing") if simulated else problem
    ridge = 1e-4  # settles the directions that the data cannot, such as the scale under the thesis's normalisation

    def residuals(point: Floats) -> Floats:
        return np.concatenate([problem.residuals(context, point), ridge * (point - start)])

    def slopes(point: Floats) -> Floats:
        points = [point, *(point + _STEP * np.eye(len(point)))]
        base, *moved = context.map("slopes", _residuals, points, smooth, context.seed)
        return np.vstack([(np.array(moved) - base).T / _STEP, ridge * np.eye(len(point))])

    tolerance = 1e-3 if simulated else 1e-5
    found = optimize.least_squares(
        residuals, start, slopes, ftol=tolerance, xtol=tolerance, gtol=1e-12, max_nfev=iterations
    )
    return found.x, found.status > 0


def swarm(problem: Problem, context: Context, low: Floats, high: Floats, iterations: int) -> tuple[Floats, bool]:
    """Return the best point of a particle swarm, and whether it settled.

    It is the fully informed swarm of Kennedy and Mendes (2006), on a 3 × 3 torus.
    """

    def errors(points: Floats) -> Any:
        return np.array(
            [np.mean(one**2) for one in context.map("agents", _residuals, list(points), problem, context.seed)]
        )

    rng = context.random(2)
    grid = np.arange(GRID**2).reshape(GRID, GRID)
    neighbors = np.stack([np.roll(grid, step, axis).ravel() for axis in (0, 1) for step in (1, -1)], axis=1)
    position = rng.uniform(low, high, (GRID**2, len(low)))
    velocity = np.zeros_like(position)
    best = position.copy()
    least = errors(position)
    quiet = 0
    for _ in range(iterations):
        pulls = rng.uniform(0, ACCELERATION, (*neighbors.shape, len(low))) * (best[neighbors] - position[:, None])
        velocity = CONSTRICTION * (velocity + pulls.mean(axis=1))
        position = position + velocity
        now = errors(position)
        quiet = 0 if now.min() < least.min() else quiet + 1
        best[now < least] = position[now < least]
        least = np.minimum(now, least)
        if quiet == QUIET_ITERATIONS:
            break
    return best[np.argmin(least)], quiet == QUIET_ITERATIONS
