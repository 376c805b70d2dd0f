"""A saved `fit_cascade`: whether the network helps, what was learned, and how far to trust its probabilities."""

from __future__ import annotations

from collections.abc import Iterator

from graphdb.report.figures import ChartData, Figure, series
from graphdb.report.subject import Chart, Saved, Section, Subject
from graphdb.report.tables import first_rows

_NAMED = """CASE model WHEN 'fit' THEN 'with the network' WHEN 'constant' THEN 'all edges alike'
            ELSE 'without the network' END"""


def _has_verdicts(saved: Saved) -> bool:
    return "applies_to" in saved.columns  # an earlier version saved no verdicts and no calibration


def fit_tables(subject: Subject, saved: Saved) -> Iterator[Section | None]:
    """Yield a table that compares the models on held-out nodes, and one of the fitted coefficients."""
    if not _has_verdicts(saved):
        yield from first_rows(subject, saved)
        return
    yield subject.table(
        f"Does the network help? {saved.title}",
        f"""SELECT {_NAMED} AS model, verdict, gain, gain_low, gain_high, holdout_rmse AS rmse, holdout_auc AS auc,
            holdout_auc_low AS auc_low, holdout_auc_high AS auc_high, predicted_falls, holdout_falls AS falls
        FROM (FROM {saved.rows("fit")}) t WHERE holdout_nodes > 0 ORDER BY t.model = 'prior', t.model = 'constant'""",
        "On nodes that the fit did not see. The gain is the share by which a model's loss is below that without the "
        "network. Intervals are 95%.",
    )
    yield subject.table(
        f"What was learned: {saved.title}",
        f"SELECT applies_to, feature, coefficient FROM {saved.rows()} ORDER BY applies_to, abs(coefficient) DESC, feature",
        "A positive coefficient raises the risk.",
    )


def calibration(subject: Subject, saved: Saved) -> Iterator[Chart | None]:
    """Yield a chart of the predicted probabilities against the share of held-out nodes that fell."""

    def draw(rows: ChartData) -> Figure:
        most = max(row[1] for row in rows)
        return series([*rows, ("perfect", 0, 0), ("perfect", most, most)], "predicted probability", "share that fell")

    if _has_verdicts(saved):
        yield subject.chart(
            f"Calibration: {saved.title}",
            f"""SELECT {_NAMED} AS series, predicted, observed
        FROM {saved.rows("calibration")} AND model <> 'constant' ORDER BY model, bin""",
            draw,
            "The held-out nodes in tenths, by their prediction. Points below the straight line overstate the risk.",
        )
