"""The fields of a `Group` that users set. A new one in the proto needs no entry here."""

from treecast.v1.group_pb2 import Group, GroupRevision

_NOT_SETTINGS = (
    *("name", "topology", "etag", "create_time", "update_time", "warnings", "reconciling"),
    *("revision", "cost", "switch_group_id", "backup_switch_group_id"),
    *("unreachable", "unprotected", "shared_nodes"),
)

SETTINGS = tuple(one.name for one in Group.DESCRIPTOR.fields if one.name not in _NOT_SETTINGS)
"""All that UpdateGroup can change."""

REPEATED_IN_REVISIONS = frozenset(
    name
    for name in SETTINGS
    if name in GroupRevision.DESCRIPTOR.fields_by_name and name not in ("source", "receivers")
)
"""The settings that each revision has a copy of."""
