"""Charts of a graph's saved results, for the report file and the console alike."""
