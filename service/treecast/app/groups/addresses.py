"""Checking a group's addresses."""

import ipaddress

from treecast.errors import InvalidInputError
from treecast.v1.group_pb2 import Group

_Address = ipaddress.IPv4Address | ipaddress.IPv6Address

_LOCAL_CONTROL = ipaddress.ip_network("224.0.0.0/24")  # RFC 5771
_SOURCE_SPECIFIC = ipaddress.ip_network("232.0.0.0/8")  # RFC 4607
_IPV6_SCOPES = {0: "reserved", 1: "interface-local", 2: "link-local", 15: "reserved"}  # RFC 4291


def normalize(group: Group) -> None:
    """Put the addresses in their usual form, and warn of those that should not be routed."""
    address = _multicast(group.address, "address")
    group.address, addresses = str(address), [address]
    if group.source_address:
        group.source_address = _unicast(group.source_address, address.version, "source_address")
    if group.backup_source_address:
        field = "backup_source_address"
        group.backup_source_address = _unicast(group.backup_source_address, address.version, field)
        if not group.source_address:
            raise InvalidInputError(f"{field} needs a source_address for the first stream", field)
        if group.backup_source_address == group.source_address:
            message = f"{field} must be another address than source_address, or be left out"
            raise InvalidInputError(message, field)
    if group.backup_address:
        backup = _multicast(group.backup_address, "backup_address")
        if backup.version != address.version or backup == address:
            message = f"backup_address must be another IPv{address.version} address than {address}"
            raise InvalidInputError(message, "backup_address")
        group.backup_address = str(backup)
        addresses.append(backup)
    group.warnings[:] = filter(None, (_warning(one, group.source_address) for one in addresses))


def _warning(address: _Address, sender: str) -> str:
    if address.version == 4:
        scope = "link-local" if address in _LOCAL_CONTROL else None
        source_specific = address in _SOURCE_SPECIFIC
    else:
        scope = _IPV6_SCOPES.get(address.packed[1] & 0xF)
        source_specific = address.packed[1] >> 4 == 3 and address.packed[2:4] == b"\0\0"
    if scope:
        return f"the address {address} is {scope}, and not meant to be forwarded, but it will be"
    if source_specific and not sender:
        return (
            f"the address {address} is for source-specific multicast, but with no source_address "
            "the rules accept any sender"
        )
    return ""


def _unicast(text: str, version: int, field: str) -> str:
    sender = _parse(text, field)
    if sender.version != version or sender.is_multicast or sender.is_unspecified:
        raise InvalidInputError(f"{field} {sender} is not a unicast IPv{version} address", field)
    return str(sender)


def _multicast(text: str, field: str) -> _Address:
    if not (address := _parse(text, field)).is_multicast:
        message = f"{text!r} is not a multicast address (224.0.0.0/4 or ff00::/8)"
        raise InvalidInputError(message, field)
    return address


def _parse(text: str, field: str) -> _Address:
    try:
        if "%" in text:  # A zone is free text, which must not reach a rule.
            raise ValueError
        return ipaddress.ip_address(text)
    except ValueError:
        raise InvalidInputError(f"{field} {text!r} is not an IP address", field) from None
