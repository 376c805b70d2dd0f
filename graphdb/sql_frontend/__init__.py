"""The SQL front end: runs the procedure calls in a script, and gives DuckDB the rest as it was typed."""
