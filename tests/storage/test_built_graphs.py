"""Built graphs in files, and checksums that are skipped. Neither may ever give a stale answer."""

import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import duckdb
import numpy as np
import pytest

import graphdb
from graphdb.engine import subjects
from graphdb.graph import array_files
from graphdb.storage.cache import LEAST_ROWS_FOR_FILES
from helpers import column, load
from serving import Server

N = LEAST_ROWS_FOR_FILES
RING = f"SELECT 'n' || i AS a, 'n' || (i + 1) % {N} AS b, i % 7 + 1 AS w FROM range({N}) t(i)"
ENDS = "SELECT sum(score) FROM degree('g')"
CUT = "DELETE FROM g_edges WHERE source = 'n5'"


def ends(db):
    time.sleep(0.03)  # files younger than a tick of the clock are never trusted, which would prove nothing
    return db.sql(ENDS).fetchone()[0]


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "db.duckdb"
    with graphdb.connect(path) as db:
        db.ingest(from_sql=RING, graph="g", directed=True, weight="w")
        assert ends(db) == 2 * N
    return path


@pytest.fixture
def folder(path):
    return Path(f"{path}.cache")


@pytest.fixture
def checksums(monkeypatch):
    """Grows by one with each checksum that a run takes."""
    taken = []
    real = subjects.fingerprints
    monkeypatch.setattr(subjects, "fingerprints", lambda *given: taken.append(given[1]) or real(*given))
    return taken


def test_later_programs_neither_build_nor_take_a_checksum(path, checksums):
    for _ in range(2):
        with graphdb.connect(path) as db:
            assert ends(db) == 2 * N
            db.run("degree", "g"), db.sql("CALL components('g')")
            assert ends(db) == 2 * N and db.cache.builds == 0
    assert not checksums


def test_a_stored_graph_gives_the_rows_of_a_built_one(path):
    calls = [
        "pagerank('g', weight := 'weight', undirected := true)",
        "cascade('g', prior := 'risk', probability := 'p', runs := 5, largest_component := true)",
        "crossrank('g', layer := 'kind')",
    ]
    with graphdb.connect(path) as db:
        db.sql(
            "ALTER TABLE g_edges ADD p DOUBLE; ALTER TABLE g_edges ADD kind TEXT; ALTER TABLE g_nodes ADD risk DOUBLE"
        )
        db.sql(
            "UPDATE g_edges SET p = weight / 9, kind = 'k' || weight % 2; UPDATE g_nodes SET risk = 0.1 WHERE node < 'n5'"
        )
        built = [db.sql(f"FROM {call}").table for call in calls]
    with graphdb.connect(path) as db:
        assert [db.sql(f"FROM {call}").table for call in calls] == built and db.cache.builds == 0


def on_another_thread(work):
    thread = threading.Thread(target=work)
    thread.start(), thread.join()


def by_a_second_database(db):
    with graphdb.connect(db.path) as other:
        other.sql(CUT)


def by_a_stream(db):
    with db.stream("SELECT 1") as cursor:
        assert ends(db) == 2 * N
        cursor.execute(CUT)


EDITS = {
    "sql": lambda db: db.sql(CUT),
    "inside with": lambda db: db.sql(f"WITH gone AS ({CUT} RETURNING *) SELECT count(*) FROM gone"),
    "cursor": lambda db: db.cursor.execute(CUT),
    "cursor and checkpoint": lambda db: db.cursor.execute(f"{CUT}; CHECKPOINT"),
    "the cursor's cursor": lambda db: db.cursor.cursor().execute(CUT),
    "another thread": lambda db: on_another_thread(lambda: db.sql(CUT)),
    "another thread's cursor": lambda db: on_another_thread(lambda: db.cursor.execute(CUT)),
    "stream": by_a_stream,
    "second database": by_a_second_database,
}


@pytest.mark.slow
@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize("saves", [False, True])
def test_every_edit_is_seen_now_and_after_reopening(path, edit, saves):
    with graphdb.connect(path) as db:
        assert ends(db) == 2 * N
        EDITS[edit](db)
        if saves:
            db.run("components", "g")
        assert ends(db) == 2 * N - 2
    with graphdb.connect(path) as db:
        assert ends(db) == 2 * N - 2


@pytest.mark.parametrize("edit", [name for name in EDITS if name != "second database"])
def test_every_edit_is_seen_in_memory(db, edit):
    db.ingest(from_sql=RING, graph="g", directed=True)
    assert ends(db) == ends(db) == 2 * N
    EDITS[edit](db)
    assert ends(db) == 2 * N - 2


def test_an_edit_on_a_cursor_that_was_taken_earlier_is_seen(path):
    with graphdb.connect(path) as db:
        cursor = db.cursor
        assert ends(db) == ends(db) == 2 * N
        cursor.execute(CUT)
    with graphdb.connect(path) as db:
        assert ends(db) == 2 * N - 2


def test_a_write_during_a_save_is_not_carried_over(path, monkeypatch):
    from graphdb.storage import runs

    with graphdb.connect(path) as db:
        stranger = duckdb.connect(path, config={"autoinstall_known_extensions": False})
        real = runs.succeed_run
        monkeypatch.setattr(runs, "succeed_run", lambda *given: (stranger.execute(CUT), real(*given)))
        db.run("degree", "g")
        stranger.close()
        assert ends(db) == 2 * N - 2


@pytest.mark.parametrize("by_cursor", [False, True])
def test_an_open_transaction_sees_its_own_graph_and_a_rollback_the_old_one(path, by_cursor):
    with graphdb.connect(path) as db:
        execute = db.cursor.execute if by_cursor else db.sql
        seen = []
        for ending, left in (("ROLLBACK", 2 * N), ("COMMIT", 2 * N - 2)):
            execute("BEGIN"), execute(CUT)
            on_another_thread(lambda: seen.append(ends(db)))
            assert ends(db) == 2 * N - 2 and seen.pop() == 2 * N
            execute(ending)
            assert ends(db) == left


def test_an_older_transaction_keeps_its_moment(path):
    with graphdb.connect(path) as db:
        db.sql("BEGIN; SELECT count(*) FROM g_edges")
        on_another_thread(lambda: (db.sql(CUT), ends(db)))
        assert ends(db) == 2 * N
        db.sql("COMMIT")
        assert ends(db) == 2 * N - 2


def test_a_run_never_takes_a_checksum_that_is_newer_than_its_rows(path, folder, monkeypatch):
    """It would store its old graph under the new checksum."""
    real = subjects.require_graph

    def edit_meanwhile(*given):
        found = real(*given)
        if db.current_session.state == "open" and threading.current_thread() is threading.main_thread():
            on_another_thread(lambda: (db.sql(CUT), ends(db), db.cache.remove_graph("g")))
        return found

    shutil.rmtree(folder)
    with graphdb.connect(path) as db:
        with monkeypatch.context() as patch:
            patch.setattr(subjects, "require_graph", edit_meanwhile)
            assert ends(db) == 2 * N
        assert ends(db) == 2 * N - 2


def test_a_plain_client_and_a_restored_copy_are_seen(path, tmp_path):
    shutil.copy2(path, tmp_path / "copy")
    with duckdb.connect(path) as plain:
        plain.execute(CUT)
    with graphdb.connect(path) as db:
        assert ends(db) == 2 * N - 2
    times = path.stat()
    shutil.copyfile(tmp_path / "copy", path)
    os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))
    with graphdb.connect(path) as db:
        assert ends(db) == 2 * N


def test_an_edit_before_a_kill_is_seen(path):
    script = f"import graphdb, os; db = graphdb.connect({str(path)!r}); db.sql({CUT!r}); os.kill(os.getpid(), 9)"
    assert subprocess.run([sys.executable, "-P", "-c", script]).returncode == -signal.SIGKILL
    with graphdb.connect(path) as db:
        assert ends(db) == 2 * N - 2


def test_tables_that_change_without_a_write_are_read_each_time(path, tmp_path):
    with graphdb.connect(path) as db:
        assert ends(db) == 2 * N
        db.cursor.execute("CREATE TEMP TABLE g_edges AS FROM g_edges LIMIT 3")
        assert ends(db) == 2 * N  # a temporary table is not the graph's
        db.cursor.execute("DROP TABLE temp.g_edges")
        assert ends(db) == 2 * N
        db.sql(
            f"COPY g_edges TO '{tmp_path}/e.csv'; DROP TABLE g_edges; CREATE VIEW g_edges AS FROM '{tmp_path}/e.csv'"
        )
        assert ends(db) == 2 * N
        (tmp_path / "e.csv").write_text("snapshot,source,target,weight,count\nall,n1,n2,1,1\n")
        assert ends(db) == 2


def test_an_append_to_one_month_builds_only_that_month(tmp_path):
    options = {"graph": "g", "source": "a", "target": "b", "time": "day", "every": "month"}
    with graphdb.connect(tmp_path / "db.duckdb") as db:
        db.ingest(from_sql=f"SELECT *, make_date(2024, w::INT, 1) AS day FROM ({RING})", **options)
        assert ends(db) == 2 * N and db.cache.builds == 7
    with graphdb.connect(tmp_path / "db.duckdb") as db:
        db.ingest(from_sql="SELECT 'x' AS a, 'y' AS b, 1 AS w, DATE '2024-03-09' AS day", append=True, **options)
        assert ends(db) == 2 * N + 2 and db.cache.builds == 1
    assert len([*tmp_path.glob("*.cache/*.graph")]) == 7


@pytest.mark.parametrize("damage", ["flip", "cut", "empty", "delete"])
def test_damaged_files_are_made_again(path, folder, damage):
    for file in folder.iterdir():
        content = bytearray(file.read_bytes())
        content[len(content) * 9 // 10] ^= 1
        file.write_bytes({"flip": content, "cut": content[:-99]}.get(damage, b""))
    if damage == "delete":
        shutil.rmtree(folder)
    for builds in (1, 0):
        with graphdb.connect(path) as db:
            assert ends(db) == 2 * N and db.cache.builds == builds


def test_no_byte_of_a_file_can_change_unnoticed(tmp_path):
    file = tmp_path / "arrays"
    assert array_files.write_arrays(str(file), "key", [1], {"a": np.arange(3), "b": np.zeros(0)}, 1000)
    whole = file.read_bytes()
    assert list(array_files.read_arrays(str(file), "key")[1]["a"]) == [0, 1, 2]
    for place in range(len(whole)):
        file.write_bytes(whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :])
        assert array_files.read_arrays(str(file), "key") is None


def test_files_are_private_and_a_folder_that_is_not_is_left_unused(path, folder):
    assert {file.stat().st_mode & 0o777 for file in (folder, *folder.iterdir())} == {0o700, 0o600}
    folder.chmod(0o777)
    with graphdb.connect(path) as db:
        assert ends(db) == 2 * N and db.cache.builds == 1


@pytest.mark.parametrize("how", ["drop", "replace", "elsewhere", "deleted"])
def test_files_go_with_their_graph(path, folder, how):
    assert [*folder.glob("*.graph")]
    if how == "elsewhere":
        with duckdb.connect(path) as plain:
            plain.execute("DELETE FROM graphdb_graphs")
    elif how == "deleted":
        path.unlink()
    with graphdb.connect(path) as db:
        if how in ("drop", "replace"):
            db.drop("g") if how == "drop" else load(db, "a,b", replace=True)
            assert not [*folder.glob("*.graph")]
    assert not [*folder.glob("*.graph")]


def test_the_folder_keeps_to_its_size(path, folder, monkeypatch):
    (first,) = folder.glob("*.graph")
    monkeypatch.setenv("GRAPHDB_CACHE_MB", str(1.5 * first.stat().st_size / 2**20))
    with graphdb.connect(path) as db:
        db.run("degree", "g", undirected=True)
    assert len([*folder.glob("*.graph")]) == 1 and not first.exists()
    monkeypatch.setenv("GRAPHDB_CACHE_MB", "lots")
    with pytest.raises(graphdb.UsageError, match="GRAPHDB_CACHE_MB must be a number"):
        graphdb.connect(path)


@pytest.mark.parametrize("fault", ["nearly full", "full", "read-only", "off"])
def test_it_does_without_files(path, folder, monkeypatch, fault):
    def refuse(*_):
        raise OSError(28, "No space left on device")

    shutil.rmtree(folder)
    if fault == "nearly full":
        monkeypatch.setattr(array_files, "LEFT_FREE", 2**62)
    elif fault == "off":
        monkeypatch.setenv("GRAPHDB_CACHE_MB", "0")
    else:
        monkeypatch.setattr(os, "replace" if fault == "full" else "mkdir", refuse)
    with graphdb.connect(path) as db:
        assert ends(db) == 2 * N
    assert {file.name for file in folder.glob("*")} <= {"state"}


def test_a_servers_workers_and_jobs_share_the_files(tmp_path):
    dense = "SELECT i % 1000 AS a, 1000 + i // 1000 AS b FROM range(100000) t(i)"
    with Server(tmp_path, "--workers", 1) as server, graphdb.connect(server.path) as db:
        db.ingest(from_sql=dense, graph="g")
        folder = Path(f"{server.path}.cache")
        assert column(db, "SELECT DISTINCT score FROM kcore('g')") == [100]
        # Only a worker builds lists, and only of a graph that it has read from its file.
        files = {file: file.stat().st_ino for file in folder.iterdir()}
        assert sorted(file.suffix for file in files) == [".both", ".graph"]
        db.jobs.add("cores", cron="@yearly", steps=[{"sql": "CALL kcore('g')"}])
        db.jobs.run("cores")
        assert column(db, "SELECT DISTINCT score FROM g_kcore") == [100]
        assert {file: file.stat().st_ino for file in folder.iterdir()} == files
        shutil.rmtree(folder)
        assert column(db, "SELECT DISTINCT score FROM kcore('g')") == [100]
        db.sql("DELETE FROM g_edges WHERE '1000' IN (source, target)")
        assert column(db, "SELECT max(score) FROM kcore('g')") == [99]
