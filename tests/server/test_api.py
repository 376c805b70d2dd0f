import datetime
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import pandas as pd
import pytest

import graphdb
from forbidden import OUTSIDE, WRITES
from graphdb.errors import ForbiddenError, GraphDBError, LimitError
from graphdb.server.tokens import Tokens
from helpers import column, edges_of, load, needs_graph_tool
from serving import Server, wait_for


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("served")) as running:
        running.db.ingest(nx.karate_club_graph(), graph="karate")
        (running.folder / "secret.csv").write_text("a\nclassified\n")
        yield running


def start(server, procedure, graph, **arguments):
    task = (
        "/v1/tasks/"
        + server.http("POST", "/v1/runs", json={"procedure": procedure, "graph": graph, "arguments": arguments}).json()[
            "task"
        ]
    )
    return task, lambda: (state := server.http("GET", task).json())["status"] != "running" and state


@pytest.mark.slow
def test_the_python_api_gives_the_same_rows_as_on_a_file(server, db, tmp_path):
    rows = pd.DataFrame(
        {
            "source": list("aabcab"),
            "target": list("bccabc"),
            "when": pd.to_datetime(["2023-01-01"] * 4 + ["2024-01-01"] * 2),
        }
    )
    answers = []
    for one in (db, graphdb.connect(server.url, token=server.token)):
        summary = one.ingest(rows, graph="same", time="when", every="year")
        answers.append(
            [
                summary.snapshots,
                one.run("cascade", "same", prior={"a": 0.5}, probability=0.3).fetchall(),
                one.run("community_events", "same").fetchall(),
                one.run("degree", rows, save_as="from_frame").saved,
                one.sql(
                    "SELECT ?::DATE, sum(score)::INT FROM degree(?)", [datetime.date(2024, 1, 2), "same"]
                ).fetchall(),
                one.recut("same", every="all", into="merged").edges,
                sorted(one.to_networkx("same", "2024").edges),
                [open(path).read() for path in one.export("same", tmp_path / "same.csv")],  # noqa: SIM115
                one.drop("merged"),
            ]
        )
        with pytest.raises(graphdb.UsageError, match="did you mean 'damping'"):
            one.run("pagerank", "same", dampng=0.5)
    assert answers[0] == answers[1]


@pytest.mark.slow
def test_a_local_command_goes_through_the_server(server, cli, write):
    at = ("--db", server.path)
    assert "Line 2 of" in cli("ingest", write("a,b / c,"), "--graph", "local", *at, status=1).stderr
    cli("ingest", write("a,b / b,c"), "--graph", "local", *at)
    assert "Using beta" in cli("run", "influence", "local", *at).stderr
    assert cli("sql", "SELECT count(*) AS n FROM local_influence", "--format", "csv", *at).stdout == "n\n3\n"
    assert (
        "succeeded" in cli("runs", "local", *at).stdout
        and "already served" in cli("serve", "--port", "0", *at, status=1).stderr
    )
    assert "valid token" in cli("graphs", "--db", server.url, status=1).stderr
    assert "karate" in cli("graphs", "--db", server.url, env={"GRAPHDB_TOKEN": server.read_token}).stdout
    assert os.stat(f"{server.path}.server").st_mode & 0o077 == 0


def test_a_backup_is_whole_and_stays_usable(server, tmp_path):
    server.db.run("degree", "karate")
    with graphdb.connect(server.db.backup(tmp_path / "copy.duckdb")) as copy:
        assert edges_of(copy, "karate") == edges_of(server.db, "karate")
        assert copy.run("degree", "karate").run_id > column(server.db, "SELECT max(run_id) FROM graphdb_runs")[0]
    with pytest.raises(GraphDBError, match="exists and stays"):
        server.db.backup(tmp_path / "copy.duckdb")


def test_formats_keep_text_as_text(server):
    name = "=1+1\r\n<script>x'); --"
    body = {"query": "SELECT $name AS n, 1.5 AS x FROM range(6000)", "parameters": {"name": name}}
    assert server.http("POST", "/v1/sql", json=body).json() == [{"n": name, "x": 1.5}] * 6000
    assert server.http("POST", "/v1/sql?format=csv", json=body | {"first": 1}).text == f'n,x\r\n"{name}",1.5\r\n'
    assert f'"\'{name}"' in server.http("POST", "/v1/sql?format=spreadsheet", json=body).text
    assert 'graphdb_tasks_total{kind="sql",status="succeeded"}' in server.http("GET", "/metrics").text


@pytest.mark.parametrize("more", ["", ", DATE '2024-01-02', [1.5], INTERVAL 1 MONTH"])
def test_a_small_limit_changes_nothing_in_an_answer(server, more):
    query = f"SELECT '=é' AS a, true AS a, 2 ** 0.5, 'nan'::DOUBLE, sum(range), NULL::BIGINT{more} FROM range(3) GROUP BY range ORDER BY 5"
    for format in ("json", "columns", "csv", "spreadsheet"):
        for first in (None, 2):
            whole, limited = (
                server.http("POST", f"/v1/sql?format={format}", json={"query": text, "first": first})
                for text in (query, f"{query} LIMIT 5")
            )
            assert (whole.status_code, whole.text) == (200, limited.text)


def test_a_request_leaves_nothing_to_the_next(server):
    def ask(query):
        return server.http("POST", "/v1/sql", json={"query": query})

    draws = set()
    for _ in range(3):
        ask("SELECT setseed(0.5)")
        draws.add(ask("SELECT random()").text)
    assert len(draws) == 3
    assert ask("CREATE TEMP TABLE left_over AS SELECT 1").is_success and ask("FROM left_over").is_error


@pytest.mark.parametrize("query", OUTSIDE + WRITES)
def test_guards(server, query):
    for token in [server.read_token, server.token] if query in OUTSIDE else [server.read_token]:
        assert server.http("POST", "/v1/sql", token, json={"query": query}).status_code == 403
    assert len(edges_of(server.db, "karate")) == 78


def test_options_and_the_catalog_are_no_way_around_the_guards(server):
    load(server.db, "a,b,2020", graph="sly", time=3, every="year")
    with pytest.raises(ForbiddenError):
        server.db.recut("sly", where="(SELECT count(*) FROM read_blob('graphdb.duckdb')) > 0")
    server.db.sql(
        "UPDATE graphdb_graphs SET period = ? WHERE graph = 'sly'", ["year', time)); COPY sly_edges TO 'x'; --"]
    )
    with pytest.raises(GraphDBError, match="`every` must be one of"):
        server.db.recut("sly")
    assert server.http("POST", "/v1/ingest", json={"graph": "x", "sources": ["secret.csv"]}).status_code == 404
    assert "left open" in server.http("POST", "/v1/sql", json={"query": "BEGIN; DELETE FROM karate_edges"}).text
    assert len(edges_of(server.db, "karate")) == 78


def test_tokens_and_roles(server):
    tokens = Tokens(str(server.path))
    reader = graphdb.connect(server.url, token=(token := tokens.add("ann", "read")))
    assert token not in tokens.path.read_text()
    assert (
        len(reader.sql("FROM pagerank('karate')")) == 34
        and len(reader.sql("PIVOT karate_edges ON count"))
        and reader.runs().columns
    )
    for attempt in (
        lambda: reader.drop("karate"),
        lambda: reader.run("degree", "karate"),
        lambda: load(reader, "a,b"),
        lambda: reader.jobs.pause("x"),
    ):
        with pytest.raises(ForbiddenError, match="only read"):
            attempt()
    tokens.revoke("ann")
    with pytest.raises(ForbiddenError, match="valid token"):
        reader.graphs()
    assert server.http("GET", "/metrics", "wrong").status_code == 401


@pytest.mark.slow
@needs_graph_tool
def test_queries_go_on_during_a_run_and_a_cancel_or_crash_ends_it_alone(server):
    server.db.generate("ba", "big", nodes=60_000)
    server.db.run("degree", "karate")
    for outcome in ("cancelled", "failed"):
        task, ended = start(server, "betweenness", "big")
        wait_for(lambda task=task: server.http("GET", task).json()["progress"].get("betweenness"))
        assert len(server.db.sql("FROM kcore('karate') JOIN karate_degree USING (node)")) == 34
        assert server.http("DELETE", task, server.read_token).status_code == 403
        if outcome == "cancelled":
            server.http("DELETE", task)
        else:
            for worker in server.workers():
                worker.kill()
        assert wait_for(ended)["status"] == outcome == server.db.runs(limit=1).dicts()[0]["status"]
    assert len(server.db.run("degree", "karate")) == 34 and "big_betweenness" not in column(server.db, "SHOW TABLES")


@pytest.mark.slow
def test_limits(tmp_path, write):
    limits = (
        "--max-upload-mb",
        0.01,
        "--max-query-seconds",
        2,
        "--max-rows",
        100,
        "--max-requests",
        2,
        "--run-memory-mb",
        600,
    )
    with Server(tmp_path, *limits, "--query-memory-mb", 200) as server:
        load(server.db, "a,b")
        server.db.run("degree", "g")
        server.db.ingest(
            graph="ring", from_sql="SELECT range AS source, (range + 1) % 12000 AS target FROM range(12000)"
        )
        attempts = {
            "0.01 MB": lambda: server.db.ingest(write("a,b\n" * 9000), graph="h"),
            "100 rows": lambda: server.db.sql("FROM range(10000000000)"),
            "2 seconds": lambda: server.db.sql("SELECT count(*) FROM range(10000000000000)"),
            "query-memory-mb": lambda: server.db.sql("SELECT len(list(range)) FROM range(200000000)"),
            "600 MB": lambda: server.db.run("select_seeds", "ring", method="spectral"),
        }
        for message, attempt in attempts.items():
            with pytest.raises(LimitError, match=message):
                attempt()
        for query in ("FROM range(1000) LIMIT 101", "FROM range(10000000000) -- LIMIT 1"):
            assert server.http("POST", "/v1/sql", json={"query": query}).status_code == 413
        assert server.http("POST", "/v1/uploads?name=x", content=iter([b"a,b\n" * 9000])).status_code == 413
        assert len(server.db.sql("FROM g_degree")) == 2 == len(server.db.run("kcore", "g"))
        for _ in range(2):
            start(server, "influence", "g", runs=10**9)
        assert server.http("GET", "/v1/graphs").status_code == 429
        workers = server.workers()
    assert server.process.returncode == 0 and not any(worker.is_running() for worker in workers)
    assert not [path.name for path in tmp_path.glob("graphdb.duckdb.*") if path.suffix not in (".tokens", ".cache")]
    with graphdb.connect(server.path) as db:
        assert [row["status"] for row in db.runs(limit=2).dicts()] == ["cancelled"] * 2


def test_readers_see_whole_results_only(server):
    server.db.generate("er", "wide", nodes=20_000)
    server.db.run("degree", "wide")
    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(lambda: [server.db.run("degree", "wide", snapshot="all") for _ in range(8)])
        seen = set()
        while not writing.done():
            seen |= {*column(server.db, "SELECT count(*) FROM wide_degree")}
    assert writing.result() and seen == {20_000}


@pytest.mark.slow
def test_tls(tmp_path):
    make = "openssl req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=example.test"
    subprocess.run(make.split(), cwd=tmp_path, check=True, capture_output=True)
    with Server(tmp_path, "--tls-cert", "cert.pem", "--tls-key", "key.pem") as server:
        assert server.url.startswith("https://127.0.0.1") and column(server.db, "SELECT 1") == [1]
        with pytest.raises(GraphDBError, match="CERTIFICATE_VERIFY_FAILED"):
            graphdb.connect(server.url, token=server.token)


def test_another_address_without_tls_gets_a_warning(tmp_path):
    with Server(tmp_path, "--host", "0.0.0.0") as server:
        assert "in the clear" in server.log.read_text()


@pytest.mark.slow
def test_schemathesis_finds_no_server_error(tmp_path):
    with Server(tmp_path, "--max-idle-seconds", 0.2) as server:
        command = [os.path.join(os.path.dirname(sys.executable), "schemathesis"), "run", f"{server.url}/openapi.json"]
        flags = [
            "--checks",
            "not_a_server_error",
            "--max-examples",
            "15",
            "--seed",
            "1",
            "--phases",
            "coverage,fuzzing",
        ]
        done = subprocess.run(
            [*command, *flags, "-H", f"Authorization: Bearer {server.token}"],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout
        assert len(json.loads(server.http("GET", "/openapi.json").text)["paths"]) > 10
