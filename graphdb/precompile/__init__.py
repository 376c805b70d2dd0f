"""Compiles every kernel ahead of its first use, by running the procedures on small graphs in memory."""
