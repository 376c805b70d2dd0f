"""Procedures on documents."""
