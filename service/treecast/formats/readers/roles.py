"""Whether the words for a node, such as `leaf` or `client`, mean a host or one that forwards."""

import re

from treecast.vocabulary import folded

_ROLE_WORD = re.compile(
    r"(?P<host>host|server|client|workstation|srv(?!6)|(?<![a-z])(?:pc|h(?=\d))(?![a-z]))"
    r"|frr|bird|quagga|bgp|vyos|ovs|bmv2|router|switch|leaf|spine|bridge|gateway|firewall"
    r"|(?<![a-z])(?:gw|sw|fw|rtr)(?![a-z])"
)
_HOST_ROLES = re.compile(r"endpoint|sender|receiver|source|tester|compute|vm|camera")
_SWITCH_ROLES = re.compile(r"tor|core|edge|border|access|aggregation|distribution|transit|[cp]e|p")
_MANAGEMENT_SWITCH = re.compile(
    r"(?:oob(?:[-_ ]?mgmt)?|mgmt|management)[-_ ]?(?:switch|sw)[-_]?\d*"
)


def is_management_switch(words: str) -> bool:
    """Whether this names a switch of the out-of-band network, which carries no stream."""
    return bool(_MANAGEMENT_SWITCH.fullmatch(folded(words[:200])))


def name_means_host(name: str) -> bool | None:
    """The last telling word decides: `leaf1-host` is a host, and `server-leaf` is not."""
    words = list(_ROLE_WORD.finditer(folded(name[:200])))
    return bool(words[-1]["host"]) if words else None


def role_means_host(role: str) -> bool | None:
    """As for a name, with the words that are clear only where they are given as a role."""
    role = folded(role[:200]).strip()
    if is_management_switch(role) or _HOST_ROLES.fullmatch(role):
        return True
    return False if _SWITCH_ROLES.fullmatch(role) else name_means_host(role)
