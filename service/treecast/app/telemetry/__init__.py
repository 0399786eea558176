"""Metrics, logs and the watch on the database."""
