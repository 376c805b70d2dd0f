SELECT (100000 + table_oid)::UINTEGER AS relation, column_index::SMALLINT AS number, column_name AS name, data_type,
       is_nullable, coalesce(generation_expression, column_default) AS "default", is_generated, comment
FROM duckdb_columns()
WHERE NOT internal AND database_name IN (current_database(), 'temp') AND NOT starts_with(table_name, 'graphdb_scratch_')
ORDER BY 1, 2
