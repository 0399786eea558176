"""Runs: computing a tree or a timeline, and keeping the record of it."""
