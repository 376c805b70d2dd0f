"""What only a server has: sessions that it holds, and limits on what a client sends."""

import glob
import gzip
import json
import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

import graphdb
from graphdb.errors import BusyError, CancelledError, ForbiddenError, LimitError, SessionEndedError
from graphdb.progress import Monitor
from graphdb.server.tokens import Tokens
from helpers import ENDLESS, column, load
from serving import Server, wait_for


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    limits = (
        "--max-idle-seconds",
        2,
        "--max-sessions",
        2,
        "--max-query-seconds",
        1,
        "--max-upload-mb",
        1,
        "--workers",
        1,
    )
    with Server(tmp_path_factory.mktemp("strict"), *limits) as server:
        load(server.db, "a,b")
        yield server


@pytest.fixture
def server(shared_server):
    shared_server.empty()
    load(shared_server.db, "a,b")
    return shared_server


def wait_until_no_session(server):
    wait_for(lambda: "graphdb_sessions_open 0" in server.http("GET", "/metrics").text)


@pytest.mark.slow
def test_an_idle_transaction_is_rolled_back_and_its_client_commits_no_half(strict):
    db = strict.db
    db.sql("CREATE TABLE t(i INT)")
    with pytest.raises(SessionEndedError, match="2 idle seconds"), db.atomic():
        db.sql("INSERT INTO t VALUES (1)")
        with ThreadPoolExecutor(1) as pool:
            pool.submit(load, db, "x,y", "waits").result()
        with pytest.raises(SessionEndedError):
            db.sql("INSERT INTO t VALUES (2)")
    db.sql("BEGIN; INSERT INTO t VALUES (3)")
    wait_until_no_session(strict)
    for statement in ("INSERT INTO t VALUES (4)", "INSERT INTO t VALUES (4); COMMIT", "COMMIT"):
        with pytest.raises(SessionEndedError):
            db.sql(statement)
    assert db.sql("INSERT INTO t VALUES (5); FROM t").fetchall() == [(5,)]


def test_sessions_are_counted_and_let_go(strict):
    clients = [graphdb.connect(strict.path) for _ in range(3)]
    for client in clients:
        client.sql("SELECT 'begin' AS start; BEGIN; COMMIT")
    for client in clients[:2]:
        client.sql("CREATE TEMP TABLE mine(i INT)")
    with pytest.raises(BusyError, match="--max-sessions"):
        clients[2].sql("BEGIN")
    for client in clients:
        client.close()
    assert "graphdb_sessions_open 0" in strict.http("GET", "/metrics").text


def test_a_session_over_plain_http_belongs_to_its_token(server):
    key = server.http("POST", "/v1/sessions").json()["session"]

    def sql(query, token=None):
        return server.http("POST", "/v1/sql", token, headers={"X-Graphdb-Session": key}, json={"query": query})

    assert sql("BEGIN; DELETE FROM g_edges").is_success and len(server.db.sql("FROM g_edges")) == 1
    assert sql("COMMIT", server.read_token).status_code == 404
    assert server.http("DELETE", f"/v1/sessions/{key}", server.read_token).status_code == 404
    assert server.http("GET", f"/v1/sessions/{key}").json()["in_transaction"]
    assert server.http("DELETE", f"/v1/sessions/{key}").is_success and sql("COMMIT").status_code == 404
    assert len(server.db.sql("FROM g_edges")) == 1


def test_a_read_token_gets_one_moment_and_no_writes(server):
    with graphdb.connect(server.url, token=server.read_token) as reader:
        with reader.atomic():
            assert len(reader.sql("FROM degree('g')")) == 2
            load(server.db, "b,c", append=True)
            assert len(reader.sql("FROM degree('g')")) == 2
        for script in ("BEGIN TRANSACTION READ WRITE", "BEGIN; COMMIT"):
            reader.sql(script)
            with pytest.raises(ForbiddenError):
                reader.sql("WITH x AS (DELETE FROM g_edges RETURNING *) FROM x")
            reader.sql("ROLLBACK")
        assert len(reader.sql("FROM g_edges")) == 2


@pytest.mark.slow
def test_the_time_limit_holds_in_jobs_and_arguments(strict):
    strict.db.jobs.add("j", "@yearly", [{"sql": ENDLESS}], retries=0)
    assert "took over 1 seconds" in strict.db.jobs.run("j")["error"]
    for endless in (
        lambda: strict.db.run("pagerank", "g", sources=ENDLESS),
        lambda: strict.db.run("degree", f"SELECT 1 AS source, ({ENDLESS}) AS target", save_as="x"),
        lambda: strict.db.ingest(graph="h", from_sql=f"SELECT 1, ({ENDLESS})"),
        lambda: strict.db.recut("g", where=f"({ENDLESS}) = 0"),
    ):
        with pytest.raises(LimitError, match="took over 1 seconds"):
            endless()


def test_cancel_and_sigterm_stop_a_jobs_query(tmp_path):
    with Server(tmp_path, "--workers", 1) as server, ThreadPoolExecutor(2) as pool:
        server.db.jobs.add("j", "@yearly", [{"sql": ENDLESS}], retries=0)

        def statuses():
            return column(server.db, "SELECT status FROM graphdb_job_attempts ORDER BY attempt_id")

        monitor = Monitor()
        first = pool.submit(server.db.jobs.run, "j", monitor=monitor)
        wait_for(statuses)
        monitor.cancelled.set()
        assert isinstance(first.exception(), CancelledError) and wait_for(lambda: statuses() == ["cancelled"])
        pool.submit(server.db.jobs.run, "j")
        body = {"procedure": "degree", "graph": {"$query": ENDLESS}, "arguments": {"save_as": "x"}}
        assert server.http("POST", "/v1/runs", json=body).is_success
        wait_for(lambda: len(statuses()) == 2)
        server.process.send_signal(signal.SIGTERM)
        assert server.process.wait(60) == 0
    with graphdb.connect(server.path) as db:
        assert column(db, "SELECT status FROM graphdb_job_attempts") == ["cancelled"] * 2


def test_a_statements_length_is_limited_and_a_scripts_more_loosely(server):
    long = f"SELECT 1 IN ({', '.join(map(str, range(400_000)))})"
    for token in (server.read_token, server.token):
        answer = server.http("POST", "/v1/sql", token, json={"query": long})
        assert answer.status_code == 413 and "limit of 1,024 KB" in answer.text
    script = f"SELECT '{'x;' * 300_000}';" * 2 + "SELECT 7"
    assert server.db.sql(script).fetchall() == [(7,)]
    assert server.http("POST", "/v1/sql", server.read_token, json={"query": script}).status_code == 413


def test_a_packed_file_may_not_unpack_without_end(db, strict, write):
    piece = gzip.compress(b"a,b\n" * 2**20)
    with pytest.raises(LimitError, match=r"over 10 MB, the server's limit; .* --max-unpacked-mb"):
        strict.db.ingest(write(piece * 3, "small.gz"), graph="bomb")
    with pytest.raises(LimitError, match=r"over 256 MB, .* unpack it first"):
        db.ingest(write(piece * 75, "large.gz"), graph="bomb")


def test_reading_a_file_holds_up_no_write_and_can_be_cancelled(db, write):
    packed = write(gzip.compress(b"a,b\n" * 2**22), "rows.gz")
    wrote = []

    class WritesMeanwhile(Monitor):
        def progress(self, label, done, total):
            with ThreadPoolExecutor(1) as pool:
                wrote.append(pool.submit(load, db, "x,y", "other").result(60))
            self.cancelled.set()

    cancelled = Monitor()
    cancelled.cancelled.set()
    for monitor in (cancelled, WritesMeanwhile()):
        with pytest.raises(CancelledError):
            db.ingest(packed, graph="g", monitor=monitor)
    assert len(wrote) == 1 and [row[0] for row in db.graphs()] == ["other"]


def test_a_servers_passing_files_are_out_of_reach_and_do_not_stay(server):
    scratch = f"{server.path}.scratch"
    assert server.http("GET", "/v1/graphs/g/export?format=csv", headers={"Range": "bytes=999999-"}).status_code == 416
    wait_for(lambda: not glob.glob(f"{scratch}/*/*"))
    for pattern in ("**/*.csv", "*/*.parquet", "sql/*/[!.csv?]*"):
        answer = server.http("POST", "/v1/sql", server.read_token, json={"query": f"FROM '{scratch}/{pattern}'"})
        assert answer.status_code == 403


def test_tokens_that_change_at_once_are_all_kept(tmp_path):
    tokens = Tokens(str(tmp_path / "db.duckdb"))
    for i in range(20):
        tokens.add(f"old{i}", "read")
    with ThreadPoolExecutor(20) as pool:
        added = list(pool.map(lambda i: (tokens.revoke(f"old{i}"), tokens.add(f"new{i}", "read"))[1], range(20)))
    assert sorted(tokens.all()) == sorted(f"new{i}" for i in range(20)) and all(map(tokens.role_of, added))


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can write another user's file")
def test_roots_tokens_belong_to_the_databases_owner(tmp_path):
    (tmp_path / "db.duckdb").touch()
    os.chown(tmp_path / "db.duckdb", 1234, 1235)
    tokens = Tokens(str(tmp_path / "db.duckdb"))
    for name in "ab":
        tokens.add(name, "read")
        status = tokens.path.stat()
        assert (status.st_uid, status.st_gid, status.st_mode & 0o777) == (1234, 1235, 0o600)


def test_unreadable_tokens_get_a_sentence(strict):
    path = Tokens(str(strict.path)).path
    content = path.read_text()
    path.write_text("{")
    answer = strict.http("GET", "/v1/graphs", strict.read_token)
    path.write_text(content)
    assert answer.status_code == 503 and "cannot read its tokens" in json.loads(answer.text)["error"]
