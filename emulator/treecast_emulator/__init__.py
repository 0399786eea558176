"""An emulated CONGEST network, and the protocols that run on it.

Public: the names in `fabric.__all__`, and `errors`. Every other module is internal.
"""
