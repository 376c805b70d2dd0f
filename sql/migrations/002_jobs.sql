CREATE TABLE graphdb_jobs (
    job VARCHAR NOT NULL,
    cron VARCHAR NOT NULL,
    timezone VARCHAR NOT NULL,
    steps JSON NOT NULL,
    retries INTEGER NOT NULL,
    backoff DOUBLE NOT NULL,    -- seconds before the first retry; each later one waits twice as long
    paused BOOLEAN NOT NULL,
    next_run_at TIMESTAMP NOT NULL,
    failures INTEGER NOT NULL   -- failed attempts at the run that is now due
);

CREATE SEQUENCE graphdb_attempt_ids;

CREATE TABLE graphdb_job_attempts (
    attempt_id BIGINT NOT NULL,
    job VARCHAR NOT NULL,
    attempt INTEGER NOT NULL,   -- 1, and counting up through the retries
    started_at TIMESTAMP NOT NULL,
    finished_at TIMESTAMP,
    status VARCHAR NOT NULL,    -- running, succeeded, partial, failed, cancelled or interrupted
    error VARCHAR,
    log VARCHAR[]
);

CREATE TABLE graphdb_job_files (
    job VARCHAR NOT NULL,
    graph VARCHAR NOT NULL,
    path VARCHAR NOT NULL,
    stamp VARCHAR NOT NULL,     -- size and time of change
    status VARCHAR NOT NULL,    -- loaded or rejected
    error VARCHAR,
    seen_at TIMESTAMP NOT NULL
);
