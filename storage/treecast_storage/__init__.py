"""Treecast's tables and the statements on them. Internal; only the stored data is a promise.

Payloads are opaque bytes here. The repository modules are plain functions of a connection, so
the caller decides what shares a transaction.
"""
