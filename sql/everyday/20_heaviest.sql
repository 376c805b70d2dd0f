-- Which are the heaviest edges?
SELECT snapshot, source, target, weight FROM payments_edges ORDER BY weight DESC, source, target LIMIT 200
