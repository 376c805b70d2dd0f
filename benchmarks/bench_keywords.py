"""Keywords of the Hulth 2003 abstracts."""

from __future__ import annotations

import gzip
import json
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from graphdb.procedures.text.words import stem, tokens
from harness import DATA, Row, call, paper


def abstracts() -> list[dict[str, Any]]:
    with gzip.open(DATA / "keywords/hulth2003-validation.jsonl.gz", "rt") as file:
        return [json.loads(line) for line in file]


def f1(documents: list[dict[str, Any]], **arguments: Any) -> np.ndarray:
    """Each document's F1 in percent, against the distinct stems of its key phrases."""
    rows = call(
        "keywords",
        pa.table({"document": range(len(documents)), "text": [one["text"] for one in documents]}),
        **arguments,
    )
    found = defaultdict(set)
    for document, root in zip(rows["document"].to_pylist(), rows["stem"], strict=True):
        found[document].add(root)
    gold = [{stem(word) for word in tokens(" ".join(one["keywords"])) if word[0].isalnum()} for one in documents]
    return np.array([200 * len(own & found[i]) / (len(own) + len(found[i])) for i, own in enumerate(gold)])


@paper
def keywords() -> Iterator[Row]:
    yield "score", "first half", "second half", "all 500", "gain", "paper"
    documents = abstracts()
    for score, published in (
        ("kcore", "51.75 → 54.88"),
        ("weighted_kcore", "48.86 → 52.50"),
        ("pagerank", "45.66 → 46.75"),
    ):
        before, after = f1(documents, score=score, samples=0), f1(documents, score=score)
        halves = (
            f"{before[part].mean():.2f} → {after[part].mean():.2f}"
            for part in (slice(250), slice(250, None), slice(None))
        )
        yield (
            f"`{score}`",
            *halves,
            f"{(after - before).mean():.2f} ± {(after - before).std(ddof=1) / 500**0.5:.2f}",
            published,
        )
