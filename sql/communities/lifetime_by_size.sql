-- Do communities that start larger last longer? Those alive in the last snapshot count with their age so far.
SELECT (2 ** floor(log2(first_size)))::INT AS size_from, count(*) AS tracks, avg(lifetime) AS mean_lifetime
FROM (SELECT track, arg_min(size, age) AS first_size, max(age) AS lifetime FROM vis_community_events_tracks GROUP BY track)
GROUP BY ALL ORDER BY size_from
