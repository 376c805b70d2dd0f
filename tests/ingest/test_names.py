"""One person, one node."""

import random
from pathlib import Path

import pytest

from graphdb import GraphDBError
from graphdb.ingest.names.spellings import by_initials, folded
from helpers import column, edges_of, everything, load


def papers(db, text, graph="g", **options):
    """From 'year: one; other / ...'."""
    years, people = zip(*(row.split(": ") for row in text.split(" / ")), strict=True)
    options = {"members": "people", "separator": ";", "every": "year"} | options
    return db.ingest({"year": years, "people": people}, graph=graph, **options)


def nodes(db):
    return column(db, "SELECT node FROM g_nodes ORDER BY 1")


@pytest.mark.parametrize(
    "spellings",
    [
        "Ida Rosé | ROSE, IDA | ida\u00a0 rose | Rosé,Ida.",
        "Jean-Luc Søby | Soby, Jean Luc | Jeanluc Soby | Søby, Jean‐Luc",
        "K. L. Tamm | Tamm KL | Tamm, K.L. | Tamm K.-L. | K.L.Tamm | TAMM KL",
        "Leo van der Uno | van der Uno, Leo | Uno, Leo van der | Van Der Uno, Leo",
        "Leo Uno Jr. | Uno, Leo, Jr. | Uno Jr, Leo | Leo Uno, Jr",
        "Fern Works, Inc. | FERN WORKS INC",
        "Mia O'Dell | O’Dell, Mia",
    ],
)
def test_folding_joins(spellings):
    assert len({*map(folded, spellings.split(" | "))}) == 1


@pytest.mark.parametrize(
    "spellings",
    [
        "Ida Rosé | Rose I | Rosé, I. | ROSE, IDA | I. Rosé",
        "Jean-Luc Søby | Soby JL | Søby, J.-L. | J. Luc Soby",
        "Leo van der Uno | van der Uno L | Uno, L. van der | L. Van der Uno | Vanderuno, L",
        "Jo Ray Uno | Uno JR | Uno, JR",
    ],
)
def test_initials_join(spellings):
    assert len({*map(by_initials, spellings.split(" | "))}) == 1


def test_what_stays_apart():
    apart = [
        "Leo Uno",
        "Leo van Uno",
        "Leo M. Uno",
        "Leo Uno Jr.",
        "Leo Uno 0002",
        "Uno",
        "L. Luno",
        "1.5",
        "15",
        "-15",
        "कि",
        "का",
    ]
    assert len({*map(folded, apart)}) == len({*map(by_initials, apart)}) == len(apart)
    assert folded("Leo Uno") != folded("Lea Uno") != folded("L. Uno") != folded("Luno")
    assert by_initials("shop 1 north") != by_initials("shop 12 north")


def test_any_text_has_keys():
    rng = random.Random(0)
    for _ in range(5000):
        text = "".join(rng.choices([*" ,.-'Aaé1", "Jr", "van", "\u0301", "III"], k=rng.randint(1, 6)))
        assert folded(text) and by_initials(text)


def test_a_short_surname_in_capitals_joins_its_usual_spelling(db):
    assert papers(db, "2020: Xin LI; Xin Li; Li, Xin; Tamm KL", names="folded").nodes == 2


def test_the_default_is_exact_and_names_the_remedy(db):
    summary = papers(db, "2020: Rosé, Ida; Ida Rose")
    assert summary.nodes == 2 and "names='folded' joins them" in str(summary)


def test_the_node_is_the_commonest_full_spelling_and_appends_rename_none(door):
    papers(
        door, "2020: Tamm K; Ida Rosé / 2020: Tamm K; ROSE, IDA / 2021: Tamm, Kai; Ida Rosé; Uno L", names="initials"
    )
    assert nodes(door) == ["Ida Rosé", "Tamm, Kai", "Uno L"]
    assert door.sql("FROM g_merged").fetchall() == [
        ("Ida Rosé", "Ida Rosé", 2),
        ("Ida Rosé", "ROSE, IDA", 1),
        ("Tamm, Kai", "Tamm K", 2),
        ("Tamm, Kai", "Tamm, Kai", 1),
    ]
    papers(door, "2022: Kai Tamm; Leo Uno / 2022: Kai Tamm; Leo Uno; Mia Dell / 2023: Kai Tamm", append=True)
    assert nodes(door) == ["Ida Rosé", "Mia Dell", "Tamm, Kai", "Uno L"]
    door.ingest({"node": ["Rose, I."], "age": [30]}, graph="g", nodes=True)
    assert column(door, "SELECT node FROM g_nodes WHERE age = 30") == ["Ida Rosé"]
    door.recut("g", names="initials")
    assert nodes(door) == ["Ida Rosé", "Kai Tamm", "Leo Uno", "Mia Dell"]
    assert "g_merged" in door.drop("g")


@pytest.mark.parametrize("kind", ["groups", "pairs"])
def test_a_recut_gives_what_an_ingest_with_that_rule_gives(db, kind):
    rng = random.Random(1)
    spellings = ["Ida Rosé", "Rose, Ida", "Rose I", "Ina Rose", "Kai Tamm", "TAMM, KAI", "Leo Uno", "Uno, L."]
    rows = [(str(rng.randint(2020, 2022)), *rng.sample(spellings, 2)) for _ in range(30)]

    def ingest(graph, names):
        if kind == "pairs":
            return db.ingest(rows, graph=graph, time=1, source=2, target=3, every="year", names=names)
        return papers(db, " / ".join("{}: {}; {}".format(*row) for row in rows) + " / 2024: Rose I", graph, names=names)

    ingest("g", "exact")
    for names in ("folded", "initials", "folded", "exact"):
        db.recut("g", names=names)
        ingest("fresh", names)
        assert everything(db, "g") == everything(db, "fresh")
        db.drop("fresh")
    assert not len(db.sql("FROM duckdb_tables() WHERE table_name LIKE '%merged'"))


def test_merged_nodes_keep_their_attributes_and_a_users_table_stays(db):
    load(db, "Ida Rose,x / IDA ROSE,y / Ida Rose,z")
    db.ingest({"node": ["Ida Rose", "IDA ROSE"], "age": [None, 30], "town": ["a", "b"]}, graph="g", nodes=True)
    db.sql("CREATE TABLE g_merged AS SELECT 1")
    with pytest.raises(GraphDBError, match="g_merged exists and stays"):
        db.recut("g", names="folded")
    assert "differing attribute values of 1 merged node" in str(db.recut("g", names="folded", into="h"))
    assert db.sql("FROM h_nodes WHERE town IS NOT NULL").fetchall() == [("Ida Rose", 30, "a")]
    assert "g_merged" not in db.drop("g")


def test_keys_replace_rows_under_a_rule(db):
    rows = {"id": [1, 2], "source": ["Fern Works", "FERN WORKS"], "target": ["b", "b"], "weight": [1, 2]}
    db.ingest(rows, graph="g", key="id", names="folded", directed=True)
    summary = db.ingest(rows | {"weight": [1, 5]}, graph="g", append=True)
    assert (summary.rows_equal, summary.rows_changed) == (1, 1)
    assert edges_of(db, columns="source, weight") == [("Fern Works", 6)]


def test_two_members_of_one_paper_that_become_one_get_a_warning(db):
    assert "makes one node of two members" in str(papers(db, "2020: Wei Lin; Wen Lin", names="initials"))


@pytest.mark.parametrize(
    "table",
    [
        b"label\treplace by\r\nrose, i\tros\xc3\xa9, ida\r\nanon\t\r\n",
        '"Rose, I",x\nx,"Rosé, Ida"\nAnon,\n'.encode("cp1252"),
        "alias;name\nRose, I;Rosé, Ida\nAnon;\n".encode("utf-16"),
    ],
)
def test_aliases_merge_and_drop_at_each_door(door, write, table):
    file = write(table, "thesaurus.txt")
    papers(door, "2020: Rose, I; Anon; Uno / 2021: Rosé, Ida; Uno", aliases=file)
    papers(door, "2022: Rose, I; Uno", append=True)
    assert nodes(door) == ["Rosé, Ida", "Uno"] and len(edges_of(door)) == 3
    door.recut("g", aliases="")
    assert nodes(door) == ["Anon", "Rose, I", "Rosé, Ida", "Uno"]
    door.recut("g", aliases={"Uno": "Leo Uno"})
    assert "Leo Uno" in nodes(door) and "Uno" not in nodes(door)
    step = {"ingest": str(write(b"source\ttarget\nRose, I\tx1\n", "a.tsv")), "graph": "h", "settle": 0}
    door.jobs.add("load", "0 2 * * *", [step | {"aliases": str(write(b"Rose, I\tIda", "short.txt"))}])
    door.jobs.run("load")
    assert edges_of(door, "h") == [("Ida", "x1")]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("a,b / a,c", "by both 'b' and 'c'"),
        ("a,b / b,a", "in a circle"),
        ("Rose, I,Ida", "Line 1 .* two columns"),
        ("a,", "no replacement"),
    ],
)
def test_bad_aliases_are_refused(db, write, table, message):
    with pytest.raises(GraphDBError, match=message):
        load(db, "a,b", aliases=write(table))


def test_a_server_reads_no_aliases_outside_its_folders(shared_server):
    options = {"from_sql": "SELECT 'a', 'b'", "aliases": __file__}
    answer = shared_server.http("POST", "/v1/ingest", json={"graph": "far", "sources": [], "options": options})
    assert answer.status_code == 403 and "may not read" in answer.text


LABELLED = {
    "IEEE VIS": """SELECT string_split("Author Names", ';') AS a, string_split("Deduped author names", ';') AS b
                   FROM '{}/ieee-vis-papers-1990-2015.csv.gz'""",
    "Scopus": """SELECT string_split(Authors, ', ') AS a, string_split(rtrim("Author(s) ID", ';'), ';') AS b
                 FROM '{}/scopus-export-small.csv.gz'""",
    "DBLP": """SELECT string_split(column2, '::') AS a, a AS b
               FROM read_csv('{}/dblp-vis-author-articles.csv.gz', header = false, skip = 1, all_varchar = true)""",
}


@pytest.mark.slow
@pytest.mark.parametrize("name", LABELLED)
def test_the_guide_gives_the_errors_of_each_rule(db, data, name):
    guide = (Path(__file__).parents[2] / "docs/coauthorship.md").read_text()
    db.sql(f"CREATE TABLE papers AS FROM ({LABELLED[name].format(data / 'coauthorship')}) WHERE len(a) = len(b)")
    mentions = "SELECT trim(unnest(a)) AS spelling, trim(unnest(b)) AS person FROM papers"
    db.ingest(
        graph="g", from_sql=f"SELECT [spelling] AS names, person FROM ({mentions}) WHERE person <> ''", members="names"
    )
    cells = []
    for rule in ("exact", "folded", "initials"):
        db.recut("g", names=rule)
        several = "(SELECT count(*) FROM (SELECT 1 FROM g_records GROUP BY {} HAVING count(DISTINCT {}) > 1))"
        merges, misses, people = db.sql(
            f"SELECT {several.format('members', 'person')}, {several.format('person', 'members')}, count(DISTINCT person) FROM g_records"
        ).fetchone()
        cells.append(f"{merges:,} / {misses:,}")
    assert f"| {people:,} | {' | '.join(cells)} |" in guide
