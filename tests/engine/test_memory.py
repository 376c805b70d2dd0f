import re

import pytest

import graphdb
from graphdb import memory
from graphdb.errors import LimitError
from graphdb.storage.sizes import largest_snapshot
from serving import Server


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """Four snapshots of 200,000 edges among the same 20,000 nodes. The first two are alike."""
    file = tmp_path_factory.mktemp("memory") / "graphdb.duckdb"
    rows = """SELECT s AS snapshot, i % 20000 AS source, (i % 20000 + 1 + i // 20000 + 10 * greatest(s, 1)) % 20000 AS target
              FROM range(200000) t(i), range(4) u(s)"""
    with graphdb.connect(file) as db:
        db.ingest(graph="g", from_sql=rows, snapshot_column="snapshot")
    return file


def refusal(path, megabytes, procedure, graph="g", threads=1, **arguments):
    with graphdb.connect(path, memory_mb=megabytes, threads=threads) as db:
        with pytest.raises(LimitError) as raised:
            db.run(procedure, graph, **arguments)
        assert db.cache.builds == 0
        assert db.sql("SELECT arg_max(status, run_id) FROM graphdb_runs").fetchone() == ("failed",)
    return str(raised.value)


def test_a_run_that_cannot_fit_is_refused_before_its_graph_is_read(path):
    said = refusal(path, 5, "pagerank")
    assert re.fullmatch(
        r"pagerank needs about \d+ MB for 200,000 edges and 20,000 nodes, but a run may take 5 MB; "
        r"give it a subquery of fewer edges with undirected, or raise --memory-mb\.",
        said,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("procedure", "given", "advice", "changed"),
    [
        (
            "perturb_combine",
            {"threads": 16, "samples": 1},
            r"set --threads (\d+)",
            lambda found: {"threads": int(found[1])},
        ),
        ("degree", {"snapshot": "all"}, "choose one snapshot", lambda _: {"snapshot": "1"}),
        ("select_seeds", {"epsilon": 0.02, "snapshot": "1"}, "method := 'voterank'", lambda _: {"method": "voterank"}),
    ],
)
def test_the_option_that_is_named_does_help(path, procedure, given, advice, changed):
    arguments = given | changed(re.search(advice, refusal(path, 30, procedure, **given)))
    with graphdb.connect(path, memory_mb=30, threads=arguments.pop("threads", 1)) as db:
        assert len(db.run(procedure, "g", **arguments))


def test_a_subquery_is_judged_too(path):
    assert "for 600,000 edges and 20,000 nodes" in refusal(
        path, 5, "kcore", "SELECT source, target FROM g_edges", save_as="t"
    )


def test_the_default_limit_is_the_memory_that_is_free(path, monkeypatch):
    monkeypatch.setattr("graphdb.runtime.executor.free_memory", lambda: 2**22)
    assert "this machine has 4 MB free" in refusal(path, None, "kcore")


def test_the_flag_and_the_server_refuse_alike(path, cli):
    assert "raise --memory-mb" in cli("run", "kcore", "g", "--db", path, "--memory-mb", 5, status=1).stderr
    with (
        Server(path.parent, "--run-memory-mb", 5) as server,
        pytest.raises(LimitError, match=r"needs about.*--run-memory-mb"),
    ):
        server.db.run("kcore", "g")


def test_repeated_pairs_and_nodes_of_a_large_table_are_estimated_closely(db):
    rows = "(SELECT i % 300000 AS source, i % 1000000 // 300000 + 300000 AS target FROM range(5000000) t(i))"
    size = largest_snapshot(db.cursor, rows, ["all"])
    exact = db.sql(f"SELECT count(DISTINCT (source, target)) FROM {rows}").fetchone()[0]
    assert size == pytest.approx((5_000_000, exact, 300_004), rel=0.02)


@pytest.mark.parametrize(
    ("line", "folder", "files"),
    [
        ("0::/jobs/one", "jobs", {"memory.max": 9000, "memory.current": 5000, "memory.stat": "anon 1\nfile 700"}),
        (
            "4:memory:/jobs",
            "memory/jobs",
            {"memory.limit_in_bytes": 9000, "memory.usage_in_bytes": 5000, "memory.stat": "total_cache 700"},
        ),
    ],
)
def test_a_container_limit_counts_and_its_cached_files_are_free(line, folder, files, tmp_path, monkeypatch):
    (tmp_path / folder).mkdir(parents=True)
    for name, text in files.items():
        (tmp_path / folder / name).write_text(f"{text}\n")
    (tmp_path / "membership").write_text(f"1:cpu:/\n{line}\n")
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    assert memory.free_memory() == 4700
