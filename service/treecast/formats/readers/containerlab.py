"""containerlab's topology files. Interfaces have names there, and no port numbers."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from treecast.errors import FormatError
from treecast.formats.draft import Draft, DraftBuilder, RoleGuess
from treecast.formats.json_and_yaml import inside, listed, name_in, objects, parse_yaml
from treecast.formats.readers.roles import is_management_switch, name_means_host, role_means_host
from treecast.formats.text import OPEN_ENDED, excerpt
from treecast.vocabulary import folded, plain

_OUTSIDE = ("host", "mgmt-net", "macvlan")
_WITH_DEFAULT = re.compile(r"(?<!\$)\$\{\w++:?[=-]([^{}\n]*+)\}")
_ROUTER_IMAGE = re.compile(r"frr|bird|quagga|bgp|vyos|ovs|bmv2|router|switch|leaf|spine")
_MAKES_BRIDGE = re.compile(r"\btype bridge\b|\bbrctl add(?:br|if)\b|\bovs-vsctl\b.{0,40}\badd-br\b")
_IP_FORWARDING = r"(?:ip_forward|conf[./]all[./](?:mc_)?forwarding)"
_SETS_FORWARDING = re.compile(
    rf"{_IP_FORWARDING} ?= ?([01])"
    rf"|echo [\"']?([01])[\"']? ?> ?/proc/sys/net/ipv[46]/{_IP_FORWARDING}"
)


class _Role(NamedTuple):
    is_host: bool
    is_guess: bool = False


def read(text: str) -> Draft:
    variable = _WITH_DEFAULT.search(text)
    # Our own environment is not the lab's, and on a server it is not the user's to read.
    filled = _WITH_DEFAULT.sub(r"\1", _WITH_DEFAULT.sub(r"\1", text))  # One may hold another.
    document = inside(parse_yaml(filled))
    lab = inside(document, "topology")
    nodes = inside(lab, "nodes")
    if not nodes:
        raise FormatError("this YAML is no containerlab file: its 'topology' has no 'nodes'")
    builder = DraftBuilder()
    degrees: Counter[str] = Counter()
    outward = 0
    for number, link in enumerate(objects(lab, "links"), 1):
        ends = [_end(end, number) for end in listed(link, "endpoints")]
        if "endpoint" in link or any(node in _OUTSIDE and node not in nodes for node, _ in ends):
            outward += 1
            continue
        if len(ends) != 2:
            raise FormatError(f"link {number} has {len(ends)} endpoints, and not two")
        (tail, at_tail), (head, at_head) = ends
        own = inside(link, "labels") | inside(link, "vars")
        record = {name: value for name, value in own.items() if isinstance(value, str)}
        record |= {"source_interface": at_tail, "target_interface": at_head}
        builder.add_link(tail, head, record)
        degrees.update((tail, head))
    roles = {name: _role(lab, name, inside(node), degrees[name]) for name, node in nodes.items()}
    for name, role in roles.items():
        builder.add_node(name, {"is_host": role.is_host})
    draft = builder.finish()
    draft.name = str(document.get("name") or "")
    for is_host, taken_as in ((True, "hosts"), (False, "switches")):
        # No stream can pass through a node with one link, so there a guess decides nothing.
        guessed = [n for n, role in roles.items() if role == (is_host, True) and degrees[n] > 1]
        claim = f"nodes with several links are taken as {taken_as}"
        draft.role_guesses.append(RoleGuess(claim, is_host, guessed))
    if variable:
        draft.notes.append(f"variables take their defaults, such as {excerpt(variable[0])}")
    if outward:
        draft.notes.append(f"links that leave the lab are left out: {outward:,}")
    if not text.endswith("\n"):
        draft.notes.append(OPEN_ENDED)
    return draft


def _end(end: Any, number: int) -> tuple[str, str]:
    if isinstance(end, dict):
        return name_in(end, "node", f"link {number}"), name_in(end, "interface", f"link {number}")
    node, _, interface = str(end).partition(":")
    if not isinstance(end, str) or not interface:
        raise FormatError(f"link {number}: expected node:interface, but found {excerpt(end)}")
    return node, interface


def _role(lab: dict[str, Any], name: str, node: dict[str, Any], degree: int) -> _Role:
    """What the file says comes first: a `role` label, the kind, then how the node is set up."""
    defaults = inside(lab, "defaults")
    group_name = str(node.get("group") or "")
    group = inside(lab, "groups", group_name)
    kind = str((defaults | group | node).get("kind"))
    levels = (node, group, inside(lab, "kinds", kind), defaults)
    roles = (inside(level, "labels").get("role") for level in levels)
    role = str(next(filter(None, roles), ""))
    if (stated := role_means_host(role)) is not None:
        return _Role(stated)
    if is_management_switch(name):
        return _Role(True, is_guess=True)
    if plain(kind) != "linux" and "$" not in kind:
        return _Role(False)

    group_name = next((str(level["group"]) for level in levels if level.get("group")), "")
    image = next((str(level["image"]) for level in levels if level.get("image")), "")
    by_name = name_means_host(name)
    if (forwards := _is_set_up_to_forward(levels)) is not None and (degree > 1 or not by_name):
        return _Role(not forwards)
    by_image = False if _ROUTER_IMAGE.search(folded(image)) else None
    by_group = name_means_host(group_name)
    is_server_six = True if "srv6" in folded(name) else None  # With a router's image it is SRv6.
    guesses = (by_name, by_group, by_image, is_server_six, degree == 1)
    return _Role(next(guess for guess in guesses if guess is not None), is_guess=True)


def _is_set_up_to_forward(levels: Sequence[dict[str, Any]]) -> bool | None:
    """Whether its commands make a bridge or turn IP forwarding on; `None` if they do not say."""
    scripts = []
    for level in levels:
        commands = level.get("exec")
        lines = [*(commands if isinstance(commands, list) else [commands]), level.get("cmd")]
        lines += [f"{key}={value}" for key, value in inside(level, "sysctls").items()]
        scripts.append(" ".join(" ".join(x for x in lines if isinstance(x, str)).split()))
    if any(map(_MAKES_BRIDGE.search, scripts)):
        return True
    for script in scripts:
        if settings := _SETS_FORWARDING.findall(script):
            return any("1" in setting for setting in settings)
    return None
