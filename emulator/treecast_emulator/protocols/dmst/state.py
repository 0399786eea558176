"""What a node knows of the contracted graph.

A super-vertex is a set of nodes whose links to each other cost 0. Every node keeps an active link
of its own, also inside a super-vertex, where they form a tree from the node at which it is entered.
"""

from treecast_emulator.fabric import Record, Small, Word


class Node(Record):
    id: Small
    is_source: bool
    reached: bool
    """The stream can get here. Other nodes only carry control messages."""
    active_port: Small
    entering_port: Small
    """The active link, if it comes from another super-vertex."""
    vertex: Small
    component: Small
    is_centre: bool
    """The one chosen node on the component's cycle, or the source."""

    distance: Word
    origin: Small
    toward_origin: Small
    way_in_cost: Word
    way_in_port: Small
    least_offer: Word
    least_node: Small
    contracted: bool


class Port(Record):
    cost: Word
    cost_in: Word
    reduced_cost: Word
    """Of the incoming direction, or `BARRED`."""
    inner_length: Word
    neighbour: Small
    in_vertex: bool
    in_component: bool
