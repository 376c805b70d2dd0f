-- Seconds after which an attempt fails; NULL for no limit.
ALTER TABLE graphdb_jobs ADD COLUMN timeout DOUBLE;

-- How much of the file is in the graph, so that one that grows is read on from there.
ALTER TABLE graphdb_job_files ADD COLUMN loaded_bytes BIGINT;
UPDATE graphdb_job_files SET loaded_bytes = try_cast(split_part(stamp, ' ', 1) AS BIGINT) WHERE status = 'loaded';

-- Whose code ran: 'native' or 'graph_tool'. NULL for runs of earlier formats.
ALTER TABLE graphdb_runs ADD COLUMN backend VARCHAR;
