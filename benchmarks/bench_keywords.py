"""Keywords of the Hulth 2003 abstracts."""

from __future__ import annotations

import functools
import gzip
import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from graphdb.procedures.text.keywords import word_graph
from graphdb.procedures.text.words import content_words, distinct_stems, stem
from harness import DATA, Row, call, context, find_procedure, mean_and_error, paper

PUBLISHED = {"kcore": "51.75 → 54.88", "weighted_kcore": "48.86 → 52.50", "pagerank": "45.66 → 46.75"}


def abstracts() -> list[dict[str, Any]]:
    with gzip.open(DATA / "keywords/hulth2003-validation.jsonl.gz", "rt") as file:
        return [json.loads(line) for line in file]


def as_table(documents: list[dict[str, Any]]) -> pa.Table:
    columns = {name: [one[name] for one in documents] for name in ("text", "keywords")}
    return pa.table({"document": range(len(documents)), **columns})


def f1(documents: list[dict[str, Any]], **arguments: Any) -> np.ndarray:
    """Each document's F1 in percent, against the distinct stems of its key phrases."""
    rows = call("keywords", as_table(documents), **arguments)
    found: list[set[str]] = [set() for _ in documents]
    for document, root in zip(rows["document"].to_pylist(), rows["stem"], strict=True):
        found[document].add(root)
    gold = [distinct_stems(" ".join(one["keywords"])) for one in documents]
    return np.array([200 * len(own & found[i]) / (len(own) + len(found[i])) for i, own in enumerate(gold)])


@paper
def keywords() -> Iterator[Row]:
    yield "score", "F1 on all 500", "gain"
    documents = abstracts()
    for score in PUBLISHED:
        before = f1(documents, score=score, samples=0)
        after = f1(documents, score=score)
        gain, error = mean_and_error(after - before)
        yield f"`{score}`", f"{before.mean():.2f} → {after.mean():.2f}", f"{gain:.2f} ± {error:.2f}"


@functools.cache
def tuned() -> dict[str | None, Any]:
    """The paper's 180 settings for its three scores. Two tables share this search."""
    parts = find_procedure("tune_keywords")(as_table(abstracts()), context(), scores=[*PUBLISHED])
    return {part: pa.table(parts.rows(part)).to_pandas() for part in (None, "grid", "documents")}


def setting(row: Any) -> str:
    aware = ", aware" if row.weight_aware else ""
    return f"{row.model}, {row.samples}, +{row.add_rate:g} −{row.delete_rate:g}{aware}"


@paper
def keyword_search() -> Iterator[Row]:
    yield "score", "best setting on one half", "precision on the other", "recall", "F1", "gain in F1"
    for row in tuned()[None].itertuples():
        changes = (
            f"{100 * getattr(row, f'original_{name}'):.2f} → {100 * getattr(row, name):.2f}"
            for name in ("precision", "recall", "f1")
        )
        yield f"`{row.score}`", setting(row), *changes, f"{100 * row.gain:.2f} ± {100 * row.stderr:.2f}"


@paper
def keyword_grid() -> Iterator[Row]:
    yield (
        "score",
        "best F1 on all 500",
        "paper",
        "settings that gain",
        "of the best five, use `er`",
        "add more than they delete",
    )
    for score, published in PUBLISHED.items():
        grid, documents = (rows[rows.score == score] for rows in (tuned()["grid"], tuned()["documents"]))
        share = documents.held_out.mean()
        grid = grid.assign(overall=(1 - share) * grid.f1 + share * grid.held_out_f1)
        original = documents.original_f1.mean()
        five = grid.nlargest(5, "overall")
        yield (
            f"`{score}`",
            f"{100 * original:.2f} → {100 * grid.overall.max():.2f}",
            published,
            f"{(grid.overall > original).sum()} of {len(grid)}",
            (five.model == "er").sum(),
            (five.add_rate > five.delete_rate).sum(),
        )


@paper
def word_graph_errors() -> Iterator[Row]:
    yield "word graphs", "β", "mean NDCG × 100", "bias falls in", "mean variance × 1,000", "variance falls in"
    yield "the paper's 16", "not given", "57.52 → 72.66", "16", "2.28 → 3.21", "4"
    texts = [one["text"] for one in abstracts()]
    drawn = np.random.default_rng(0).permutation(len(texts))[:100]
    graphs = [word_graph([stem(word) for word in content_words(texts[number])], 5) for number in drawn]
    setup = {"observations": 50, "noise": 0.2, "noise_weight_aware": True, "delete_rate": 0.3, "weighted_score": False}
    for multiple in (1, 2):
        rows = []
        for graph in graphs:
            radius = np.linalg.eigvalsh(graph.with_weights(None).matrix().toarray())[-1]
            rows.append(call("bias_variance", graph, beta=min(multiple / radius, 1), runs=10_000, **setup))
        for count in (16, len(rows)):
            bias, variance = (np.array([one[name] for one in rows[:count]]).T for name in ("bias", "variance"))
            yield (
                f"{count} at random",
                f"{multiple}/λ₁",
                " → ".join(f"{100 * (1 - one.mean()):.2f}" for one in bias),
                (bias[1] < bias[0]).sum(),
                " → ".join(f"{1000 * one.mean():.2f}" for one in variance),
                (variance[1] < variance[0]).sum(),
            )
