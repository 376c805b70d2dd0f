"""The table from question to procedure, and the listings that it orders."""

import re
from dataclasses import replace

from typer.testing import CliRunner

from graphdb.api.manual import reference_page, reference_pages
from graphdb.api.questions import OTHERS, TOPICS
from graphdb.api.registry import all_procedures
from graphdb.cli.main import app

ASKED = [name for questions in TOPICS.values() for name in questions]


def listed():
    """The names under each heading of `graphdb procedures`."""
    _, *sections = CliRunner().invoke(app, ["procedures"]).stdout.split("\n\n# ")
    return {lines[0]: [line.split()[0] for line in lines[1:]] for lines in map(str.splitlines, sections)}


def test_each_built_in_procedure_answers_one_question():
    built_in = [name for name, one in all_procedures().items() if one.function.__module__.startswith("graphdb.")]
    assert sorted(ASKED) == built_in, "give it a question in graphdb/api/questions.py"


def test_the_command_and_the_page_follow_the_table():
    assert [*listed().items()][: len(TOPICS)] == [(topic, [*questions]) for topic, questions in TOPICS.items()]
    index, *families = reference_pages().values()
    assert re.findall(r"(?m)^## (\w+)", "".join(families))[: len(ASKED)] == ASKED
    assert "| Who stands between the others? | [`betweenness`](procedures/centrality.md#betweenness) |" in index


def test_a_page_links_to_an_earlier_argument_only_if_it_is_the_same():
    page = reference_pages()["procedures/centrality.md"]
    assert page.count("- `weight_as` ('strength', 'distance'; default 'strength'):") == 1
    assert "- `weight_as`: as in [`betweenness`](#betweenness)." in page
    assert "- `max_iterations` (integer ≥ 1; default 10000):" in page
    assert "- `max_iterations` (integer ≥ 1; default 100000):" in page


def test_a_procedure_without_a_question_is_listed_last(monkeypatch):
    new = replace(all_procedures()["degree"], name="aardvark", summary="Counts ants.")
    monkeypatch.setitem(all_procedures(), "aardvark", new)
    topic, names = listed().popitem()
    assert (topic, names[0]) == (OTHERS, "aardvark")
    assert "| Counts ants. | [`aardvark`](procedures/others.md#aardvark) |" in reference_page()
    assert "## aardvark" in reference_pages()["procedures/others.md"]
