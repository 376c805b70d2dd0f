SELECT (100000 + index_oid)::UINTEGER AS oid, (100000 + table_oid)::UINTEGER AS relation, index_name AS name, is_unique,
       try_cast(expressions AS VARCHAR[]) AS expressions, comment
FROM duckdb_indexes()
WHERE database_name IN (current_database(), 'temp')
ORDER BY 1
