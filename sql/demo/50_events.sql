-- How did the communities change from one snapshot to the next?
CALL community_events('authors');
SELECT event, count(DISTINCT event_id) AS events FROM authors_community_events GROUP BY event ORDER BY events DESC, event
