-- Who matters most in the latest snapshot?
SELECT node, score FROM pagerank('payments', snapshot := 'latest') ORDER BY score DESC LIMIT 20
