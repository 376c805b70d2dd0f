CREATE TABLE graphdb_migrations (
    version INTEGER NOT NULL,
    name VARCHAR NOT NULL,
    applied_at TIMESTAMP NOT NULL
);

CREATE TABLE graphdb_graphs (
    graph VARCHAR NOT NULL,
    directed BOOLEAN NOT NULL,
    period VARCHAR,             -- day, week, month, quarter or year; NULL for a graph that is not cut by time
    settings JSON NOT NULL,     -- how the graph was built, so that later rows are treated alike
    created_at TIMESTAMP NOT NULL,
    updated_at TIMESTAMP NOT NULL
);

CREATE TABLE graphdb_snapshots (
    graph VARCHAR NOT NULL,
    snapshot VARCHAR NOT NULL,
    position INTEGER NOT NULL,  -- from 1
    starts_at TIMESTAMP,
    ends_at TIMESTAMP           -- exclusive
);

-- Nodes that belong to a snapshot without an edge in it, such as a year's sole authors.
CREATE TABLE graphdb_isolated_nodes (
    graph VARCHAR NOT NULL,
    snapshot VARCHAR NOT NULL,
    node VARCHAR NOT NULL
);

-- What each graph has taken in, so that the same content is not taken twice.
CREATE TABLE graphdb_sources (
    graph VARCHAR NOT NULL,
    source VARCHAR NOT NULL,
    digest VARCHAR NOT NULL,
    snapshot VARCHAR,
    rows_loaded BIGINT NOT NULL,
    loaded_at TIMESTAMP NOT NULL
);

CREATE SEQUENCE graphdb_run_ids;

CREATE TABLE graphdb_runs (
    run_id BIGINT NOT NULL,
    procedure VARCHAR NOT NULL,
    graph VARCHAR,              -- NULL where the input was a subquery
    arguments JSON NOT NULL,
    random_seed BIGINT NOT NULL,
    version VARCHAR NOT NULL,
    started_at TIMESTAMP NOT NULL,
    finished_at TIMESTAMP,
    status VARCHAR NOT NULL,    -- running, succeeded, failed, cancelled or interrupted
    error VARCHAR,
    tables VARCHAR[],
    input JSON,                 -- the columns that were read, and each snapshot's fingerprint
    input_changed BOOLEAN
);

-- Which run made each snapshot's rows of each result table.
CREATE TABLE graphdb_results (
    table_name VARCHAR NOT NULL,
    graph VARCHAR,
    procedure VARCHAR NOT NULL,
    part VARCHAR,               -- NULL for the main table
    snapshot VARCHAR NOT NULL,
    run_id BIGINT NOT NULL,
    fingerprint VARCHAR NOT NULL, -- of the snapshot and the arguments together
    checksum VARCHAR NOT NULL   -- of the rows as they were saved
);
