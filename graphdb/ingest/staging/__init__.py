"""Checks and types each input's rows into temporary tables. Nothing is stored yet, and no writer waits."""
