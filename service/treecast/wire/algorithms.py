"""The protocol registry as a message."""

from treecast.v1 import tree_service_pb2
from treecast_emulator.registry import PROTOCOLS


def list_algorithms() -> tree_service_pb2.ListAlgorithmsResponse:
    response = tree_service_pb2.ListAlgorithmsResponse()
    fields = [field.name for field in tree_service_pb2.Algorithm.DESCRIPTOR.fields]
    for protocol in PROTOCOLS.values():
        response.algorithms.add(**{field: getattr(protocol, field) for field in fields})
    return response
