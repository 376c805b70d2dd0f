"""Tab completion, and progress on a terminal."""

import os
import pty
import signal
import subprocess
import sys

import graphdb
from helpers import load


def offered(cli, line, **env):
    words = f"graphdb {line}"
    place = {"COMP_WORDS": words, "COMP_CWORD": str(len(words.split(" ")) - 1)}
    return cli(env={"_GRAPHDB_COMPLETE": "complete_bash", **place, **env}).stdout.split()


def test_tab_offers_procedures_and_graphs(cli, database_path):
    with graphdb.connect(database_path) as db:
        load(db, "a,b", graph="pay")
        load(db, "a,b", graph="mail")
    assert offered(cli, "run pager") == ["pagerank"] == offered(cli, "procedures pager")
    assert offered(cli, "run pagerank ", GRAPHDB_DB=str(database_path)) == ["mail", "pay"]
    assert offered(cli, f"drop --db {database_path} p") == ["pay"]


def test_tab_creates_no_database(cli, tmp_path):
    assert offered(cli, "drop ") == [] and not [*tmp_path.iterdir()]


def test_a_long_query_draws_a_bar(database_path):
    ours, theirs = pty.openpty()
    query = "SELECT sum(hash(range)) FROM range(300000000000)"
    command = [sys.executable, "-P", "-m", "graphdb.cli", "sql", query, "--db", database_path]
    with subprocess.Popen(command, stderr=theirs, env={**os.environ, "TERM": "xterm"}) as child:
        os.close(theirs)
        drawn = b""
        while b"%" not in drawn:
            drawn += os.read(ours, 1000)
        child.send_signal(signal.SIGINT)
    os.close(ours)
    assert b"query" in drawn and child.returncode == 130
