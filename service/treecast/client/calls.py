"""The client with all its calls."""

from treecast.client.groups import GroupCalls
from treecast.client.timelines import TimelineCalls


class Client(TimelineCalls, GroupCalls):
    """A connection to a Treecast server, which threads may share.

    A resource is named in full (`topologies/core`) or by its ID (`core`). Results are
    `treecast.v1` messages, and always whole, however large. Bad input raises the same errors as
    `treecast.solve` does; any other failure raises `treecast.ServiceError`.
    """
