"""The policy file: what each address range gets, and what OpenFlow does not say of the switches."""

import codecs
import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from ipaddress import IPv4Network, IPv6Network, ip_network
from pathlib import Path
from typing import Any, NamedTuple

from treecast.client.group_requests import PROTECTIONS
from treecast.controller.addresses import Address, PortName
from treecast.errors import InvalidInputError
from treecast.options import MAX_BANDWIDTH_MBPS
from treecast_emulator.registry import PROTOCOLS

ALL_VLANS = frozenset(range(4095))
"""With 0, which stands for untagged packets."""

_MAX_BYTES = 1 << 20
_SECTIONS = ("ranges", "switches", "vlans", "trunks", "bonds", "routers")
_PORT_LISTS = ("senders", "receivers")
_INTERFACE_CHARACTERS = 15  # OpenFlow cuts a port's name there.


def _whole(least: int, most: int) -> tuple[str, Callable[[Any], bool]]:
    return f"a whole number from {least} to {most}", lambda v: type(v) is int and least <= v <= most


def _one_of(*names: str) -> tuple[str, Callable[[Any], bool]]:
    return f"one of {', '.join(names)}", lambda value: value in names


_SETTINGS: dict[str, tuple[str, Callable[[Any], bool]]] = {
    "algorithm": _one_of(*PROTOCOLS),
    "bandwidth_mbps": (
        f"a number from 0 to {MAX_BANDWIDTH_MBPS:,}",
        lambda v: type(v) in (int, float) and 0 <= v <= MAX_BANDWIDTH_MBPS,
    ),
    "priority": _whole(-(2**31), 2**31 - 1),
    "protection": _one_of(*PROTECTIONS),
    "backup_vlan": _whole(1, 4094),
}


@dataclass(frozen=True)
class Treatment:
    """What a group is made with. An empty or zero field leaves the choice to the server."""

    algorithm: str = ""
    bandwidth_mbps: float = 0
    priority: int = 0
    protection: str = "none"
    backup_vlan: int = 0


class Range(NamedTuple):
    """What the policy says of some addresses. `None` lets every port send, or join."""

    treatment: Treatment = Treatment()
    senders: frozenset[PortName] | None = None
    receivers: frozenset[PortName] | None = None


_NO_RANGE = Range()


@dataclass(frozen=True)
class Policy:
    """A policy file's sections."""

    ranges: Mapping[IPv4Network | IPv6Network, Range] = field(default_factory=dict)
    switches: Mapping[int, str] = field(default_factory=dict)
    """A stored topology's node for a datapath ID."""
    vlans: Mapping[PortName, int] = field(default_factory=dict)
    """The VLAN of each access port."""
    trunks: Mapping[PortName, frozenset[int]] = field(default_factory=dict)
    """The tags that a port may carry."""
    bonds: Mapping[PortName, str] = field(default_factory=dict)
    """The bond that a port is a member of."""
    routers: frozenset[PortName] | None = None
    """`None` if router ports are to be learnt."""

    def range_of(self, group: Address) -> Range:
        """The narrowest range that holds the address."""
        holding = [network for network in self.ranges if group in network]
        return self.ranges[max(holding, key=lambda one: one.prefixlen)] if holding else _NO_RANGE

    def treatment(self, group: Address) -> Treatment:
        """What the groups on an address are made with."""
        return self.range_of(group).treatment

    @cached_property
    def port_names(self) -> frozenset[PortName]:
        """Every port that some section names."""
        lists = [ports for one in self.ranges.values() for ports in (one.senders, one.receivers)]
        named = frozenset((*self.vlans, *self.trunks, *self.bonds))
        return named.union(*filter(None, (*lists, self.routers)))


def read_policy(path: str) -> Policy:
    """Read a policy file. Any mistake in it raises `InvalidInputError`."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
        if len(content) > _MAX_BYTES:
            raise ValueError("a policy may take 1 MiB")
        wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return _policy(tomllib.loads(content.decode("utf-16" if wide else "utf-8-sig")))
    except OSError as error:
        raise InvalidInputError(f"cannot read {path}: {error.strerror}", "policy") from None
    except UnicodeDecodeError:
        raise InvalidInputError(f"{path} is not text in UTF-8", "policy") from None
    except tomllib.TOMLDecodeError as error:
        raise InvalidInputError(f"{path} is not TOML: {error}", "policy") from None
    except (ValueError, RecursionError) as error:
        raise InvalidInputError(f"{path}: {error}", "policy") from None


def _policy(document: dict[str, Any]) -> Policy:
    for name, table in document.items():
        if name not in _SECTIONS or not isinstance(table, dict):
            sections = ", ".join(f"[{section}]" for section in _SECTIONS[1:])
            raise ValueError(f'{name!r} is neither [ranges."ADDRESS/LENGTH"] nor one of {sections}')
    ranges = {}
    for text, settings in document.get("ranges", {}).items():
        network = _network(text)
        if network in ranges:
            raise ValueError(f"the range {network} is given twice")
        ranges[network] = _range(text, settings)
    return Policy(
        ranges,
        _switches(document.get("switches", {})),
        _vlans(document.get("vlans", {})),
        _trunks(document.get("trunks", {})),
        _bonds(document.get("bonds", {})),
        _routers(document["routers"]) if "routers" in document else None,
    )


def _switches(table: dict[str, Any]) -> dict[int, str]:
    switches: dict[int, str] = {}
    for node, text in table.items():
        if not (isinstance(text, str) and re.fullmatch(r"(0x)?[0-9a-fA-F]{1,16}", text)):
            raise ValueError(f"switch {node!r} needs a datapath ID in hexadecimal, in quotes")
        if (other := switches.setdefault(int(text, 16), node)) != node:
            raise ValueError(f"switches {other!r} and {node!r} have the same datapath ID")
    return switches


def _vlans(table: dict[str, Any]) -> dict[PortName, int]:
    vlans: dict[PortName, int] = {}
    for text, ports in table.items():
        vlan = int(text) if re.fullmatch(r"[0-9]{1,4}", text) else 0
        if not 1 <= vlan <= 4094:
            raise ValueError(f"[vlans] has {text!r}, which is no VLAN from 1 to 4094")
        for port in sorted(_ports(ports, f"VLAN {vlan}")):
            if (other := vlans.setdefault(port, vlan)) != vlan:
                raise ValueError(f"{port} is an access port of both VLAN {other} and VLAN {vlan}")
    return vlans


def _trunks(table: dict[str, Any]) -> dict[PortName, frozenset[int]]:
    trunks = {}
    for text, tags in table.items():
        is_list = isinstance(tags, list) and all(type(t) is int and t in ALL_VLANS for t in tags)
        if not (is_list or tags == "all"):
            raise ValueError(f'the trunk {text} needs a list of VLANs from 0 to 4094, or "all"')
        trunks[_port(text, "[trunks]")] = frozenset(tags) if is_list else ALL_VLANS
    return trunks


def _bonds(table: dict[str, Any]) -> dict[PortName, str]:
    bonds: dict[PortName, str] = {}
    for name, listed in table.items():
        ports = sorted(_ports(listed, f"the bond {name!r}"))
        if len({port.switch for port in ports}) > 1:
            raise ValueError(f"the ports of the bond {name!r} must be on one switch")
        for port in ports:
            if (other := bonds.setdefault(port, name)) != name:
                raise ValueError(f"{port} is in both the bonds {other!r} and {name!r}")
    return bonds


def _routers(table: dict[str, Any]) -> frozenset[PortName]:
    if table.keys() != {"ports"}:
        raise ValueError('[routers] has one setting, as in ports = ["s1:eth1"]')
    return _ports(table["ports"], "ports of [routers]")


def _ports(listed: object, owner: str) -> frozenset[PortName]:
    if not isinstance(listed, list):
        raise ValueError(f'{owner} must be a list of ports, such as ["s1:eth1"]')
    return frozenset(_port(text, owner) for text in listed)


def _port(text: object, owner: str) -> PortName:
    switch, _, interface = text.rpartition(":") if isinstance(text, str) else ("", "", "")
    if not (switch and interface):
        raise ValueError(f"{owner} has {text!r}, but a port is written as SWITCH:INTERFACE")
    return PortName(switch, interface[:_INTERFACE_CHARACTERS])


def _network(text: str) -> IPv4Network | IPv6Network:
    try:
        network = ip_network(text)
    except ValueError as error:
        raise ValueError(f'a range is written as [ranges."239.1.0.0/16"], but {error}') from None
    if not network.is_multicast:
        raise ValueError(f"the range {text} is not within 224.0.0.0/4 or ff00::/8")
    return network


def _range(name: str, table: object) -> Range:
    if not isinstance(table, dict):
        raise ValueError(f"the range {name} must be a table of settings")
    settings = {key: value for key, value in table.items() if key not in _PORT_LISTS}
    for key, value in settings.items():
        if key not in _SETTINGS:
            known = ", ".join((*_SETTINGS, *_PORT_LISTS))
            raise ValueError(f"the range {name} has {key!r}; it may have {known}")
        expected, accepts = _SETTINGS[key]
        if not accepts(value):
            raise ValueError(f"{key} of the range {name} must be {expected}, not {value!r}")
    if "backup_vlan" in settings and settings.get("protection") != "disjoint":
        raise ValueError(f'backup_vlan of the range {name} needs protection = "disjoint"')
    senders, receivers = (
        _ports(table[key], f"{key} of the range {name}") if key in table else None
        for key in _PORT_LISTS
    )
    return Range(Treatment(**settings), senders, receivers)
