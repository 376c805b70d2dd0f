"""Bibliographic exports. All names and titles here are invented."""

import gzip
import json
import random

import pytest

from graphdb import GraphDBError
from helpers import column, edges_of, loads_or_gets_a_sentence, mangled

WOS = """FN Clarivate Analytics Web of Science
VR 1.0
PT J
AU Rosé, I
   Tamm, K
AF Rosé, Ida
   Tamm, Kai
TI Ferns of the
   north
SO FERN LETTERS
DE ferns; cold
   climates
OI Tamm, Kai/0000-0001
DI 10.1/A
PY 2020
ER

PT J
AU Tamm, K
   Uno, L
AF Tamm, Kai
   Uno, Leo
TI Ferns indoors
EA NOV 2021
ER

EF"""
WOS_TABS = """PT\tAU\tAF\tTI\tSO\tDI\tPY\tEA
J\tRosé, I; Tamm, K\tRosé, Ida; Tamm, Kai\t"Ferns of the north\tFERN LETTERS\t10.1/A\t2020\t
J\tTamm, K; Uno, L\tTamm, Kai; Uno, Leo\tFerns indoors\t\t\t\tNOV 2021"""
RIS = """Provider: a library

TY  - JOUR
A1  - Rosé, Ida
A1  - Tamm, Kai
T1  - Ferns of the
  north
JF  - Fern Letters
KW  - ferns
cold climates
Y1  - 2020/03//
UR  - https://doi.org/10.1/a
ER  -

TY  - JOUR
AU  - Tamm, Kai
AU  - Uno, Leo
TI  - Ferns indoors
DA  - 2021///
ER  -
NL  - Ferns"""
MEDLINE = """
PMID- 1
DP  - 2020 Mar-Apr
TI  - Ferns of the
      north.
LID - 10.1/a [doi]
FAU - Rosé, Ida
AU  - Rosé I
FAU - Tamm, Kai
AU  - Tamm K
JT  - Fern letters
MH  - ferns
MH  - cold climates

PMID- 2
TI  - Ferns indoors.
FAU - Tamm, Kai
FAU - Uno, Leo
DEP - 20211105"""
DBLP = """<?xml version="1.0" encoding="ISO-8859-1"?>
<!DOCTYPE dblp SYSTEM "dblp.dtd">
<dblp><article key="a"><author>Ida Ros&eacute;</author><author orcid="0000-0001">Kai Tamm</author>
<title>Ferns of the <i>north</i>.</title><year>2020</year><journal>Fern Letters</journal><ee>https://doi.org/10.1/A</ee></article>
<www key="h"><author>Kai Tamm</author><author>K. Tamm</author><title>Home Page</title></www>
<inproceedings key="b"><author>Kai Tamm</author><author>Leo Uno</author><title>Ferns indoors.</title><year>2021</year></inproceedings>
</dblp>"""
BIBTEX = """Scopus
EXPORT DATE: 1 May 2024

@ARTICLE{Ros{\\'e} I2020,
author={Ros{\\'e}, Ida and Tamm, Kai},
title={{Ferns of the north}},
journal={Fern Letters},
funding_text 1={None},
funding_text\u00a02={None},
year={2020},
doi={10.1/a},
}
@article{ WOS:2,
Author = {Tamm, Kai and Uno, Leo},
Title = {Ferns indoors},
Early Access Date = {{NOV 2021}},
}"""
IDA, KAI, LEO = (
    {"given": given, "family": family} for given, family in (("Ida", "Rosé"), ("Kai", "Tamm"), ("Leo", "Uno"))
)
CSL = [
    {
        "author": [IDA, KAI],
        "title": "Ferns of the north",
        "container-title": "Fern Letters",
        "DOI": "10.1/a",
        "issued": {"date-parts": [["2020", 3]]},
    },
    {
        "author": [KAI, LEO],
        "title": "Ferns indoors",
        "issued": {"date-parts": [[None]]},
        "published-online": {"date-parts": [[2021]]},
    },
]
CROSSREF = {"message-type": "work-list", "message": {"items": [one | {"title": [one["title"]]} for one in CSL]}}


def work(title, year, *people, **more):
    authors = [{"author": {"id": name[0], "display_name": name}} for name in people]
    return {
        "title": title,
        "publication_year": year,
        "authorships": authors,
        "abstract_inverted_index": {"a": [0]},
        **more,
    }


OPENALEX = {
    "results": [
        work(
            "Ferns of the north",
            2020,
            "Ida Rosé",
            "Kai Tamm",
            doi="https://doi.org/10.1/a",
            primary_location={"source": {"display_name": "Fern Letters"}},
        ),
        work("Ferns indoors", 2021, "Kai Tamm", "Leo Uno"),
    ]
}
SCOPUS = """Authors,Author full names,Author(s) ID,Title,Year,Source title,DOI,EID
Rosé I.; Tamm K.,"Rosé, Ida (1); Tamm, Kai (2)",1; 2,Ferns of the north,2020,Fern Letters,10.1/a,x
Tamm K.; Uno L.,"Tamm, Kai (2); Uno, Leo (3)",2; 3,Ferns indoors,2021,,,y"""
OLD_SCOPUS = """Authors,Title,Year,Source title,DOI,EID
"Rosé, I., Tamm, K.",Ferns of the north,2020,Fern Letters,10.1/a,x
"Tamm, K., Uno, L.",Ferns indoors,2021,,,y"""
PUBMED = """PMID,Title,Authors,Journal/Book,Publication Year,DOI
1,Ferns of the north,"Rosé I, Tamm K.",Fern Letters,2020,10.1/a
2,Ferns indoors,"Tamm K, Uno L.",,2021,"""

INVERTED = ["Rosé, Ida", "Tamm, Kai", "Uno, Leo"]
PLAIN = ["Ida Rosé", "Kai Tamm", "Leo Uno"]
EXPORTS = {
    "savedrecs.txt": (WOS, INVERTED),
    "tabs.txt": (WOS_TABS, INVERTED),
    "library.txt": (RIS, INVERTED),
    "pubmed.txt": (MEDLINE, INVERTED),
    "dblp.xml": (DBLP, PLAIN),
    "scopus.bib": (BIBTEX, PLAIN),
    "csl.json": (json.dumps(CSL), PLAIN),
    "crossref.json": (json.dumps(CROSSREF), PLAIN),
    "openalex.json": (json.dumps(OPENALEX), PLAIN),
    "scopus.csv": (SCOPUS, ["1", "2", "3"]),
    "old.csv": (OLD_SCOPUS, ["Rosé, I.", "Tamm, K.", "Uno, L."]),
    "pubmed.csv": (PUBMED, ["Rosé I", "Tamm K", "Uno L"]),
}


@pytest.fixture
def export(write):
    return lambda name: write(EXPORTS[name][0].encode(), name)


@pytest.mark.slow
@pytest.mark.parametrize("name", EXPORTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_each_export_loads_without_flags(db, write, name, encoding):
    text, (ida, kai, leo) = EXPORTS[name]
    file = write((text if encoding == "utf-8" else text.replace("\n", "\r\n")).encode(encoding), name)
    db.ingest(file, graph="g", every="year")
    assert edges_of(db, columns="snapshot, source, target") == [("2020", ida, kai), ("2021", kai, leo)]
    db.ingest(file, graph="timeless")
    title, year, venue, doi = db.sql("SELECT title, year, venue, doi FROM timeless_records").fetchone()
    assert (title.strip('".'), year, venue.lower(), doi) == ("Ferns of the north", 2020, "fern letters", "10.1/a")


@pytest.mark.parametrize(("name", "tag"), [("savedrecs.txt", "DE"), ("library.txt", "kw"), ("pubmed.txt", "MH")])
def test_a_tag_is_a_column(db, export, name, tag):
    db.ingest(export(name), graph="g", members=tag)
    assert edges_of(db) == [("cold climates", "ferns")]


@pytest.mark.parametrize("every", [None, "year"])
def test_a_paper_counts_once_and_a_person_is_one_node_across_all_exports(door, export, every):
    summary = door.ingest([*map(export, EXPORTS)], graph="g", names="initials", every=every)
    assert edges_of(door, columns="source, target, count") == [(*INVERTED[:2], 1), (*INVERTED[1:], 1)]
    assert "Left out 22 papers" in str(summary)


def test_an_append_leaves_out_stored_papers_but_one_export_keeps_its_own(db, write, export):
    db.ingest(export("savedrecs.txt"), graph="g", every="year")
    assert "Left out 2 papers" in str(db.ingest(export("library.txt"), graph="g", append=True))
    editorials = "".join(
        f"TY  - JOUR\nAU  - {one}\nAU  - Uno, Leo\nTI  - Editorial\nPY  - 2021\nER  - \n" for one in "AB"
    )
    other_doi = "TY  - JOUR\nAU  - C\nAU  - D\nTI  - Ferns of the north\nPY  - 2020\nDO  - 10.1/b\nER  - \n"
    db.ingest(write((editorials + other_doi).encode(), "more.ris"), graph="g", append=True)
    assert column(db, "SELECT count FROM g_edges") == [1] * 5


@pytest.mark.parametrize(
    ("name", "nodes"),
    [
        ("openalex.json", dict(zip("IKL", PLAIN, strict=True))),
        ("scopus.csv", dict(zip("123", INVERTED, strict=True))),
        ("savedrecs.txt", {"0000-0001": "Tamm, Kai", **dict.fromkeys(INVERTED)}),
    ],
)
def test_member_ids_come_with_names(db, export, name, nodes):
    db.ingest(export(name), graph="g", member_ids=True)
    assert dict(db.sql("FROM g_nodes")) == nodes


def test_ids_beside_names_get_a_warning(db, export):
    assert "one person may be two nodes" in str(db.ingest([export("scopus.csv"), export("library.txt")], graph="g"))


def test_a_crossref_passes_its_year_on(db, write):
    text = b"@inproceedings{a,author={Ida and Kai},crossref={C}}\n@proceedings{c,year=2001}"
    assert db.ingest(write(text, "a.bib"), graph="g", every="year").snapshots == ["2001"]


def test_an_open_brace_swallows_no_later_entry(db, write):
    text = "@article{a,\nauthor={Ida and Kai},\nyear={2020},\nnote={x {y},\n}\n@article{b,\nauthor={Kai and Leo}\n}"
    assert db.ingest(write(text.replace("{y}", "{{y}").encode(), "a.bib"), graph="g").edges == 2


def test_namesakes_get_a_warning_and_run_prints_names(db, cli, write, export):
    authors = [[{"id": number, "full_name": "Kai Tamm"}, {"id": 3, "full_name": "Leo Uno"}] for number in (1, 2)]
    file = write(json.dumps([{"authors": one} for one in authors]).encode(), "papers.json")
    assert "several ids share a name, such as 'Kai Tamm'" in str(db.ingest(file, graph="g", members="authors"))
    cli("ingest", file, "--graph", "g", "--members", "authors", "--member-ids")
    assert cli("run", "degree", "g").stdout.splitlines()[2].split() == ["all", "3", "Leo", "Uno", "2"]
    assert "Leo" not in cli("run", "degree", "g", "--format", "csv").stdout
    with pytest.raises(GraphDBError, match="has no ids for its members"):
        db.ingest(export("library.txt"), graph="h", member_ids=True)


@pytest.mark.parametrize(
    ("authors", "members"),
    [
        (
            "Uno LM Jr, van Tamm K; Fern Group for Cold, Dark Places.",
            ["Uno LM Jr", "van Tamm K", "Fern Group for Cold, Dark Places"],
        ),
        ("Uno, L.-M., Jr., van Tamm, K., Rosé, Yu.A.", ["Uno, L.-M., Jr.", "van Tamm, K.", "Rosé, Yu.A."]),
    ],
)
def test_lists_of_pubmed_and_of_older_scopus_are_told_by_their_values(db, authors, members):
    db.ingest({"people": [authors]}, graph="g", members="people")
    assert column(db, "SELECT members FROM g_records") == [members]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.txt", WOS[:-8], "Line 18 .* cut off"),
        ("a.xml", DBLP.replace("&eacute;", "&secret;"), "the entity &secret;"),
        ("a.xml", DBLP.replace('SYSTEM "dblp.dtd"', '[<!ENTITY eacute "x">]'), "declares XML entities"),
        ("a.xml", DBLP[:-9], "is not valid XML"),
        ("a.ris", "nothing here", "no records"),
    ],
)
def test_damage_is_named(db, write, name, text, message):
    with pytest.raises(GraphDBError, match=message):
        db.ingest(write(text.encode(), name), graph="g")


@pytest.mark.slow
@pytest.mark.parametrize("name", EXPORTS)
def test_mangled_exports_load_or_get_a_sentence(db, write, name):
    rng = random.Random(name)
    for _ in range(15):
        loads_or_gets_a_sentence(db, write(mangled(EXPORTS[name][0], rng), name))


@pytest.mark.parametrize(
    ("name", "members", "nodes", "pairs"),
    [
        ("scopus-export.ris", None, 54, 138),
        ("wos-export.ris", None, 49, 170),
        ("zotero-export.ris", None, 28, 45),
        ("wos-plain-text.txt", "AU", 25, 48),
        ("pubmed-medline.txt", None, 61, 195),
    ],
)
def test_real_exports(db, data, write, name, members, nodes, pairs):
    summary = db.ingest(
        write(gzip.compress((data / "coauthorship" / name).read_bytes()), "export"), graph="g", members=members
    )
    assert (summary.nodes, summary.edges) == (nodes, pairs)
