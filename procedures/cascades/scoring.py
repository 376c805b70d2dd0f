"""How well predicted probabilities match outcomes."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np

from graphdb.api import (
    Context,
    Floats,
    Graph,
    Memory,
    NodeMeans,
    Nodes,
    NodeValues,
    Parts,
    UndefinedError,
    procedure,
)
from graphdb.procedures.cascades.model import checked_probabilities

TOP_PERCENTS = (1, 3, 5, 10)
_CURVE_POINTS = 500


@procedure(
    "metric: VARCHAR, value: DOUBLE",
    parts={"curve": "top_share: DOUBLE, false_positive_rate: DOUBLE, true_positive_rate: DOUBLE, lift: DOUBLE"},
    weights="ignored",
    memory=Memory(per_edge=0, per_node=70),
)
def score_prediction(
    graph: Graph,
    context: Context,
    predicted: NodeValues,
    observed: NodeMeans,
    prior: NodeValues | None = None,
    sources: Nodes | None = None,
    unpredicted: Literal["omit", "last"] = "omit",
) -> Parts:
    """How good a prediction or a watch list was, once the outcomes are known.

    It gives RMSE, AUC with its 95% interval (DeLong et al. 1988), Gini (2·AUC − 1), and lift: the outcome rate of the
    top 1, 3, 5 and 10% over that of all. Tied predictions share their outcomes evenly, and a fractional outcome counts
    partly as each. The part `curve` holds the ROC and lift curves.

    A node without an outcome is not judged. The metric `unpredicted` counts the nodes with an outcome but no
    prediction, and `unpredicted_positives` sums their outcomes.

    Args:
        predicted: A probability or, where RMSE does not matter, any score.
        observed: Outcomes from 0 to 1, averaged per node.
        prior: Leave out nodes already fallen, whose prior is 1.
        sources: Leave out these nodes too.
        unpredicted: What becomes of nodes with an outcome but no prediction: 'omit' them, or rank them 'last', all
            tied, as suits a watch list. RMSE then takes their prediction as 0.

    Example:
        FROM score_prediction('payments', snapshot := 'all', predicted := 'default_probability', observed := 'defaulted')
    """
    judged = ~np.isnan(checked_probabilities(graph, observed, "the outcome"))
    if prior is not None:
        judged &= ~(prior >= 1)
    if sources is not None:
        judged[sources] = False
    missed = observed[judged & np.isnan(predicted)]
    if np.isnan(predicted[judged]).all():
        raise UndefinedError("No node has both a prediction and an outcome; check the two subqueries.")
    if unpredicted == "omit":
        judged &= ~np.isnan(predicted)
    if len(missed):
        context.note(_about_unpredicted(missed, unpredicted))
    observed = observed[judged]
    predicted = predicted[judged]
    errors = np.where(np.isnan(predicted), 0, predicted) - observed
    predicted = _with_missing_last(predicted)
    auc, error = area_under_curve(predicted, observed)
    if np.isnan(auc):
        context.note("AUC needs both outcomes; list the nodes that did not fall too, with 0.")
    positives, negatives = (np.append(0, np.cumsum(side[::-1])) for side in _by_level(predicted, observed))
    ranked = (positives + negatives) / len(observed)
    with np.errstate(invalid="ignore"):
        hits = positives / positives[-1]
        alarms = negatives / negatives[-1]
        shown = np.unique(np.searchsorted(ranked, np.linspace(0, ranked[-1], _CURVE_POINTS)))
        curve = {"top_share": ranked, "false_positive_rate": alarms, "true_positive_rate": hits, "lift": hits / ranked}
    metrics = {
        "nodes": len(observed),
        "positives": observed.sum(),
        "rmse": np.sqrt(np.mean(errors**2)),
        "auc": auc,
        "auc_low": np.maximum(auc - 1.96 * error, 0),
        "auc_high": np.minimum(auc + 1.96 * error, 1),
        "gini": 2 * auc - 1,
    } | {f"lift_{top}": np.interp(top / 100, ranked, hits) * 100 / top for top in TOP_PERCENTS}
    metrics |= {"unpredicted": len(missed), "unpredicted_positives": missed.sum()}
    return Parts(
        {"metric": [*metrics], "value": np.array([*metrics.values()], float)},
        curve={name: one[shown] for name, one in curve.items()},
    )


def _about_unpredicted(outcomes: Floats, unpredicted: str) -> str:
    counts = f"{len(outcomes):,} node(s) have an outcome but no prediction, and {outcomes.sum():,.10g} of them fell"
    if unpredicted == "last":
        return f"{counts}; they are ranked last."
    return f"{counts}; they are left out, unless you set unpredicted := 'last'."


def _with_missing_last(predicted: Floats) -> Floats:
    """Return scores in the same order, in which the missing ones lie below all others, even below minus infinity."""
    is_given = ~np.isnan(predicted)
    if is_given.all():
        return predicted
    levels = np.full(len(predicted), -1.0)
    levels[is_given] = np.unique(predicted[is_given], return_inverse=True)[1]
    return levels


def _by_level(predicted: Floats, observed: Floats) -> tuple[Any, Any]:
    """Count the positives and the negatives at each distinct prediction, in rising order."""
    level = np.unique(predicted, return_inverse=True)[1]
    return np.bincount(level, observed), np.bincount(level, 1 - observed)


def area_under_curve(predicted: Floats, observed: Floats) -> tuple[float, float]:
    """Return the AUC and its standard error, or NaN where the outcomes are too few."""
    positives, negatives = _by_level(predicted, observed)
    p = positives.sum()
    n = negatives.sum()
    if not p or not n:
        return np.nan, np.nan
    beats = (np.cumsum(negatives) - negatives / 2) / n
    beaten = 1 - (np.cumsum(positives) - positives / 2) / p
    auc = float(positives @ beats / p)
    if min(p, n) <= 1:
        return auc, np.nan
    return auc, float(
        np.sqrt(positives @ (beats - auc) ** 2 / (p * (p - 1)) + negatives @ (beaten - auc) ** 2 / (n * (n - 1)))
    )
