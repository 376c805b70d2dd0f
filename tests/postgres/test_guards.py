"""Tokens, the guard and the limits hold at this door as they do for HTTP."""

import asyncio
import subprocess
import threading

import asyncpg
import psycopg
import pytest
from psycopg import errors

from forbidden import OUTSIDE, WRITES
from graphdb.server.tokens import Tokens
from helpers import column, edges_of
from serving import Server, wait_for
from wire import Wire, message, query

ENDLESS = "SELECT count(*) FROM range(10000000000000)"
OF_THIS_DOOR = [
    "COPY (FROM read_text('secret.csv')) TO STDOUT",
    "DECLARE c CURSOR WITH HOLD FOR FROM 'secret.csv'",
    "COPY karate_edges FROM 'secret.csv'",
    "SELECT version(), (SELECT content FROM read_text('secret.csv'))",
    "SELECT * FROM pg_class, read_blob('graphdb.duckdb.tokens')",
    "SELECT set_config('TimeZone', 'Asia/Tokyo', false)",
]
WRITES_OF_THIS_DOOR = [
    "COPY karate_edges FROM STDIN",
    "BEGIN READ WRITE; DELETE FROM karate_edges",
    "SET default_transaction_read_only = off; DELETE FROM karate_edges",
    "SET TRANSACTION READ WRITE; DELETE FROM karate_edges",
    "COPY (DELETE FROM karate_edges RETURNING *) TO STDOUT",
    "DECLARE c CURSOR WITH HOLD FOR DELETE FROM karate_edges RETURNING *",
]


@pytest.mark.parametrize("statement", OUTSIDE + OF_THIS_DOOR + WRITES + WRITES_OF_THIS_DOOR)
def test_guards(server, statement):
    async def described_first(token):
        connection = await asyncpg.connect(server.postgres_url(token))
        try:
            await connection.fetch(statement)
        finally:
            await connection.close()

    for token in [server.read_token, server.token] if statement in OUTSIDE + OF_THIS_DOOR else [server.read_token]:
        for autocommit in (True, False):
            with pytest.raises(errors.InsufficientPrivilege), server.psycopg(token, autocommit) as connection:
                connection.execute(statement)
        if ";" not in statement:
            with pytest.raises(asyncpg.InsufficientPrivilegeError):
                asyncio.run(described_first(token))
    assert len(edges_of(server.db, "karate")) == 78


def test_the_token_is_the_password_and_is_checked_for_each_statement(server):
    with pytest.raises(psycopg.OperationalError, match="valid token as the password"):
        server.psycopg("wrong")
    tokens = Tokens(str(server.path))
    connection = server.psycopg(tokens.add("leaver", "write"), autocommit=False)
    connection.execute("CREATE TABLE never AS FROM pagerank('karate')")
    tokens.revoke("leaver")
    with pytest.raises(errors.InvalidPassword):
        connection.commit()
    assert connection.closed and "never" not in column(server.db, "SHOW TABLES")


@pytest.mark.parametrize("statement", [ENDLESS, "FROM influence('karate', runs := 1000000000)"])
def test_a_cancel_or_a_lost_client_stops_the_work(server, pg, statement):
    def is_running():
        return "graphdb_tasks_running 0" not in server.http("GET", "/metrics").text

    canceller = threading.Thread(target=lambda: wait_for(is_running) and pg.cancel())
    canceller.start()
    with pytest.raises(errors.QueryCanceled):
        pg.execute(statement)
    canceller.join()
    assert pg.execute("SELECT 1").fetchone() == (1,)
    with Wire(server) as wire:
        wire.socket.sendall(query(statement))
        wait_for(is_running)
    wait_for(lambda: not is_running())


@pytest.mark.slow
def test_limits(tmp_path):
    flags = ["--max-sessions", 2, "--max-idle-seconds", 1, "--max-rows", 100, "--max-query-seconds", 1]
    with Server(tmp_path, "--postgres-port", 0, "--max-upload-mb", 0.01, *flags) as server:
        with server.psycopg() as first, server.psycopg() as second:
            with pytest.raises(psycopg.OperationalError, match="limit of 2 sessions"):
                server.psycopg()
            first.execute("CREATE TABLE t (n INTEGER)")
            with pytest.raises(errors.ProgramLimitExceeded, match="100 rows"):
                first.execute("FROM range(10000000000)")
            with pytest.raises(errors.QueryCanceled, match="max-query-seconds"):
                first.execute(ENDLESS)
            with pytest.raises(errors.ProgramLimitExceeded), first.cursor().copy("COPY t FROM STDIN") as copy:
                copy.write("1\n" * 9000)
            second.execute("BEGIN; INSERT INTO t VALUES (1)")
            wait_for(lambda: "graphdb_sessions_open 1" in server.http("GET", "/metrics").text)
            with pytest.raises(psycopg.Error):
                second.execute("COMMIT")
            assert first.execute("FROM t").fetchall() == []
        with Wire(server, log_in=False) as wire:
            assert "login was not done" in wire.last_words()[1]
        with Wire(server) as wire:
            assert "stalled" in wire.last_words(message(b"Q", b"SELECT 1\0")[:-3])[1]
        with Wire(server) as wire:
            server.process.terminate()
            assert wire.last_words()[0] == "57P01"
    assert server.process.returncode == 0


def test_the_port_is_off_unless_asked_for(shared_server):
    import psutil

    listening = [one for one in psutil.Process(shared_server.process.pid).net_connections() if one.status == "LISTEN"]
    assert len(listening) == 1 and shared_server.postgres_port is None


@pytest.mark.slow
def test_off_loopback_it_demands_tls(tmp_path, cli):
    flags = ("--host", "0.0.0.0", "--postgres-port", 0)
    assert "needs TLS" in cli("serve", "--port", 0, *flags, status=2).stderr
    make = "openssl req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=example.test"
    subprocess.run(make.split(), cwd=tmp_path, check=True, capture_output=True)
    with Server(tmp_path, *flags, "--tls-cert", "cert.pem", "--tls-key", "key.pem") as server:
        with pytest.raises(psycopg.OperationalError, match="demands TLS"):
            server.psycopg(sslmode="disable")
        with server.psycopg(sslmode="verify-ca", sslrootcert=str(tmp_path / "cert.pem")) as connection:
            assert connection.pgconn.ssl_in_use and len(connection.execute("FROM range(300000)").fetchall()) == 300_000
            threading.Timer(0.5, connection.cancel_safe).start()
            with pytest.raises(errors.QueryCanceled):
                connection.execute(ENDLESS)
