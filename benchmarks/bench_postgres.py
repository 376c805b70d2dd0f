"""The PostgreSQL port beside Debian's PostgreSQL, both on loopback and with the same clients."""

from __future__ import annotations

import glob
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psycopg

from harness import THREADS, Row, Timed, against_peer, benchmark, equal, timed

SECONDS = 10
TABLES = """CREATE TABLE million AS
            SELECT 'n' || i AS node, i AS rank, (i * 0.25)::FLOAT8 AS score FROM generate_series(1::BIGINT, 1000000) t(i);
            CREATE TABLE scores AS SELECT * FROM million WHERE rank <= 36692"""
MILLION = "SELECT node, rank, score FROM million"
SMALL = {
    "`SELECT 1`": "SELECT 1",
    "a top ten of 36,692 generated rows": "SELECT node, score FROM scores ORDER BY score DESC LIMIT 10",
}


def _program(name: str) -> str:
    found = sorted(glob.glob(f"/usr/lib/postgresql/*/bin/{name}"))
    if not found:
        raise LookupError(f"{name} is missing; install Debian's package postgresql.")
    return found[-1]


@contextmanager
def _postgresql() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder, socket.socket() as free:
        user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
        if user:
            shutil.chown(folder, user)

        def run(program: str, *arguments: str) -> None:
            command = [_program(program), "-D", f"{folder}/data", *arguments]
            subprocess.run(command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
        free.close()
        run("initdb", "--username=analyst", "--auth=trust", "--encoding=UTF8")
        run("pg_ctl", "start", "-o", f"-h 127.0.0.1 -p {port} -k {folder}")
        try:
            yield f"postgresql://analyst@127.0.0.1:{port}/postgres"
        finally:
            run("pg_ctl", "stop")


@contextmanager
def _graphdb(folder: str) -> Iterator[str]:
    path = Path(folder, "bench.duckdb")
    command = [
        sys.executable,
        "-P",
        "-m",
        "graphdb.cli",
        "serve",
        "--port",
        "0",
        "--postgres-port",
        "0",
        "--no-compile",
    ]
    with subprocess.Popen(
        [*command, "--db", path, "--threads", str(THREADS)], stderr=subprocess.PIPE, text=True
    ) as server:
        try:
            next(line for line in server.stderr if "Serving" in line)
            found = json.loads(Path(f"{path}.server").read_text())
            yield found["postgres"].replace("//", f"//analyst:{found['token']}@")
        finally:
            server.terminate()


def _fetch(url: str, binary: bool, as_python: bool) -> Timed:
    with psycopg.connect(url, autocommit=True) as connection:
        if as_python:
            return timed(lambda: connection.execute(MILLION, binary=binary, prepare=False).fetchall(), 5)
        return timed(lambda: connection.execute(MILLION, binary=binary, prepare=False).rowcount, 5)


def _pgbench(url: str, script: Path, clients: int) -> float:
    flags = ["--no-vacuum", f"--time={SECONDS}", f"--client={clients}", "--protocol=extended", f"--file={script}"]
    printed = subprocess.run([_program("pgbench"), *flags, url], capture_output=True, text=True, check=True).stdout
    return float(re.search(r"tps = ([\d.]+)", printed)[1])


@benchmark
def postgres() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder, _graphdb(folder) as ours, _postgresql() as theirs:
        for url in (ours, theirs):
            with psycopg.connect(url, autocommit=True) as connection:
                connection.execute(TABLES)
                connection.execute("VACUUM ANALYZE")
                peer = f"PostgreSQL {connection.info.server_version // 10_000}"
        for format in ("text", "binary"):
            for as_python in (True, False):
                first, second = (_fetch(url, format == "binary", as_python) for url in (ours, theirs))
                results = equal(first.result, second.result, "rows" if as_python else "counts")
                how = "as Python's values" if as_python else "received and not decoded"
                yield against_peer(
                    f"a million generated rows to psycopg, {format}, {how}", first, peer, second, results
                )
                del first, second
        yield "pgbench's query", "clients", "graphdb, a second", f"{peer}, a second", "ratio of times"
        for name, query in SMALL.items():
            (script := Path(folder, "query.sql")).write_text(query)
            for clients in (1, 16):
                rates = [_pgbench(url, script, clients) for url in (ours, theirs)]
                yield name, clients, *(f"{rate:,.0f}" for rate in rates), f"{rates[1] / rates[0]:.2g}"
