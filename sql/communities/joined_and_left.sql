-- Who joined, who stayed and who left in the event $event?
WITH sides AS (
    SELECT previous_snapshot AS snapshot, previous_community AS community, false AS later
    FROM vis_community_events WHERE event_id = $event
    UNION
    SELECT snapshot, community, true FROM vis_community_events WHERE event_id = $event
)
SELECT CASE WHEN bool_and(later) THEN 'joined' WHEN bool_or(later) THEN 'stayed' ELSE 'left' END AS change, node
FROM sides JOIN vis_community_events_members USING (snapshot, community)
GROUP BY node ORDER BY ALL
