"""A real server on loopback."""

import json
import subprocess
import sys
import time
from urllib.parse import urlsplit

import httpx
import psutil

import graphdb
from graphdb.server.tokens import Tokens


def wait_for(condition, seconds=120):
    """Polls, so that no test has to guess how long something takes."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.03)
    return value


class Server:
    def __init__(self, folder, *flags):
        self.folder = folder
        self.path = folder / "graphdb.duckdb"
        self.flags = [str(flag) for flag in flags]
        self.read_token = Tokens(str(self.path)).add(f"reader{time.monotonic_ns()}", "read")
        self.start()

    def start(self):
        self.log = self.folder / "server.log"
        with self.log.open("w") as log:
            command = [sys.executable, "-P", "-m", "graphdb.cli", "serve", "--port", "0", *self.flags]
            self.process = subprocess.Popen(command, cwd=self.folder, stderr=log)
        wait_for(lambda: "Serving" in self.log.read_text() or self.process.poll() is not None)
        assert self.process.poll() is None, self.log.read_text()
        found = json.loads((self.folder / "graphdb.duckdb.server").read_text())
        self.url = found["url"]
        self.token = found["token"]
        self.postgres_port = found["postgres"] and urlsplit(found["postgres"]).port
        self.db = graphdb.connect(self.path)

    def http(self, method, route, token=None, headers=None, **arguments):
        headers = {"Authorization": f"Bearer {token or self.token}", **(headers or {})}
        return httpx.request(
            method, self.url + route, headers=headers, trust_env=False, timeout=120, verify=False, **arguments
        )

    def postgres_url(self, token=None, scheme="postgresql"):
        return f"{scheme}://analyst:{token or self.token}@127.0.0.1:{self.postgres_port}/graphdb"

    def psycopg(self, token=None, autocommit=True, **options):
        import psycopg

        return psycopg.connect(self.postgres_url(token), autocommit=autocommit, **options)

    def complaints(self):
        """The log's lines after the greeting, but for the routine ones."""
        return [line for line in self.log.read_text().splitlines()[1:] if " INFO " not in line]

    def empty(self):
        for (table,) in self.db.sql("SELECT table_name FROM duckdb_tables() ORDER BY table_oid DESC"):
            if table != "graphdb_migrations":
                self.db.sql(f"DELETE FROM {table}" if table.startswith("graphdb_") else f'DROP TABLE "{table}"')

    def stop(self):
        self.process.terminate()
        self.process.wait(60)

    def restart(self):
        self.stop()
        self.start()

    def workers(self):
        return psutil.Process(self.process.pid).children()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()
