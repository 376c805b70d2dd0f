-- Runs in the side catalog whenever a connection's known_* tables have changed.

CREATE OR REPLACE TEMP TABLE all_indexes AS
SELECT (c.oid + 1)::UINTEGER AS oid, c.relation, c.name, true AS is_unique, c.kind = 'p' AS is_primary, c.numbers,
       c.names AS expressions, NULL::VARCHAR AS comment
FROM known_constraints c WHERE c.kind IN ('p', 'u')
UNION ALL
SELECT i.oid, i.relation, i.name, i.is_unique, false,
       list(coalesce(a.number, 0::SMALLINT) ORDER BY i.place), list(coalesce(a.name, i.expression) ORDER BY i.place), i.comment
FROM (SELECT *, unnest(expressions) AS expression, generate_subscripts(expressions, 1) AS place FROM known_indexes) i
LEFT JOIN known_columns a ON a.relation = i.relation AND lower(a.name) = lower(trim(i.expression, '"'))
GROUP BY ALL;

CREATE OR REPLACE TEMP TABLE all_relations AS
SELECT oid, schema_oid, schema, name, kind, temporary, size, comment FROM known_relations
UNION ALL
SELECT i.oid, r.schema_oid, r.schema, i.name, 'i', r.temporary, 0, i.comment
FROM all_indexes i JOIN known_relations r ON r.oid = i.relation;

-- The functions look these up. Subqueries would not work wherever a function may stand.
SET VARIABLE database = (SELECT any_value(database) FROM known_schemas);
SET VARIABLE main_schema = (SELECT oid FROM known_schemas WHERE name = 'main');
SET VARIABLE schema_oids = (SELECT map(list(nspname), list(oid)) FROM pg_namespace);
SET VARIABLE schema_names = (SELECT map(list(oid), list(nspname)) FROM pg_namespace);
SET VARIABLE hidden_relations = (SELECT coalesce(list(oid), []) FROM all_relations WHERE schema NOT IN ('main', 'pg_temp'));
SET VARIABLE relation_names = (
    SELECT map(list(oid), list(if(schema IN ('main', 'pg_temp'), '', quote_ident(schema) || '.') || quote_ident(name)))
    FROM all_relations);
SET VARIABLE relation_oids = (
    SELECT map(list(name), list(oid)) FROM (
        SELECT lower(name) AS name, max_by(oid, temporary) AS oid FROM (
            SELECT oid, temporary, schema || '.' || name AS name FROM all_relations
            UNION ALL SELECT oid, temporary, name FROM all_relations WHERE schema IN ('main', 'pg_temp')
            UNION ALL SELECT oid, false, unnest([name, 'pg_catalog.' || name]) FROM system_relations)
        GROUP BY 1));
SET VARIABLE comments = (SELECT map(list(objoid || '.' || objsubid), list(description)) FROM pg_description);
SET VARIABLE definitions = (
    SELECT map(list(oid), list(definition)) FROM (
        SELECT oid, definition FROM known_constraints
        UNION ALL SELECT oid, definition FROM known_relations WHERE kind = 'v'
        UNION ALL SELECT i.oid, printf('CREATE %sINDEX %s ON %s.%s USING art (%s)', if(i.is_unique, 'UNIQUE ', ''),
                                       quote_ident(i.name), quote_ident(r.schema), quote_ident(r.name),
                                       array_to_string(i.expressions, ', '))
                  FROM all_indexes i JOIN known_relations r ON r.oid = i.relation));
SET VARIABLE index_keys = (SELECT map(list(oid), list(expressions)) FROM all_indexes);
SET VARIABLE type_names = (SELECT map(list(oid), list(sql_name)) FROM known_types);
SET VARIABLE type_oids = (SELECT map(list(name), list(oid)) FROM (
    SELECT DISTINCT oid, unnest([name, sql_name]) AS name FROM known_types));
SET VARIABLE function_arguments = (SELECT map(list(oid), list(arguments)) FROM known_procedures);
SET VARIABLE function_results = (SELECT map(list(oid), list(result)) FROM known_procedures);
