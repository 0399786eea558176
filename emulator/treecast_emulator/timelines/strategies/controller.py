"""Switches that only report and obey, and a controller at one node that repairs the tree.

Control traffic is in band, along each switch's fastest route to the controller. Rules come back the
way that reports went. A switch whose path changes anywhere opens a new session, in which it reports
its state afresh; that makes up for whatever was lost on the old path.

The controller follows the service's planner. It grafts first, then computes the tree afresh and
moves to that if it saves enough. A move makes before it breaks, in stages that barriers separate.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from treecast_emulator.timelines.engine import Program, Scenario
from treecast_emulator.timelines.links import scramble
from treecast_emulator.timelines.node import BATCH_NS
from treecast_emulator.timelines.strategies.moving import Forwarding
from treecast_emulator.timelines.strategies.routing import RoutedPort, Routing

UNUSED, CHILD, PARENT, BARRIER = range(4)
"""The role that a rule gives a port. A barrier asks for word that all before it is installed."""

Repair = Callable[[list[int | None], list[int], list[int]], list[int]]
"""From each link's cost (`None` if it is down), the receivers and each node's link toward the
source (or -1), to the next tree."""


class Planner(NamedTuple):
    """The central work of a controller, and the time that it takes."""

    graft: Repair
    recompute: Repair
    """It returns the tree that it was given, unless a fresh one saves enough."""
    compute_ns: int = 0
    install_ns: int = 0


class SwitchPort(RoutedPort):
    changed = True
    """It may differ from the topology that the controller was configured with."""


class SwitchNode(Routing[SwitchPort]):
    port_type = SwitchPort

    def __init__(self, *arguments: Any, install_ns: int) -> None:
        super().__init__(*arguments)
        self._install_ns = install_ns
        self.session = 0
        self._hop: SwitchPort | None = None
        self._hop_since = 0
        self._ways_back: dict[int, tuple[int, SwitchPort]] = {}
        """By switch: its latest session, and the port on which that was first heard."""

    @property
    def is_root(self) -> bool:
        return False

    def length(self, port: SwitchPort) -> int:
        return port.delay_ns

    def preload(self, parent: SwitchPort | None, children: tuple[SwitchPort, ...]) -> None:
        super().preload(parent, children)
        for port in self.ports:
            port.changed = False

    def route_chosen(self) -> None:
        if self.next_hop is not self._hop:
            self._hop, self._hop_since = self.next_hop, self.stamp()
        if self._hop and self.path != (path := scramble(self._hop.path + self._hop_since)):
            self.path = path
            self.open_session()

    def open_session(self) -> None:
        self.session = self.stamp()
        for port in self.ports:
            if port.changed or self._role(port) != UNUSED:
                self._report_port(port)
        self.membership_changed()

    def membership_changed(self) -> None:
        self.report("member", self.id, self.session, self.is_member)

    def link_up(self, port: SwitchPort) -> None:
        super().link_up(port)
        self._port_changed(port)

    def link_down(self, port: SwitchPort) -> None:
        session = self.session
        port.changed = True
        super().link_down(port)
        if session == self.session:
            self._report_port(port)

    def cost_changed(self, port: SwitchPort, before: int) -> None:
        self._port_changed(port)

    def on_port(self, port: SwitchPort, switch: int, session: int, *words: int) -> None:
        self._pass_up(port, "port", switch, session, *words)

    def on_member(self, port: SwitchPort, switch: int, session: int, *words: int) -> None:
        self._pass_up(port, "member", switch, session, *words)

    def on_done(self, port: SwitchPort, switch: int, session: int, *words: int) -> None:
        self._pass_up(port, "done", switch, session, *words)

    def on_rule(
        self, _: SwitchPort | None, switch: int, session: int, number: int, role: int
    ) -> None:
        if switch != self.id:
            latest, port = self._ways_back.get(switch, (0, None))
            if port and port.up and latest == session:
                self.send(port, "rule", switch, session, number, role)
        else:
            self.after(self._install_ns, self._install, session, number, role)

    def _install(self, session: int, number: int, role: int) -> None:
        if session == self.session and role == BARRIER:
            self.report("done", self.id, session, number)
        elif session == self.session:
            port = self.ports[number]
            if role == CHILD:
                self.add_child(port)
            else:
                self.remove_child(port)
            if role == PARENT or port is self.parent:
                self.parent = port if role == PARENT else None

    def report(self, kind: str, *words: int) -> None:
        if self.next_hop:
            self.send(self.next_hop, kind, *words)

    def _pass_up(self, port: SwitchPort, kind: str, switch: int, session: int, *words: int) -> None:
        if session > self._ways_back.get(switch, (0, None))[0]:
            self._ways_back[switch] = session, port
        self.report(kind, switch, session, *words)

    def _port_changed(self, port: SwitchPort) -> None:
        port.changed = True
        self._report_port(port)

    def _report_port(self, port: SwitchPort) -> None:
        state = port.cost + 1 if port.up else 0
        self.report("port", self.id, self.session, port.number, state, self._role(port))

    def _role(self, port: SwitchPort) -> int:
        return PARENT if port is self.parent else CHILD if port in self.children else UNUSED


@dataclass
class _Session:
    number: int = 0
    complete: bool = False
    """The switch has reported all that it holds."""
    roles: dict[int, int] = field(default_factory=dict)
    """By port, once the rules on their way have arrived."""


class ControllerNode(SwitchNode):
    """It is configured with the topology at the start. All later news reaches it in messages."""

    def __init__(
        self, *arguments: Any, scenario: Scenario, planner: Planner, tree: Sequence[int] | None
    ) -> None:
        """`tree` is the first one; a controller that has failed comes back without it."""
        super().__init__(*arguments, install_ns=planner.install_ns)
        self._planner = planner
        self._links_at: list[list[int]] = [[] for _ in range(scenario.node_count)]
        self._ends: list[dict[int, int]] = []
        """For each link, the port at each of its nodes."""
        self._costs: list[dict[int, int | None]] = []
        """For each link, what each of its nodes last said of it."""
        down = set(scenario.nodes_down)
        for number, link in enumerate(scenario.links):
            ends = (link.tail, link.head)
            self._ends.append({end: len(self._links_at[end]) for end in ends})
            working = link.up and down.isdisjoint(ends)
            self._costs.append(dict.fromkeys(ends, link.cost if working else None))
            for end in ends:
                self._links_at[end].append(number)
        self._members = set(scenario.receivers if tree else ())
        self._tree = list(tree or [-1] * scenario.node_count)
        self._forwarding = Forwarding(scenario, self._tree)
        self._wanted = self._roles()
        self._planned_costs = self._believed_costs()
        self._planned_members = set(self._members)
        self._unconfirmed: set[int] = set()
        """The switches that have been sent rules since their last barrier."""
        self._awaited: set[int] = set()
        self._barrier = 0
        self._run_owed = False
        self._sessions: defaultdict[int, _Session] = defaultdict(_Session)
        self._planning = False

    @property
    def is_root(self) -> bool:
        return True

    def start(self) -> None:
        self.path = self.stamp()
        super().start()
        self.open_session()

    def report(self, kind: str, *words: int) -> None:
        switch, number, *content = words
        if number > self._sessions[switch].number:
            self._sessions[switch] = _Session(number)
        session = self._sessions[switch]
        if number == session.number:
            hear = {"port": self._hear_port, "member": self._hear_member, "done": self._hear_done}
            hear[kind](switch, session, *content)

    def _hear_port(self, switch: int, session: _Session, *words: int) -> None:
        port, state, role = words
        if not session.complete and role != UNUSED:
            session.roles[port] = role
        said, cost = self._costs[self._links_at[switch][port]], state - 1 if state else None
        if said[switch] != cost:
            said[switch] = cost
            self._plan_soon()

    def _hear_member(self, switch: int, session: _Session, *words: int) -> None:
        if bool(words[0]) != (switch in self._members):
            self._members ^= {switch}
            self._plan_soon()
        is_new, session.complete = not session.complete, True
        if not self._planning:
            self._send_rules(switch)
            if is_new and switch in self._awaited:
                self._send_barrier(switch)

    def _hear_done(self, switch: int, _: _Session, *words: int) -> None:
        if words[0] == self._barrier and switch in self._awaited:
            self._awaited.remove(switch)
            if not self._awaited and not self._planning:
                self._next_stage(confirmed=True)

    def _plan_soon(self) -> None:
        if not self._planning:
            self._planning = True
            self.after(BATCH_NS + self._planner.compute_ns, self._plan)

    def _believed_costs(self) -> list[int | None]:
        # One end's word that a link is down is enough: the other end may be out of reach.
        said = (tuple(ends.values()) for ends in self._costs)
        return [None if a is None or b is None else max(a, b) for a, b in said]

    def _plan(self) -> None:
        """A join or a leave waits for the fresh tree. A repair is sent first, and that follows."""
        self._planning = False
        before, costs, in_tree = self._planned_costs, self._believed_costs(), set(self._tree)
        changed = [link for link, cost in enumerate(costs) if cost != before[link]]
        is_hit = not in_tree.isdisjoint(changed)
        is_written = self._members != self._planned_members
        may_gain = any(_is_better(costs[link], before[link]) for link in changed)
        self._planned_costs, self._planned_members = costs, set(self._members)
        self._tree = self._planner.graft(costs, sorted(self._members), self._tree)
        self._run_owed |= is_hit or is_written or may_gain
        if is_written and not is_hit:
            self._recompute()
        elif self._run_owed:
            self.after(BATCH_NS + self._planner.compute_ns, self._improve)
        self._next_stage(confirmed=False)

    def _recompute(self) -> bool:
        kept, self._run_owed = self._tree, False
        self._tree = self._planner.recompute(self._planned_costs, sorted(self._members), kept)
        return self._tree != kept

    def _improve(self) -> None:
        if self._run_owed and not self._planning and self._recompute():
            self._next_stage(confirmed=False)

    def _next_stage(self, confirmed: bool) -> None:
        """Send the rules of the next stage toward the tree, and barriers if another follows."""
        is_last = self._forwarding.advance(self._tree, self._planned_costs, confirmed)
        self._wanted = self._roles()
        for switch in self._sessions:
            self._send_rules(switch)
        self._unconfirmed |= self._awaited
        self._awaited = set()
        if not is_last:
            # The controller's own switch is always asked, so that there is an answer to wait for.
            in_tree = {
                n for n in self._unconfirmed if self._tree[n] >= 0 or n == self._forwarding.source
            }
            self._awaited, self._unconfirmed = in_tree | {self.id}, set()
            self._barrier = self.stamp()
            for switch in sorted(self._awaited):
                self._send_barrier(switch)

    def _roles(self) -> dict[int, dict[int, int]]:
        roles: dict[int, dict[int, int]] = {}
        forwarding = self._forwarding
        for role, ends in (
            (CHILD, sorted(forwarding.outputs)),
            (PARENT, forwarding.inputs.items()),
        ):
            for node, link in ends:
                roles.setdefault(node, {})[self._ends[link][node]] = role
        return roles

    def _send_rules(self, switch: int) -> None:
        session, wanted = self._sessions[switch], self._wanted.get(switch, {})
        if session.complete and session.roles != wanted:
            rules = wanted | dict.fromkeys(session.roles.keys() - wanted, UNUSED)
            # The new input first, as the old one may be about to become an output.
            for port, role in sorted(rules.items(), key=lambda rule: -rule[1]):
                if session.roles.get(port) != role:
                    self.on_rule(None, switch, session.number, port, role)
            session.roles = wanted
            self._unconfirmed.add(switch)

    def _send_barrier(self, switch: int) -> None:
        if (session := self._sessions[switch]).complete:
            self.on_rule(None, switch, session.number, self._barrier, BARRIER)


def _is_better(cost: int | None, before: int | None) -> bool:
    return cost is not None and (before is None or cost < before)


def with_controller_at(seat: int, scenario: Scenario, planner: Planner, tree: list[int]) -> Program:
    first_trees = [tree]

    def program(node: int) -> tuple[type[SwitchNode], dict[str, Any]]:
        if node != seat:
            return SwitchNode, {"install_ns": planner.install_ns}
        first = first_trees.pop() if first_trees else None
        return ControllerNode, {"scenario": scenario, "planner": planner, "tree": first}

    return program
