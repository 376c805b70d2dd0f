-- DuckDB gives constraints, and their indexes, no numbers of their own.
SELECT (2000000000 + 2 * row_number() OVER (ORDER BY table_oid, constraint_name, constraint_index))::UINTEGER AS oid,
       (100000 + table_oid)::UINTEGER AS relation, (100000 + schema_oid)::UINTEGER AS schema_oid, constraint_name AS name,
       lower(constraint_type[1]) AS kind, regexp_replace(constraint_text, '^([A-Z ]*[A-Z])\(', '\1 (') AS definition,
       [(place + 1)::SMALLINT FOR place IN constraint_column_indexes] AS numbers, constraint_column_names AS names,
       referenced_table, referenced_column_names
FROM duckdb_constraints()
WHERE constraint_type <> 'NOT NULL' AND database_name IN (current_database(), 'temp')
ORDER BY 1
