"""Cascades of risk, and learning edge probabilities from outcomes (Bóta 2014, chapter 4)."""
