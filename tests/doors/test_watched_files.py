"""A job's ingest step, and its timeouts, on a file and on a server."""

import gzip
import os

import pytest

from graphdb import GraphDBError
from helpers import ENDLESS, PAY, column, edges_of, everything, load, payments_file


@pytest.fixture
def inbox(tmp_path):
    (tmp_path / "inbox").mkdir()
    return tmp_path / "inbox"


def watch(db, inbox, **options):
    db.jobs.add("j", "@yearly", [{"ingest": str(inbox), "graph": "g", "settle": 0, **options}], retries=0)


def attempt(db, status="succeeded"):
    outcome = db.jobs.run("j")
    assert outcome["status"] == status, outcome["error"]
    return outcome


LINES = [f"t{i},p{i % 7},q{i % 11},{100 + i},2024-0{1 + i % 3}-01,memo{i}\n" for i in range(100)]
GROWING = {
    "timed": ("id,payer,payee,amount,date,memo\n" + "".join(LINES), PAY),
    "keyed": ("id,payer,payee,amount,date,memo\n" + "".join(LINES), PAY | {"key": "id"}),
    "amount last": ("".join(f"p{i % 3},q{i % 2},{100 + i}\n" for i in range(100)), {"weight": 3, "directed": True}),
    "end last": ("".join(f"{i % 5},{100 + i % 50}\n" for i in range(100)), {}),
    "both ways": (
        "".join(f"{i + 500},{i + 100}\n" for i in range(50)) + "".join(f"{i + 100},{i + 500}\n" for i in range(50)),
        {},
    ),
    "papers": ("authors\n" + "".join(f"a{i % 9};b{i}x\n" for i in range(100)), {"members": "authors"}),
    "json lines": ("".join(f'{{"source": "a{i}", "target": "b"}}\n' for i in range(100)), {"skip_bad_rows": True}),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", GROWING)
def test_a_file_that_grows_is_read_on_even_from_within_a_row(door, inbox, kind):
    text, options = GROWING[kind]
    lines = text.splitlines(keepends=True)
    path = inbox / "rows.txt"
    watch(door, inbox, **options)
    for size in (len("".join(lines[:45])), len("".join(lines[:60])) - 3, len("".join(lines[:70])) - 1, len(text)):
        path.write_text(text[:size])
        attempt(door)
    attempt(door)
    door.ingest(path, graph="h", **options)
    assert everything(door, "g") == everything(door, "h")
    assert "g_rejects" not in column(door, "SHOW TABLES") or not len(door.sql("FROM g_rejects"))


def test_a_half_row_that_cannot_be_read_waits_for_its_other_half(door, inbox):
    watch(door, inbox)
    for text, status in (
        ("a,b\nb,c\n", "succeeded"),
        ("a,b\nb,c\nc,d\nd", "partial"),
        ("a,b\nb,c\nc,d\nd,e\n", "succeeded"),
    ):
        (inbox / "rows.csv").write_text(text)
        attempt(door, status)
    assert edges_of(door, columns="source, count") == [(node, 1) for node in "abcd"]


def test_a_rewritten_file_needs_a_key(door, inbox, write):
    watch(door, inbox, **PAY)
    payments_file(write, "1,a,b,10,2024-01-01", "inbox/pay.csv")
    attempt(door)
    payments_file(write, "1,a,b,11,2024-01-01 / 2,a,b,100,2024-01-01", "inbox/pay.csv")
    assert "changed after it was loaded" in attempt(door, "partial")["error"]
    door.jobs.add("j", "@yearly", [{"ingest": str(inbox), "graph": "g", "settle": 0, "key": "id"}], replace=True)
    payments_file(write, "1,a,b,12,2024-01-01", "inbox/pay.csv")
    attempt(door)
    assert column(door, "SELECT weight FROM g_edges") == [12]


@pytest.mark.parametrize(
    "content",
    [
        b"PAR1 and nothing more",
        b"PAR1" + bytes(100) + b"PAR1",
        b"PK\x03\x04 cut",
        gzip.compress(b"a,b\n" * 999, mtime=0)[:30],
        b"BZh91AY&SY!!",
        b"\x28\xb5\x2f\xfd!!",
    ],
    ids=["parquet", "parquet footer", "xlsx", "gzip", "bzip2", "zstd"],
)
def test_a_damaged_file_is_rejected_and_blocks_no_other(db, inbox, content):
    watch(db, inbox)
    (inbox / "1").write_bytes(content), (inbox / "2.csv").write_text("a,b\n")
    attempt(db, "partial")
    assert edges_of(db) == [("a", "b")]


@pytest.mark.slow
@pytest.mark.parametrize("where", ["job", "step"])
@pytest.mark.parametrize(
    "step",
    [
        {"sql": ENDLESS},
        {"sql": "FROM range(100000000000000)"},
        {"run": "pagerank", "graph": "g", "sources": ENDLESS},
        {"run": "influence", "graph": "g", "runs": 10**9},
    ],
    ids=["query", "rows", "argument", "procedure"],
)
def test_a_timeout_ends_the_attempt_as_failed(door, step, where):
    load(door, " / ".join(f"{i},{i * i % 97}" for i in range(300)))
    steps = [step | ({"timeout": 0.4} if where == "step" else {}), {"sql": "CREATE TABLE later AS SELECT 1"}]
    door.jobs.add("j", "@yearly", steps, timeout=0.4 if where == "job" else None, retries=0)
    assert "passed its timeout of 0.4 seconds" in attempt(door, "failed")["error"]
    assert "later" not in column(door, "SHOW TABLES") and "running" not in column(
        door, "SELECT status FROM graphdb_runs"
    )


def test_no_export_takes_the_place_of_a_source(door, inbox, write):
    edges = write("a,b", "pay.csv")
    nodes = write("id,age / a,1", "out_nodes.csv")
    door.ingest(edges, graph="g"), door.ingest(nodes, graph="g", nodes=True)
    for output in (edges, edges.with_name("out.csv")):
        with pytest.raises(GraphDBError, match="which stays"):
            door.export("g", output)
        door.jobs.add("j", "@yearly", [{"export": str(output), "graph": "g"}], replace=True, retries=0)
        assert "which stays" in attempt(door, "failed")["error"]
    assert edges.read_text() == "a,b\n" and os.path.getsize(nodes) == len("id,age\na,1\n")


def test_an_original_that_loads_after_its_correction_is_reported(door, inbox):
    watch(door, inbox, key="id", source="a", target="b", weight="amount")
    (inbox / "fix.csv").write_text("id,a,b,amount\n1,x,y,50\n")
    (inbox / "other.csv").write_text("id,a,b,amount\n2,x,z,7\n")
    (inbox / "pay.csv").write_text("id,a,b,amount\n1,x,y,5\n")
    for name in ("other.csv", "pay.csv"):
        os.utime(inbox / name, (0, 0))
    error = attempt(door, "partial")["error"]
    assert "pay.csv is older than" in error and "other.csv" not in error
    attempt(door)


def test_a_retry_dismisses_a_rejected_file_that_was_deleted(door, inbox):
    watch(door, inbox, weight="amount")
    (inbox / "bad.csv").write_text("source,target,amount\nx,y,much\n")
    attempt(door, "partial")
    (inbox / "bad.csv").unlink()
    attempt(door)
    assert len(door.jobs.rejected("j")) == 1
    assert door.jobs.retry("j")["status"] == "succeeded" and not len(door.jobs.rejected("j"))


def test_a_job_says_that_a_dropped_graphs_files_are_not_loaded_again(door, inbox):
    watch(door, inbox)
    (inbox / "1.csv").write_text("source,target\nx,y\n")
    attempt(door)
    door.drop("g")
    assert "remove the job" in " ".join(attempt(door)["log"])
    door.jobs.remove("j")
    watch(door, inbox)
    attempt(door)
    assert column(door, "SELECT count(*) FROM g_edges") == [1]
