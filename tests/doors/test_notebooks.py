"""Tables as HTML, the caller's frames in SQL, progress, and Ctrl-C."""

import signal
import subprocess
import sys
from datetime import timedelta
from pathlib import Path
from xml.etree import ElementTree

import nbformat
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from nbclient import NotebookClient

import graphdb
from graphdb.errors import CancelledError, NotFoundError, UsageError
from graphdb.progress import Monitor
from helpers import column, load

HOSTILE = "<img src=x onerror=alert(1)> & $x$"
LONG = "SELECT sum(hash(range)) FROM range(30000000000)"


def parsed(shown):
    return ElementTree.fromstring(shown._repr_html_().replace("<br>", "\n"))


def test_text_stays_text_in_a_result(door):
    page = parsed(
        door.sql(f'SELECT ? AS "{HOSTILE}", [?] AS list, NULL, 0.1::DOUBLE + 0.2 FROM range(31)', [HOSTILE] * 2)
    )
    assert page.find(".//th").text == HOSTILE and page.find(".//img") is None
    assert ["".join(cell.itertext()) for cell in page.find(".//tbody/tr")] == [HOSTILE, f'["{HOSTILE}"]', "NULL", "0.3"]
    assert len(page.find(".//tbody")) == 30 and page.find("p").text == "The first 30 of 31 rows."


def test_text_stays_text_in_a_summary(door):
    page = parsed(door.ingest(pd.DataFrame({"source": [HOSTILE], "target": ["b"]}), graph="g", dry_run=True))
    assert HOSTILE in [cell.text for cell in page.iter("td")] and "Dry run" in page.find("p").text


def test_polars(door):
    assert door.sql("SELECT 1 AS n, 'x' AS n, [2]  AS l").pl().rows() == [(1, "x", [2])]
    assert door.sql("SELECT unnest([INTERVAL 25 HOUR, NULL])").pl().rows() == [(timedelta(hours=25),), (None,)]


def test_periods_are_text_and_a_new_table_takes_a_frames_place(door):
    door.register(
        "months", pd.DataFrame({"m": pd.PeriodIndex(["2024-01", None], freq="M"), "bin": pd.cut([1, 1], [0, 5])})
    )
    assert door.sql("FROM months").fetchall() == [("2024-01", "(0, 5]"), (None, "(0, 5]")]
    door.sql("CREATE TABLE months AS SELECT count(*) FROM months")
    assert column(door, "FROM months") == [2]


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_sql_and_procedures_read_a_registered_frame(door, make):
    door.register('my "pairs"', make({"source": ["a", "a"], "target": ["b", "c"]}))
    assert door.run("degree", 'FROM "my ""pairs"""', save_as="kept").top(1).dicts()[0]["node"] == "a"
    door.register('MY "pairs"', make({"n": [1, None]}))
    door.sql("BEGIN; ROLLBACK")
    assert column(door, 'FROM "my ""pairs"""') == [1, None]
    door.unregister('my "pairs"')
    with pytest.raises(graphdb.GraphDBError, match="does not exist"):
        door.sql('FROM "my ""pairs"""')


def test_a_frame_is_read_as_it_was_and_by_its_owner_alone(door, database_path):
    frame = pd.DataFrame({"n": [1, 2]}, index=pd.Index(["a", "b"], name="node"))
    door.register("mine", frame)
    frame.loc["a", "n"] = 9
    assert door.sql("FROM mine").fetchall() == [("a", 1), ("b", 2)]
    with graphdb.connect(database_path) as other:
        assert "mine" not in column(other, "SHOW TABLES")


def test_what_cannot_be_registered(door):
    load(door, "a,b")
    frame = pa.table({"n": [1]})
    for name, given, words in [
        ("G_edges", frame, "would hide"),
        ("", frame, "name must be text"),
        (frame, "x", "name must be text"),
        ("x", [1], "not this list"),
        ("x", pd.DataFrame({"n": [1, "a"]}), "one type"),
    ]:
        with pytest.raises(UsageError, match=words):
            door.register(name, given)
    with pytest.raises(NotFoundError):
        door.unregister("g_edges")
    with pytest.raises(UsageError, match="transaction is open"), door.atomic():
        door.register("x", frame)
    assert len(door.run("degree", "g")) == 2


def test_a_read_token_may_register_and_damaged_arrow_is_refused(shared_server):
    with graphdb.connect(shared_server.url, token=shared_server.read_token) as reader:
        reader.register("mine", pa.table({"n": [1]}))
        assert column(reader, "FROM mine") == [1]
    route = f"/v1/sessions/{shared_server.http('POST', '/v1/sessions').json()['session']}"
    assert "no whole Arrow" in shared_server.http("PUT", f"{route}/frames?name=x", content=b"nonsense").text
    shared_server.http("DELETE", route)


def test_a_long_query_reports_progress(door):
    class StopsAtFirstReport(Monitor):
        def progress(self, label, done, total):
            reports.append((label, done, total))
            self.cancelled.set()

    reports = []
    with pytest.raises(CancelledError):
        door.sql(LONG, monitor=StopsAtFirstReport())
    assert reports[0][0] == "query" and 0 <= reports[0][1] < reports[0][2] == 100


def test_ctrl_c_stops_a_plain_query_without_a_handler(database_path):
    program = """
import signal, sys, graphdb
signal.signal(signal.SIGINT, signal.default_int_handler)  # a test runner may pass on that it is ignored
class Announces(graphdb.progress.Monitor):
    def progress(self, *_):
        print("running", flush=True)
with graphdb.connect(sys.argv[1]) as db:
    try:
        db.sql("SELECT count(*) FROM range(10000000000000)", monitor=Announces())
    except KeyboardInterrupt:
        print(db.sql("SELECT 'alive'").fetchone()[0], signal.getsignal(signal.SIGINT) is signal.default_int_handler)
"""
    with subprocess.Popen(
        [sys.executable, "-P", "-c", program, database_path], stdout=subprocess.PIPE, text=True
    ) as child:
        try:
            assert child.stdout.readline() == "running\n"
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=60)[0].endswith("alive True\n")
        finally:
            child.kill()


@pytest.mark.slow
def test_the_example_notebook_runs_and_a_long_run_shows_progress(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(Path(__file__).parents[2] / "docs" / "example.ipynb", as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell("db.run('influence', 'pay', snapshot='latest', runs=10**9)"))
    notebook.cells.append(nbformat.v4.new_code_cell("db.sql('SELECT 42')"))

    class InterruptsAtTheFirstBar(NotebookClient):
        def process_message(self, message, cell, index):
            is_bar = "<progress" in message["content"].get("data", {}).get("text/html", "")
            if is_bar and "10**9" in cell.source and not bars:
                bars.append(message["content"]["data"]["text/html"])
                self.km.provisioner.process.send_signal(signal.SIGINT)
            return super().process_message(message, cell, index)

    bars = []
    InterruptsAtTheFirstBar(notebook, allow_error_names=["KeyboardInterrupt"], timeout=300).execute(cwd=tmp_path)
    shown = [[one.get("data", {}).get("text/html", "") for one in cell.get("outputs", [])] for cell in notebook.cells]
    assert "<table>" in shown[1][-1] and "cash &gt; 9,000" in shown[5][-1] and ">42<" in shown[-1][-1]
    assert "samples" in bars[0] and not any("<progress" in html for cell in shown for html in cell)
