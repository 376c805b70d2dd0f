import json
import os
import shutil
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import psutil
import pyarrow.parquet
import pytest

import graphdb
from graphdb.cli.shell import completions, is_complete
from graphdb.generate import generate
from graphdb.kernel import COMPILING_NOTE
from helpers import ENDLESS, column, edges_of, load, needs_graph_tool
from serving import wait_for

ROOT = Path(__file__).parents[2]
COMMAND = [sys.executable, "-P", "-m", "graphdb.cli"]


def rows(cli, query):
    return json.loads(cli("sql", query, "--format", "json").stdout)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "beta", "size", "core", "weighted_core", "threshold", "pagerank", "total"),
    [
        ("email-Enron", 0.02, (33_696, 180_811), (43, 275), (18_931, 75), 0.00844, 14.95, 2446),
        ("soc-Epinions1-undirected", 0.01, (75_877, 405_739), (67, 486), (37_343, 164), 0.00543, 3.06, 2330),
        ("wiki-Vote", 0.01, (7066, 100_736), (53, 336), (15_756, 228), 0.00724, 4.37, 473),
    ],
)
def test_the_main_job_on_the_papers_networks(
    cli, data, file, beta, size, core, weighted_core, threshold, pagerank, total
):
    cli("ingest", data / f"snap/{file}.txt.gz", "--graph", "g")
    g = "'g', largest_component := true"
    top = "QUALIFY score = max(score) OVER ()"
    (found,) = rows(
        cli,
        f"""WITH core AS (FROM kcore({g}) {top}), heavy AS (FROM kcore({g}, weight := 'max_degree') {top})
            SELECT [nodes, edges] AS size, round(epidemic_threshold, 5) AS threshold,
                (SELECT [max(score), count(*)] FROM core) AS core, (SELECT [max(score), count(*)] FROM heavy) AS heavy,
                (SELECT round(1000 * max(score), 2) FROM pagerank({g})) AS pagerank,
                (SELECT max(total) FROM sir({g}, sources := (SELECT node FROM core), beta := {beta},
                    separately := true, runs := 30)) AS total
            FROM graph_stats({g})""",
    )
    assert found == {
        "size": list(size), "threshold": threshold, "core": list(core), "heavy": list(weighted_core),
        "pagerank": pagerank, "total": pytest.approx(total, rel=0.07),
    }  # fmt: skip


def test_one_call_scores_every_year(cli, data):
    flags = ["--graph", "otc", "--directed", "--weight", "3", "--time", "4", "--every", "year"]
    assert "7 snapshots" in cli("ingest", data / "temporal/soc-sign-bitcoinotc.csv.gz", *flags).stdout
    found = rows(
        cli, "CALL pagerank('otc'); SELECT snapshot, sum(score) AS total FROM otc_pagerank GROUP BY 1 ORDER BY 1"
    )
    assert found == [{"snapshot": str(year), "total": pytest.approx(1)} for year in range(2010, 2017)]


@pytest.mark.slow
def test_run_flags_formats_and_exit_statuses(cli, tmp_path):
    cli("ingest", "-", "--graph", "g", "--directed", input='src,dst\n"Lee, A",b\nb,=c\n')
    for sources, total in ((["Lee, A"], 3), (["b,=c"], 2), (["b", "--sources", "=c"], 2), (["SELECT '=c'"], 1)):
        done = cli(
            "run",
            "sir",
            "g",
            "--beta=1",
            "--no-separately",
            "--part",
            "summary",
            "--format",
            "json",
            "--sources",
            *sources,
        )
        assert json.loads(done.stdout)[0]["total"] == total and "Saved g_sir" in done.stderr
    query = "SELECT node FROM g_nodes WHERE node = $n"
    assert cli("sql", query, "-p", "n==c", "--format", "csv").stdout == "node\n=c\n"
    assert "'=c" in cli("sql", query, "-p", "n==c", "--spreadsheet").stdout
    cli("sql", "--output", "out.parquet", input="SELECT 1; FROM degree('g')")
    assert pyarrow.parquet.read_table(tmp_path / "out.parquet").num_rows == 3
    assert "--beta" in cli("run", "sir", "--help").stdout
    assert "did you mean --beta?" in cli("run", "sir", "g", "--betta", "1", status=2).stderr
    assert "did you mean 'g'" in cli("run", "degree", "gg", status=1).stderr
    assert "not a DuckDB database" in cli("graphs", "--db", "out.parquet", status=1).stderr


def test_the_shell_knows_whole_statements_and_names(karate):
    assert is_complete("SELECT 1; -- done") and not is_complete("SELECT ';") and not is_complete("SELECT 1 -- ;")
    assert {"karate", "karate_edges", "pagerank", "damping", "source"} <= set(completions(karate))


def test_the_shell_in_a_terminal(tmp_path):
    import pty

    ours, theirs = pty.openpty()
    env = {**os.environ, "GRAPHDB_HISTORY": str(tmp_path / "history"), "TERM": "dumb"}
    with subprocess.Popen(
        [*COMMAND, "sql"],
        cwd=tmp_path,
        env=env,
        stdin=theirs,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as shell:
        os.write(ours, b"SELECT oops;\nSELECT 6 *\n7;\n.quit\n")
        output, errors = shell.communicate(timeout=60)
    assert "42" in output and "Error:" in errors and "SELECT oops" in (tmp_path / "history").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        ["run", "influence", "g", "--runs", "100000000"],
        pytest.param(["run", "betweenness", "g"], marks=needs_graph_tool),
        ["sql", "CALL degree('g'); SELECT count(*) FROM range(1000000000000)"],
        ["jobs", "run", "endless"],
    ],
)
def test_ctrl_c_stops_the_work(tmp_path, arguments):
    with graphdb.connect(tmp_path / "graphdb.duckdb") as db:
        db.generate("ba", "g", nodes=50_000)
        db.jobs.add("endless", "@yearly", [{"run": "degree", "graph": "g"}, {"sql": ENDLESS}])
    with subprocess.Popen([*COMMAND, *arguments], cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        wait_for(lambda: (tmp_path / "graphdb.duckdb.wal").exists() or process.poll() is not None)
        watched = psutil.Process(process.pid)
        well_under_way = sum(watched.cpu_times()[:2]) + 2
        wait_for(lambda: sum(watched.cpu_times()[:2]) > well_under_way)
        process.send_signal(signal.SIGINT)
        try:
            assert "Traceback" not in process.communicate(timeout=60)[1] and process.returncode == 130
        finally:
            process.kill()
    with graphdb.connect(tmp_path / "graphdb.duckdb") as db:
        assert column(db, "SELECT status FROM graphdb_runs")[0] in (
            ["cancelled"] if arguments[0] == "run" else ["succeeded", "cancelled"]
        )


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["append", "replace"])
def test_a_kill_during_an_ingest_leaves_the_database_as_it_was(tmp_path, mode):
    path = tmp_path / "db.duckdb"
    generate("er", nodes=100_000).write(str(tmp_path / "big.csv"))
    with graphdb.connect(path) as db:
        load(db, "a,b")
    script = f"""import os, graphdb, graphdb.ingest.writing.store as store
store.summarise = lambda *_: os.kill(os.getpid(), 9)  # after every table is written, before the commit
graphdb.connect('db.duckdb').ingest('big.csv', graph='g', {mode}=True)"""
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == -9
    with graphdb.connect(path) as db:
        assert edges_of(db) == [("a", "b")]
        assert db.ingest(tmp_path / "big.csv", graph="g", append=True).edges == 300_001


def test_a_held_file_names_its_holder_and_a_dead_run_is_marked(cli, tmp_path):
    with graphdb.connect(tmp_path / "graphdb.duckdb") as db:
        db.sql(
            "INSERT INTO graphdb_runs VALUES (1, 'x', NULL, '{}', 0, '0', now(), NULL, 'running', NULL, NULL, NULL, NULL, NULL)"
        )
        assert f"PID {os.getpid()}" in cli("graphs", status=1).stderr
    assert "interrupted" in cli("runs").stdout


@pytest.mark.slow
def test_a_plug_in_serves_sql_the_command_line_and_perturbation(cli, tmp_path):
    plugin = ROOT / "fixtures/plugin"
    site = tmp_path / "site"
    (site / "plug-1.dist-info").mkdir(parents=True)
    shutil.copy(plugin / "neighbor_degree.py", site)
    points = tomllib.loads((plugin / "pyproject.toml").read_text())["project"]["entry-points"]["graphdb.procedures"]
    (site / "plug-1.dist-info/METADATA").write_text("Metadata-Version: 2.1\nName: plug\nVersion: 1\n")
    lines = [f"{name} = {target}" for name, target in (points | {"broken": "no_such_module"}).items()]
    (site / "plug-1.dist-info/entry_points.txt").write_text("\n".join(["[graphdb.procedures]", *lines]))
    env = {"PYTHONPATH": str(site)}
    cli("ingest", "-", "--graph", "g", input="1,2\n2,3\n")
    done = cli("run", "neighbor_degree", "g", "--power", "2", "--format", "csv", env=env)
    assert (
        done.stdout.split()[1:] == ["all,1,4.0", "all,3,4.0", "all,2,2.0"] and "'broken' failed to load" in done.stderr
    )
    query = "SELECT sum(original) FROM perturb_combine('g', score := 'neighbor_degree')"
    assert cli("sql", query, "--format", "csv", env=env).stdout.split()[-1] == "6.0"
    assert (plugin / "neighbor_degree.py").read_text() in (ROOT / "docs/writing-procedures.md").read_text()


def test_kernels_compile_once_even_where_nothing_beside_them_is_writable(tmp_path):
    # Files in place of the folders stop the superuser too.
    (tmp_path / "__pycache__").touch()
    (tmp_path / "home").touch()
    (tmp_path / "callee.py").write_text("from graphdb.api import kernel\n@kernel\ndef one(): return 1\n")
    (tmp_path / "main.py").write_text(
        """from callee import one, kernel
from graphdb.progress import Monitor, current_monitor
@kernel
def two(): return one() + 1
current_monitor.set(Monitor())
print(two(), *current_monitor.get().notes)"""
    )
    env = {
        **os.environ,
        "HOME": str(tmp_path / "home"),
        "XDG_CACHE_HOME": str(tmp_path / "home"),
        "TMPDIR": str(tmp_path),
    }
    env.pop("NUMBA_CACHE_DIR", None)

    def run():
        return subprocess.check_output([sys.executable, "main.py"], cwd=tmp_path, env=env, text=True).strip()

    assert (run(), run()) == (f"2 {COMPILING_NOTE}", "2")
    (tmp_path / "callee.py").write_text("from graphdb.api import kernel\n@kernel\ndef one(): return 5\n")
    assert run() == f"6 {COMPILING_NOTE}"
