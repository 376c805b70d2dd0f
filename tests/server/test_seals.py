"""An ingest with a dry run's seal does what the dry run showed, or nothing."""

import pytest

import graphdb
from graphdb.errors import ConflictError
from helpers import edges_of, load


@pytest.fixture
def server(shared_server):
    shared_server.empty()
    return shared_server


def upload(server, text="source,target\nx,y\n"):
    return server.http("POST", "/v1/uploads?name=rows.csv", content=text.encode()).json()["upload"]


def checked(server, text="source,target\nx,y\n", **options):
    """Make a dry run, and return the request that stores what it showed."""
    request = {"graph": "g", "sources": [upload(server, text)], "options": options}
    answer = server.http("POST", "/v1/ingest", json=request | {"options": options | {"dry_run": True}})
    assert answer.status_code == 200, answer.text
    return request | {"seal": answer.json()["seal"]}


def status_of(server, request):
    return server.http("POST", "/v1/ingest", json=request).status_code


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("source,target\nx,y\n", {"append": True}),
        ("source,target\nx,y\n", {"replace": True}),
        ("id,age\na,41\n", {"nodes": True}),
        (
            "authors,year\nAl;Bo,2020\nAL;Cy,2021\n",
            {"replace": True, "members": "authors", "time": "year", "every": "year"},
        ),
        ("id,source,target\n1,x,y\n2,x,\n", {"replace": True, "key": ["id"], "skip_bad_rows": True}),
    ],
)
def test_a_seal_holds_while_only_other_things_change(server, text, options):
    load(server.db, "a,b")
    request = checked(server, text, **options)
    load(server.db, "c,d", graph="other")
    server.db.run("degree", "g")
    assert status_of(server, request) == 200


@pytest.mark.parametrize("mode", ["append", "replace"])
@pytest.mark.parametrize(
    "meanwhile",
    [
        lambda db: load(db, "c,d", append=True),
        lambda db: load(db, "c,d", replace=True),
        lambda db: db.sql("INSERT INTO g_edges BY NAME SELECT 'all' AS snapshot, 'b' AS source, 'b' AS target"),
    ],
    ids=["appended", "replaced by one of the same size", "edited"],
)
def test_a_change_of_the_graph_breaks_it(server, mode, meanwhile):
    load(server.db, "a,b")
    request = checked(server, **{mode: True})
    meanwhile(server.db)
    before = edges_of(server.db)
    assert status_of(server, request) == 409
    assert edges_of(server.db) == before


def test_it_fits_no_other_request(server):
    request = checked(server)
    other_rows = upload(server, "source,target\nv,w\n")
    for change in ({"graph": "h"}, {"options": {"replace": True}}, {"sources": [other_rows]}, {"seal": ""}):
        assert status_of(server, request | change) == 409
    assert status_of(server, request | {"options": {"seal": request["seal"]}}) == 400
    assert not len(server.db.graphs())
    assert status_of(server, request) == 200


def test_python_takes_a_seal_too(door):
    seal = load(door, "x,y", replace=True, dry_run=True).seal
    load(door, "a,b")
    with pytest.raises(ConflictError, match="check it again"):
        load(door, "x,y", replace=True, seal=seal)
    load(door, "x,y", replace=True, seal=load(door, "x,y", replace=True, dry_run=True).seal)
    assert edges_of(door) == [("x", "y")]


def test_dry_runs_compare_equal_whatever_their_seals(server, write):
    path = write("source,target / x,y")
    with graphdb.connect(":memory:") as db:
        for one in (db, server.db):
            load(one, "a,b")
        here, there = (one.ingest(path, graph="g", append=True, dry_run=True) for one in (db, server.db))
    assert here == there
    assert here.seal != there.seal


def test_only_a_write_token_removes_an_upload(server):
    request = checked(server)
    route = f"/v1/uploads/{request['sources'][0]}"
    assert server.http("DELETE", route, server.read_token).status_code == 403
    assert [server.http("DELETE", route).status_code for _ in range(2)] == [200, 200]
    assert status_of(server, request) == 404
