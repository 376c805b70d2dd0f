"""Whether the network helps: each model's errors on the held-out nodes, with 95% intervals, and its calibration."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from graphdb.api import Context, Floats, Ints, Rows
from graphdb.procedures.cascades.losses import Loss, losses
from graphdb.procedures.cascades.scoring import area_under_curve

FIT_COLUMNS = (
    "model: VARCHAR, train_rmse: DOUBLE, holdout_rmse: DOUBLE, holdout_auc: DOUBLE, mean_probability: DOUBLE, "
    "method: VARCHAR, loss: VARCHAR, verdict: VARCHAR, gain: DOUBLE, gain_low: DOUBLE, gain_high: DOUBLE, "
    "holdout_rmse_low: DOUBLE, holdout_rmse_high: DOUBLE, holdout_auc_low: DOUBLE, holdout_auc_high: DOUBLE, "
    "holdout_log_loss: DOUBLE, holdout_log_loss_low: DOUBLE, holdout_log_loss_high: DOUBLE, "
    "holdout_nodes: BIGINT, holdout_falls: DOUBLE, predicted_falls: DOUBLE"
)
CALIBRATION_COLUMNS = (
    "model: VARCHAR, bin: BIGINT, nodes: BIGINT, predicted: DOUBLE, observed: DOUBLE, "
    "observed_low: DOUBLE, observed_high: DOUBLE"
)
FALLS_PER_TERM = 10
FALLS_TO_JUDGE = 100
_Z = 1.96
_BINS = 10
_LEAST_GAIN = 1e-3  # two all but equal models can differ significantly


@dataclass(frozen=True)
class Trial:
    """Compares the predictions of a fit's three models with the outcomes."""

    predictions: Mapping[str, Floats]
    """Every node's probability under each of the models 'fit', 'constant' and 'prior'."""
    observed: Floats
    train: Ints
    held_out: Ints
    loss: Loss

    def scores(self) -> dict[str, list[Any]]:
        """Return the columns of the part `fit`, with a row for each model."""
        rows = [self._scores_of(model) for model in self.predictions]
        return {name: [row[name] for row in rows] for name in rows[0]}

    def _scores_of(self, model: str) -> dict[str, Any]:
        predicted = self.predictions[model][self.held_out]
        observed = self.observed[self.held_out]
        auc, error = area_under_curve(predicted, observed)
        baseline = losses(self.loss, self.predictions["prior"][self.held_out], observed)
        gain = np.full(3, np.nan)
        if model != "prior" and baseline.any():  # node by node, since both models err on much the same nodes
            gain = _mean_with_interval(baseline - losses(self.loss, predicted, observed)) / baseline.mean()
        intervals = {
            "gain": gain,
            "holdout_rmse": np.sqrt(np.maximum(_mean_with_interval(losses("squared", predicted, observed)), 0)),
            "holdout_auc": np.clip(auc + np.array([0, -_Z * error, _Z * error]), 0, 1),
            "holdout_log_loss": np.maximum(_mean_with_interval(losses("log", predicted, observed)), 0),
        }
        return {
            "model": model,
            "train_rmse": np.sqrt(losses("squared", self.predictions[model], self.observed)[self.train].mean()),
            "loss": self.loss,
            "verdict": _verdict(*gain),
            "holdout_nodes": len(observed),
            "holdout_falls": observed.sum(),
            "predicted_falls": predicted.sum(),
        } | {name + end: one[i] for name, one in intervals.items() for i, end in enumerate(("", "_low", "_high"))}

    def calibration(self) -> Rows:
        """Return predicted and observed rates for tenths of the held-out nodes. Equal predictions share a bin."""
        rows: dict[str, list[Any]] = {one.partition(":")[0]: [] for one in CALIBRATION_COLUMNS.split(", ")}
        for model, predictions in self.predictions.items():
            predicted = predictions[self.held_out]
            lower = np.searchsorted(np.sort(predicted), predicted)
            _, bins, sizes = np.unique(lower * _BINS // max(len(lower), 1), return_inverse=True, return_counts=True)
            mean, rate = (np.bincount(bins, one) / sizes for one in (predicted, self.observed[self.held_out]))
            columns: list[Any] = [
                [model] * len(sizes),
                range(1, len(sizes) + 1),
                sizes,
                mean,
                rate,
                *_wilson(rate, sizes),
            ]
            for column, values in zip(rows.values(), columns, strict=True):
                column.extend(values)
        return rows

    def note_verdict(self, context: Context) -> None:
        """Tell the user whether the network helps, and warn if few nodes fell or the fit misjudges how many."""
        fit = self._scores_of("fit")
        prior = self._scores_of("prior")
        if fit["verdict"] is None:
            return
        finding = {
            "better": "helps",
            "worse": "adds nothing to the prior, and does harm",
            "unclear": "shows no clear gain over the prior",
        }[fit["verdict"]]
        nodes = f"the held-out nodes of {context.snapshot}" if context.snapshot else "the held-out nodes"
        context.note(
            f"On {nodes} the network {finding}: RMSE {fit['holdout_rmse']:.4f} with it and "
            f"{prior['holdout_rmse']:.4f} without, and its {self.loss} loss is lower by {fit['gain']:.1%} "
            f"(95%: {fit['gain_low']:.1%} to {fit['gain_high']:.1%})."
        )
        fell = fit["holdout_falls"]
        expected = fit["predicted_falls"]
        if fell < FALLS_TO_JUDGE and self._has_flags:
            context.note(
                f"Only {fell:,.0f} of {nodes} fell; with fewer than {FALLS_TO_JUDGE}, a small gain or harm will not show."
            )
        # Falls come in clusters, so their count strays further than independent ones would.
        if abs(fell - expected) > max(3 * np.sqrt(expected), 0.2 * expected, 3):
            context.note(
                f"The fit expects {expected:,.0f} of {nodes} to fall, but {fell:,.0f} did; "
                "trust its order more than its probabilities, and see the part calibration."
            )

    def note_scarcity(self, context: Context, prior: Floats, terms: int, edge_terms: int) -> None:
        """Warn if there are too few outcomes for the number of terms. `prior` is the fit's own."""
        fell = self.observed[self.train].sum()
        caught = (self.predictions["fit"] - prior)[self.train].sum()
        if min(fell, len(self.train) - fell) < FALLS_PER_TERM * terms:
            count, did = (fell, "fell") if 2 * fell <= len(self.train) else (len(self.train) - fell, "did not fall")
            context.note(
                f"Only {count:,.0f} of the nodes to learn from {did}, which is few for {terms} term(s); "
                "expect unsteady coefficients."
            )
        elif caught < FALLS_PER_TERM * edge_terms and self._has_flags:
            context.note(
                f"The fit puts only about {caught:,.0f} falls down to the network, which is few for "
                f"{edge_terms} edge term(s); expect unsteady edge probabilities."
            )

    @property
    def _has_flags(self) -> bool:
        """Whether all outcomes are 0 or 1. One in between stands for an unknown number of observations."""
        return bool(np.isin(self.observed[self.train], (0, 1)).all())


def _mean_with_interval(values: Floats) -> Floats:
    """Return the mean, and the low and high ends of its 95% interval."""
    error = values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
    return (values.mean() if len(values) else np.nan) + np.array([0, -_Z * error, _Z * error])


def _verdict(gain: float, low: float, high: float) -> str | None:
    if np.isnan(low):
        return None
    if low <= 0 <= high or abs(gain) < _LEAST_GAIN:
        return "unclear"
    return "better" if gain > 0 else "worse"


def _wilson(rate: Floats, count: Ints) -> tuple[Floats, Floats]:
    """Return Wilson's score interval of a proportion, which has a width even where nothing fell."""
    pull = _Z**2 / count
    middle = rate + pull / 2
    reach = np.sqrt(pull * rate * (1 - rate) + pull**2 / 4)
    return np.clip((middle - reach) / (1 + pull), 0, rate), np.clip((middle + reach) / (1 + pull), rate, 1)
