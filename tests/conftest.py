import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

import graphdb

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# Set here, since a server that a whole session shares starts before any test's own fixtures.
os.environ["GRAPHDB_COMPILE"] = "false"

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
LONGEST_FILES = ("test_coverage.py", "test_docs.py", "test_browser.py", "test_crashes.py", "test_jobs.py")


def pytest_addoption(parser):
    parser.addoption("--without-shared-data", action="store_true", help="Skip tests on ../shared/data, even in CI.")


def pytest_collection_modifyitems(items):
    """Each file goes whole to one worker, and a long one at the end would leave the others idle."""
    items.sort(key=lambda item: item.path.name not in LONGEST_FILES)


@pytest.fixture(autouse=True)
def own_environment(monkeypatch):
    for name in (
        "GRAPHDB_DB",
        "GRAPHDB_THREADS",
        "GRAPHDB_TOKEN",
        "GRAPHDB_CLUSTER",
        "GRAPHDB_MEMORY_MB",
        "GRAPHDB_CACHE_MB",
        "GRAPHDB_NO_GRAPH_TOOL",
        "GRAPHDB_ALLOW_WEBHOOK",
        "GRAPHDB_LOG_FORMAT",
        "GRAPHDB_LOG_LEVEL",
    ):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture(scope="session")
def data(pytestconfig):
    """The folder of real data sets beside the checkout."""
    if pytestconfig.getoption("--without-shared-data"):
        pytest.skip("--without-shared-data was given")
    if not SHARED_DATA.is_dir():
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("../shared/data is missing")
    return SHARED_DATA


@pytest.fixture
def db():
    with graphdb.connect(":memory:") as database:
        yield database


@pytest.fixture
def cli(tmp_path):
    """Run the real command in a scratch folder, and insist on its exit status."""

    def run(*arguments, status=0, input=None, env=None):
        done = subprocess.run(
            [sys.executable, "-P", "-m", "graphdb.cli", *map(str, arguments)],
            cwd=tmp_path,
            input=input,
            capture_output=True,
            text=True,
            env={**os.environ, "COLUMNS": "200", **(env or {})},
        )
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run


@pytest.fixture
def write(tmp_path):
    """Write a file whose lines are given as 'a,b / c,d', or bytes as they are."""

    def write_file(content, name="edges.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else (content.replace(" / ", "\n") + "\n").encode())
        return path

    return write_file


@pytest.fixture
def karate(db):
    """A database with Zachary's club as `karate`, its members counted from 1."""
    import networkx as nx

    db.ingest([(u + 1, v + 1) for u, v in nx.karate_club_graph().edges], graph="karate")
    return db


@pytest.fixture(scope="session")
def shared_server(tmp_path_factory):
    from serving import Server

    flags = ("--allow-folder", tmp_path_factory.getbasetemp(), "--workers", 1)
    with Server(tmp_path_factory.mktemp("shared"), *flags) as server:
        yield server


@pytest.fixture(params=["embedded", pytest.param("served", marks=pytest.mark.slow)])
def database_path(request, tmp_path):
    """An empty database: a file that nothing holds, or one that a server holds."""
    if request.param == "embedded":
        (tmp_path / "db").mkdir()
        return tmp_path / "db" / "graphdb.duckdb"
    server = request.getfixturevalue("shared_server")
    server.empty()
    return server.path


@pytest.fixture
def door(database_path):
    """Runs the test on both kinds of database."""
    with graphdb.connect(database_path) as database:
        yield database
