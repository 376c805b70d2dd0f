"""Cliques, communities, and what becomes of them from snapshot to snapshot (Bóta 2014, chapters 2 and 3)."""
