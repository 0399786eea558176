"""The writes that take the switches from one state of a group to another.

In either order, no state on the way loops or delivers twice.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from treecast.dataplane.rules import Flow, Match, Operation, Write
from treecast.dataplane.streams import Role, Stream, roles_of


class Move(NamedTuple):
    """The writes from one state of a group to another, in the order in which to apply them."""

    writes: list[Write]
    deferred: list[Write]
    """To switches that are down, which forward nothing and may never answer."""


def move(
    old: Sequence[Stream],
    new: Sequence[Stream],
    *,
    make_first: bool,
    is_down: Callable[[str], bool] = lambda _node: False,
) -> Move:
    """The way from a group's old streams to its new ones.

    With `make_first` no receiver that stays is interrupted, at the price of atomic writes.
    """
    before, after = ({stream.tree_id: stream for stream in streams} for streams in (old, new))
    result = Move([], [])
    # A stream that ends goes first, since the flows of another may widen to cover its packets.
    for tree_id in (*sorted(before.keys() - after.keys()), *after):
        was, now = before.get(tree_id), after.get(tree_id)
        switches = _Switches(tree_id, roles_of(was), roles_of(now))
        for node in [node for node in switches.old if node not in switches.new and is_down(node)]:
            result.deferred.extend(_differences(node, switches.old.pop(node), Role(tree_id)))
        same_packets = was and now and _packets(was) == _packets(now)
        steps = (
            switches.make_then_break if make_first and same_packets else switches.break_then_make
        )
        result.writes.extend(steps())
    return result


class _Switches:
    """The switches whose role in one tree changes, and what each holds on the way."""

    def __init__(self, tree_id: int, old: dict[str, Role], new: dict[str, Role]) -> None:
        self.old, self.new = (
            {node: role for node, role in one.items() if other.get(node) != role}
            for one, other in ((old, new), (new, old))
        )
        """The switches that have to change."""
        self._nothing = Role(tree_id)
        self._held: dict[str, Role] = {}

    def break_then_make(self) -> Iterator[Write]:
        """Withdraw what the new tree lacks from the source outward, then install what it adds
        from the leaves inward. The switches always hold part of one tree, so this is safe even
        where ingress ports are not checked."""
        for node, was in self.old.items():
            now = self.new.get(node, self._nothing)
            outputs = None
            if was.outputs is not None and now.outputs is not None:
                outputs = dict(was.outputs.items() & now.outputs.items())
            common = Role(
                was.tree_id,
                was.ingress if was.ingress == now.ingress else None,
                was.detour_ingress if was.detour_ingress == now.detour_ingress else None,
                outputs,
                dict(was.transits.items() & now.transits.items()),
                vlan=was.vlan,
            )
            yield from self._set(node, common)
        for node, now in reversed(self.new.items()):
            yield from self._set(node, now)

    def make_then_break(self) -> Iterator[Write]:
        """Send along both trees, turn each switch to its new parent, then stop the old copies.

        A switch always accepts from one parent. It turns only after all its new ancestors have,
        so it is never unfed and no cycle forms. Spare copies are dropped, not left to whatever
        else the switch holds.
        """
        for node, now in reversed(self.new.items()):
            was = self.old.get(node, self._nothing)
            both = replace(now, transits={**was.transits, **now.transits})
            if was.outputs is not None:
                outputs = {**was.outputs, **(now.outputs or {})}
                both = replace(was, outputs=outputs, transits=both.transits, drops=_spare(now, was))
            yield from self._set(node, both)
        staying = [node for node, now in self.new.items() if now.outputs is not None]
        for node in staying:
            was, now = self.old.get(node, self._nothing), self.new[node]
            held = self._held[node]
            turned = replace(now, outputs=held.outputs, transits=held.transits)
            yield from self._set(node, replace(turned, drops=_spare(was, now)), atomic=True)
        for node in staying:
            yield from self._set(node, replace(self._held[node], outputs=self.new[node].outputs))
        leaving = (node for node in self.old if self.new.get(node, self._nothing).outputs is None)
        for node in (*leaving, *self.new):
            yield from self._set(node, self.new.get(node, self._nothing))

    def _set(self, node: str, role: Role, atomic: bool = False) -> list[Write]:
        held = self._held.get(node) or self.old.get(node, self._nothing)
        self._held[node] = role
        writes = _differences(node, held, role)
        # Failover groups are numbered anew whenever a switch's outputs change.
        if atomic or any((held.outputs or {}).values()):
            writes[:-1] = [write._replace(atomic_with_next=True) for write in writes[:-1]]
        return writes


def _spare(role: Role, accepting: Role) -> tuple[Match, ...]:
    """The ways into one role on which packets are to be dropped while a switch has the other."""
    spare = []
    if role.ingress and accepting.ingress and role.ingress.in_port != accepting.ingress.in_port:
        spare.append(role.ingress)
    if role.detour_ingress and role.detour_ingress != accepting.detour_ingress:
        spare.append(role.detour_ingress)
    return tuple(spare)


def _differences(node: str, was: Role, now: Role) -> list[Write]:
    """In an order in which no rule ever refers to one that is missing."""
    if was == now:
        return []
    before, after = was.rules(), now.rules()
    gone = [Write(node, Operation.DELETE, rule) for key, rule in before.items() if key not in after]
    changed = [
        Write(node, Operation.MODIFY if key in before else Operation.ADD, rule)
        for key, rule in after.items()
        if before.get(key) != rule
    ]
    flows = [write for write in gone if isinstance(write.rule, Flow)]
    return flows + changed + [write for write in reversed(gone) if not isinstance(write.rule, Flow)]


def _packets(stream: Stream) -> tuple[str, str, int, int]:
    return stream.address, stream.source_address, stream.vlan or 0, stream.priority
