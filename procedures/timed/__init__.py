"""What follows from the order of records in time."""
