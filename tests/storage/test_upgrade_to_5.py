"""A database of format 4 in which features meet. fixtures/upgrades has it, and the script that made it."""

import gzip
from pathlib import Path

import pytest

import graphdb
from helpers import column, edges_of

FILE = Path(__file__).parents[2] / "fixtures/upgrades/format-4.duckdb.gz"


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "old.duckdb"
    path.write_bytes(gzip.decompress(FILE.read_bytes()))
    with graphdb.connect(path) as db:
        yield db


def stale(db):
    return set(column(db, "SELECT tables[1] FROM graphdb_runs WHERE input_changed"))


def test_only_results_that_a_fresh_call_would_change_are_stale(old):
    assert stale(old) == {"edited_degree", "sliding_amounts", "allowed_trace"}


def test_a_job_reuses_its_rows_until_an_edit_that_the_old_checksum_missed(old):
    assert sum("reused the saved rows" in line for line in old.jobs.run("nightly")["log"]) == 2
    old.sql("UPDATE pay_edges SET target = '4000000800000007' WHERE source = 'a'")
    assert {"pay_degree", "pay_kcore"} <= stale(old)
    assert any("reused the saved rows of 2 " in line for line in old.jobs.run("nightly")["log"])
    assert column(old, "SELECT node FROM pay_degree WHERE snapshot = '2024-01' ORDER BY 1") == ["4000000800000007", "a"]


def test_its_own_tables_are_known_and_the_users_are_not(old):
    old.sql("COMMENT ON TABLE pay_degree IS 'later'; COMMENT ON TABLE pay_rejects IS 'later'; CALL kcore('pay')")
    assert column(old, "SELECT comment FROM duckdb_tables() WHERE table_name = 'pay_kcore'") == ["for the board"]
    dropped = old.drop("pay")
    assert {"pay_rejects", "pay_degree", "pay_kcore"} <= set(dropped) and "pay_components" not in dropped
    assert "decimals_rejects" not in old.drop("decimals")


def test_a_graph_in_another_schema_is_found(old):
    old.ingest([("y", "z")], graph="elsewhere", append=True)
    assert len(old.run("degree", "elsewhere")) == 3
    assert old.drop("elsewhere") and not column(old, "SHOW TABLES FROM work")


def test_decimal_ids_go_on_as_they_were_stored(old):
    rows = "SELECT 7.00 AS id, 1.00 AS source, 3.00 AS target"
    assert old.ingest(graph="decimals", from_sql=rows, append=True).rows_changed == 1
    assert edges_of(old, "decimals") == [("1.00", "3.00")]
    assert column(old, "SELECT DISTINCT origin FROM shortest_paths('decimals', sources := (SELECT 1.00))") == ["1.00"]


def test_a_column_of_numbers_stays_so_when_a_file_writes_them_as_before(old, write):
    old.ingest(write("payer,payee,amount,date,fee / x,y,1,2024-01-06,1.10"), graph="pay", append=True)
    assert column(old, "SELECT max(typeof(fee)) FROM pay_records") == ["DOUBLE"]
