"""The policy's sections on ports, written from Open vSwitch's database."""

import json
import subprocess
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from treecast.errors import InvalidInputError, TreecastError

_SECONDS = 30
_TABLES = {
    "Bridge": "name,datapath_id,ports",
    "Port": "_uuid,name,interfaces,tag,trunks,vlan_mode",
    "Interface": "_uuid,name",
}


class SwitchPort(NamedTuple):
    """A row of the table `Port`. It is a bond if it has several interfaces."""

    bridge: str
    datapath_id: str
    name: str
    interfaces: list[str]
    tag: int | None
    trunks: list[int]
    vlan_mode: str


def read_ports(database: str = "") -> list[SwitchPort]:
    """Ask `ovs-vsctl` for the ports of all bridges, by default of this machine's."""
    command = ["ovs-vsctl", "--format=json", f"--timeout={_SECONDS}"]
    command += [f"--db={database}"] if database else []
    for table, columns in _TABLES.items():
        command += ["--", f"--columns={columns}", "list", table]
    try:
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    except OSError as error:
        raise TreecastError(f"cannot run ovs-vsctl: {error.strerror}") from None
    if done.returncode:
        cause = done.stderr.strip() or f"no answer in {_SECONDS} s"
        raise InvalidInputError(f"cannot read Open vSwitch's database: {cause}", "db")
    return list(_ports(*(json.loads(line)["data"] for line in done.stdout.splitlines())))


def policy_text(ports: Sequence[SwitchPort]) -> str:
    """`[vlans]`, `[trunks]` and `[bonds]` as TOML. Bridges of one name go by their datapath IDs."""
    uses = Counter(bridge for bridge, _ in {(port.bridge, port.datapath_id) for port in ports})
    vlans: defaultdict[int, list[str]] = defaultdict(list)
    trunks: dict[str, list[int] | str] = {}
    bonds, notes = {}, []
    for port in sorted(ports, key=lambda one: one[:3]):
        switch = port.bridge if uses[port.bridge] == 1 else port.datapath_id
        names = [f"{switch}:{interface}" for interface in port.interfaces]
        if len(names) > 1:
            bonds[f"{switch}:{port.name}"] = names
        vlan, tags = _vlans_of(port)
        if vlan:
            vlans[vlan] += names
        if tags:
            trunks |= dict.fromkeys(names, tags)
        if port.vlan_mode in _NOTES:
            notes.append(f"# {json.dumps(names[0])} is {port.vlan_mode}: {_NOTES[port.vlan_mode]}")
    lines = notes
    sections: dict[str, dict[Any, Any]] = {"vlans": vlans, "trunks": trunks, "bonds": bonds}
    for section, table in sections.items():
        lines.append(f"[{section}]")
        lines += [f"{_toml(key)} = {_toml(value)}" for key, value in sorted(table.items())]
        lines.append("")
    return "\n".join(lines)


_NOTES = {
    "native-tagged": "its hosts are served only if they tag their packets.",
    "dot1q-tunnel": "its hosts are served only if they do not tag their packets.",
}


def _vlans_of(port: SwitchPort) -> tuple[int, list[int] | str]:
    """The VLAN of a port's untagged packets and the tags that it allows, by ovs-vswitchd.conf.db.

    No tags stand for what the policy takes for granted: none with a VLAN, and else all.
    """
    mode = port.vlan_mode or ("trunk" if port.tag is None else "access")
    tag, trunks = port.tag or 0, [vlan for vlan in port.trunks if vlan < 4095]
    if mode == "trunk":
        return 0, trunks
    if mode == "native-tagged" or (mode == "native-untagged" and not tag):
        return 0, sorted({tag, *trunks}) if trunks else []
    if mode == "native-untagged":
        return tag, trunks or "all"
    return tag, [] if tag else [0]


def _ports(bridges: list[Any], ports: list[Any], interfaces: list[Any]) -> Iterator[SwitchPort]:
    interface_names = {uuid: name for (_, uuid), name in interfaces}
    by_uuid = {uuid: columns for (_, uuid), *columns in ports}
    for bridge, datapath_id, port_uuids in bridges:
        for _, uuid in _set(port_uuids):
            name, members, tag, trunks, mode = by_uuid[uuid]
            if name != bridge:  # The bridge's own port is never served.
                yield SwitchPort(
                    bridge,
                    "".join(_set(datapath_id)),
                    name,
                    sorted(interface_names[member] for _, member in _set(members)),
                    next(iter(_set(tag)), None),
                    _set(trunks),
                    "".join(_set(mode)),
                )


def _set(value: Any) -> list[Any]:
    """A set of one is written as its element, by RFC 7047."""
    return list(value[1]) if isinstance(value, list) and value[0] == "set" else [value]


def _toml(value: object) -> str:
    """JSON's numbers, strings and lists are TOML's too, if nothing is escaped needlessly."""
    return json.dumps(value, ensure_ascii=False)
