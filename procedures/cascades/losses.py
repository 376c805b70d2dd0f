"""What a wrong probability costs."""

from __future__ import annotations

from typing import Literal

import numpy as np

from graphdb.api import Floats

Loss = Literal["squared", "log"]
_FLOOR = 1e-6  # so that a fall which a model rules out costs much, and not everything


def _softened(predicted: Floats) -> Floats:
    return _FLOOR + (1 - 2 * _FLOOR) * predicted


def losses(loss: Loss, predicted: Floats, observed: Floats) -> Floats:
    """Return each prediction's squared error or log loss."""
    if loss == "squared":
        return (predicted - observed) ** 2
    chance = _softened(predicted)
    return -observed * np.log(chance) - (1 - observed) * np.log1p(-chance)


def slopes(loss: Loss, predicted: Floats, observed: Floats) -> Floats:
    """Return the derivative of each loss by its prediction."""
    if loss == "squared":
        return 2 * (predicted - observed)
    chance = _softened(predicted)
    return (1 - 2 * _FLOOR) * (chance - observed) / (chance * (1 - chance))


def curvatures(loss: Loss, predicted: Floats) -> Floats:
    """Return the second derivative of each loss, as expected if the predictions are right."""
    chance = _softened(predicted)
    return np.full(len(predicted), 2.0) if loss == "squared" else 1 / (chance * (1 - chance))
