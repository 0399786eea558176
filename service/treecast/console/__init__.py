"""`treecast console`: a page that shows the live network, served by a client of the API. Internal.

`web` speaks HTTP and `access` decides who may ask. `answers` gives each path its JSON, from a
`mirror` of the topology that follows the server. The scripts in `assets` draw it with the report's.
"""
