SELECT (100000 + oid)::UINTEGER AS oid, (100000 + schema_oid)::UINTEGER AS schema_oid,
       if(temporary, 'pg_temp', schema_name) AS schema, name, kind, temporary, comment, size, definition
FROM (SELECT table_oid AS oid, schema_oid, schema_name, database_name, table_name AS name, 'r' AS kind, temporary, comment,
             estimated_size AS size, NULL::VARCHAR AS definition
      FROM duckdb_tables()
      UNION ALL
      SELECT view_oid, schema_oid, schema_name, database_name, view_name, 'v', temporary, comment, 0,
             regexp_replace(sql, '(?s)^CREATE (TEMP )?VIEW ("[^"]*"|[^"])*? AS ', '')
      FROM duckdb_views() WHERE NOT internal)
WHERE database_name IN (current_database(), 'temp') AND NOT starts_with(name, 'graphdb_scratch_')
ORDER BY 1
