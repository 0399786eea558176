"""All the groups on one changing topology: repair, admission and protection. Internal.

All of it is the planner's central work, in memory. It knows nothing of protobuf or SQL.
"""
