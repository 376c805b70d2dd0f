import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from graphdb import GraphDBError
from graphdb.api import Context
from graphdb.procedures.scores.perturbation import Perturbation
from graphdb.procedures.scores.variants import ScoreVariant
from graphdb.procedures.text.means import MeanScores
from graphdb.progress import Monitor
from helpers import call, graphs, to_graph

# Each is its own stem.
NOUNS = (
    "bank fraud market loan debt credit fund risk stock bond tax wage farm road ship port coal gold oil corn".split()
)
SETTING = ("score", "samples", "add_rate", "delete_rate", "model", "weight_aware")
GRID = {"scores": ["kcore", "pagerank"], "add_rates": [0.0, 0.3], "delete_rates": [0.0, 0.2], "samples": [2, 5]}


def documents(count=9):
    rng = np.random.default_rng(0)
    texts = [" ".join(rng.choice(NOUNS, 25)) for _ in range(count)]
    right = [[" ".join(text.split()[:4]), "zebra"] for text in texts]
    return pa.table({"document": range(count), "text": texts, "keywords": right})


def measured(table, row):
    """Precision, recall and F1 of each document, from `keywords` itself."""
    rows = pa.table(call("keywords", table, **{name: row[name] for name in SETTING})).to_pylist()
    for one in table.to_pylist():
        found = {other["keyword"] for other in rows if other["document"] == one["document"]}
        right = set(" ".join(one["keywords"]).split())
        precision = len(found & right) / len(found)
        recall = len(found & right) / len(right)
        yield precision, recall, 2 * precision * recall / (precision + recall or 1)


@given(graphs(10), st.sampled_from(["er", "cl"]), st.booleans())
def test_copies_side_by_side_score_as_they_do_alone(g, model, aware):
    graph = to_graph(g, "weight")
    context = Context(3)
    perturbation = Perturbation(0.3, 0.4, model, aware)
    variants = [*map(ScoreVariant, ("kcore", "weighted_kcore", "pagerank", "degree"))]
    for variant, means in zip(
        variants, MeanScores(graph, context, variants).combined(perturbation, [1, 4]), strict=True
    ):
        alone = [variant.scorer(context)(perturbation.sample(graph, 3, number), context) for number in range(4)]
        assert means == approx(np.array([alone[0], np.mean(alone, axis=0)]), abs=1e-8)


def test_the_grid_equals_single_runs_and_its_winner_is_judged_on_the_other_half():
    table = documents()
    best, grid, each = (
        pa.table(call("tune_keywords", table, part, **GRID)).to_pylist() for part in (None, "grid", "documents")
    )
    held_out = np.array([row["held_out"] for row in each if row["score"] == "kcore"])
    assert held_out.sum() == 4 and len(grid) == 2 * 3 * 2 * 2 * 2
    for row in grid[::5]:
        measures = np.array([*measured(table, row)])
        assert [row["precision"], row["recall"], row["f1"]] == approx(measures[~held_out].mean(axis=0))
        assert row["held_out_f1"] == approx(measures[held_out, 2].mean())
    for row in best:
        winner = max((one for one in grid if one["score"] == row["score"]), key=lambda one: one["f1"])
        assert [row[name] for name in SETTING] == [winner[name] for name in SETTING]
        after, before = (np.array([*measured(table, one)]) for one in (row, row | {"samples": 0}))
        for prefix, measures in (("", after), ("original_", before)):
            assert [row[prefix + name] for name in ("precision", "recall", "f1")] == approx(measures[held_out].mean(0))
        gains = (after - before)[held_out, 2]
        assert (row["gain"], row["stderr"]) == approx((gains.mean(), gains.std(ddof=1) / 2))
        assert [one["f1"] for one in each if one["score"] == row["score"]] == approx(after[:, 2])


def test_keywords_may_be_one_text_and_neither_order_nor_unlabelled_documents_matter(db):
    db.cursor.register("given", documents(6))
    db.cursor.execute("CREATE TABLE docs AS FROM given")
    saved = db.run("tune_keywords", "docs", **GRID).fetchall()
    other = """SELECT array_to_string(keywords, '; ') AS Keywords, text, document FROM docs
        UNION ALL SELECT NULL, 'bank', 77 ORDER BY 3 DESC"""
    assert db.run("tune_keywords", other, save_as="again", monitor=(monitor := Monitor()), **GRID).fetchall() == saved
    assert any("1 document(s) without keywords" in note for note in monitor.notes)
    assert db.sql("SELECT count(*) FROM docs_tune_keywords_documents").fetchone() == (12,)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("(SELECT 1, 'bank')", "needs the columns document, text and keywords"),
        ("(SELECT 1, 'bank', 'bank')", "each of two halves, but got 1"),
        ("(SELECT 1, 'bank', 'bank' FROM range(2))", "has 2 rows"),
        ("(SELECT range, '12', 'bank' FROM range(2))", "No text holds a noun"),
        ("(SELECT range, 'bank', {a: 1} FROM range(2))", "text or lists of text"),
        ("(SELECT range, 'bank', 'bank' FROM range(2)), add_rates := [0], delete_rates := [0]", "grid is empty"),
        ("(SELECT range, 'bank', 'bank' FROM range(2)), scores := ['kcor']", "not a score procedure"),
    ],
)
def test_bad_input_is_explained(db, arguments, message):
    with pytest.raises(GraphDBError, match=message):
        db.sql(f"FROM tune_keywords({arguments})")


def test_a_text_without_words_finds_nothing(db):
    query = "SELECT f1 FROM tune_keywords((FROM (VALUES (1, 'bank', 'banks'), (2, NULL, 'bank'))), part := 'documents')"
    assert db.sql(query).fetchall() == [(1,), (0,)]
