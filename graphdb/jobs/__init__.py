"""Scheduled jobs: their definitions, their steps, and when they run."""
