"""What a column means: its role, and the SQL that reads its ids, amounts, times and attributes."""
