"""Sending probes, and knowing them again when they arrive.

A probe holds a random token, which is good once and for a short time, so it can be neither made
up nor kept for later. A broadcast is good once on each port.
"""

import secrets
import time
from dataclasses import dataclass, field

from treecast.controller.addresses import Place
from treecast.controller.discovery import lldp
from treecast.controller.discovery.lldp import ProbeKind
from treecast.controller.metrics import ControllerMetrics
from treecast.controller.openflow.switches import ConnectedSwitches

MAX_MISSED = 3
"""How many rounds of probes may be lost in a row."""
FRESH_SECONDS = 1.0


@dataclass
class Probe:
    """A probe that was sent."""

    kind: ProbeKind
    origin: Place
    vlan: int
    sent_round: int
    sent_time: float
    arrivals: set[Place] = field(default_factory=set)

    @property
    def is_fresh(self) -> bool:
        """Whether it is young enough to show a connection that is not yet known."""
        return time.monotonic() - self.sent_time <= FRESH_SECONDS


class Probes:
    """The probes under way. Rounds are counted, not timed, so a stall here fails no link."""

    def __init__(self, switches: ConnectedSwitches, metrics: ControllerMetrics) -> None:
        self._switches, self._metrics = switches, metrics
        self.round = 0
        self._sent: dict[bytes, Probe] = {}

    def next_round(self) -> None:
        """Start a round, and forget the tokens that are too old."""
        self.round += 1
        oldest = self.round - MAX_MISSED
        self._sent = {token: one for token, one in self._sent.items() if one.sent_round >= oldest}

    def send(self, kind: ProbeKind, place: Place, vlan: int = 0) -> None:
        """Send a probe out of a port, if that is live."""
        if port := self._switches.live_port(place):
            token = secrets.token_bytes(lldp.TOKEN_BYTES)
            self._sent[token] = Probe(kind, place, vlan, self.round, time.monotonic())
            datapath_id = self._switches.connected[place.node].session.datapath_id
            frame = lldp.probe(kind, place, datapath_id, port.mac, token)
            self._switches.send([place], frame, vlan)

    def redeem(self, place: Place, frame: bytes) -> Probe | None:
        """The probe that a frame is, if it is a true one between live ports."""
        if (token := lldp.token_of(frame)) is None:
            return None
        probe = self._sent.get(token)
        if probe and probe.kind is not ProbeKind.BROADCAST:
            del self._sent[token]
        if (
            probe is None
            or place in probe.arrivals
            or (place == probe.origin) != (probe.kind is ProbeKind.RETURNING)
        ):
            self._metrics.drop("false_probe", place)
            return None
        probe.arrivals.add(place)
        return probe if self._switches.live_port(probe.origin) else None
