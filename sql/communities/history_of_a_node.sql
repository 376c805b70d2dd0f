-- Which communities has $node been in, and how did each come about?
SELECT m.snapshot, m.community, t.track, t.size, m.is_hub, min(e.event) AS event
FROM vis_community_events_members m
JOIN vis_community_events_tracks t USING (snapshot, community)
LEFT JOIN vis_community_events e USING (snapshot, community)
JOIN graphdb_snapshots s ON s.graph = 'vis' AND s.snapshot = m.snapshot
WHERE m.node = $node
GROUP BY m.snapshot, s.position, m.community, t.track, t.size, m.is_hub ORDER BY s.position, m.community
