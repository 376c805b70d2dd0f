-- Who spreads most, and would their degree or core number have told you?
CALL influence('network');
SELECT node, i.score AS outbreak, i.stderr, d.score AS degree, k.score AS core
FROM network_influence i JOIN degree('network') d USING (node) JOIN kcore('network') k USING (node)
ORDER BY outbreak DESC LIMIT 5
