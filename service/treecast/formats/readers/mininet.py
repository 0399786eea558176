"""What Mininet's `links` and `net` commands print."""

import re
from collections import Counter
from collections.abc import Callable, Iterator

from treecast.errors import FormatError
from treecast.formats.draft import Draft, DraftBuilder, RoleGuess
from treecast.formats.limits import SIZE_LIMITS, require_at_most, require_substance
from treecast.formats.text import OPEN_ENDED, excerpt, expected, numbered_lines
from treecast.vocabulary import folded

_LINK = re.compile(r"([^\s<]++)<->(\S++)(?:\s++\((\w++)\s++(\w++)\))?")
_PROMPT = re.compile(r"^ *+(?:mininet|containernet)[\w-]*+> *+(\S*+)", re.MULTILINE)
_INTERFACE = re.compile(r"(.+)-(?:eth(\d{1,10})|\w+)")
# Mininet makes a router from a host, and only its name shows it.
_ROUTER = re.compile(r"r[a-z]?\d*|.*router.*|nat\d*")


def read(text: str) -> Draft:
    owners: dict[str, str] = {}
    is_switch: dict[str, bool] = {}
    links: dict[frozenset[str], tuple[str, str, int]] = {}
    missing, seen = set(), 0
    max_nodes, max_links = SIZE_LIMITS.get()
    for number, line in _lines(text, lambda: len(links) + len(is_switch)):
        if link := _LINK.fullmatch(line):
            pairs = [(link[1], link[2])]
            if "MISSING" in (link[3], link[4]):
                missing.add(frozenset(pairs[0]))
        else:
            node, *interfaces = line.split()
            if "<" in line or not all(":" in interface for interface in interfaces):
                raise expected("a line of Mininet's `links` or `net`", number, line)
            pairs = [(own, other) for own, _, other in (i.partition(":") for i in interfaces)]
            owners |= {own: node for own, _ in pairs}
            if pairs:  # A controller has no interfaces.
                is_switch[node] = ("lo", "") in pairs
        for own, other in pairs:
            if other:
                links.setdefault(frozenset((own, other)), (own, other, number))
        seen += len(pairs)
        require_substance(seen, len(links) + len(is_switch), "interfaces", per_record=10)
        require_at_most(len(links), max_links, "links")
        require_at_most(max(len(is_switch), len(owners) - 2 * max_links), max_nodes, "nodes")

    builder = DraftBuilder()
    degrees: Counter[str] = Counter()
    counts_from_zero: dict[str, bool] = dict.fromkeys(is_switch, False)
    for pair, (*interfaces, number) in links.items():
        record: dict[str, object] = {"state": "down"} if pair in missing else {}
        ends = []
        for side, interface in zip(("source", "target"), map(str, interfaces), strict=True):
            named = _INTERFACE.fullmatch(interface[:200])
            if not (node := owners.get(interface) or (named[1] if named else "")):
                raise FormatError(
                    f"line {number}: the interface {excerpt(interface)} does not show its node; "
                    "save all that `net` prints"
                )
            port = named[2] if named else None
            record |= {f"{side}_port": port, f"{side}_interface": interface}
            counts_from_zero[node] = counts_from_zero.get(node, False) or port == "0"
            ends.append(node)
        builder.add_link(ends[0], ends[1], record, number)
        degrees.update(ends)
    routers, hosts = [], []
    for node, has_eth0 in counts_from_zero.items():
        is_host = not is_switch[node] if node in is_switch else has_eth0
        if is_host and _ROUTER.fullmatch(folded(node)):
            routers.append(node)
            is_host = False
        elif is_host and degrees[node] > 1:
            hosts.append(node)
        builder.add_node(node, {"is_host": is_host})
    draft = builder.finish()
    draft.role_guesses += [
        RoleGuess("hosts that are named like routers are taken to forward", False, routers),
        RoleGuess("hosts with several links are taken not to forward", True, hosts),
    ]
    if not text.rstrip(" ").endswith(("\n", ")", ">")):
        draft.notes.append(OPEN_ENDED)
    return draft


def _lines(text: str, records: Callable[[], int]) -> Iterator[tuple[int, str]]:
    """In a whole session, only what follows the two commands."""
    commands = ("links", "net")
    wanted = not any(prompt[1] in commands for prompt in _PROMPT.finditer(text, 0, 2**16))
    wanted |= bool(re.match(r"\s*+(?:\S+<->|\S++ (?:lo|\S+-eth\d++):)", text[:1000]))
    for number, raw in numbered_lines(text, records):
        if prompt := _PROMPT.match(raw):
            wanted = prompt[1] in commands
        elif wanted and (line := raw.strip()) and not line.startswith(("***", "#")):
            yield number, line
