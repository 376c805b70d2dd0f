-- What becomes of a community, by its size?
SELECT (2 ** floor(log2(size)))::INT AS size_from, event, count(*) AS communities
FROM (SELECT DISTINCT previous_snapshot AS snapshot, previous_community AS community, event FROM vis_community_events)
JOIN vis_community_events_tracks USING (snapshot, community)
GROUP BY ALL ORDER BY size_from, communities DESC, event
