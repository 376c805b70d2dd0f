"""Keywords as the central nodes of each document's word graph (Tixier et al. 2018, section 4.2)."""

from __future__ import annotations

import zlib
from collections import Counter
from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
import pyarrow as pa

from graphdb.api import (
    Between,
    Context,
    Floats,
    Graph,
    Ints,
    PositiveProbability,
    Probability,
    Rows,
    procedure,
)
from graphdb.procedures.scores.perturb_combine import perturb_combine
from graphdb.procedures.scores.perturbation import Perturbation
from graphdb.procedures.scores.variants import ScoreVariant
from graphdb.procedures.text.documents import read_documents, texts_of
from graphdb.procedures.text.means import MeanScores
from graphdb.procedures.text.words import content_words, stem

_DOCUMENTS_PER_TASK = 20


@procedure("document, keyword: VARCHAR, score: DOUBLE, stem: VARCHAR", help_from=perturb_combine)
def keywords(
    documents: pa.Table,
    context: Context,
    score: str = "kcore",
    window_size: Annotated[int, Between(2, 1000)] = 5,
    samples: Annotated[int, Between(0, 10**6)] = 32,
    add_rate: Probability = 0.3,
    delete_rate: Probability = 0.0,
    model: Literal["er", "cl"] = "er",
    weight_aware: bool = False,
    fraction: PositiveProbability = 0.33,
    all_words: bool = False,
) -> Rows:
    """What each English document is about: its keywords.

    In place of a graph, give a table or subquery of (document, text). Stems of nouns and adjectives are joined where
    they share a window, and the most central are the keywords. `keyword` is a stem's commonest spelling in the
    document. Needs the extra `text`. (Tixier et al. 2018)

    Args:
        score: 'kcore' and 'weighted_kcore' take the main core; others, such as 'pagerank', the top `fraction`.
        window_size: Words per window.
        samples: Perturbed copies to average over. 0 scores the graph itself.
        weight_aware: Let edits also raise and lower pairs' counts.
        fraction: The share of a document's stems to keep, except for cores.
        all_words: Give every stem with its score.

    Example:
        FROM keywords((SELECT 1 AS document, 'Graph cores find influential spreaders in large social graphs.' AS text))
    """
    documents = read_documents("keywords", documents, ["document", "text"])
    ids = documents["document"]
    texts = texts_of(documents["text"])
    if texts and not any(letter.isalpha() for text in texts for letter in text):
        context.note("No document holds a word; give the id first and the text second, or name them document and text.")
    extractor = _Extractor(
        ScoreVariant(score.lower()),
        Perturbation(add_rate, delete_rate, model, weight_aware),
        window_size,
        samples,
        fraction,
        all_words,
    )
    extractor.variant.scorer(context)
    content_words("")  # fails here, and once, if the extra is missing
    batches = [texts[i : i + _DOCUMENTS_PER_TASK] for i in range(0, len(texts), _DOCUMENTS_PER_TASK)]
    found = [
        rows for batch in context.map("documents", _extract_all, batches, extractor, context.seed) for rows in batch
    ]
    words, scores, stems = ([row[i] for rows in found for row in rows] for i in range(3))
    document = ids.take(np.repeat(np.arange(len(found)), np.array([len(rows) for rows in found], int)))
    return {"document": document, "keyword": words, "score": np.array(scores, float), "stem": stems}


def word_graph(stems: list[str], window_size: int) -> Graph:
    """Return the graph of the stems, in which an edge weighs how often two stand fewer than `window_size` words apart."""
    names, sequence = np.unique(stems, return_inverse=True)
    gaps = range(1, min(window_size, len(stems) + 1))
    source, target = np.concatenate([sequence[:-gap] for gap in gaps]), np.concatenate([sequence[gap:] for gap in gaps])
    return replace(Graph.from_edges(names.tolist(), source, target, np.ones(len(source))), transient=True)


def context_of(text: str, seed: int) -> Context:
    """Return a context seeded by the text, so that a document's copies do not depend on which others come with it."""
    return Context(seed ^ zlib.crc32(text.encode()))


def chosen_words(variant: ScoreVariant, scores: Floats, fraction: float) -> Ints:
    """Return the nodes that are keywords: the main core, or else the top `fraction` by score."""
    if not variant.is_core:  # rounding errors must not choose between words that stand alike
        scores = np.round(scores / float(np.abs(scores).max() or 1), 12)
    return variant.top(scores, max(1, round(fraction * len(scores))))


@dataclass(frozen=True)
class _Extractor:
    variant: ScoreVariant
    perturbation: Perturbation
    window_size: int
    samples: int
    fraction: float
    all_words: bool

    def extract(self, text: str, seed: int) -> list[tuple[str, float, str]]:
        """Return a text's keywords as (spelling, score, stem), the best first."""
        words = content_words(text)
        if not words:
            return []
        stems = [stem(word) for word in words]
        graph = word_graph(stems, self.window_size)
        means = MeanScores(graph, context_of(text, seed), [self.variant])
        scores = means.combined(self.perturbation, [self.samples])[0, 0] if self.samples else means.original()[0]
        top = np.arange(graph.n) if self.all_words else chosen_words(self.variant, scores, self.fraction)
        spelling = {
            root: word
            for (root, word), _ in reversed(Counter(zip(stems, map(str.lower, words), strict=True)).most_common())
        }
        names = graph.names.to_pylist()
        return [
            (spelling[names[node]], scores[node], names[node]) for node in top[np.argsort(-scores[top], kind="stable")]
        ]


def _extract_all(extractor: _Extractor, seed: int, texts: list[str]) -> list[list[tuple[str, float, str]]]:
    return [extractor.extract(text, seed) for text in texts]
