"""Stored topologies: reading them, and turning changes into patches."""
