SELECT (100000 + oid)::UINTEGER AS oid, if(database_name = 'temp', 'pg_temp', schema_name) AS name, comment,
       current_database() AS database
FROM duckdb_schemas()
WHERE database_name = current_database()
   OR (database_name = 'temp' AND EXISTS (FROM duckdb_columns() WHERE database_name = 'temp' AND NOT internal))
ORDER BY 1
