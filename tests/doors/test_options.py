"""Options are checked against their types, and named as the caller writes them."""

from dataclasses import fields

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import graphdb
from graphdb import GraphDBError, UsageError
from graphdb.ingest.options import SHAPING, IngestOptions
from helpers import edges_of, load

WRONG = {
    "bool": ["false", 2, []],
    "int": ["3", 1.5, True],
    "float": ["0", True],
    "str": [True, {"a": 1}],
    "list[str]": [True, [[1]]],
}
MISTAKES = [
    (one.name, value) for one in fields(IngestOptions) for value in WRONG[str(one.type).removesuffix(" | None")]
]


def test_every_option_of_ingest_at_every_door(door, write):
    load(door, "a,b")
    path = write("x,y")
    for name, value in MISTAKES:
        with pytest.raises(UsageError, match=f"`{name}` must be"):
            door.ingest(path, graph="g", **{"replace": True, name: value})
        with pytest.raises(UsageError, match=f"`{name}` must be|leave out `{name}`"):
            door.jobs.add("j", "@daily", [{"ingest": str(path), "graph": "g", name: value}])
        if name in SHAPING:
            with pytest.raises(UsageError, match=f"`{name}` must be"):
                door.recut("g", **{name: value})
    assert edges_of(door) == [("a", "b")] and not len(door.jobs.list())


def test_and_in_a_bare_request(shared_server):
    shared_server.empty()
    load(shared_server.db, "a,b")
    upload = shared_server.http("POST", "/v1/uploads?name=x.csv", content=b"x,y\n").json()["upload"]
    for name, value in MISTAKES:
        body = {"graph": "g", "sources": [upload], "options": {"replace": True, name: value}}
        answer = shared_server.http("POST", "/v1/ingest", json=body)
        assert answer.status_code == 400 and f"`{name}` must be" in answer.json()["error"]
    assert edges_of(shared_server.db) == [("a", "b")]


def test_the_options_of_the_other_calls(door, tmp_path):
    load(door, "a,b")
    step = [{"sql": "SELECT 1"}]
    mistakes = {
        "`keep_results` must": lambda: door.drop("g", keep_results="false"),
        "`replace` must": lambda: door.generate("er", "g", replace="false"),
        "`replace` must be true": lambda: door.jobs.add("j", "@daily", step, replace="false"),
        "`retries` must": lambda: door.jobs.add("j", "@daily", step, retries=True),
        "`backoff` must": lambda: door.jobs.add("j", "@daily", step, backoff="1"),
        "`timeout` must": lambda: door.jobs.add("j", "@daily", step, timeout=0),
        "`timeout` must be a": lambda: door.jobs.add("j", "@daily", [step[0] | {"timeout": "soon"}]),
        "did you mean 'timeout'": lambda: door.jobs.add("j", "@daily", [step[0] | {"timout": 1}]),
        "`settle` must": lambda: door.jobs.add("j", "@daily", [{"ingest": str(tmp_path), "graph": "g", "settle": "0"}]),
        "`results` must": lambda: door.jobs.add("j", "@daily", [{"export": "x.csv", "graph": "g", "results": True}]),
        "`snapshot` must": lambda: door.export("g", tmp_path / "g.csv", snapshot=["all"]),
        "`snapshot` must be a": lambda: door.report("g", tmp_path / "g.html", snapshot=True),
        "did you mean 'results'": lambda: door.export("g", tmp_path / "g.csv", result=[]),
        "`limit` must": lambda: door.runs(limit="1; DROP TABLE g_edges"),
        "`into` must": lambda: door.recut("g", into=True),
        "`graph` must": lambda: door.drop(["g"]),
        "undirected must": lambda: door.run("degree", "g", undirected="maybe"),
    }
    for message, mistake in mistakes.items():
        with pytest.raises(UsageError, match=message):
            mistake()
    assert edges_of(door) == [("a", "b")]


def test_what_plainly_means_a_value_is_taken(door):
    summary = load(door, "a,b,2", weight=np.int64(3), directed=np.True_, snapshot=2024, replace=0, missing_weight=1)
    assert summary.directed and summary.snapshots == ["2024"]


@pytest.mark.slow
def test_errors_use_the_callers_spelling(database_path, cli, write, tmp_path):
    at = ("--db", database_path)
    papers = write("who,when / a;b,01/02/2024", "papers.csv")
    cli("ingest", write("a,b / b,c"), "--graph", "g", *at)
    assert (
        "set --date-order to"
        in cli("ingest", papers, "--graph", "h", "--members", "who", "--time", "when", *at, status=1).stderr
    )
    assert "add --hubs mean." in cli("run", "communities", "g", "--q", 2, *at, status=2).stderr
    assert "--damping must be" in cli("run", "pagerank", "g", "--damping", 7, *at, status=2).stderr
    assert "add hubs := 'mean'." in cli("sql", "FROM communities('g', q := 2)", *at, status=2).stderr
    assert (
        "--retries must be"
        in cli("jobs", "add", "j", "--cron", "@daily", "--sql", "SELECT 1", "--retries", 99, *at, status=2).stderr
    )
    write('[jobs.j] / cron = "@daily" / steps = [{ ingest = "papers.csv", graph = "h", directed = "no" }]', "bad.toml")
    assert "`directed` must be true or false, not 'no'" in cli("jobs", "apply", "bad.toml", *at, status=2).stderr
    with graphdb.connect(database_path) as db:
        with pytest.raises(UsageError, match=r"add hubs='mean'\."):
            db.run("communities", "g", q=2)
        steps = [
            {"ingest": str(papers), "graph": "h", "members": "who", "time": "when", "settle": 0},
            {"run": "communities", "graph": "g", "q": 2},
        ]
        db.jobs.add("j", "@yearly", steps)
    said = cli("jobs", "run", "j", "--allow-folder", tmp_path, *at, status=1).stderr
    assert "set `date_order` to" in said and 'add hubs = "mean".' in said and "--" not in said


def test_users_text_is_not_respelled(db, write):
    with pytest.raises(GraphDBError, match=r"x--key\.csv has the weight '--append', .* check `weight`"):
        db.ingest(write("src,dst,weight / a,b,--append", "x--key.csv"), graph="g")


OBJECTS = {
    "frame": pd.DataFrame({"source": ["a"], "target": ["b"], "when": pd.to_datetime(["2024-01-01"]), "x": [1.5]}),
    "rows": [("a", "b", "note"), ("b", "c", "note")],
    "graph": nx.les_miserables_graph(),
}


@pytest.mark.parametrize("kind", OBJECTS)
def test_an_object_is_the_same_content_at_both_doors(db, shared_server, kind):
    shared_server.empty()
    answers = [
        (one.ingest(OBJECTS[kind], graph="g"), one.sql("SELECT digest FROM graphdb_sources").fetchall())
        for one in (db, shared_server.db)
    ]
    assert answers[0] == answers[1] and not shared_server.db.ingest(OBJECTS[kind], graph="g", append=True).changed


CELLS = """SELECT sum(range) AS big, 1.50 AS exact, 'nan'::DOUBLE AS nan, true AS yes, NULL AS nothing, '' AS empty, 'Öz,"x"' AS text,
    DATE '2024-01-02' AS day, TIMESTAMPTZ '2024-01-02 03:04:05+02' AS zoned, INTERVAL 36 HOUR AS span, [1, NULL] AS list,
    {'a': INTERVAL 1 DAY} AS struct, MAP {'k': 1} AS map, '00000000-0000-0000-0000-000000000001'::UUID AS id, 1 AS twice, 2 AS twice
    FROM range(4)"""


@pytest.mark.parametrize("kind", ["csv", "json"])
def test_a_cell_reads_the_same_from_the_command_and_the_server(cli, shared_server, kind):
    embedded = cli("sql", CELLS, "--format", kind).stdout
    assert cli("sql", CELLS, "--format", kind, "--db", shared_server.path).stdout == embedded
    assert (
        shared_server.http("POST", f"/v1/sql?format={kind}", json={"query": CELLS}).text.splitlines()
        == embedded.splitlines()
    )
    assert ("6,1.50,nan,true,,," if kind == "csv" else '[{"big": 6, "exact": 1.5, "nan": null') in embedded


def test_a_stream_is_a_cursor(door):
    with door.stream("SELECT range AS i FROM range(3)") as cursor:
        assert (cursor.description[0][0], cursor.fetchone(), cursor.fetchall()) == ("i", (0,), [(1,), (2,)])
