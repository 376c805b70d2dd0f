"""Changes the graph's tables, inside the ingest's one transaction."""
