"""Graph formats, objects, export and generators."""

import datetime
import os

import igraph
import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from graphdb import GraphDBError
from graphdb.api import graph_tool
from graphdb.generate import MODELS, generate
from helpers import column, edges_of, graphs, load, needs_graph_tool, random_graph

reusing_db = settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=8)

WRITERS = {
    "g.graphml": nx.write_graphml,
    "g.gexf": nx.write_gexf,
    "g.gml": nx.write_gml,
    "g.net": nx.write_pajek,
    "g.edgelist": nx.write_edgelist,
}


def weighted_edges(g):
    return {(u, v) if g.is_directed() else tuple(sorted((u, v))): w for u, v, w in g.edges(data="weight")}


@pytest.mark.slow
@pytest.mark.parametrize("name", WRITERS)
@reusing_db
@given(graphs(10).filter(lambda g: g.size()))
def test_files_that_networkx_wrote(db, tmp_path, name, g):
    form = "é{}" if name == "g.edgelist" else "Zoë & <{}>"
    g = nx.relabel_nodes(g, form.format)
    WRITERS[name](g, tmp_path / name)
    db.ingest(tmp_path / name, graph="g", replace=True, directed=g.is_directed() if name == "g.edgelist" else None)
    back = db.to_networkx("g")
    assert back.is_directed() == g.is_directed() and weighted_edges(back) == weighted_edges(g)
    assert name == "g.edgelist" or set(back) == set(g)


@pytest.mark.parametrize("directed", [False, True])
def test_matrix_market(db, tmp_path, directed):
    g = random_graph(12, 0.15, 3, directed)
    scipy.io.mmwrite(tmp_path / "g.mtx", nx.to_scipy_sparse_array(g), precision=17)
    assert db.ingest(tmp_path / "g.mtx", graph="g").nodes == 12
    assert weighted_edges(db.to_networkx("g")) == pytest.approx(
        weighted_edges(nx.relabel_nodes(g, lambda v: str(v + 1)))
    )


def test_pajek_lists_and_mixed_directions(db, write):
    db.ingest(
        write('*Vertices 4 / 1 "a a" / 2 b / 3 c / 4 d / *Arcslist / 1 2 3 / *Edges / 3 4 2.5 c Red', "g.net"),
        graph="g",
    )
    assert edges_of(db, columns="source, target, weight") == [
        ("a a", "b", 1),
        ("a a", "c", 1),
        ("c", "d", 2.5),
        ("d", "c", 2.5),
    ]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("g.net", "*Vertices 2 / *Edges / 1 3", "line 3"),
        ("g.net", "*Vertices 99999999999", "limit"),
        ("g.gml", "graph [ node [ id 1 ]", "last bracket"),
        ("g.graphml", "<graphml><graph><node id='a'>", "line 2"),
        ("g.graphml", "<graphml><graph><node id='a'/><edge source='a'/></graph></graphml>", "Edge 1 .* empty target"),
        ("g.xlsx", b"PK\x03\x04 cut short", "not a readable workbook"),
        ("g.parquet", b"PAR1 cut short", "Cannot read"),
    ],
)
def test_damaged_files(db, write, name, content, message):
    with pytest.raises(GraphDBError, match=message):
        db.ingest(write(content, name), graph="g")


@pytest.mark.parametrize("root", ["graphml", "gexf"])
def test_xml_entities_reach_no_file(db, write, root):
    secret = write("classified", "secret.txt")
    text = f'<!DOCTYPE x [<!ENTITY e SYSTEM "file://{secret}">]><{root}><graph>'
    text += f'<node id="a"><data key="k">&e;</data></node></graph></{root}>'
    with pytest.raises(GraphDBError, match="entities"):
        db.ingest(write(text, f"g.{root}"), graph="g")


@needs_graph_tool
def test_a_pickle_in_a_graph_tool_file_does_not_run(db, tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    g, _ = graph_tool.build(2, [0], [1], True)
    g.graph_properties["p"] = g.new_graph_property("object", MakesAFolder())
    g.save(str(tmp_path / "g.gt"))
    assert db.ingest(tmp_path / "g.gt", graph="g").edges == 1
    assert not (tmp_path / "ran").exists()


def test_workbooks(db, tmp_path):
    book = openpyxl.Workbook()
    for row in (["Payments"], [], ["From", "To", "Amount", "Date"], [7, 8.0, 1.5, datetime.date(2024, 3, 1)]):
        book.active.append(row)
    book.active["A4"].number_format = "000"
    other = book.create_sheet("other")
    other.append(["x", "y"]), other.append(["y", "z"])
    book.save(tmp_path / "p.xlsx")
    with pytest.raises(GraphDBError, match="`sheet`"):
        db.ingest(tmp_path / "p.xlsx", graph="g")
    db.ingest(tmp_path / "p.xlsx", graph="g", sheet="sheet", weight="amount", every="month")
    assert edges_of(db, columns="snapshot, source, target, weight") == [("2024-03", "007", "8", 1.5)]


def test_tables_and_queries(db):
    frame = pd.DataFrame({"source": [1.0, 2.0], "target": ["a", 3], "weight": [0.5, 2]})
    db.ingest(frame, graph="g", directed=True)
    db.ingest(graph="h", from_sql="SELECT source, target, weight FROM g_edges", directed=True)
    assert (
        edges_of(db, "g", "source, target, weight")
        == edges_of(db, "h", "source, target, weight")
        == [("1", "a", 0.5), ("2", "3", 2)]
    )
    assert db.run("degree", db.sql("FROM g_edges").df(), save_as="d").df().score.sum() == 4


@needs_graph_tool
def test_graph_tool_objects_and_collection(db):
    assert db.ingest("collection:lesmis", graph="g").edges == 254
    db.sql("ALTER TABLE g_edges ADD COLUMN note TEXT; UPDATE g_edges SET note = source || target")
    db.ingest(db.to_graph_tool("g"), graph="h")
    assert edges_of(db, "h", "source, target, weight, note") == edges_of(db, "g", "source, target, weight, note")
    with pytest.raises(GraphDBError, match="did you mean 'karate'"):
        db.ingest("collection:karat", graph="k")


names = st.sampled_from(
    ["007", "7", "=1+1", "'=x", "-3", "@a", "<script>", "x'); DROP TABLE t; --", 'a,"b"', "é\n1", "NA", "# x"]
)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["graphml", "gexf", "csv", "parquet", "xlsx"])
@reusing_db
@given(
    st.lists(
        st.tuples(st.sampled_from(["winter", "autumn"]), names, names, st.integers(-9, 99)), min_size=1, max_size=9
    ),
    st.booleans(),
)
def test_export_then_ingest_gives_the_same_graph(db, tmp_path, kind, rows, directed):
    first = db.ingest(rows, graph="g", snapshot_column=1, weight=4, directed=directed, replace=True)
    db.ingest({"node": ["alone", rows[0][1]], "size": [1.5, None], "tag": ["=x", "b"]}, graph="g", nodes=True)
    main, *beside = db.export("g", tmp_path / f"g.{kind}")
    second = db.ingest(main, graph="h", replace=True, directed=directed if kind in ("csv", "xlsx") else None)
    for path in beside:
        db.ingest(path, graph="h", nodes=True)
    assert (second.directed, second.snapshots) == (directed, first.snapshots)
    columns = "snapshot, source, target, weight, count"
    assert edges_of(db, "h", columns) == edges_of(db, "g", columns)
    assert (
        db.sql("SELECT node, size, tag FROM h_nodes ORDER BY 1").fetchall()
        == db.sql("FROM g_nodes ORDER BY 1").fetchall()
    )


@pytest.mark.parametrize("kind", ["graphml", "gexf", "csv", "parquet", "xlsx"])
def test_sole_authors_return_to_their_snapshots(db, tmp_path, kind):
    db.ingest(
        {"who": ["a;b", "c", "a", "b;d"], "year": [2020, 2021, 2022, 2022]}, graph="g", members="who", every="year"
    )
    main, *beside = db.export("g", tmp_path / f"g.{kind}")
    db.ingest(main, graph="h")
    for path in beside:
        db.ingest(path, graph="h", nodes=True)
    assert db.sql("FROM degree('h')").fetchall() == db.sql("FROM degree('g')").fetchall()


def test_other_programs_read_results_as_attributes(karate, tmp_path):
    karate.run("degree", "karate")
    for kind, read in (("graphml", nx.read_graphml), ("gexf", nx.read_gexf)):
        g = read(karate.export("karate", tmp_path / f"k.{kind}", results=["degree"])[0])
        assert g.size() == 78 and dict(g.nodes(data="degree")) == dict(g.degree)
    assert igraph.Graph.Read_GraphML(str(tmp_path / "k.graphml")).ecount() == 78


def test_spreadsheet_exports_hold_no_formula(db, tmp_path):
    load(db, "=1+1,-2")
    assert '"-2","\'=1+1"' in (tmp_path / db.export("g", tmp_path / "g.csv")[0]).read_text()
    cell = openpyxl.load_workbook(db.export("g", tmp_path / "g.xlsx")[0])["edges"]["C2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


@pytest.mark.parametrize("model", MODELS)
def test_generators_are_seeded_and_load(db, model):
    assert generate(model, 1).rows == generate(model, 1).rows != generate(model, 2).rows
    summary = db.generate(model, "g", nodes=300)
    assert summary.nodes == 300 and summary.edges > 300 and not summary.self_loops


def test_generators_follow_their_models(db):
    assert db.generate("er", "full", nodes=10, degree=9).edges == 45
    assert db.generate("er", "arcs", nodes=9, degree=16, directed=True).edges == 72
    assert db.generate("ba", "ba", nodes=5000, degree=6).edges == 3 * 4997
    degrees = np.array(column(db, "SELECT score FROM degree('ba')"))
    assert np.mean(degrees >= 10) == pytest.approx(3 * 4 / (10 * 11), abs=0.015)
    assert db.generate("forest_fire", "tree", nodes=50, forward=0).edges == 49
    db.generate("lfr", "lfr", nodes=2000, mixing=0.3)
    crossing = "SELECT avg((s.community <> t.community)::INT) FROM lfr_edges, lfr_nodes s, lfr_nodes t"
    crossing += " WHERE s.node = source AND t.node = target"
    assert column(db, crossing) == pytest.approx([0.3], abs=0.06)


def test_stored_numbers_are_not_read_by_the_texts_decimal_mark(db, write, tmp_path):
    book = openpyxl.Workbook()
    for row in (["from", "to", "amount"], ["a", "b", 1.234], ["a", "c", "1,50"]):
        book.active.append(row)
    book.save(tmp_path / "p.xlsx")
    rows = '[{"from": "a", "to": "b", "amount": 1.234}, {"from": "a", "to": "c", "amount": "1,50"}]'
    for path in (tmp_path / "p.xlsx", write(rows, "p.json")):
        db.ingest(path, graph="g", weight="amount", replace=True)
        assert edges_of(db, columns="weight") == [(1.234,), (1.5,)]


def test_json_graphs_and_lists(db, write):
    text = '{"elements": {"nodes": [{"data": {"id": "a"}}], "edges": [{"data": {"source": "a", "target": "b"}}]}}'
    db.ingest(write(text, "g.json"), graph="g")
    assert edges_of(db) == [("a", "b")]
    with pytest.raises(GraphDBError, match="holds lists"):
        db.ingest(write('{"from": "a", "to": ["b", "c"]}', "g.jsonl"), graph="h")
