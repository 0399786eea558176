"""Who forwards: the user's word outranks the file's, and a guess that is left standing is noted."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from treecast.errors import InvalidInputError
from treecast.formats.draft import RoleGuess
from treecast.formats.text import excerpt
from treecast.names import find_nodes
from treecast.topology import Topology


class Roles(NamedTuple):
    """The nodes that the user calls hosts, and those that the user says forward."""

    hosts: Iterable[Hashable] = ()
    switches: Iterable[Hashable] = ()


def with_roles(topology: Topology, roles: Roles, guesses: Sequence[RoleGuess] = ()) -> Topology:
    """The topology with the user's roles, and a note on each guess that they do not settle."""
    hosts = _positions(topology, roles.hosts, "hosts")
    switches = _positions(topology, roles.switches, "switches")
    if both := hosts & switches:
        node = topology.describe_node(min(both))
        raise InvalidInputError(f"{node} is named both as a host and as a switch", "switches")
    if hosts or switches:
        mask = np.zeros(len(topology.nodes), np.bool_)
        mask |= False if topology.hosts is None else topology.hosts
        mask[list(hosts)], mask[list(switches)] = True, False
        topology = replace(topology, hosts=mask if mask.any() else None)
    settled = {topology.nodes[node] for node in hosts | switches}
    notes = [
        f"by a guess, {guess.claim}: {len(nodes):,}, such as {excerpt(nodes[0])}; "
        + ("name those that forward in --switches" if guess.is_host else "name hosts in --hosts")
        for guess in guesses
        if (nodes := [node for node in guess.nodes if node not in settled])
    ]
    return replace(topology, notes=(*topology.notes, *notes)) if notes else topology


def _positions(topology: Topology, names: Iterable[Hashable], field: str) -> set[int]:
    if isinstance(names, str):  # Each of its letters would be taken for a name.
        raise InvalidInputError(f"{field} must be a list of nodes, such as [{names!r}]", field)
    names = list(names)
    return set(find_nodes(topology, names, field)) if names else set()
