"""What happens to a built graph's files after they were read changes no answer."""

from pathlib import Path

import numpy as np
import pytest

import graphdb
from graphdb.graph import Graph, array_files, by_file
from graphdb.graph.files import GraphFiles
from graphdb.graph.stored import save_graph
from helpers import column
from serving import Server

# 600 nodes joined to 1,000 others, so that each file takes several megabytes.
DENSE = "SELECT i % 1000 AS a, 1000 + i // 1000 AS b FROM range(600000) t(i)"
CORES = "SELECT DISTINCT score FROM kcore('g')"


def spoil(database, how):
    files = [file for file in Path(f"{database}.cache").iterdir() if file.suffix in (".graph", ".both")]
    assert len(files) == 2
    for file in files:
        with file.open("r+b") as opened:
            if how == "cut short":
                opened.truncate(100)
            else:
                opened.write(bytes(file.stat().st_size))


@pytest.mark.parametrize("how", ["overwritten", "cut short"])
def test_a_process_keeps_the_graph_that_it_read(tmp_path, how):
    with graphdb.connect(tmp_path / "db.duckdb") as db:
        db.ingest(from_sql=DENSE, graph="g")
        db.sql(CORES)
    with graphdb.connect(tmp_path / "db.duckdb") as db:
        assert column(db, CORES) == [600]
        spoil(db.path, how)
        assert column(db, CORES) == [600]
        assert db.cache.builds == 0


def test_so_does_a_worker(tmp_path):
    with Server(tmp_path, "--workers", 1) as server:
        server.db.ingest(from_sql=DENSE, graph="g")
        for how in ("overwritten", "cut short"):
            assert column(server.db, CORES) == [600]
            spoil(server.path, how)
        assert column(server.db, CORES) == [600]


def test_a_file_of_any_other_length_is_not_used(tmp_path):
    file = tmp_path / "arrays"
    array_files.write_arrays(str(file), "key", None, {"a": np.arange(3)}, 1000)
    whole = file.read_bytes()
    for content in [whole + b"\0", *(whole[:length] for length in range(len(whole)))]:
        file.write_bytes(content)
        assert array_files.read_arrays(str(file), "key") is None


def test_a_worker_keeps_only_a_last_graph_that_is_small_and_wanted(tmp_path):
    def request_for(key):
        graph = Graph.from_edges(2, [0], [1])
        save_graph(graph, GraphFiles(str(tmp_path / "g"), key, 10**6))
        return by_file.dumps(graph)

    request = request_for("first")
    first = by_file.loads(request)
    lists = first.outgoing
    first.memo["derived"] = "large"
    by_file.trim_last_graph(10**6)
    assert by_file.loads(request) is first
    assert first.outgoing is lists
    assert "derived" not in first.memo
    by_file.trim_last_graph(10)
    assert (second := by_file.loads(request)) is not first
    by_file.loads(by_file.dumps("work without a graph"))
    assert (third := by_file.loads(request)) is not second
    assert by_file.loads(request_for("changed")) is not third
