"""Writes as messages, in the format that a caller asked for."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache

from treecast.app.topologies.catalog import Catalog
from treecast.dataplane.formats import renderer_for
from treecast.dataplane.rules import Write
from treecast.live.port_names import interfaces_of
from treecast.live.snapshot import Snapshot
from treecast.v1.group_pb2 import GroupRevision, RuleUpdate
from treecast.wire.rules import encode_write
from treecast_storage.errors import NotFoundError


def write_encoder(
    catalog: Catalog, topology_id: str, format: str, earlier: Iterable[GroupRevision] = ()
) -> Callable[[Write], RuleUpdate]:
    """Encodes the writes of one reply. The topology is read only if the format shows names.

    Interfaces have their present names. The `earlier` revisions name those of removed links.
    """
    render = renderer_for(format)

    @cache
    def snapshot() -> Snapshot | None:
        with suppress(NotFoundError):
            return catalog.open(topology_id).snapshot
        return None

    @cache
    def present(node: str) -> dict[int, str]:
        now = snapshot()
        position = None if now is None else now.cabling.positions.get(node)
        return {} if now is None or position is None else interfaces_of(now, position)

    @cache
    def former() -> dict[tuple[str, int], str]:
        names = {}
        for revision in earlier:
            detours = (link for detour in revision.detours for link in detour.links)
            for link in (*revision.links, *revision.backup_links, *detours):
                names[link.parent, link.parent_port] = link.parent_interface
                names[link.child, link.child_port] = link.child_interface
        return names

    def interface_of(node: str, port: int) -> str:
        return present(node).get(port) or former().get((node, port), "")

    return lambda write: encode_write(write, render, interface_of)
