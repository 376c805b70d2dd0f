-- Who leads each snapshot?
CALL pagerank('karate'); CALL pagerank('authors');
SELECT snapshot, arg_max(node, score) AS leader, max(score) AS score
FROM (FROM karate_pagerank UNION ALL FROM authors_pagerank) GROUP BY snapshot ORDER BY snapshot
