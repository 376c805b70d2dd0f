import networkx as nx
import pytest

import graphdb
from serving import Server


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("postgres")
    with graphdb.connect(folder / "graphdb.duckdb") as db:  # a server does not allow this function
        db.sql("CREATE TABLE extremes AS FROM test_all_types()")
    with Server(folder, "--postgres-port", 0, "--workers", 1) as running:
        running.db.ingest(nx.karate_club_graph(), graph="karate")
        running.db.sql(
            """CREATE TABLE banks (id INTEGER PRIMARY KEY, name VARCHAR NOT NULL DEFAULT 'none', fee DECIMAL(9, 2));
               CREATE TABLE accounts (id BIGINT PRIMARY KEY, bank INTEGER REFERENCES banks (id), opened DATE);
               CREATE INDEX by_opening ON accounts (opened);
               CREATE VIEW cheap AS FROM banks WHERE fee < 1;
               COMMENT ON TABLE banks IS 'Where accounts are held';
               INSERT INTO banks VALUES (1, 'North', 0.5), (2, 'South', 1.25)"""
        )
        (running.folder / "secret.csv").write_text("a\nclassified\n")
        yield running
    assert "Traceback" not in running.log.read_text()


@pytest.fixture
def pg(server):
    """A psycopg connection in autocommit, with an empty table `t` of one column `n`."""
    with server.psycopg() as connection:
        connection.execute("CREATE OR REPLACE TABLE t (n INTEGER PRIMARY KEY)")
        yield connection
