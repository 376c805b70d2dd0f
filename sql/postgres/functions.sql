-- PostgreSQL's catalog functions, as far as clients need them. refill.sql sets the variables.

CREATE MACRO lookup(variable, key) AS getvariable(variable)[key];
CREATE MACRO current_setting(name) AS lookup('settings', lower(name)), (name, missing_ok) AS lookup('settings', lower(name));
CREATE MACRO set_config(name, value, is_local) AS value::VARCHAR;
CREATE MACRO version() AS 'PostgreSQL ' || current_setting('server_version') || ', on DuckDB';
CREATE MACRO current_database() AS getvariable('database')::VARCHAR;
CREATE MACRO current_catalog() AS current_database();
CREATE MACRO current_schema() AS 'main';
CREATE MACRO current_schemas(with_implicit) AS if(with_implicit, ['pg_catalog', 'main'], ['main']);
CREATE MACRO current_user() AS current_setting('session_authorization')::VARCHAR;
CREATE MACRO current_role() AS current_user();
CREATE MACRO session_user() AS current_user();
CREATE MACRO pg_backend_pid() AS getvariable('process')::INTEGER;
CREATE MACRO pg_is_in_recovery() AS false;
CREATE MACRO pg_advisory_unlock_all() AS '';
CREATE MACRO pg_client_encoding() AS 'UTF8';
CREATE MACRO getdatabaseencoding() AS 'UTF8';
CREATE MACRO pg_encoding_to_char(encoding) AS 'UTF8';
CREATE MACRO pg_my_temp_schema() AS coalesce(lookup('schema_oids', 'pg_temp'), 0)::UINTEGER;
CREATE MACRO pg_is_other_temp_schema(id) AS false;

CREATE MACRO quote_ident(name) AS
    if(regexp_full_match(name, '[a-z_][a-z0-9_]*'), name, '"' || replace(name, '"', '""') || '"');
CREATE MACRO quote_literal(value) AS '''' || replace(value::VARCHAR, '''', '''''') || '''';
CREATE MACRO parse_ident(name) AS [
    if(part[1] = '"', replace(part[2:-2], '""', '"'), lower(part))
    FOR part IN regexp_extract_all(name, '("([^"]|"")*"|[^." ]+)')];
CREATE MACRO array_upper(items, dimension) AS if(dimension = 1, nullif(len(items), 0), NULL)::INTEGER;
CREATE MACRO array_lower(items, dimension) AS if(dimension = 1 AND len(items) > 0, 1, NULL);
CREATE MACRO _pg_expandarray(items) AS unnest(list_transform(items, lambda item, place: {x: item, n: place::INTEGER}));

CREATE MACRO to_regclass(name) AS
    coalesce(try_cast(name AS UINTEGER), lookup('relation_oids', lower(array_to_string(parse_ident(name::VARCHAR)[-2:], '.'))));
CREATE MACRO to_regtype(name) AS
    coalesce(try_cast(name AS UINTEGER), lookup('type_oids', lower(replace(name::VARCHAR, 'pg_catalog.', ''))));
CREATE MACRO to_regnamespace(name) AS coalesce(try_cast(name AS UINTEGER), lookup('schema_oids', parse_ident(name::VARCHAR)[1]));
CREATE MACRO name_of_regclass(id) AS coalesce(lookup('relation_names', id::UINTEGER), id::VARCHAR);
CREATE MACRO name_of_regtype(id) AS lookup('type_names', id::UINTEGER)::VARCHAR;
CREATE MACRO name_of_regnamespace(id) AS lookup('schema_names', id::UINTEGER)::VARCHAR;
CREATE MACRO format_type(id, modifier) AS
    if(modifier::INTEGER >= 4 AND id::UINTEGER IN (1700, 1231),
       printf('numeric(%d,%d)%s', (modifier::INTEGER - 4) >> 16, (modifier::INTEGER - 4) & 65535, if(id::UINTEGER = 1231, '[]', '')),
       name_of_regtype(id));

CREATE MACRO pg_table_is_visible(id) AS NOT list_contains(getvariable('hidden_relations')::UINTEGER[], id);
CREATE MACRO pg_type_is_visible(id) AS true;
CREATE MACRO pg_function_is_visible(id) AS true;
CREATE MACRO pg_collation_is_visible(id) AS true;
CREATE MACRO pg_relation_is_publishable(id) AS false;
CREATE MACRO allows(privilege) AS getvariable('may_write')::BOOLEAN OR regexp_matches(privilege, '(?i)select|usage|connect|execute');
CREATE MACRO has_table_privilege(object, privilege) AS allows(privilege), (who, object, privilege) AS allows(privilege);
CREATE MACRO has_any_column_privilege(object, privilege) AS allows(privilege), (who, object, privilege) AS allows(privilege);
CREATE MACRO has_schema_privilege(object, privilege) AS allows(privilege), (who, object, privilege) AS allows(privilege);
CREATE MACRO has_database_privilege(object, privilege) AS allows(privilege), (who, object, privilege) AS allows(privilege);
CREATE MACRO pg_has_role(role, privilege) AS true, (who, role, privilege) AS true;

CREATE MACRO col_description(id, number) AS lookup('comments', id || '.' || number)::VARCHAR;
CREATE MACRO obj_description(id) AS col_description(id, 0), (id, catalog) AS col_description(id, 0);
CREATE MACRO shobj_description(id, catalog) AS NULL::VARCHAR;
CREATE MACRO definition_of(id) AS lookup('definitions', id::UINTEGER)::VARCHAR;
CREATE MACRO pg_get_constraintdef(id) AS definition_of(id), (id, pretty) AS definition_of(id);
CREATE MACRO pg_get_viewdef(id) AS definition_of(to_regclass(id)), (id, pretty) AS definition_of(to_regclass(id));
CREATE MACRO pg_get_indexdef(id) AS definition_of(id),
    (id, place, pretty) AS if(place = 0, definition_of(id), (lookup('index_keys', id::UINTEGER)::VARCHAR[])[place]);
CREATE MACRO pg_get_expr(tree, id) AS tree::VARCHAR, (tree, id, pretty) AS tree::VARCHAR;
CREATE MACRO pg_get_userbyid(id) AS 'graphdb';
CREATE MACRO pg_get_function_arguments(id) AS lookup('function_arguments', id::UINTEGER)::VARCHAR;
CREATE MACRO pg_get_function_identity_arguments(id) AS pg_get_function_arguments(id);
CREATE MACRO pg_get_function_result(id) AS lookup('function_results', id::UINTEGER)::VARCHAR;

-- Of things that do not exist here, or that DuckDB does not measure.
CREATE MACRO pg_get_serial_sequence(relation, name) AS NULL::VARCHAR;
CREATE MACRO pg_get_partkeydef(id) AS NULL::VARCHAR;
CREATE MACRO pg_get_functiondef(id) AS NULL::VARCHAR;
CREATE MACRO pg_get_function_sqlbody(id) AS NULL::VARCHAR;
CREATE MACRO pg_get_statisticsobjdef_columns(id) AS NULL::VARCHAR;
CREATE MACRO pg_get_ruledef(id) AS NULL::VARCHAR, (id, pretty) AS NULL::VARCHAR;
CREATE MACRO pg_get_triggerdef(id) AS NULL::VARCHAR, (id, pretty) AS NULL::VARCHAR;
CREATE MACRO pg_table_size(id) AS NULL::BIGINT;
CREATE MACRO pg_relation_size(id) AS NULL::BIGINT;
CREATE MACRO pg_total_relation_size(id) AS NULL::BIGINT;
CREATE MACRO pg_database_size(id) AS NULL::BIGINT;
CREATE MACRO pg_size_pretty(size) AS format_bytes(size::BIGINT);
CREATE MACRO pg_tablespace_location(id) AS '';
CREATE MACRO pg_partition_ancestors(id) AS TABLE SELECT NULL::UINTEGER AS relid, 0 AS ordinality LIMIT 0;
CREATE MACRO pg_get_keywords() AS TABLE SELECT keyword_name AS word, upper(keyword_category[1]) AS catcode FROM duckdb_keywords();
