import os
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask
import pytest

import graphdb
from clusters import Cluster
from graphdb.api import Context, Graph
from graphdb.api.registry import all_procedures
from graphdb.errors import CancelledError, GraphDBError, LimitError, UsageError
from graphdb.progress import Monitor
from serving import Server, wait_for

pytestmark = pytest.mark.slow

# Each of its few tasks would take hours, so the workers fall idle only if the cancel reaches them.
ENDLESS = "FROM tune_perturbation('web', samples := [100000000], runs := 2, beta := 0.1)"
OUTCOMES = "prior := 'default_probability', observed := 'defaulted'"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as started:
        yield started


def filled(path=":memory:", **options):
    db = graphdb.connect(path, **options)
    db.generate("preferential_attachment", "web", nodes=3000)
    db.generate("payments", "pay", nodes=300, rows=6000)
    return db


@pytest.fixture(scope="module")
def alone():
    with filled(threads=2) as db:
        yield db


@pytest.fixture(scope="module")
def spread(cluster):
    with filled(cluster=cluster.address) as db:
        yield db


@pytest.mark.parametrize(
    "call",
    [
        "perturb_combine('web', samples := 24, weight := 'max_degree', random_seed := 5)",
        "tune_perturbation('web', samples := [2], models := ['er'], runs := 40, part := 'grid')",
        "sir('web', sources := ['1', '2'], runs := 300, part := 'nodes')",
        "influence('web', runs := 200, random_seed := 9)",
        "cascade('web', sources := ['1'], probability := 0.2, runs := 500)",
        "cascade('web', sources := ['1'], probability := 0.2, runs := 100, method := 'edge')",
        "select_seeds('web', k := 5, epsilon := 0.3)",
        f"fit_cascade('pay', snapshot := 'all', {OUTCOMES}, optimizer := 'swarm', max_iterations := 3)",
        "dismantle('web', passes := 10)",
        "pagerank('pay', weight := 'weight')",
        "influence('pay', runs := 20)",
        "community_events('pay')",
    ],
)
def test_both_workers_take_part_and_the_rows_are_those_of_threads(call, cluster, alone, spread):
    expected = alone.sql(f"FROM {call}")
    before = cluster.finished_tasks()
    found = spread.sql(f"FROM {call}")
    assert len(expected) and found.table.equals(expected.table)
    assert {note for note in expected.notes if "Compiling" not in note} <= set(found.notes)
    assert all(now > then for now, then in zip(cluster.finished_tasks(), before, strict=True))


def test_an_error_on_a_worker_reads_as_it_does_here(alone, spread):
    messages = []
    for db in (alone, spread):
        with pytest.raises(GraphDBError, match="In snapshot 2024-01") as raised:
            db.run("pagerank", "pay", max_iterations=1)
        messages.append(str(raised.value))
    assert messages[0] == messages[1]


def test_a_graph_travels_to_each_worker_once_and_leaves_with_its_client(cluster):
    def large_inputs():
        return cluster.on_workers(lambda worker: {key for key in worker.data if key.startswith("Payload")})

    others = large_inputs()
    with graphdb.connect(":memory:", cluster=cluster.address) as db:
        db.generate("erdos_renyi", "g", nodes=20_000)
        db.run("influence", "g", runs=64)
        first = large_inputs()
        assert all(now > then for now, then in zip(first, others, strict=True))
        db.cache.capacity = 0
        db.run("degree", "SELECT 1 AS source, 2 AS target", save_as="t")
        db.run("influence", "g", runs=64, random_seed=1, weight="max_degree")
        with_weights = large_inputs()
        db.run("sir", "g", runs=64, sources=["1"])
        db.run("influence", "g", runs=64, random_seed=2)
        assert large_inputs() == with_weights
        # Only the weights, their hazards, and the few bytes that tie them to the edges, were new.
        assert [len(now - then) for now, then in zip(with_weights, first, strict=True)] == [3, 3]
        assert cluster.on_workers(lambda worker: worker.state.transfer_incoming_count_total) == [0, 0]
    wait_for(lambda: large_inputs() == others)


def test_workers_never_load_the_database(cluster, spread):
    spread.run("influence", "pay", runs=10)
    assert cluster.on_workers(lambda _: "duckdb" in sys.modules) == [False, False]


def test_cancel_reaches_the_workers(cluster, spread):
    monitor = Monitor()
    with ThreadPoolExecutor() as pool:
        run = pool.submit(spread.sql, ENDLESS, monitor=monitor)
        wait_for(lambda: settled_on(cluster, 2))
        monitor.cancelled.set()
        assert isinstance(run.exception(), CancelledError)
    wait_for(lambda: cluster.busy_threads() == 0)


def settled_on(cluster, threads):
    """Whether this many threads stay on their tasks for a while."""
    before = cluster.finished_tasks()
    threading.Event().wait(1)
    return cluster.busy_threads() == threads and cluster.finished_tasks() == before


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_workers_stop_when_the_command_is_interrupted_or_killed(number, cluster, tmp_path):
    filled(tmp_path / "graphdb.duckdb").close()
    command = [sys.executable, "-P", "-m", "graphdb.cli", "sql", ENDLESS, "--cluster", cluster.address]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        wait_for(lambda: settled_on(cluster, 2))
        process.send_signal(number)
        assert "Traceback" not in process.stderr.read()
    wait_for(lambda: cluster.busy_threads() == 0)


def test_a_server_spreads_its_runs_and_cancels_them_there(cluster, alone, cli, tmp_path):
    filled(tmp_path / "graphdb.duckdb").close()
    with Server(tmp_path, "--cluster", cluster.address, "--workers", 1) as server:
        for query in ("FROM influence('web', runs := 100)", "FROM influence('pay', runs := 20)"):
            before = sum(cluster.finished_tasks())
            assert server.db.sql(query).fetchall() == alone.sql(query).fetchall()
            assert sum(cluster.finished_tasks()) > before + 1
        monitor = Monitor()
        with ThreadPoolExecutor() as pool:
            arguments = {"samples": [10**8], "runs": 2, "beta": 0.1}
            run = pool.submit(server.db.run, "tune_perturbation", "web", monitor=monitor, **arguments)
            wait_for(lambda: settled_on(cluster, 2))
            monitor.cancelled.set()
            assert isinstance(run.exception(), CancelledError)
        wait_for(lambda: cluster.busy_threads() == 0)
        assert "its own --cluster" in cli("sql", "SELECT 1", "--cluster", cluster.address).stderr


def test_a_killed_worker_costs_only_time(cluster, alone, spread):
    query = "FROM influence('web', runs := 50000)"
    monitor = Monitor()
    try:
        with ThreadPoolExecutor() as pool:
            before = sum(cluster.finished_tasks())
            run = pool.submit(spread.sql, query, monitor=monitor)
            wait_for(lambda: sum(cluster.finished_tasks()) > before + 3 and cluster.busy_threads() == 2)
            cluster.kill_worker()
            assert run.result().table.equals(alone.sql(query).table)
        assert any("was lost" in note for note in monitor.notes)
    finally:
        cluster.add_workers(2 - len(cluster.workers))


def test_code_that_a_worker_lacks_is_named(spread, tmp_path, monkeypatch):
    (tmp_path / "only_here.py").write_text("def double(x):\n    return 2 * x\n")
    monkeypatch.syspath_prepend(tmp_path)
    context = Context(0, spread.executor)
    with pytest.raises(GraphDBError, match=r"lacks some code \(No module named 'only_here'\)"):
        list(context.map("", __import__("only_here").double, [1, 2]))
    graph = Graph.from_edges(3, [0, 1], [1, 2])
    assert list(context.map("", lambda one, node: one.degrees()[node], [0, 1, 2], graph)) == [1, 2, 1]


def test_a_score_that_only_this_machine_has_is_named(spread, monkeypatch):
    monkeypatch.setitem(all_procedures(), "only_here", all_procedures()["degree"])
    with pytest.raises(GraphDBError, match=r"lacks some code \(the procedure only_here\)"):
        spread.run("perturb_combine", "web", score="only_here")


def test_a_worker_with_another_version_is_refused(cluster, spread, cli, tmp_path):
    record = tmp_path / "graphdb_analytics-0.0.1.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Name: graphdb-analytics\nVersion: 0.0.1\n")
    cluster.add_workers(1, env={"PYTHONPATH": f"{tmp_path}{os.pathsep}{Path(__file__).parents[1]}"})
    sentence = f"has graphdb-analytics 0.0.1, but this machine has graphdb-analytics {graphdb.__version__}"
    try:
        assert sentence in cli("sql", "SELECT 1", "--cluster", cluster.address, status=1).stderr
        with pytest.raises(GraphDBError, match=sentence):  # it joined after this connection was made
            spread.run("influence", "web")
    finally:
        cluster.kill_worker()


def test_a_graph_that_is_too_large_for_a_worker_is_refused(cluster):
    cluster.add_workers(1, "--memory-limit", "2GB")
    try:
        with graphdb.connect(":memory:", cluster=cluster.address, memory_mb=10**6) as db:
            db.generate("erdos_renyi", "g", nodes=1000)
            with pytest.raises(
                LimitError, match=r"but worker tcp://\S+ has room for 1.2 GB; raise epsilon.*its --memory-limit"
            ):
                db.run("select_seeds", "g", epsilon=0.003)
    finally:
        cluster.kill_worker()


def test_a_missing_scheduler_gets_one_sentence_and_leaves_no_file(cli, tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        said = cli("run", "degree", "g", "--cluster", address, status=1).stderr
    assert (
        said == f"Error: No Dask scheduler answers at {address}; start one with `dask scheduler`, "
        "or correct --cluster (tls:// if it has certificates).\n"
    )
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("address", ["localhost", "http://127.0.0.1:8787", "tcp://", "inproc://x:1", 8786])
def test_what_is_no_address_is_refused(address):
    with pytest.raises(UsageError, match="tcp://host:8786"):
        graphdb.connect(":memory:", cluster=address)


def test_no_workers_dying_workers_and_a_lost_scheduler(tmp_path, monkeypatch, alone):
    from graphdb.cluster import scheduling

    with Cluster(tmp_path, workers=0) as own, filled(cluster=own.address) as db:
        with monkeypatch.context() as patch, pytest.raises(GraphDBError, match="start one with `dask worker tcp"):
            patch.setattr(scheduling, "WORKER_WAIT_SECONDS", 0.2)
            db.run("influence", "web")

        own.add_workers(1, "--memory-limit", "20MB")
        wait_for(lambda: own.on_workers(lambda worker: worker.status.name) == ["paused"])
        with monkeypatch.context() as patch, pytest.raises(LimitError, match="paused for lack of memory"):
            patch.setattr(scheduling, "WORKER_WAIT_SECONDS", 1)
            threading.Event().wait(1)  # until the scheduler has heard of it
            db.run("influence", "web")
        own.kill_worker()

        own.add_workers(2)
        with monkeypatch.context() as patch, pytest.raises(LimitError, match="Workers died 2 times"):
            patch.setattr(scheduling, "MOST_LOSSES", 2)
            list(Context(0, db.executor).map("", lambda fatal: fatal and os._exit(1), [True, False]))

        own.add_workers(1)
        with ThreadPoolExecutor() as pool:
            run = pool.submit(db.run, "influence", "web", runs=10**8)
            wait_for(own.busy_threads)
            own.stop()
            assert "was lost, and nothing was saved" in str(run.exception())
        assert db.sql("SELECT DISTINCT status FROM graphdb_runs").fetchall() == [("failed",)]

        own.start_scheduler(own.address.rpartition(":")[2])
        own.add_workers(1)
        assert db.sql("FROM influence('web')").table.equals(alone.sql("FROM influence('web')").table)


def test_tls_admits_only_holders_of_a_certificate(tmp_path, cli):
    make = "openssl req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=example.test"
    subprocess.run(make.split(), cwd=tmp_path, check=True, capture_output=True)
    files = {"ca_file": "cert.pem"} | {
        f"{role}.{part}": f"{part}.pem" for role in ("scheduler", "worker", "client") for part in ("key", "cert")
    }
    settings = {f"distributed.comm.tls.{name}": str(tmp_path / file) for name, file in files.items()}
    env = {f"DASK_{name.upper().replace('.', '__')}": file for name, file in settings.items()}
    filled(tmp_path / "graphdb.duckdb").close()
    with dask.config.set(settings), Cluster(tmp_path, 1, "tls", env) as secure:
        cli("run", "influence", "web", "--runs", 20, "--cluster", secure.address, env=env)
        assert secure.address.startswith("tls://") and sum(secure.finished_tasks())
        assert "certificates" in cli("sql", "SELECT 1", "--cluster", secure.address, status=1).stderr
