"""What must hold for each procedure, those added later too."""

import random
import subprocess
import sys

import networkx as nx
import pytest

import graphdb
from graphdb.api import Records
from graphdb.api.arguments import REQUIRED
from graphdb.api.columns import schema_of
from graphdb.api.registry import all_procedures
from helpers import needs_graph_tool

VALUES = "SELECT node, (node::INT % 3) / 4 FROM g_nodes"
NEEDED = {
    "observed": VALUES,
    "predicted": VALUES,
    "ranking": VALUES,
    "removed": ["1"],
    "sources": ["1"],
    "targets": ["3"],
    "reference": "SELECT node::INT % 2 AS community, node FROM g_nodes",
}
EXTRA = {
    "cascade": {"prior": VALUES, "runs": 200},
    "fit_cascade": {"sources": ["1"], "features": ["share", "target.size"], "runs": 50},
    "select_seeds": {"k": 1},
    "tune_perturbation": {"samples": [2], "runs": 20, "models": ["cl"]},
    "bias_variance": {"observations": 3, "samples": 3},
    "dismantle": {"passes": 30},
}
TIMED = [name for name, one in all_procedures().items() if one.takes is Records]
COLUMNS_VARY = {"audit_rank", "community_events", "community_profile", "keywords"}
NEED_MORE = dict.fromkeys(TIMED, "has no times") | {
    "community_events": "need a snapshot before 'all'",
    "crossrank": "no edges, and so no layers",
    "fit_cascade": "nothing to learn from",
}
ON_GRAPHS = [name for name in all_procedures() if name not in ("keywords", "tune_keywords")]


def arguments_for(name):
    parameters = all_procedures()[name].parameters
    return {key: NEEDED[key] for key, one in parameters.items() if one.default is REQUIRED} | EXTRA.get(name, {})


@pytest.mark.parametrize("name", all_procedures())
def test_it_is_documented(name):
    procedure = all_procedures()[name]
    assert procedure.summary and f"{name}(" in procedure.example
    assert all(parameter.help for parameter in procedure.parameters.values())


@pytest.mark.slow
@needs_graph_tool
@pytest.mark.parametrize("name", ON_GRAPHS)
@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("nodes", [1, 3])
def test_a_graph_without_edges_gets_an_answer_or_a_clear_refusal(db, name, directed, nodes):
    db.ingest({"node": list(range(1, nodes + 1))}, graph="g", nodes=True, directed=directed)
    if "targets" in arguments_for(name) and nodes == 1:
        with pytest.raises(graphdb.GraphDBError, match="'3' in targets is not in the graph"):
            db.run(name, "g", **arguments_for(name))
        return
    if name in NEED_MORE:
        with pytest.raises(graphdb.GraphDBError, match=NEED_MORE[name]):
            db.run(name, "g", **arguments_for(name))
        return
    result = db.run(name, "g", **arguments_for(name))
    if all_procedures()[name].is_score:
        assert len({row[2] for row in result}) == 1 and result.fetchone()[2] is not None
    if name == "pagerank":
        assert [row[2] for row in result] == pytest.approx([1 / nodes] * nodes)
    if name == "components":
        assert [row[2] for row in result] == list(range(1, nodes + 1))


@pytest.mark.slow
@needs_graph_tool
@pytest.mark.parametrize("name", ON_GRAPHS)
@pytest.mark.parametrize("g", [nx.cycle_graph(12), nx.karate_club_graph()], ids=["ring", "karate"])
def test_rows_depend_neither_on_row_order_nor_on_threads(name, g):
    tables = []
    for threads in (1, 2):
        rows = [(snapshot, u + 1, v + 1) for u, v in g.edges for snapshot in ("x1", "x2")]
        random.Random(threads).shuffle(rows)
        with graphdb.connect(":memory:", threads=threads) as db:
            if name in TIMED:
                rows = [
                    (v, u, f"2024-01-0{1 + u * v % 3}") if one == "x1" else (u, v, "2024-01-02") for one, u, v in rows
                ]
                db.ingest(rows, graph="g", time=3, directed=True)
            else:
                db.ingest(rows, graph="g", snapshot_column=1)
            db.sql("ALTER TABLE g_nodes ADD COLUMN size INT; UPDATE g_nodes SET size = node::INT % 5")
            saved = db.run(name, "g", **arguments_for(name)).saved
            tables.append({table: db.sql(f"FROM {table}").fetchall() for table in saved})
            for table, declared in zip(saved, all_procedures()[name].types.values(), strict=True):
                assert name in COLUMNS_VARY or db.sql(f"FROM {table}").table.schema == schema_of(declared)
    assert tables[0] == tables[1]


def test_listing_imports_neither_numba_nor_graph_tool(tmp_path):
    script = """import sys; from graphdb.api.registry import all_procedures
assert 'pagerank' in all_procedures()
print(sorted({'numba', 'graph_tool', 'networkit', 'scipy', 'duckdb'} & set(sys.modules)))"""
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).strip() == "[]"
