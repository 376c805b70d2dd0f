"""The keyword grid search of Tixier et al. (2018, section 4.2), judged on documents that had no say in it."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import Annotated, Any, Literal

import numpy as np
import pyarrow as pa

from graphdb.api import (
    Between,
    Context,
    Count,
    Floats,
    GraphDBError,
    Parts,
    PositiveProbability,
    Probability,
    Rows,
    UsageError,
    procedure,
)
from graphdb.procedures.scores.perturbation import Perturbation
from graphdb.procedures.scores.variants import ScoreVariant
from graphdb.procedures.spreading.tuning import SETTINGS, as_columns
from graphdb.procedures.text.documents import read_documents, texts_of
from graphdb.procedures.text.keywords import chosen_words, context_of, keywords, word_graph
from graphdb.procedures.text.means import MeanScores
from graphdb.procedures.text.words import content_words, distinct_stems, stem

RATES = (0.0, 0.1, 0.2, 0.3)
_MEASURES = ("precision", "recall", "f1")
_COMBINED = "precision: DOUBLE, recall: DOUBLE, f1: DOUBLE"
_ORIGINAL = "original_precision: DOUBLE, original_recall: DOUBLE, original_f1: DOUBLE"
_FEWEST_DOCUMENTS = 2
_FEW_DOCUMENTS = 30


@procedure(
    f"{SETTINGS}, {_COMBINED}, {_ORIGINAL}, gain: DOUBLE, stderr: DOUBLE",
    parts={
        "grid": f"{SETTINGS}, {_COMBINED}, held_out_f1: DOUBLE",
        "documents": f"score: VARCHAR, document, held_out: BOOLEAN, {_COMBINED}, {_ORIGINAL}",
    },
    help_from=keywords,
)
def tune_keywords(
    documents: pa.Table,
    context: Context,
    scores: list[str] = ("kcore",),  # type: ignore[assignment]
    add_rates: list[Probability] = RATES,  # type: ignore[assignment]
    delete_rates: list[Probability] = RATES,  # type: ignore[assignment]
    samples: list[Count] = (8, 32, 96),  # type: ignore[assignment]
    models: list[Literal["er", "cl"]] = ("er", "cl"),  # type: ignore[assignment]
    weight_aware: list[bool] = (False, True),  # type: ignore[assignment]
    window_size: Annotated[int, Between(2, 1000)] = 5,
    fraction: PositiveProbability = 0.33,
) -> Parts:
    """Find the settings of `keywords` that suit your documents, from some whose right keywords you know.

    In place of a graph, give a table or subquery of (document, text, keywords), where `keywords` is a list of phrases
    or one text. For each score, the setting with the best F1 on a random half is judged on the other, held-out half.

    `precision` is the share of found stems that are right, `recall` the share of right stems found, and `f1` their
    harmonic mean, each averaged over held-out documents. `original_` columns are unperturbed; `gain` is the difference
    in F1, with its `stderr`. `grid` has every setting's measures on the first half, and its held-out F1. `documents`
    has the winner's measures per document. Needs the extra `text`. (Tixier et al. 2018)

    Args:
        scores: Values of `score` in `keywords`, each with its own winner.
        add_rates: Values to try.
        delete_rates: Values to try. Both rates at 0 is skipped.
        samples: Values to try.
        models: Values to try.
        weight_aware: Values to try.

    Example:
        SELECT add_rate, delete_rate, precision, recall, f1 FROM tune_keywords((FROM (VALUES
            (1, 'Graph cores find influential spreaders in large social graphs.', ['graph cores', 'spreaders']),
            (2, 'Rings of payments between shell firms hide stolen money.', ['shell firms', 'payment rings']))))
    """
    choices = dict.fromkeys(product(add_rates, delete_rates, models, weight_aware))
    trial = _Trial(
        [ScoreVariant(name) for name in dict.fromkeys(map(str.lower, scores))],
        [Perturbation(*choice) for choice in choices if choice[0] or choice[1]],
        sorted(set(samples)),
        window_size,
        fraction,
    )
    if not trial.grid or not trial.counts or not trial.variants:
        raise UsageError("The grid is empty; give a score, a number of samples, and a rate above 0.")
    for variant in trial.variants:
        variant.scorer(context)
    ids, examples = _examples(documents, context)
    measures = np.array([*context.map("documents", _measure, examples, trial, context.seed)])
    held_out = context.random(0).permutation(len(ids)) < len(ids) // 2
    return _report(trial, ids, held_out, original=measures[:, :, 0], combined=measures[:, :, 1:])


@dataclass(frozen=True)
class _Trial:
    variants: list[ScoreVariant]
    grid: list[Perturbation]
    counts: list[int]
    window_size: int
    fraction: float

    def settings(self, variant: ScoreVariant) -> list[dict[str, Any]]:
        return [{"score": variant.name, "samples": count, **vars(one)} for one in self.grid for count in self.counts]


def _examples(documents: pa.Table, context: Context) -> tuple[Any, list[tuple[str, set[str]]]]:
    """Return the ids of the documents that have keywords, and for each its text and the stems of its keywords."""
    documents = read_documents("tune_keywords", documents, ["document", "text", "keywords"])
    texts = texts_of(documents["text"])
    right = [*map(distinct_stems, texts_of(documents["keywords"]))]
    kept = [number for number, stems in enumerate(right) if stems]
    if len(kept) < _FEWEST_DOCUMENTS:
        raise GraphDBError(
            f"tune_keywords needs documents with keywords for each of two halves, but got {len(kept)}; give more."
        )
    if not any(content_words(texts[number]) for number in kept):
        raise GraphDBError("No text holds a noun or an adjective; name the columns document, text and keywords.")
    if len(kept) < len(texts):
        context.note(f"{len(texts) - len(kept):,} document(s) without keywords were left out.")
    if len(kept) < _FEW_DOCUMENTS:
        context.note(f"With only {len(kept)} documents, the winner and its gain are largely chance.")
    return documents["document"].take(kept), [(texts[number], right[number]) for number in kept]


def _measure(trial: _Trial, seed: int, example: tuple[str, set[str]]) -> Floats:
    """Return one document's measures by variant and setting. The first setting is no perturbation."""
    text, right = example
    measures = np.zeros((len(trial.variants), 1 + len(trial.grid) * len(trial.counts), len(_MEASURES)))
    if not (stems := [stem(word) for word in content_words(text)]):
        return measures
    graph = word_graph(stems, trial.window_size)
    is_right = np.array([name in right for name in graph.names.to_pylist()])
    means = MeanScores(graph, context_of(text, seed), trial.variants)
    every = np.concatenate([means.original()[:, None], *(means.combined(one, trial.counts) for one in trial.grid)], 1)
    for variant, own_scores, own_measures in zip(trial.variants, every, measures, strict=True):
        for setting, scores in enumerate(own_scores):
            found = chosen_words(variant, scores, trial.fraction)
            hits = np.count_nonzero(is_right[found])
            own_measures[setting] = hits / len(found), hits / len(right), 2 * hits / (len(found) + len(right))
    return measures


def _report(trial: _Trial, ids: Any, held_out: Any, original: Floats, combined: Floats) -> Parts:
    """Choose each variant's best setting, and return the result's tables.

    `original` is by document, variant and measure; `combined` by document, variant, setting and measure.
    """
    tuning = combined[~held_out].mean(axis=0)
    judging = combined[held_out].mean(axis=0)
    winners = tuning[:, :, -1].argmax(axis=1)
    tuned = combined[:, np.arange(len(winners)), winners]
    gains = (tuned - original)[held_out, :, -1]
    settings = [trial.settings(variant) for variant in trial.variants]
    best = {
        **as_columns([own[winner] for own, winner in zip(settings, winners, strict=True)]),
        **_named(tuned[held_out].mean(axis=0)),
        **_named(original[held_out].mean(axis=0), "original_"),
        "gain": gains.mean(axis=0),
        "stderr": gains.std(axis=0, ddof=1) / np.sqrt(len(gains)) if len(gains) > 1 else np.full(len(winners), np.nan),
    }
    grid = {
        **as_columns([one for own in settings for one in own]),
        **_named(tuning),
        "held_out_f1": judging[:, :, -1].ravel(),
    }
    documents = {
        "score": [variant.name for variant in trial.variants] * len(ids),
        "document": ids.take(np.repeat(np.arange(len(ids)), len(winners))),
        "held_out": np.repeat(held_out, len(winners)),
        **_named(tuned),
        **_named(original, "original_"),
    }
    return Parts(best, grid=grid, documents=documents)


def _named(measures: Floats, prefix: str = "") -> Rows:
    return {prefix + name: measures[..., place].ravel() for place, name in enumerate(_MEASURES)}
