"""A score for every node, and the statistics of a whole graph."""
