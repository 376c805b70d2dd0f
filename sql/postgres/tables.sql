-- PostgreSQL's catalog tables, over the known_* tables, of which each connection has temporary ones of its own.
-- Clients are told that UINTEGER is oid, and that `letter` is "char".

CREATE TABLE system_relations AS
FROM (VALUES (1247::UINTEGER, 'pg_type'), (1249, 'pg_attribute'), (1255, 'pg_proc'), (1259, 'pg_class'), (1262, 'pg_database'),
             (2606, 'pg_constraint'), (2615, 'pg_namespace')) AS t(oid, name);
CREATE TABLE all_relations (oid UINTEGER, schema_oid UINTEGER, schema VARCHAR, name VARCHAR, kind VARCHAR, temporary BOOLEAN,
    size BIGINT, comment VARCHAR);
CREATE TABLE all_indexes (oid UINTEGER, relation UINTEGER, name VARCHAR, is_unique BOOLEAN, is_primary BOOLEAN,
    numbers SMALLINT[], expressions VARCHAR[], comment VARCHAR);

CREATE VIEW foreign_keys AS
SELECT c.oid, c.relation AS conrelid, r.oid AS confrelid, min(k.oid) + 1 AS conindid,
       any_value([k.numbers[list_position([lower(one) FOR one IN k.names], lower(wanted))]
                  FOR wanted IN c.referenced_column_names]) AS confkey
FROM known_constraints c
JOIN known_relations r ON r.schema_oid = c.schema_oid AND lower(r.name) = lower(c.referenced_table)
JOIN known_constraints k ON k.relation = r.oid AND k.kind IN ('p', 'u')
     AND lower(list_sort(k.names)::VARCHAR) = lower(list_sort(c.referenced_column_names)::VARCHAR)
GROUP BY 1, 2, 3;

CREATE VIEW pg_namespace AS
SELECT oid, name AS nspname, 10::UINTEGER AS nspowner, NULL::VARCHAR[] AS nspacl
FROM (SELECT oid, name FROM known_schemas UNION ALL VALUES (11::UINTEGER, 'pg_catalog'), (13000::UINTEGER, 'information_schema'));

CREATE VIEW pg_class AS
SELECT oid, name AS relname, schema_oid AS relnamespace, 0::UINTEGER AS reltype, 0::UINTEGER AS reloftype,
       10::UINTEGER AS relowner, (CASE kind WHEN 'r' THEN 2 WHEN 'i' THEN 403 ELSE 0 END)::UINTEGER AS relam,
       oid AS relfilenode, 0::UINTEGER AS reltablespace, 0 AS relpages, size::FLOAT AS reltuples, 0 AS relallvisible,
       0::UINTEGER AS reltoastrelid, oid IN (SELECT relation FROM all_indexes) AS relhasindex, false AS relisshared,
       if(temporary, 't', 'p')::letter AS relpersistence, kind::letter AS relkind,
       (SELECT count(*) FROM known_columns WHERE relation = r.oid)::SMALLINT AS relnatts,
       (SELECT count(*) FROM known_constraints c WHERE relation = r.oid AND c.kind = 'c')::SMALLINT AS relchecks,
       false AS relhasrules, oid IN (SELECT unnest([conrelid, confrelid]) FROM foreign_keys) AS relhastriggers,
       false AS relhassubclass, false AS relrowsecurity, false AS relforcerowsecurity, true AS relispopulated,
       'd'::letter AS relreplident, false AS relispartition, NULL::VARCHAR[] AS relacl, NULL::VARCHAR[] AS reloptions,
       NULL::VARCHAR AS relpartbound
FROM all_relations r;

CREATE VIEW pg_attribute AS
SELECT a.relation AS attrelid, a.name AS attname, a.type_oid AS atttypid, -1 AS attstattarget, t.size AS attlen,
       a.number AS attnum, (t.element <> 0)::INTEGER AS attndims, a.modifier AS atttypmod, false AS attbyval,
       'i'::letter AS attalign, 'p'::letter AS attstorage, ''::letter AS attcompression, NOT a.is_nullable AS attnotnull,
       a."default" IS NOT NULL AS atthasdef, false AS atthasmissing, ''::letter AS attidentity,
       if(a.is_generated, 's', '')::letter AS attgenerated, false AS attisdropped, true AS attislocal, 0 AS attinhcount,
       0::UINTEGER AS attcollation, NULL::VARCHAR[] AS attacl, NULL::VARCHAR[] AS attoptions, NULL::VARCHAR[] AS attfdwoptions
FROM (SELECT relation, number, name, type_oid, modifier, is_nullable, "default", is_generated FROM known_columns
      UNION ALL
      SELECT i.oid, list_position(i.numbers, c.number)::SMALLINT, c.name, c.type_oid, c.modifier, true, NULL, false
      FROM all_indexes i JOIN known_columns c ON c.relation = i.relation AND c.number IN i.numbers) a
JOIN known_types t ON t.oid = a.type_oid;

CREATE VIEW pg_attrdef AS
SELECT (3000000000 + row_number() OVER (ORDER BY relation, number))::UINTEGER AS oid, relation AS adrelid, number AS adnum,
       "default" AS adbin
FROM known_columns WHERE "default" IS NOT NULL;

CREATE VIEW pg_type AS
SELECT oid, name AS typname, 11::UINTEGER AS typnamespace, 10::UINTEGER AS typowner, size AS typlen, size IN (1, 2, 4, 8) AS typbyval,
       if(category = 'P', 'p', 'b')::letter AS typtype, category::letter AS typcategory, false AS typispreferred,
       true AS typisdefined, ','::letter AS typdelim, 0::UINTEGER AS typrelid, element AS typelem, array_oid AS typarray,
       if(element = 0, prefix || 'in', 'array_in') AS typinput, if(element = 0, prefix || 'out', 'array_out') AS typoutput,
       if(element = 0, prefix || 'recv', 'array_recv') AS typreceive, if(element = 0, prefix || 'send', 'array_send') AS typsend,
       'i'::letter AS typalign, 'p'::letter AS typstorage, false AS typnotnull, 0::UINTEGER AS typbasetype, -1 AS typtypmod,
       0 AS typndims, 0::UINTEGER AS typcollation, NULL::VARCHAR AS typdefaultbin, NULL::VARCHAR AS typdefault,
       NULL::VARCHAR[] AS typacl
FROM (SELECT *, regexp_replace(name, '^(date|time.*|interval|numeric|uuid|json.*|.*bit|record)$', '\1_') AS prefix FROM known_types);

CREATE VIEW pg_constraint AS
SELECT c.oid, c.name AS conname, c.schema_oid AS connamespace, c.kind::letter AS contype, false AS condeferrable,
       false AS condeferred, true AS convalidated, c.relation AS conrelid, 0::UINTEGER AS contypid,
       coalesce(f.conindid, if(c.kind IN ('p', 'u'), c.oid + 1, 0))::UINTEGER AS conindid, 0::UINTEGER AS conparentid,
       coalesce(f.confrelid, 0)::UINTEGER AS confrelid, if(c.kind = 'f', 'a', ' ')::letter AS confupdtype,
       if(c.kind = 'f', 'a', ' ')::letter AS confdeltype, if(c.kind = 'f', 's', ' ')::letter AS confmatchtype,
       true AS conislocal, 0 AS coninhcount, c.kind <> 'c' AS connoinherit, c.numbers AS conkey, f.confkey,
       if(c.kind = 'c', c.definition[7:], NULL) AS conbin
FROM known_constraints c LEFT JOIN foreign_keys f USING (oid);

CREATE VIEW pg_index AS
SELECT oid AS indexrelid, relation AS indrelid, len(numbers)::SMALLINT AS indnatts, len(numbers)::SMALLINT AS indnkeyatts,
       is_unique AS indisunique, false AS indnullsnotdistinct, is_primary AS indisprimary, false AS indisexclusion,
       true AS indimmediate, false AS indisclustered, true AS indisvalid, false AS indcheckxmin, true AS indisready,
       true AS indislive, false AS indisreplident, numbers AS indkey, [0::UINTEGER FOR n IN numbers] AS indcollation,
       [0::UINTEGER FOR n IN numbers] AS indclass, [0::SMALLINT FOR n IN numbers] AS indoption,
       if(0 IN numbers, array_to_string(expressions, ', '), NULL) AS indexprs, NULL::VARCHAR AS indpred
FROM all_indexes;

CREATE VIEW pg_proc AS
SELECT oid, name AS proname, getvariable('main_schema')::UINTEGER AS pronamespace, 10::UINTEGER AS proowner,
       13::UINTEGER AS prolang, 100::FLOAT AS procost, 1000::FLOAT AS prorows, 0::UINTEGER AS provariadic, 'f'::letter AS prokind,
       false AS prosecdef, false AS proleakproof, false AS proisstrict, true AS proretset, 's'::letter AS provolatile,
       'u'::letter AS proparallel, len(argument_types)::SMALLINT AS pronargs, defaults AS pronargdefaults,
       2249::UINTEGER AS prorettype, argument_types AS proargtypes, argument_types || column_types AS proallargtypes,
       (['i' FOR t IN argument_types] || ['t' FOR t IN column_types])::letter[] AS proargmodes, names AS proargnames,
       '' AS prosrc, NULL::VARCHAR AS probin, NULL::VARCHAR AS prosqlbody, NULL::VARCHAR[] AS proconfig, NULL::VARCHAR[] AS proacl
FROM known_procedures;

CREATE VIEW pg_description AS
SELECT objoid, classoid::UINTEGER AS classoid, objsubid::INTEGER AS objsubid, description
FROM (SELECT oid, 1259, 0, comment FROM all_relations
      UNION ALL SELECT relation, 1259, number, comment FROM known_columns
      UNION ALL SELECT oid, 2615, 0, comment FROM known_schemas
      UNION ALL SELECT oid, 1255, 0, summary FROM known_procedures) AS t(objoid, classoid, objsubid, description)
WHERE description IS NOT NULL;

CREATE VIEW pg_database AS
SELECT 16384::UINTEGER AS oid, current_database() AS datname, 10::UINTEGER AS datdba, 6 AS encoding, 'c'::letter AS datlocprovider,
       false AS datistemplate, true AS datallowconn, -1 AS datconnlimit, 1663::UINTEGER AS dattablespace, 'C' AS datcollate,
       'C' AS datctype, NULL::VARCHAR AS daticulocale, NULL::VARCHAR[] AS datacl;

CREATE VIEW pg_roles AS
SELECT DISTINCT ON (rolname) oid, rolname, false AS rolsuper, true AS rolinherit, false AS rolcreaterole, false AS rolcreatedb,
       oid <> 10 AS rolcanlogin, false AS rolreplication, -1 AS rolconnlimit, NULL::TIMESTAMPTZ AS rolvaliduntil,
       false AS rolbypassrls, NULL::VARCHAR[] AS rolconfig
FROM (SELECT 10::UINTEGER AS oid, 'graphdb' AS rolname UNION ALL SELECT 16385::UINTEGER, current_user()) ORDER BY oid;

CREATE VIEW pg_user AS
SELECT rolname AS usename, oid AS usesysid, false AS usecreatedb, false AS usesuper, false AS userepl FROM pg_roles;

CREATE VIEW pg_am AS
FROM (VALUES (2::UINTEGER, 'duckdb', 't'::letter), (403::UINTEGER, 'art', 'i'::letter)) AS t(oid, amname, amtype);
CREATE VIEW pg_language AS SELECT 13::UINTEGER AS oid, 'python' AS lanname, 10::UINTEGER AS lanowner, false AS lanispl;

CREATE VIEW pg_settings AS
SELECT one.key AS name, one.value AS setting, NULL::VARCHAR AS unit, 'Client' AS category, '' AS short_desc, 'user' AS context,
       'string' AS vartype, 'default' AS source, one.value AS boot_val, one.value AS reset_val
FROM (SELECT unnest(map_entries(getvariable('settings')::MAP(VARCHAR, VARCHAR))) AS one);

CREATE VIEW pg_tables AS
SELECT schema AS schemaname, name AS tablename, 'graphdb' AS tableowner, NULL::VARCHAR AS tablespace,
       oid IN (SELECT relation FROM all_indexes) AS hasindexes, false AS hasrules, false AS hastriggers, false AS rowsecurity
FROM known_relations WHERE kind = 'r';

CREATE VIEW pg_views AS
SELECT schema AS schemaname, name AS viewname, 'graphdb' AS viewowner, definition FROM known_relations WHERE kind = 'v';

CREATE VIEW pg_indexes AS
SELECT r.schema AS schemaname, r.name AS tablename, i.name AS indexname, NULL::VARCHAR AS tablespace, definition_of(i.oid) AS indexdef
FROM all_indexes i JOIN known_relations r ON r.oid = i.relation;

CREATE VIEW information_schema_schemata AS
SELECT current_database() AS catalog_name, nspname AS schema_name, 'graphdb' AS schema_owner FROM pg_namespace;

CREATE VIEW information_schema_tables AS
SELECT current_database() AS table_catalog, schema AS table_schema, name AS table_name,
       CASE WHEN kind = 'v' THEN 'VIEW' WHEN temporary THEN 'LOCAL TEMPORARY' ELSE 'BASE TABLE' END AS table_type,
       if(kind = 'r', 'YES', 'NO') AS is_insertable_into, 'NO' AS is_typed
FROM known_relations;

CREATE VIEW information_schema_views AS
SELECT current_database() AS table_catalog, schema AS table_schema, name AS table_name, definition AS view_definition,
       'NONE' AS check_option, 'NO' AS is_updatable, 'NO' AS is_insertable_into
FROM known_relations WHERE kind = 'v';

CREATE VIEW information_schema_columns AS
SELECT current_database() AS table_catalog, r.schema AS table_schema, r.name AS table_name, a.name AS column_name,
       a.number::INTEGER AS ordinal_position, a."default" AS column_default, if(a.is_nullable, 'YES', 'NO') AS is_nullable,
       if(t.element = 0, t.sql_name, 'ARRAY') AS data_type, NULL::INTEGER AS character_maximum_length,
       NULL::INTEGER AS character_octet_length,
       CASE WHEN a.modifier >= 4 THEN (a.modifier - 4) >> 16 WHEN t.name = 'float4' THEN 24 WHEN t.name = 'float8' THEN 53
            WHEN t.category = 'N' AND t.size > 0 THEN 8 * t.size END AS numeric_precision,
       CASE WHEN t.name = 'numeric' THEN 10 WHEN t.category = 'N' THEN 2 END AS numeric_precision_radix,
       CASE WHEN a.modifier >= 4 THEN (a.modifier - 4) & 65535 WHEN t.name IN ('int2', 'int4', 'int8') THEN 0 END AS numeric_scale,
       CASE WHEN t.name = 'date' THEN 0 WHEN t.category IN ('D', 'T') THEN 6 END AS datetime_precision,
       NULL::VARCHAR AS collation_name, NULL::VARCHAR AS domain_name, current_database() AS udt_catalog,
       'pg_catalog' AS udt_schema, t.name AS udt_name, 'NO' AS is_identity, if(a.is_generated, 'ALWAYS', 'NEVER') AS is_generated,
       if(r.kind = 'r', 'YES', 'NO') AS is_updatable
FROM known_columns a JOIN known_relations r ON r.oid = a.relation JOIN known_types t ON t.oid = a.type_oid;

CREATE VIEW information_schema_table_constraints AS
SELECT current_database() AS constraint_catalog, r.schema AS constraint_schema, c.name AS constraint_name,
       current_database() AS table_catalog, r.schema AS table_schema, r.name AS table_name,
       split_part(c.definition, ' (', 1) AS constraint_type, 'NO' AS is_deferrable, 'NO' AS initially_deferred
FROM known_constraints c JOIN known_relations r ON r.oid = c.relation;

CREATE VIEW information_schema_key_column_usage AS
SELECT current_database() AS constraint_catalog, r.schema AS constraint_schema, c.name AS constraint_name,
       current_database() AS table_catalog, r.schema AS table_schema, r.name AS table_name, unnest(c.names) AS column_name,
       generate_subscripts(c.names, 1)::INTEGER AS ordinal_position,
       if(c.kind = 'f', generate_subscripts(c.names, 1), NULL)::INTEGER AS position_in_unique_constraint
FROM known_constraints c JOIN known_relations r ON r.oid = c.relation WHERE c.kind <> 'c';

CREATE VIEW information_schema_routines AS
SELECT current_database() AS routine_catalog, 'main' AS routine_schema, name AS routine_name, name AS specific_name,
       'main' AS specific_schema, 'FUNCTION' AS routine_type, 'record' AS data_type, 'EXTERNAL' AS routine_body
FROM known_procedures;
