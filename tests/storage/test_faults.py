"""Full disks, missing permissions, locks and backups."""

import ctypes
import os
import resource
import subprocess
import sys
import threading
from contextlib import contextmanager

import duckdb
import pytest

import graphdb
from graphdb.errors import ForbiddenError, GraphDBError
from graphdb.server.tokens import Tokens
from graphdb.session import file
from helpers import column, edges_of, everything, load
from serving import Server, wait_for

needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="it sets Linux's limits and capabilities")


@contextmanager
def full_disk(size=2000):
    """A limit on the size of files makes writes fail as a full disk does."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def heed_permissions():
    """Before exec: root's new process is then bound by files' modes, as any user's is."""
    drop_from_bounding_set = 24
    override = 1
    read_and_search = 2
    for capability in (override, read_and_search) if os.geteuid() == 0 else ():
        assert ctypes.CDLL(None).prctl(drop_from_bounding_set, capability, 0, 0, 0) == 0


def command(folder, *words, before=heed_permissions, env=None):
    done = subprocess.run(
        [sys.executable, "-P", "-m", "graphdb.cli", *map(str, words)],
        cwd=folder,
        capture_output=True,
        encoding="utf-8",
        preexec_fn=before,
        env=os.environ | (env or {}),
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


def is_locked(path):
    done = subprocess.run([sys.executable, "-c", f"import duckdb; duckdb.connect({str(path)!r})"], capture_output=True)
    return b"Conflicting lock" in done.stderr


@pytest.mark.parametrize("ending", ["csv", "parquet", "graphml"])
def test_what_is_acknowledged_after_a_failed_export_is_stored(tmp_path, ending):
    with graphdb.connect(tmp_path / "db.duckdb") as db:
        db.generate("er", "big", nodes=50_000)
        with full_disk(), pytest.raises(GraphDBError, match="Cannot write") as still_held:
            db.export("big", tmp_path / f"big.{ending}")
        load(db, "a,b")
        assert still_held.value and not db.in_transaction
    with graphdb.connect(tmp_path / "db.duckdb") as db:
        assert edges_of(db) == [("a", "b")]


def test_a_rollback_that_fails_still_ends_the_transaction(tmp_path, caplog):
    with graphdb.connect(tmp_path / "db.duckdb") as db:
        with pytest.raises(KeyError), db.atomic():
            load(db, "x,y", "undone")
            reader = db.cursor.sql("FROM range(10000000)").to_arrow_reader(10)
            reader.read_next_batch()
            raise KeyError
        load(db, "a,b")
        del reader
    with graphdb.connect(tmp_path / "db.duckdb") as db:
        assert [row[0] for row in db.graphs()] == ["g"] and "A rollback failed" in caplog.text


def test_a_full_disk_fails_an_embedded_write_and_no_later_one(tmp_path):
    noise = "SELECT md5(range::TEXT) AS source, md5((-range)::TEXT) AS target FROM range({})"
    with graphdb.connect(tmp_path / "db.duckdb") as db:
        load(db, "a,b")
        for rows in (30_000, 300_000):
            with full_disk(1_000_000), pytest.raises(GraphDBError, match="too large"):
                db.ingest(graph="g", from_sql=noise.format(rows), append=True)
        assert load(db, "b,c", append=True).edges == 2


def test_a_file_that_met_a_full_disk_is_loaded_by_the_next_attempt(db, tmp_path, write):
    write("".join(f"{i},{i + 1}\n" for i in range(1000)).encode("utf-16"), "wide.csv")
    db.jobs.add("j", "@daily", [{"ingest": str(tmp_path), "graph": "g", "settle": 0}])
    with full_disk():
        first = db.jobs.run("j")
    assert first["status"] == "failed" and "free some disk space" in first["error"]
    assert db.jobs.run("j")["status"] == "succeeded" and len(edges_of(db)) == 1000


@needs_linux
@pytest.mark.parametrize(
    ("closed", "mode", "watched"),
    [
        ("inbox/a/1.csv", 0, "inbox/a"),
        ("inbox/a", 0, "inbox/a"),
        ("inbox/a", 0o400, "inbox/a"),
        ("inbox/a", 0, "inbox/*/*.csv"),
    ],
)
def test_what_could_not_be_read_for_a_while_is_loaded_later(tmp_path, write, closed, mode, watched):
    (tmp_path / "inbox/a").mkdir(parents=True)
    write("a,b", "inbox/a/1.csv")
    with graphdb.connect(tmp_path / "graphdb.duckdb") as db:
        db.jobs.add("j", "@daily", [{"ingest": str(tmp_path / watched), "graph": "g", "settle": 0}])
    (tmp_path / closed).chmod(mode)
    first = command(tmp_path, "jobs", "run", "j")
    (tmp_path / closed).chmod(0o700)
    assert first.returncode == 1 and "j: failed" in first.stdout and "Permission denied" in first.stderr
    with graphdb.connect(tmp_path / "graphdb.duckdb") as db:
        assert db.jobs.run("j")["status"] == "succeeded" and edges_of(db) == [("a", "b")]


def links_to(path):
    path.with_name("soft.csv").symlink_to(path)
    path.with_name("hard.csv").hardlink_to(path)
    return [path, path.with_name("soft.csv"), path.with_name("hard.csv")]


def test_nothing_opens_or_replaces_the_databases_own_files(tmp_path, write):
    path = tmp_path / "pay"
    (tmp_path / "payments").mkdir()
    with graphdb.connect(path) as db:
        load(db, "a,b")
        for own in [*links_to(path), tmp_path / "pay.wal"]:
            for attempt in (
                lambda own=own: db.ingest(own, graph="h"),
                lambda own=own: db.export("g", own, format="gexf"),
                lambda own=own: db.backup(own),
                lambda own=own: db.jobs.apply(own),
            ):
                with pytest.raises(ForbiddenError, match="belongs to the database"):
                    attempt()
        write("x,y", "rows.csv")
        assert db.ingest(tmp_path / "*", graph="h").edges == 1
        steps = [{"ingest": str(folder), "graph": "j", "settle": 0} for folder in (tmp_path, tmp_path / "payments")]
        db.jobs.add("j", "@daily", steps)
        assert db.jobs.run("j")["status"] == "succeeded" and is_locked(path)


def test_a_server_keeps_its_lock_while_a_job_watches_its_folder(tmp_path, cli):
    with Server(tmp_path, "--allow-folder", ".", "--workers", 1) as server:
        links_to(server.path)
        server.db.jobs.add("j", "@yearly", [{"ingest": str(tmp_path / "**/*"), "graph": "g", "settle": 0}])
        (tmp_path / "rows.csv").write_text("a,b\n")
        assert server.db.jobs.run("j")["status"] == "succeeded"
        assert column(server.db, "SELECT path FROM graphdb_job_files") == [str(tmp_path / "rows.csv")]
        assert "belongs to the database" in cli("sql", "SELECT 1", "-o", "hard.csv", status=1).stderr
        assert is_locked(server.path)


STAFF = """CREATE SCHEMA hr; CREATE SEQUENCE ids;
    CREATE TABLE hr.Staff(id INT PRIMARY KEY DEFAULT nextval('ids'), boss INT REFERENCES hr.staff(id), twice INT AS (2 * id));
    INSERT INTO hr.staff (boss) VALUES (NULL); INSERT INTO hr.staff (boss) VALUES (1), (1); INSERT INTO hr.staff (boss) VALUES (3);
    CREATE TABLE hr.desks(owner INT REFERENCES hr.staff(id)); INSERT INTO hr.desks VALUES (4);
    CREATE VIEW bosses AS SELECT DISTINCT boss FROM hr.staff"""


def test_a_backup_holds_tables_that_refer_to_themselves_and_is_private(door, tmp_path):
    load(door, "a,b"), door.run("degree", "g"), door.sql(STAFF)
    try:
        with door.atomic():
            door.sql("DELETE FROM hr.desks")
            path = door.backup(tmp_path / "copy.duckdb")
        assert os.stat(path).st_mode & 0o777 == 0o600
        with graphdb.connect(path) as copy:
            assert copy.sql("FROM hr.staff ORDER BY id").fetchall() == [(1, None, 2), (2, 1, 4), (3, 1, 6), (4, 3, 8)]
            assert column(copy, "FROM hr.desks") == [4] and len(copy.sql("FROM bosses")) == 3
            assert everything(copy, "g") == everything(door, "g") and copy.run("degree", "g").run_id > 1
            assert column(copy, "INSERT INTO hr.staff (boss) VALUES (4) RETURNING id")[0] > 4
            with pytest.raises(GraphDBError, match="foreign key"):
                copy.sql("INSERT INTO hr.staff (boss) VALUES (99)")
    finally:
        door.sql("DROP VIEW bosses; DROP TABLE hr.desks; DROP TABLE hr.staff; DROP SCHEMA hr; DROP SEQUENCE ids")


@pytest.fixture
def read_only(tmp_path):
    """A folder that only root could write to, with a database in it."""
    folder = tmp_path / "archive"
    folder.mkdir()
    with graphdb.connect(folder / "graphdb.duckdb") as db:
        load(db, "a,b")
    (folder / "graphdb.duckdb").chmod(0o444), folder.chmod(0o555)
    yield folder
    folder.chmod(0o755)


@needs_linux
def test_a_read_only_database_is_backed_up_and_refuses_writes_in_a_sentence(read_only, tmp_path):
    assert command(read_only, "backup", tmp_path / "copy.duckdb").returncode == 0
    with duckdb.connect(str(tmp_path / "copy.duckdb")) as copy:
        assert copy.execute("SELECT source FROM g_edges").fetchall() == [("a",)]
    assert "is read-only; work on a copy" in command(read_only, "run", "degree", "g").stderr
    assert "holds no tokens" in command(read_only, "serve", "--port", 0).stderr


@needs_linux
def test_a_read_only_folder_is_served_to_its_tokens(read_only):
    read_only.chmod(0o755)
    token = Tokens(str(read_only / "graphdb.duckdb")).add("ann", "read")
    read_only.chmod(0o555)
    words = [sys.executable, "-P", "-m", "graphdb.cli", "serve", "--port", "0", "--workers", "1"]
    with subprocess.Popen(
        words, cwd=read_only, stderr=subprocess.PIPE, text=True, preexec_fn=heed_permissions
    ) as server:
        try:
            url = server.stderr.readline().split(" at ")[1].split(". ")[0]
            with graphdb.connect(url, token=token) as db:
                assert len(db.sql("FROM degree('g')")) == 2 and not len(db.runs())
        finally:
            server.terminate()


def test_kernels_run_where_they_cannot_be_saved(tmp_path):
    (tmp_path / "main.py").write_text(
        """import resource, numba
from graphdb.api import kernel
from graphdb.progress import Monitor, current_monitor
@kernel
def seven(): return 7
current_monitor.set(Monitor())
resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))
print(seven(), current_monitor.get().notes[-1])"""
    )
    assert subprocess.check_output([sys.executable, "main.py"], cwd=tmp_path, text=True).startswith(
        "7 Compiled kernels cannot be saved"
    )


def test_an_ascii_locale_and_a_full_output(tmp_path):
    plain = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    for kind in ("table", "csv", "json"):
        done = command(tmp_path, "sql", "SELECT 'Öz' AS name, now() AS time", "--format", kind, before=None, env=plain)
        assert done.returncode == 0 and "Öz" in done.stdout
    done = command(tmp_path, "sql", "SELECT chr(337)", before=None, env={"PYTHONIOENCODING": "latin-1"})
    assert done.returncode == 1 and "use a UTF-8 locale" in done.stderr
    if os.path.exists("/dev/full"):
        done = command(tmp_path, "sql", "SELECT 1", before=lambda: os.dup2(os.open("/dev/full", os.O_WRONLY), 1))
        assert done.returncode == 1 and "No space left" in done.stderr


def test_closing_waits_for_a_thread_that_is_opening_a_cursor(tmp_path, monkeypatch):
    """As a server's health check may be, when the server stops."""
    db = graphdb.connect(tmp_path / "a.duckdb")
    begun = threading.Event()
    opened = []
    new_cursor = file.new_cursor
    closer = threading.current_thread()

    def is_held_up_in_close():
        frame = sys._current_frames()[closer.ident]
        return frame.f_code.co_filename == file.__file__  # it stands at the lock that this thread holds

    def while_closing(connection):
        begun.set()
        wait_for(is_held_up_in_close, seconds=20)
        return new_cursor(connection)

    monkeypatch.setattr(file, "new_cursor", while_closing)
    thread = threading.Thread(target=lambda: opened.append(db.file.new_cursor()))
    thread.start()
    assert begun.wait(60)
    db.close()
    thread.join()
    assert len(opened) == 1


@pytest.mark.parametrize("in_own_session", [False, True])
def test_closing_stops_another_threads_query_and_frees_the_file(tmp_path, in_own_session):
    db = graphdb.connect(tmp_path / "a.duckdb")
    errors = []
    db.sql("CREATE TABLE kept AS SELECT 42 AS answer")
    cursors = []

    def query_for_ever():
        cursor = db.file.new_cursor() if in_own_session else db.cursor
        cursors.append(cursor)
        try:
            cursor.execute("SELECT count(*) FROM range(100_000_000_000) WHERE range % 7 = 1")
        except duckdb.Error as error:
            errors.append(error)

    thread = threading.Thread(target=query_for_ever, daemon=True)
    thread.start()
    wait_for(lambda: cursors and cursors[0].query_progress() >= 0)
    db.close()
    thread.join(60)
    assert len(errors) == 1
    assert "42" in command(tmp_path, "sql", "FROM kept", "--db", "a.duckdb").stdout
