-- How many events of each kind did each period see?
SELECT e.snapshot, event, count(DISTINCT event_id) AS events
FROM vis_community_events e JOIN graphdb_snapshots s ON s.graph = 'vis' AND s.snapshot = e.snapshot
GROUP BY e.snapshot, s.position, event ORDER BY s.position, events DESC, event
