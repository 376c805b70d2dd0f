"""A command reaches only the server that holds its very file."""

import json
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

import graphdb
from graphdb import GraphDBError
from graphdb.cli.completion import graph_names
from graphdb.remote.discovery import find_server
from graphdb.server.tokens import Tokens
from helpers import column, load
from serving import Server

GRAPHS = "SELECT graph FROM graphdb_graphs ORDER BY 1"


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("live"), "--workers", 1) as server:
        load(server.db, "a,b")
        yield server


@pytest.fixture(params=["with the file's identity", "without it"])
def copy(request, live, tmp_path):
    """The database in a copy of the served folder."""
    server_file = Path(f"{live.path}.server")
    written = server_file.read_text()
    if request.param == "without it":
        found = json.loads(written)
        del found["path"], found["identity"]
        server_file.write_text(json.dumps(found))
    subprocess.run(["cp", "-a", live.folder, tmp_path / "copy"], check=True)
    yield tmp_path / "copy" / live.path.name
    server_file.write_text(written)


def test_a_copy_is_a_database_of_its_own(live, copy):
    with graphdb.connect(copy) as db:
        db.drop("g")
        load(db, "x,y", graph="copied")
    assert graph_names(SimpleNamespace(params={"db": str(copy)}), "") == ["copied"]
    assert Tokens(str(live.path)).role_of(Tokens(str(copy)).add("ann", "write")) is None
    with graphdb.connect(live.path) as db:
        assert db.url == live.url
        assert column(db, GRAPHS) == ["g"]


def test_a_copy_can_be_restored_over_and_served(live, copy, tmp_path):
    live.db.backup(tmp_path / "backup.duckdb")
    assert graphdb.restore(tmp_path / "backup.duckdb", copy, replace=True).graphs == ["g"]
    with Server(copy.parent, "--workers", 1) as second:
        assert second.db.url != live.url
        second.db.drop("g")
    assert column(live.db, GRAPHS) == ["g"]


def test_a_link_leads_to_the_server(live, tmp_path):
    (tmp_path / "link.duckdb").symlink_to(live.path)
    with graphdb.connect(tmp_path / "link.duckdb") as db:
        assert db.url == live.url


@pytest.mark.parametrize("is_replaced", [True, False])
def test_a_file_that_goes_from_under_its_server_is_refused(live, tmp_path, is_replaced):
    backup = live.db.backup(tmp_path / "backup.duckdb")
    aside = live.path.rename(live.folder / "aside")
    try:
        if is_replaced:
            subprocess.run(["cp", backup, live.path], check=True)
        with pytest.raises(GraphDBError, match=r"replaced or removed while the server .* stop that server"):
            graphdb.connect(live.path)
        with pytest.raises(GraphDBError, match="replaced or removed"):
            graphdb.restore(backup, live.path, replace=True)
    finally:
        aside.replace(live.path)


@pytest.mark.parametrize("content", ["", "[]", "{}", '{"pid": "x"}'])
def test_a_damaged_server_file_leads_nowhere(tmp_path, content):
    (tmp_path / "db.duckdb.server").write_text(content)
    assert find_server(str(tmp_path / "db.duckdb")) is None
