"""Reverse-path joins over unicast routes, as in PIM-SSM.

A node that has a member or a child sends a join to its next hop toward the source. When the route
changes it joins the new hop and prunes the old one, and accepts the stream from the new one alone.
docs/reference/strategies.md says how this differs from real PIM.
"""

from treecast_emulator.timelines.strategies.routing import RoutedPort, Routing


class Pim(Routing[RoutedPort]):
    port_type = RoutedPort
    builds_first_tree = True

    @property
    def is_root(self) -> bool:
        return self.is_source

    def length(self, port: RoutedPort) -> int:
        return port.cost

    def route_chosen(self) -> None:
        self._follow_route()

    def membership_changed(self) -> None:
        self._follow_route()

    def cost_changed(self, port: RoutedPort, before: int) -> None:
        self.choose_route()

    def link_down(self, port: RoutedPort) -> None:
        self.remove_child(port)
        if port is self.parent:
            self.parent = None
        super().link_down(port)
        self._follow_route()

    def on_join(self, port: RoutedPort) -> None:
        self.add_child(port)
        self._follow_route()

    def on_prune(self, port: RoutedPort) -> None:
        self.remove_child(port)
        self._follow_route()

    def _follow_route(self) -> None:
        # While the route is being worked out, the old branch may still carry the stream.
        upstream = self.parent if self.unconfirmed else self.next_hop
        if not (self.is_member or self.children):
            upstream = None
        if upstream is not self.parent:
            if self.parent:
                self.send(self.parent, "prune")
            if upstream:
                self.send(upstream, "join")
            self.parent = upstream
