"""From files and objects to tables: read, type and check the rows, then store them in one transaction."""
