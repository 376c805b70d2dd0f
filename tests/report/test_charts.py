from collections import Counter

import networkx as nx
import numpy as np
import pytest

from graphdb import GraphDBError
from graphdb.report.charts import charts_of
from helpers import load, needs_graph_tool


def charts(db, graph, snapshot=None):
    found = charts_of(db, graph, snapshot)
    return {chart["title"].split(":")[0]: chart for chart in found["charts"]}, found["notes"]


def test_the_figures_hold_what_networkx_computes(karate):
    karate.run("pagerank", "karate")
    found, _ = charts(karate, "KARATE")
    club = nx.karate_club_graph()
    degrees = np.array([degree for _, degree in club.degree])
    (curve,) = found["Degree distribution"]["figure"]["data"]
    assert curve["x"] == sorted(set(degrees))
    assert curve["y"] == pytest.approx([np.mean(degrees >= degree) for degree in curve["x"]])
    assert found["Size"]["figure"]["data"][0]["x"] == [78, 34]
    best = Counter(nx.pagerank(club, weight=None)).most_common(5)
    assert found["Top nodes"]["figure"]["data"][0]["y"][:5] == [str(node + 1) for node, _ in best]


@needs_graph_tool
def test_each_kind_of_result_has_its_chart_and_its_sql_runs(db):
    db.generate("coauthorship", "g")
    last = db.graphs("g").dicts()[-1]["snapshot"]
    db.run("degree", "g")
    db.run("community_events", "g", method="leiden", threshold=0.05)
    values = f"SELECT node, score / 1000 FROM g_degree WHERE snapshot = '{last}'"
    runs = {
        "sir": {"sources": f"SELECT arg_max(node, score) FROM g_degree WHERE snapshot = '{last}'", "beta": 0.3},
        "compare_seeds": {"methods": ["degree", "random"], "runs": 5},
        "dismantle": {"method": "cidr"},
        "score_prediction": {"predicted": values, "observed": values.replace("score / 1000", "(score > 5)::INT")},
        "audit_rank": {"k": 1},
    }
    for procedure, arguments in runs.items():
        db.run(procedure, "g", snapshot=last, **arguments)
    found, notes = charts(db, "g")
    assert not notes
    assert set(found) == {
        *("Size by snapshot", "Degree distribution", f"The network, {last}", "Top nodes", "Ranks through time"),
        *("Communities merging and splitting", "Events by period", "Events by size", "Outbreak"),
        *("Reach by seeding method", "Dismantling", "ROC", "Lift", "Audited neighbourhood"),
    }
    assert all(len(db.sql(chart["sql"])) for chart in found.values())
    (events,) = db.sql("SELECT count(DISTINCT (snapshot, event_id)) FROM g_community_events").fetchone()
    for title in ("Events by period", "Events by size"):
        assert sum(sum(trace["y"]) for trace in found[title]["figure"]["data"]) == events


def test_what_cannot_be_drawn_or_is_out_of_date_gets_a_note(karate):
    assert any("No results are saved yet" in note for note in charts(karate, "karate")[1])
    karate.sql("CALL degree('karate'); CALL kcore('karate'); ALTER TABLE karate_kcore DROP score")
    karate.sql("DELETE FROM karate_edges WHERE source = '1'")
    found, notes = charts(karate, "karate")
    assert "Top nodes" in found
    assert any(note.startswith("No chart of karate_kcore") for note in notes)
    assert any("changed since karate_degree" in note for note in notes)


def test_a_report_needs_no_graph_tool_and_refuses_bad_names(db, tmp_path, monkeypatch):
    monkeypatch.setenv("GRAPHDB_NO_GRAPH_TOOL", "1")
    load(db, "a,b")
    db.report("g", tmp_path / "g.html")
    assert "needs graph-tool" in (tmp_path / "g.html").read_text()
    for message, arguments in {"no graph": ("h", "x.html"), "ending .html": ("g", "edges.csv")}.items():
        with pytest.raises(GraphDBError, match=message):
            db.report(arguments[0], tmp_path / arguments[1])
    with pytest.raises(GraphDBError, match="no snapshot"):
        db.report("g", tmp_path / "g.html", snapshot="1999")
    assert [path.name for path in tmp_path.iterdir()] == ["g.html"]


def test_a_report_on_a_million_edges_stays_under_5_mb(db, tmp_path):
    db.generate("preferential_attachment", "g", nodes=200_100, degree=10)
    db.sql("CALL degree('g'); CALL kcore('g')")
    assert db.sql("SELECT count(*) FROM g_edges").fetchone()[0] >= 10**6
    db.report("g", tmp_path / "g.html")
    assert (tmp_path / "g.html").stat().st_size < 5e6


@needs_graph_tool
def test_a_layout_puts_neighbours_close(db):
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(8, 8))
    db.ingest(grid, graph="g")
    at = {int(node): complex(x, y) for _, node, x, y in db.run("layout", "g")}
    near, far = (np.mean([abs(at[u] - at[v]) for u, v in pairs]) for pairs in (grid.edges, nx.non_edges(grid)))
    assert near < far / 3
