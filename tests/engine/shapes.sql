-- Statements in which a procedure must act as a table macro does. One a line; its parameters follow `<-` as JSON.
-- The graph g has the edges a-b, b-c, b-d, c-d. The table t(n, v) holds (a, 1), (b, 2) and (z, 3).

-- Parameters
SELECT node FROM degree(?1) WHERE score > ?2 <- ["g", 1]
SELECT node FROM degree(?2) WHERE score > ?1 AND score < ?1::INT + 2 <- [1, "g"]
SELECT node FROM degree(?2) WHERE score > ? AND score < ?1 <- [3, "g", 1]
SELECT node FROM degree($1) WHERE score > ? <- ["g", 1]
SELECT node FROM degree('g') ORDER BY node LIMIT ?1 <- [2]
SELECT node FROM degree($from) WHERE score > $limit <- {"from": "g", "limit": 1}
SELECT $from AS a, length('x') AS b FROM degree('g') <- {"from": 1}
SELECT (?2 + ?1) AS a, ? AS b <- [1, 2, 3]
SELECT node AS a$b FROM degree('g')

-- Aliases, ordinality and samples
SELECT node FROM degree('g') WITH ORDINALITY
SELECT d.node FROM degree('g') WITH ORDINALITY d
SELECT d.b FROM degree('g') WITH ORDINALITY AS d(a, b), degree('g') WITH ORDINALITY e
SELECT d.node FROM d: degree('g') WITH ORDINALITY
SELECT d.node FROM range(2) WITH ORDINALITY r(i, o), degree('g') d
SELECT count(*) FROM degree('g'), degree('g')
SELECT count(*) FROM degree('g') AS 'x'
SELECT "where".node FROM degree('g') "where"
SELECT count(*) FROM t AS values, degree('g')
SELECT count(*) FROM t AS set, degree('g')
SELECT count(*) FROM "degree"('g') USING SAMPLE 2
SELECT count(*) FROM degree('g') TABLESAMPLE reservoir(2 ROWS), degree('g') e
SELECT node FROM degree('g') ORDER BY node FETCH FIRST 2 ROWS ONLY

-- VALUES
FROM VALUES (1), (2) v(n), degree('g')
FROM (VALUES (1), (2)) v(n), degree('g')
FROM t, VALUES (1, 2) v(a, b), degree('g') d
FROM VALUES ('a') v(node) JOIN degree('g') USING (node), degree('g') e
VALUES ((SELECT max(score) FROM degree('g'))), (1)
FROM (VALUES (clustering(1)), (clustering(2))) v(n), degree('g')
FROM VALUES (clustering(1)), (clustering(2)) v(n), degree('g')

-- Joins
FROM t JOIN t u ON t.v IS DISTINCT FROM u.v, degree('g')
FROM t JOIN t u ON t.v IS NOT DISTINCT FROM clustering(u.v), degree('g')
FROM t JOIN t u USING (n), degree('g')
FROM t JOIN BY (TYPE inner) degree('g') ON n = node
FROM t, LATERAL degree('g')
FROM t CROSS JOIN LATERAL (FROM degree('g') WHERE node = n)
FROM t ANTI JOIN degree('g') ON n = node
FROM t SEMI JOIN degree('g') ON n = node
FROM t ASOF JOIN degree('g') ON n = node AND v <= score
FROM degree('g') NATURAL JOIN degree('g') e
SELECT count(*) FROM degree('g') POSITIONAL JOIN t
FROM ((degree('g') d JOIN t ON n = node) FULL JOIN degree('g') e ON e.node = n)
FROM t JOIN (SELECT {'from': 1, 'set': {'a': 2}} AS s) u ON u.s.set.a = u.s.from + 1, degree('g')
FROM t JOIN t u ON u.v::TEXT::INT = extract(day FROM TIMESTAMP WITH TIME ZONE '2024-01-02 12:00:00+00'), degree('g')
FROM unnest([1, 2]) u(x), degree('g')

-- Pivots
PIVOT degree('g') ON node USING sum(score)
PIVOT_WIDER degree('g') ON node USING sum(score)
PIVOT_WIDER (FROM degree('g')) ON node USING sum(score)
UNPIVOT degree('g') d ON snapshot, node
PIVOT_LONGER degree('g') d ON snapshot, node INTO NAME k VALUE x
FROM (PIVOT degree('g') ON snapshot, clustering(score::INT) USING count(*))
FROM degree('g') PIVOT (sum(score) FOR node IN ('a', 'b')), degree('g') e
FROM degree('g') d UNPIVOT (x FOR k IN (snapshot, node))
WITH d AS (PIVOT_WIDER degree('g') ON node USING sum(score)) FROM d
FROM degree((PIVOT_WIDER (SELECT 'g' AS name, 'x' AS k) ON k IN ('x') USING min(name)) || '')

-- WITH
WITH time AS (SELECT 'g' AS name) FROM degree((SELECT name FROM time) || '')
WITH ordinality AS (SELECT 'g' AS name) FROM degree((SELECT name FROM ordinality) || '')
WITH "a b"(x) AS NOT MATERIALIZED (SELECT 'g') FROM "a b", degree('' || (FROM "A B"))
WITH s AS (SELECT 'g') FROM degree('' || (TABLE s))
WITH s AS (SELECT 'g') FROM degree('' || (FROM query_table('s')))
WITH s AS (SELECT 'x') FROM (WITH s AS (SELECT 'g') FROM s, degree('' || (FROM s))), s
WITH RECURSIVE r(i) AS (SELECT 1 UNION SELECT i + 1 FROM r, degree('g') WHERE i < score) FROM r
WITH RECURSIVE r(i, j) USING KEY (i) AS (SELECT 1, 1 UNION SELECT i, j + 1 FROM r, degree('g') WHERE j < score) FROM r

-- Queries within queries
FROM degree('g') UNION ALL BY NAME FROM degree('g')
(FROM degree('g')) EXCEPT (FROM degree('g') WHERE score = 2)
SELECT n FROM t WHERE EXISTS (FROM degree('g') WHERE node = n)
SELECT n FROM t WHERE v > ALL (SELECT score - 1 FROM degree('g'))
SELECT ARRAY(SELECT node FROM degree('g') ORDER BY node) AS a
SELECT [x FOR x IN (SELECT list(node ORDER BY node) FROM degree('g'))] AS a
SELECT trim((SELECT max(node) FROM degree('g'))) AS a
SELECT column_name, column_type FROM (DESCRIBE FROM degree('g'))
SELECT column_name, max FROM (SUMMARIZE FROM degree('g'))
SET VARIABLE x = (SELECT max(score) FROM degree('g')); SELECT getvariable('x')

-- Writes
DELETE FROM t USING degree('g') WHERE n = node
DELETE FROM t USING t u, degree('g') d WHERE t.n = d.node AND u.v = d.score
DELETE FROM t USING (FROM degree('g')) d WHERE n = node RETURNING n, clustering(v)
DELETE FROM t USING (degree('g') d JOIN t u ON u.n = d.node) WHERE t.n = d.node
WITH x AS (SELECT 1 AS low) DELETE FROM t USING degree('g'), x WHERE n = node AND score > low
WITH gone AS (DELETE FROM t USING degree('g') WHERE n = node RETURNING n) FROM gone
WITH x AS (SELECT 1) MERGE INTO t USING degree('g') ON n = node WHEN MATCHED THEN UPDATE SET v = score
MERGE INTO t USING degree('g') d ON n = node WHEN NOT MATCHED THEN INSERT VALUES (node, clustering(score::INT))
MERGE INTO t USING (SELECT node AS n FROM degree('g')) USING (n) WHEN MATCHED THEN DELETE
UPDATE t SET v = score FROM degree('g') WHERE n = node
WITH x AS (SELECT 1) UPDATE t SET v = (SELECT max(score) FROM degree('g')), n = clustering(v)
INSERT INTO t BY NAME SELECT node AS n FROM degree('g') RETURNING n, clustering(1)
INSERT INTO t (n) WITH d AS (FROM degree('g')) SELECT node FROM d
CREATE OR REPLACE TEMP TABLE u AS FROM degree('g') WITH NO DATA; FROM u

-- Blanks and comments. \u escapes stand for their characters.
\ufeffFROM degree('g')
\ufeff/* first */ SELECT node FROM degree('g')
SELECT 1;\ufeffFROM degree('g');\ufeff
FROM\u00a0degree\u200b(\u2060'g'\u3000)\u200e
SELECT node AS "a\ufeffb", '\u200b' AS c FROM degree('g')
FROM /* a /* nested */ one */ degree /* ( */ ('g' /* ) */)
SELECT /*+ hint */ node FROM /*+ hint */ degree('g')
SELECT node FROM degree('g') GROUP /* it */ BY node, clustering(length(node))
SELECT node FROM degree('g') ORDER -- so\u000a BY node, clustering(length(node))
