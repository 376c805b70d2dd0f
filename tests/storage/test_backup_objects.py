"""A backup has every kind of object, and no log of another file is replayed on it."""

import itertools
import shutil
from pathlib import Path

import duckdb
import pytest

import graphdb
from graphdb import GraphDBError
from graphdb.storage import backup
from helpers import column

EVERY_KIND = """
CREATE SCHEMA a; CREATE SCHEMA a.b; CREATE SCHEMA b; CREATE SCHEMA unused;
CREATE TYPE mood AS ENUM ('calm', 'cross'); CREATE TYPE pair AS STRUCT(m mood); CREATE TYPE money AS DECIMAL(9, 2);
CREATE SEQUENCE ids START 5 INCREMENT 2; CREATE SEQUENCE a.counter;
CREATE MACRO plus(x, y := 1) AS x + y; CREATE MACRO a.b.rows_of(x) AS TABLE SELECT x;
CREATE TABLE t (id INT PRIMARY KEY DEFAULT nextval('ids'), m mood DEFAULT 'calm', p pair, fee money CHECK (fee > 0),
                next AS (plus(id)), name TEXT COLLATE nocase UNIQUE, made TIMESTAMP DEFAULT now(), tags TEXT[] DEFAULT []);
CREATE TABLE audit (id INT); ALTER TABLE audit ADD COLUMN fired BOOL DEFAULT true; ALTER TABLE audit ADD PRIMARY KEY (id);
CREATE TABLE a.b."same name" (n INT DEFAULT nextval('a.counter')); CREATE TABLE b."same name" (word TEXT);
CREATE INDEX by_fee ON t (fee); CREATE VIEW ids_only (k) AS SELECT id FROM t;
CREATE TABLE gone (n INT); CREATE VIEW broken AS FROM gone; DROP TABLE gone;
COMMENT ON TABLE t IS 'table'; COMMENT ON COLUMN t.id IS 'column'; COMMENT ON VIEW ids_only IS 'view';
COMMENT ON COLUMN ids_only.k IS 'of a view'; COMMENT ON INDEX by_fee IS 'index'; COMMENT ON SEQUENCE ids IS 'sequence';
COMMENT ON TYPE mood IS 'type'; COMMENT ON MACRO plus IS 'macro';
CREATE TRIGGER audited AFTER INSERT ON t REFERENCING NEW TABLE AS added FOR EACH STATEMENT
    INSERT INTO audit (id) SELECT id FROM added;
CREATE TRIGGER "by full name" AFTER INSERT ON a.b."same name" FOR EACH STATEMENT
    INSERT INTO {database}.b."same name" VALUES ('fired');
INSERT INTO t (name) VALUES ('ann'), ('bob'); INSERT INTO a.b."same name" DEFAULT VALUES
"""
KEYS = "CREATE TABLE a.b.parent (id INT PRIMARY KEY); CREATE TABLE a.b.child (id INT REFERENCES a.b.parent (id))"


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rows_in(path):
    with graphdb.connect(path) as db:
        return column(db, "SELECT n FROM t ORDER BY n")


@pytest.mark.parametrize("has_foreign_keys", [False, True])
def test_every_kind_of_object_comes_back(door, tmp_path, has_foreign_keys):
    (database,) = column(door, "SELECT current_database()")
    door.sql(EVERY_KIND.format(database=database))
    try:
        if has_foreign_keys:
            door.sql(KEYS)
        door.backup(tmp_path / "backup.duckdb")
    finally:  # other tests use the same server
        door.sql(
            """DROP SCHEMA a CASCADE; DROP SCHEMA b CASCADE; DROP SCHEMA unused; DROP VIEW broken; DROP VIEW ids_only;
               DROP TABLE t; DROP TABLE audit; DROP TYPE pair; DROP TYPE mood; DROP TYPE money; DROP SEQUENCE ids;
               DROP MACRO plus"""
        )
    Path("restored").mkdir()
    with graphdb.connect(graphdb.restore("backup.duckdb", f"restored/{database}.duckdb").path) as db:
        assert column(db, "SELECT id FROM audit ORDER BY 1") == [5, 7]
        db.sql("""INSERT INTO t (name) VALUES ('cy'); INSERT INTO a.b."same name" DEFAULT VALUES""")
        assert column(db, "SELECT id FROM audit ORDER BY 1") == [5, 7, 9]
        assert column(db, 'FROM a.b."same name" ORDER BY 1') == [1, 2]
        assert column(db, 'FROM b."same name"') == ["fired", "fired"]
        assert column(db, "SELECT next FROM t WHERE name = 'CY'") == [10]
        assert column(db, "SELECT comment FROM duckdb_columns() WHERE table_name = 'ids_only'") == ["of a view"]
        with pytest.raises(GraphDBError, match="CHECK"):
            db.sql("INSERT INTO t (fee) VALUES (-1)")


@pytest.mark.parametrize("path", [":memory:", "two.dots.duckdb", "main.duckdb", "no ending"])
def test_the_name_of_the_database_does_not_matter(path):
    with graphdb.connect(path) as db:
        db.sql("CREATE TABLE t (n INT); CREATE TABLE u (n INT); INSERT INTO t VALUES (1)")
        db.sql("CREATE TRIGGER tidy AFTER INSERT ON u FOR EACH STATEMENT DELETE FROM t")
        db.backup("backup.duckdb")
    assert rows_in("backup.duckdb") == [1]


def test_a_view_of_a_file_is_copied_with_its_comments():
    Path("rows.csv").write_text("n\n1\n")
    with graphdb.connect("db.duckdb") as db:
        db.sql("CREATE VIEW t AS FROM 'rows.csv'; COMMENT ON COLUMN t.n IS 'a number'")
        db.backup("backup.duckdb")
    assert rows_in("backup.duckdb") == [1]


def test_a_default_that_names_its_database_gets_a_sentence():
    with graphdb.connect("db.duckdb") as db:
        db.sql(
            "CREATE SEQUENCE ids; CREATE TABLE t (n INT DEFAULT nextval('db.main.ids')); INSERT INTO t DEFAULT VALUES"
        )
        with pytest.raises(GraphDBError, match=r"cannot copy the column t\.n, since its default names the database"):
            db.backup("backup.duckdb")


def test_a_backup_names_what_it_lacks(monkeypatch):
    monkeypatch.setattr(backup, "trigger_statements", lambda _: ["CREATE TRIGGER"])
    with graphdb.connect("db.duckdb") as db:
        db.sql("CREATE TABLE t (n INT); CREATE TABLE u (n INT)")
        db.sql("CREATE TRIGGER tidy AFTER INSERT ON u FOR EACH STATEMENT DELETE FROM t")
        with pytest.raises(GraphDBError, match=r"lacks the trigger u.tidy \(Parser Error"):
            db.backup("backup.duckdb")
    assert not Path("backup.duckdb").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("inner", "outer"), [*itertools.permutations(["b", "C", "_c", "a.d", "a.z.a", "Z.a", "_y.a"], 2)]
)
def test_a_type_inside_another_never_shuts_the_database_down(inner, outer):
    types = f"""CREATE SCHEMA a; CREATE SCHEMA Z; CREATE SCHEMA _y; CREATE SCHEMA a.z;
                CREATE TYPE {inner} AS ENUM ('x'); CREATE TYPE {outer} AS STRUCT(kind {inner})"""
    with duckdb.connect() as plain:
        plain.execute(f"{types}; ATTACH ':memory:' AS other")
        try:
            plain.execute("COPY FROM DATABASE memory TO other")
            can_be_copied = True
        except duckdb.InternalException:
            can_be_copied = False
    with graphdb.connect(":memory:") as db:
        db.sql(types)
        if can_be_copied:
            db.backup("backup.duckdb")
        else:
            with pytest.raises(GraphDBError, match=f"cannot copy the type {outer}, since it uses the type {inner},"):
                db.backup("backup.duckdb")
        assert column(db, "SELECT 1") == [1]


@pytest.fixture
def killed():
    """Leaves `db.duckdb` as a kill late in a checkpoint does, with row 3 in the second log alone, and an older backup."""
    with graphdb.connect("first.duckdb") as db:
        db.sql("CREATE TABLE t AS SELECT 1 AS n")
        db.backup("backup.duckdb")
    with duckdb.connect("first.duckdb") as plain, pytest.raises(duckdb.Error, match="aborted"):
        plain.execute("INSERT INTO t VALUES (2); SET debug_checkpoint_abort = 'before_truncate'; CHECKPOINT")
    shutil.copy("first.duckdb", "db.duckdb")
    Path("first.duckdb.wal").rename("db.duckdb.wal")
    with duckdb.connect("first.duckdb") as plain:
        plain.execute("INSERT INTO t VALUES (3)")
        shutil.copy("first.duckdb.wal", "db.duckdb.wal.checkpoint")


def test_a_file_that_was_copied_by_hand_brings_all_its_logs(killed):
    graphdb.restore("db.duckdb", "new.duckdb")
    assert not [*Path().glob("new.duckdb.wal*")]
    assert rows_in("new.duckdb") == [1, 2, 3]


@pytest.mark.parametrize("is_damaged", [False, True])
def test_no_log_of_the_replaced_database_stays(killed, is_damaged):
    shutil.copy("db.duckdb.wal", "db.duckdb.wal.recovery")
    whole = Path("db.duckdb").read_bytes()
    if is_damaged:
        Path("db.duckdb").write_bytes(b"damage" * 9000)
    kept = graphdb.restore("backup.duckdb", "db.duckdb", replace=True).replaced
    assert not [*Path().glob("db.duckdb.wal*")]
    assert rows_in("db.duckdb") == [1]
    if is_damaged:
        Path(kept).write_bytes(whole)
    assert rows_in(kept) == [1, 2, 3]


@pytest.mark.parametrize("ending", [".wal", ".wal.checkpoint", ".wal.recovery"])
def test_nothing_new_is_put_beside_a_stray_log(ending):
    Path(f"new.duckdb{ending}").write_bytes(b"log")
    with graphdb.connect("db.duckdb") as db:
        db.backup("backup.duckdb")
        with pytest.raises(GraphDBError, match="another database's log"):
            db.backup("new.duckdb")
    with pytest.raises(GraphDBError, match=f"{ending} exists and stays"):
        graphdb.restore("backup.duckdb", "new.duckdb")
