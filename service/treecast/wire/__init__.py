"""Conversion between the library's objects and `treecast.v1` messages. Loads no gRPC."""
