"""The DuckDB file: its connection, catalog, and the tables of graphs and results."""
