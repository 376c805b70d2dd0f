import json
from collections import Counter
from itertools import combinations

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from graphdb import GraphDBError
from helpers import column, edges_of, load


@pytest.mark.slow
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=20)
@given(
    st.lists(st.lists(st.sampled_from("abcdefg"), min_size=1, max_size=6), min_size=1, max_size=8),
    st.sampled_from(["shared", "newman"]),
)
def test_lists_and_long_rows_equal_a_plain_count(db, papers, weighting):
    expected = Counter()
    for paper in map(set, papers):
        for pair in combinations(sorted(paper), 2):
            expected[pair] += 1 if weighting == "shared" else 1 / (len(paper) - 1)
    common = {"graph": "g", "members": "who", "weighting": weighting, "replace": True}
    long = [{"paper": i, "who": author} for i, paper in enumerate(papers) for author in paper]
    for rows, options in (
        ({"who": papers}, {}),
        ({"who": ["; ".join(paper) for paper in papers]}, {}),
        (long, {"group": "paper"}),
    ):
        summary = db.ingest(rows, **common, **options)
        assert {(u, v): w for u, v, w in edges_of(db, columns="source, target, weight")} == pytest.approx(
            dict(expected)
        )
        assert summary.nodes == len({author for paper in papers for author in paper})


@pytest.mark.parametrize(
    ("cell", "members"),
    [
        ("Lee, A.; Ray, B.;", ["Lee, A.", "Ray, B."]),
        ("Lee, Ann and Ray, Bob", ["Lee, Ann", "Ray, Bob"]),
        ("King M., Jr., Ray B., et al.", ["King M. Jr.", "Ray B."]),
        ("['Lee, Ann', \"O'Ray\"]", ["Lee, Ann", "O'Ray"]),
        ("Ann Lee, Bob Ray and Cy Fox", ["Ann Lee", "Bob Ray", "Cy Fox"]),
        ("Ann Lee; Bob Ray et al.", ["Ann Lee", "Bob Ray"]),
        ("a|b", ["a", "b"]),
        ("a,b", ["a", "b"]),
    ],
)
def test_plain_separators_are_found(db, cell, members):
    db.ingest({"who": [cell]}, graph="g", members="who")
    assert column(db, "SELECT members FROM g_records") == [members]


@pytest.mark.parametrize("cell", ["Lee, Ann", "Lee, Ann, Ray, Bob"])
def test_a_doubtful_separator_is_asked_for(db, cell):
    with pytest.raises(GraphDBError, match="`separator`"):
        db.ingest({"who": [cell]}, graph="g", members="who")


def test_sole_authors_and_capped_papers_keep_their_nodes(db):
    rows = {"who": ["a;b", "c", ";".join(map(str, range(3000)))], "year": [2020, 2021, 2020]}
    summary = db.ingest(rows, graph="g", members="who", every="year")
    assert "1 group of more than 500 members" in str(summary)
    assert db.sql("SELECT snapshot, nodes, edges FROM graph_stats('g')").fetchall() == [
        ("2020", 3002, 1),
        ("2021", 1, 0),
    ]
    assert [row[:3] for row in db.graphs("g")] == [("2020", 3002, 1), ("2021", 1, 0)]


def test_a_group_may_gain_members_later(db):
    load(db, "firm,ann / other,cy", group=1, members=2)
    load(db, "firm,bob", append=True)
    assert edges_of(db) == [("ann", "bob")]


def test_bibtex_names_are_one_person_however_written(db, write):
    text = r"""Compiled by someone@example.org
@string{vis = "Vis"}
@article{a, author = {M{\"u}ller, J\"org and Garc\'{\i}a, Ana and others}, year = 2020, journal = vis # undefined}
% @article{gone, author = {No Body and Any One}, year = 2020}
@Book{b, AUTHOR = "Jörg Müller AND {Barnes and Noble} and van der Berg, Jan", date = {2021-03}}
"""
    db.ingest(write(text.encode(), "refs.bib"), graph="g", every="year")
    assert db.sql("SELECT year(time), members FROM g_records").fetchall() == [
        (2020, ["Jörg Müller", "Ana García"]),
        (2021, ["Jörg Müller", "Barnes and Noble", "Jan van der Berg"]),
    ]
    with pytest.raises(GraphDBError, match=r"Line 2 .* not valid BibTeX"):
        db.ingest(write(b"@misc{a, author={A B}}\n@misc{b, title={x} author={C D}}", "bad.bib"), graph="h")


def test_json_member_lists(db, write):
    papers = [{"authors": [{"name": "a"}, {"name": "b"}]}, {"authors": [12345678901234567890123, "b"]}]
    for name, text in (("p.json", json.dumps({"papers": papers})), ("p.jsonl", "\n\n".join(map(json.dumps, papers)))):
        db.ingest(write(text.encode(), name), graph="g", members="authors", replace=True)
        assert edges_of(db) == [("12345678901234567890123", "b"), ("a", "b")]
    with pytest.raises(GraphDBError, match="Line 4"):
        db.ingest(write((text + "\n{broken").encode(), name), graph="h", members="authors")


def test_two_mode_rows_are_kept_or_projected(db, write):
    path = write("person,firm / 1,1 / 2,1 / 2,2")
    assert db.ingest(path, graph="g", two_mode=True).nodes == 4
    assert edges_of(db)[0] == ("person:1", "firm:1")
    db.ingest(write("id,size / 2,9", "firms.csv"), graph="g", nodes=True, side="target")
    assert db.sql("SELECT node, side FROM g_nodes WHERE size = 9").fetchall() == [("firm:2", "firm")]
    db.ingest(path, graph="h", project="target")
    assert edges_of(db, "h") == [("1", "2")]
