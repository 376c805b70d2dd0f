"""Databases that earlier releases wrote. fixtures/formats has them, and the script that made them."""

import gzip
import os
import sys
from pathlib import Path

import duckdb
import pytest

import graphdb
from helpers import column, edges_of

FORMATS = sorted((Path(__file__).parents[2] / "fixtures/formats").glob("*.duckdb.gz"))
PAPERS = {"authors": ["a;b", "c"], "year": [2020, 2021]}


@pytest.fixture(params=FORMATS, ids=lambda path: path.name.partition(".")[0])
def old(request, tmp_path):
    path = tmp_path / "old.duckdb"
    path.write_bytes(gzip.decompress(request.param.read_bytes()))
    return path


def tables_of(path):
    with duckdb.connect(str(path), read_only=True) as plain:
        names = [name for (name,) in plain.execute("SHOW TABLES").fetchall() if name != "graphdb_migrations"]
        return {name: plain.sql(f"FROM {name}").to_arrow_table() for name in names}


def test_every_row_is_still_there(old):
    before = tables_of(old)
    graphdb.connect(old).close()
    after = tables_of(old)
    assert len(before) > 15 and all(after[name].select(rows.column_names) == rows for name, rows in before.items())


@pytest.mark.skipif(sys.platform != "linux", reason="it needs the modes of files")
def test_it_opens_read_only_as_it_is(old, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)  # a file's mode would not stop root
    content = old.read_bytes()
    with graphdb.connect(old) as db:
        assert len(db.sql("FROM degree('pay')")) == 6 and db.jobs.show("nightly")["cron"] == "@daily"
        db.backup(old.with_name("copy.duckdb"))
    assert old.read_bytes() == content


def test_its_graphs_take_all_that_new_ones_do(old, write):
    with graphdb.connect(old) as db:
        assert column(db, "SELECT input_changed FROM graphdb_runs") == [False]
        db.ingest(
            write("id,payer,payee,amount,date / 2,b,c,25,2024-02-06"), graph="pay", replace=True, snapshot="2024-02"
        )
        summary = db.ingest(
            write("id,payer,payee,amount,date / 1,a,b,11,2024-01-05"), graph="pay", append=True, key="id"
        )
        assert summary.rows_changed == 1 and edges_of(db, "pay", "weight") == [(11,), (25,), (30,)]
        assert db.recut("pay", rows_where="amount > 20").edges == 2
        assert db.ingest([("x", "y")], graph="odd", replace=True, snapshot="one").edges == 1


def test_what_it_has_loaded_is_not_loaded_again_even_if_duckdbs_hash_changes(old):
    with graphdb.connect(old) as db:
        assert not db.ingest(PAPERS, graph="papers", append=True).changed
        assert db.ingest({"authors": ["d;e"], "year": [2020]}, graph="papers", append=True).changed
        db.sql("CREATE MACRO hash(x) AS 7")
        assert column(db, "SELECT hash('a')") == [7]
        for again in (PAPERS, {"authors": ["d;e"], "year": [2020]}):
            assert not db.ingest(again, graph="papers", append=True).changed


def test_its_job_reads_on_in_its_file(old, tmp_path):
    (tmp_path / "inbox").mkdir()
    rows = "id,payer,payee,amount,date\n1,a,b,10,2024-01-05\n2,b,c,20,2024-02-05\n3,c,a,30,2024-03-05\n"
    (tmp_path / "inbox/pay.csv").write_text(f"{rows}4,a,b,5,2024-01-09\n")
    with graphdb.connect(old) as db:
        for table, name in (("graphdb_jobs", "steps"), ("graphdb_job_files", "path")):
            db.sql(f"UPDATE {table} SET {name} = replace({name}, '/FOLDER', ?)", [str(tmp_path)])
        db.sql("""UPDATE graphdb_jobs SET steps = replace(steps, '"directed": true', '"directed": "yes"')""")
        assert db.jobs.run("nightly")["status"] == "succeeded"
        assert column(db, "SELECT sum(weight) FROM pay_edges") == [65]
