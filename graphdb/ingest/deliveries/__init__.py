"""Compares arriving rows with stored ones: keys, content that comes again, and files that have grown."""
