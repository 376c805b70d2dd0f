"""What work is done in: an open file, and one caller's cursor, transaction and permissions on it."""
