"""Keeps one Linux router's multicast routes equal to its state, as a client of the API.

All of this package is internal: `treecast agent` is its interface.
"""
