-- Attribute values as their files wrote them, where the stored value is written otherwise: 1.10 for 1.1, NA for NULL.
-- They come back if the column has to become text.
CREATE TABLE graphdb_written_values (
    graph VARCHAR NOT NULL,
    kind VARCHAR NOT NULL,      -- records or nodes
    column_name VARCHAR NOT NULL,
    row_key UBIGINT NOT NULL,   -- from the MD5 of the node, or of the record's ends, time and weight
    value VARCHAR,              -- the stored value, as text
    written VARCHAR NOT NULL
);

-- For the rows that a graph or a result table held at this upgrade: their checksum, and the one of earlier formats.
CREATE TABLE graphdb_former_checksums (
    owner VARCHAR NOT NULL,
    checksum VARCHAR NOT NULL,
    former VARCHAR NOT NULL
);

-- The files that jobs have exported. A job may write over its own, even where a graph was read from them.
CREATE TABLE graphdb_job_outputs (
    job VARCHAR NOT NULL,
    path VARCHAR NOT NULL,
    digest VARCHAR,             -- SHA-256 of the bytes; NULL while it is written, and for a file of an earlier format
    written_at TIMESTAMP,       -- NULL while it is written
    rows_written BIGINT         -- NULL for a graph's export, and where it is not known
);

-- Earlier formats name these files only in the attempts' logs. A graph in CSV or Parquet has a second file for its nodes.
INSERT INTO graphdb_job_outputs (job, path, written_at)
WITH lines AS (
    SELECT job, finished_at, unnest(log) AS line FROM graphdb_job_attempts WHERE finished_at IS NOT NULL
), paths AS (
    SELECT job, finished_at, regexp_extract(line, '(?s)^Wrote (?:[0-9,]+ rows? to )?(/.*)\.$', 1) AS path
    FROM lines WHERE NOT ends_with(line, ', and checked that all of it can be read.')
    UNION ALL
    SELECT job, finished_at, regexp_replace(line, '(?is)^Wrote (/.*)(\.csv|\.parquet)\.$', '\1_nodes\2')
    FROM lines
)
SELECT job, path, max(finished_at) FROM paths WHERE starts_with(path, '/') GROUP BY job, path;
