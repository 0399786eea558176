"""Routes to and from their messages."""

from treecast.dataplane.routes import Addresses, Route
from treecast.v1 import route_pb2 as pb


def encode_route(node: str, route: Route) -> pb.Route:
    """The message for one router's route."""
    return pb.Route(
        node=node,
        address=route.addresses.address,
        source_address=route.addresses.source_address,
        in_interface=route.in_interface,
        out_interfaces=sorted(route.out_interfaces),
    )


def decode_route(message: pb.Route) -> Route:
    """The route in a message, without its router."""
    addresses = Addresses(message.address, message.source_address)
    return Route(addresses, message.in_interface, frozenset(message.out_interfaces))
