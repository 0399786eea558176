"""A strategy for timelines: on any news the source floods a round, and members join backward.

treecast emulate topohub:sndlib/abilene --source ATLAng --receivers STTLng,NYCMng \\
    --random-events 20 --strategy examples.hop_flooding:HopFlooding
"""

from treecast_emulator.timelines import Node


class HopFlooding(Node):
    """Each node's parent is the neighbour from which it first heard the latest round."""

    builds_first_tree = True
    round, upstream = 0, None

    def start(self):
        self.heard = {}
        if self.is_source:
            self.link_up(None)

    def link_up(self, port):
        self.on_news(None, self.id, self.stamp())

    def link_down(self, port):
        self.remove_child(port)
        if port is self.upstream:
            self.upstream = self.parent = None
        self.membership_changed()
        self.link_up(port)

    def on_news(self, port, origin, stamp):
        if self.is_source:
            self.on_round(None, self.stamp())
        elif stamp > self.heard.get(origin, 0):
            self.heard[origin] = stamp
            self.flood("news", origin, stamp, but=port)

    def on_round(self, port, number):
        if number > self.round and (port is None or not self.is_source):
            self.round, self.upstream = number, port
            self.flood("round", number, but=port)
            self.membership_changed()

    def on_join(self, port, wanted):
        (self.add_child if wanted else self.remove_child)(port)
        self.membership_changed()

    def membership_changed(self):
        parent = self.upstream if self.is_member or self.children else None
        if parent is not self.parent:
            for port, wanted in ((self.parent, 0), (parent, 1)):
                if port:
                    self.send(port, "join", wanted)
            self.parent = parent
