"""The links of ONOS (`/onos/v1/links`) and of Ryu and os-ken (`/v1.0/topology/links`).

Both list each direction apart, with a switch and a port at either end.
"""

import re
from collections.abc import Sequence
from typing import Any

from treecast.errors import FormatError
from treecast.formats.draft import Draft, DraftBuilder, Record
from treecast.formats.text import excerpt

# ONOS prints a port as its number, or as `[name](number)`. Logical ports have no number.
_ONOS_PORT = re.compile(r"(\d{1,20})|\[.*\]\((\d{1,20})\)")
_RYU_PORT = re.compile(r"[0-9a-fA-F]{8}")
_MININET_INTERFACE = re.compile(r"(.+)-eth\d+")


def from_links(links: Sequence[Record]) -> Draft:
    builder = DraftBuilder()
    labels: dict[str, str] = {}
    inactive = 0
    for number, link in enumerate(links, 1):
        tail, tail_port = _end(link.get("src"), number, labels)
        head, head_port = _end(link.get("dst"), number, labels)
        if link.get("state") == "INACTIVE":
            inactive += 1
            continue
        record = {name: value for name, value in link.items() if name not in ("src", "dst")}
        if isinstance(annotations := record.pop("annotations", None), dict):
            record |= annotations
        builder.add_link(tail, head, record | {"source_port": tail_port, "target_port": head_port})
    for switch, label in labels.items():
        builder.add_node(switch, {"label": label} if label else {})
    draft = builder.finish()
    draft.directed = True
    if "device" in links[0]["src"]:
        draft.units = {"latency": 1e-6}  # ONOS annotates it in nanoseconds.
    if inactive:
        draft.notes.append(f"{inactive} of {len(links)} directions are INACTIVE and left out")
    return draft


def _end(end: Any, number: int, labels: dict[str, str]) -> tuple[str, int | None]:
    """The switch and port at one end. Records the switch in `labels`."""
    fields = end if isinstance(end, dict) else {}
    switch = fields.get("dpid", fields.get("device", fields.get("host")))
    port = fields.get("port_no", fields.get("port"))
    if not isinstance(switch, str | int) or not isinstance(port, str | int):
        raise FormatError(f"link {number} needs a switch and a port at each end: {excerpt(end)}")
    switch = str(switch)
    interface = _MININET_INTERFACE.fullmatch(str(fields.get("name")))
    labels[switch] = labels.get(switch) or (interface[1] if interface else "")
    if isinstance(port, int):
        return switch, port
    if "port_no" in fields and _RYU_PORT.fullmatch(port):
        return switch, int(port, 16)
    match = _ONOS_PORT.fullmatch(port)
    return switch, int(match[1] or match[2]) if match else None
