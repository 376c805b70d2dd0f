"""Matrices, DOT, DL, dynamic GEXF, Pajek projects, kinds of JSON graph, code pages, and formats that are not read."""

import io
import json
import pickle
import random
import zipfile

import networkx as nx
import numpy as np
import openpyxl
import pytest

from graphdb import GraphDBError
from helpers import column, edges_of, load, loads_or_gets_a_sentence, mangled

PATH = [("a", "b", 1), ("b", "c", 2)]
ARROWS = [("a", "b", 1), ("c", "b", 2)]
NUMBERED = [("1", "2", 1), ("2", "3", 2)]
TWO_MODE = [("column:x", "row:a", 1), ("column:y", "row:b", 2)]
GRAPHS = {
    "corner.csv": (",a,b,c\na,0,1,0\nb,1,0,2\nc,0,2,0", False, PATH),
    "named.csv": ("who;a;b;c\nb;;;\na;;1,0;\nc;;2;", True, ARROWS),
    "from_r.txt": ('"a" "b" "c"\n"a" 0 1 0\n"b" 1 0 2\n"c" 0 2 0', False, PATH),
    "bare.txt": ("0 1 0\n1 0 2\n0 2 0", False, NUMBERED),
    "events.csv": (",x,y,z\na,1,0,0\nb,0,2,0", False, TWO_MODE),
    "totals.csv": ("Who asks whom\n,a,b,c,Total\na,0,1,0,1\nb,1,0,2,3\nc,0,2,0,2\nTotal,1,3,2,6", False, PATH),
    "money.csv": (";a;b;c\na;0;1.200;0\nb;0;0;0\nc;0;2,5;0", True, [("a", "b", 1200), ("c", "b", 2.5)]),
    "marks.csv": (",a,b,c\na,False,True,False\nb,True,x,False\nc,,,", False, PATH[:1]),
    "r.csv": ('"","V1","V2","V3"\n"1",0,1,0\n"2",1,0,2\n"3",0,2,0', False, NUMBERED),
    "names.csv": ("a,b,c\n0,1,0\n1,0,2\n0,2,0", False, PATH),
    "counted.csv": ("0,1,2\n0,0,0\n0,0,1\n0,1,0", False, NUMBERED[:1]),
    "edges.csv": ("1,2,1\n2,3,2\n3,3,0", False, [("1", "2", 1), ("2", "3", 1), ("3", "3", 1)]),
    "pandas.csv": (",source,target\n0,1,2\n1,2,3", False, [("1", "2", 1), ("2", "3", 1)]),
    "g.dot": (
        '/* x */ strict graph "g" { rankdir=LR; a:n -- b; b -- a\n edge [weight=2]; "b" -- {c} [label=<<b>x</b>>] }',
        False,
        PATH,
    ),
    "dot.txt": (
        'digraph { node [shape=box]; subgraph s { "a" + "" } -> b // c\n c -> b [weight="2", color=red] }',
        True,
        ARROWS,
    ),
    "full.dl": ("dl n=3\nlabels:\na,b,c\ndata:\n0 1 0 1 0\n2 0 2 0", False, PATH),
    "half.dl": ("DL N = 3 FORMAT = LOWERHALF DIAGONAL = ABSENT\nDATA:\n1\n0 2", False, NUMBERED),
    "inside.dl": ("dl n=3\nlabels embedded\ndata:\na b c\nA 0 1 0\nb 0 0 0\nc 0 2 0", True, ARROWS),
    "list.txt": ("dl n=3 format=edgelist1\nlabels embedded:\ndata:\na b\nc b 2", True, ARROWS),
    "nodes.dl": ('dl n=3, format=nodelist1\nlabels:\n"a"\n"b"\n"c"\ndata:\n1 2\n3 2 2', True, ARROWS),
    "modes.dl": ("dl nr=2 nc=2\nrow labels:\na b\ncolumn labels:\nx y\ndata:\n1 0\n0 2", False, TWO_MODE),
    "two.dl": (
        "DL\nN=3 NM=2\nROW LABELS:\na b c\nCOLUMN LABELS:\na b c\nLEVEL LABELS:\np q\nDATA:\n"
        + "0 1 0 1 0 1 0 1 0\n0 0 0 0 0 1 0 1 0",
        False,
        PATH,
    ),
    "pairs.json": ('{"edges": [["a", "b"], ["b", "c", 2]]}', False, PATH),
    "keys.json": (
        json.dumps(
            {
                "options": {"type": "directed"},
                "nodes": [{"key": one} for one in "abc"],
                "edges": [{"source": u, "target": v, "attributes": {"weight": weight}} for u, v, weight in ARROWS],
            }
        ),
        True,
        ARROWS,
    ),
    "d3.json": (
        '{"nodes": [{"id": "a"}, {"id": "b"}, {"id": "c"}], "links": [{"source": 0, "target": 1}, {"source": 1, "target": 2, "value": 2}]}',
        False,
        PATH,
    ),
    "one.mtx": (
        "%MatrixMarket matrix coordinate integer symmetric \n\n3 3 2\n2 1 1\n3 2 2",
        False,
        [("1", "2", 1), ("2", "3", 2)],
    ),
    "g.paj": (
        "*Partition k.clu\n*Vertices 3\n1\n1\n2\n*Network n\n*Vertices 3\n1 a\n2 b\n3 c\n"
        "*Arcs\n1 2\n3 2 2\n*Vector m\n*Vertices 3\n.5\n2\n1",
        True,
        ARROWS,
    ),
    "note.net": ("A note\n*Vertices 3\n*Edges\n1 2\n2 3 2", False, NUMBERED),
}
GEXF = """<gexf><graph mode="dynamic" timeformat="date">
<attributes class="edge" mode="dynamic"><attribute id="weight" title="Weight" type="float"/></attributes>
<nodes><node id="a"/><node id="b"/><node id="c"/></nodes><edges>
<edge source="a" target="b"><spells><spell start="2020-01-20" endopen="2020-03-01"/><spell start="2020-04-02"/></spells>
<attvalues><attvalue for="weight" value="3" end="2020-01-31"/><attvalue for="weight" value="7" start="2020-02-01"/></attvalues></edge>
<edge source="b" target="c" timestamp="2020-05-05"/></edges></graph></gexf>"""


@pytest.mark.slow
@pytest.mark.parametrize("name", GRAPHS)
def test_each_form(db, write, name):
    text, directed, edges = GRAPHS[name]
    assert db.ingest(write(text.replace("\n", "\r\n").encode("utf-8-sig"), name), graph="g").directed == directed
    assert edges_of(db, columns="source, target, weight") == edges


@pytest.mark.slow
@pytest.mark.parametrize("name", [*GRAPHS, "g.gexf"])
def test_mangled_graphs_load_or_get_a_sentence(db, write, name):
    rng = random.Random(name)
    (text, options) = (GRAPHS[name][0], {}) if name in GRAPHS else (GEXF, {"every": "month"})
    for _ in range(12):
        loads_or_gets_a_sentence(db, write(mangled(text, rng), name), **options)


@pytest.mark.slow
@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("size", [9, 1100])
def test_matrices_as_numpy_and_pandas_write_them(db, tmp_path, directed, size):
    g = nx.relabel_nodes(nx.gnm_random_graph(size, 2 * size, 1, directed), lambda node: str(node + 1))
    np.savetxt(tmp_path / "bare.txt", nx.to_numpy_array(g), "%g")
    nx.to_pandas_adjacency(g).to_csv(tmp_path / "labelled.csv")
    for name in ("bare.txt", "labelled.csv"):
        db.ingest(tmp_path / name, graph="g", replace=True)
        found = db.to_networkx("g")
        assert found.is_directed() == directed and len(found) == size
        assert len(found.edges) == len(g.edges) and all(found.has_edge(*edge) for edge in g.edges)


def test_a_matrix_in_a_sheet_and_one_in_doubt(db, write, tmp_path):
    book = openpyxl.Workbook()
    for row in ([None, "a", "b", "c"], ["a", None, 1], ["b", 1, None, 2], ["c", None, 2]):
        book.active.append(row)
    book.save(tmp_path / "m.xlsx")
    for options in ({}, {"format": "matrix"}):
        db.ingest(tmp_path / "m.xlsx", graph="g", replace=True, **options)
        assert edges_of(db, columns="source, target, weight") == PATH
    wide = write("1,0,0,1 / 0,1,0,0 / 0,0,1,1")
    with pytest.raises(GraphDBError, match="if it is a matrix give format='matrix'"):
        db.ingest(wide, graph="h")
    with pytest.raises(GraphDBError, match="'1,200' may be for decimals or thousands"):
        db.ingest(write(',a,b / a,0,"1,200" / b,0,0', "money.csv"), graph="h")
    assert db.ingest(wide, graph="h", format="matrix").nodes == 7


def test_a_projects_partitions_and_vectors_are_node_columns(db, write):
    db.ingest(write(GRAPHS["g.paj"][0].encode(), "g.paj"), graph="g")
    assert db.sql("SELECT node, k, m FROM g_nodes ORDER BY 1").fetchall() == [("a", 1, 0.5), ("b", 1, 2), ("c", 2, 1)]


def test_spells_become_snapshots(db, write):
    db.ingest(write(GEXF.encode(), "g.gexf"), graph="g", every="month", period_timezone="America/Lima")
    expected = [("01", "a", 3), ("02", "a", 7), ("04", "a", 7), ("05", "a", 7), ("05", "b", 1)]
    assert edges_of(db, columns="snapshot[6:], source, weight") == expected
    steps = '<gexf><graph mode="dynamic"><edge source="a" target="b" intervals="&lt;[1.0, 2.0]; [9, 10]&gt;"/></graph></gexf>'
    assert db.ingest(write(steps.encode(), "h.gexf"), graph="h", snapshot_column="time").snapshots == [
        "1",
        "2",
        "9",
        "10",
    ]


RUSSIAN = "Иванов Пётр Сергеевич Смирнова Анна Николаевна Кузнецов Алексей Попова Мария Соколов Дмитрий Лебедева Ольга".split()


@pytest.mark.parametrize(
    ("names", "page"),
    [
        (["José", "Müller", "O’Dell", "£5"], "cp1252"),
        (["Muñoz", "João", "Hélène", "Åsa"], "cp1252"),
        (["Łukasz", "Wałęsa", "Gdańsk"], "cp1250"),
        (RUSSIAN, "cp1251"),
    ],
)
def test_a_code_page_beyond_doubt_is_read_and_named(db, write, names, page):
    file = write("".join(f"{name};x\r\n" for name in ["a", *names]).encode(page))
    summary = db.ingest(file, graph="g", header=False)
    assert set(column(db, "FROM g_nodes")) == {"a", "x", *names}
    assert f"as {page} it reads {names[0]!r}" in str(summary)


@pytest.mark.parametrize(
    "content",
    [
        "Søren,x".encode("cp1252"),
        "José,x".encode("mac_roman"),
        "Пётр,x".encode("cp1251"),
        "é,x\nJosé,".encode() + b"Ren\xe9",
    ],
)
def test_real_doubt_about_a_code_page_is_a_question(db, write, content):
    with pytest.raises(GraphDBError, match="name its code page with"):
        db.ingest(write(content), graph="g")


def test_odd_bytes_in_comments_do_not_matter(db, write):
    db.ingest(write(b"# by S\xf8ren\n" + "Søren Åsa\n".encode()), graph="g")
    assert edges_of(db) == [("Søren", "Åsa")]


def zipped(*names):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, "a,b")
    return content.getvalue()


@pytest.mark.parametrize(
    ("content", "what"),
    [
        (b"%PDF-1.7\n", "a PDF"),
        (b"SQLite format 3\0", "SQLite"),
        (pickle.dumps([1]), "a Python pickle"),
        (zipped("a.csv"), "a zip archive"),
        (zipped("content.xml"), "OpenDocument"),
        (b"<!DOCTYPE html>\n<p>a, b", "a web page"),
        (b'<?xml version="1.0"?>\n<PubmedArticleSet>', "PubMed XML"),
        (b'<?xml version="1.0"?>\n<shop/>', "XML of another kind"),
        (b"nodedef>name VARCHAR\na", "GDF"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_named(db, write, content, what):
    with pytest.raises(GraphDBError, match=f"{what}.*, which graphdb does not read; "):
        db.ingest(write(content), graph="g", skip_bad_rows=True)


@pytest.mark.parametrize(
    "text", ["account,flagged / A,true / B,false", "account,town / A,Ely / B,Rye", "account / A / B"]
)
def test_a_header_of_a_node_file_is_told_by_types_or_known_nodes(db, write, text):
    load(db, "A,B")
    assert db.ingest(write(text), graph="g", nodes=True).nodes == 2
    assert db.ingest(write("Cyd,Ely / A,Rye", "more.csv"), graph="g", nodes=True).nodes == 3


def test_wrong_guesses_get_a_warning(db, write):
    contacts = write("20 1 2 / 40 1 2 / 40 2 3 / 60 1 3", "contacts.dat")
    assert "looks like times" in str(db.ingest(contacts, graph="g"))
    assert "looks like times" not in str(db.ingest(write("1 2 3 / 1 3 2 / 2 3 1 / 3 4 2"), graph="h"))
    mostly_bad = write("source,target,weight / a,b,1 / a,b,x / a,b,y", "bad.csv")
    assert "67% of its rows are bad" in str(db.ingest(mostly_bad, graph="i", skip_bad_rows=True))


def test_labels_that_are_equal_only_as_numbers_stay_text(db, write):
    db.ingest(write("node,version,price / a,1.1,1.50 / b,1.10,2 / c,1.10,2.0"), graph="g", nodes=True)
    assert db.sql("SELECT version, price FROM g_nodes ORDER BY node").fetchall() == [
        ("1.1", 1.5),
        ("1.10", 2),
        ("1.10", 2),
    ]
