"""The controller's Prometheus metrics. Every label takes its values from a small fixed set."""

import logging
import math
import time

import prometheus_client as prometheus

from treecast.controller.addresses import Place
from treecast.runtime.metrics import ProcessMetrics

logger = logging.getLogger(__name__)

DROP_REASONS = {
    "malformed": "it is malformed",
    "rate_limit": "the port sends too many (--max-packet-ins)",
    "group_limit": "the port is in too many groups (--max-port-groups)",
    "source_limit": "it lists too many sources (--max-group-sources)",
    "sender_limit": "the port sends too many streams (--max-port-senders)",
    "source_needed": "it joins a source-specific address and names no source",
    "wrong_vlan": "its VLAN is not one of the port's",
    "not_allowed": "the policy does not let the port send to the address, or join it",
    "false_router": "it is a router's, and the policy does not list the port",
    "false_probe": "it is a forged, reflected or old LLDP probe",
    "relayed_probe": "it is an LLDP probe that came by way of a port with hosts",
}
_LOG_SECONDS = 10.0


class ControllerMetrics(ProcessMetrics):
    """All the metrics, in a registry of their own."""

    def __init__(self) -> None:
        super().__init__("treecast_controller")
        self._log_times: dict[str, float] = {}
        add, gauge, counter = self._add, prometheus.Gauge, prometheus.Counter

        self.ready = add(gauge, "ready", "1 while it reaches the server and follows its rules.")
        self.switches = add(
            gauge, "switches", "Switches.", state=("connected", "absent", "unexpected")
        )
        self.links = add(gauge, "links", "Links.", state=("up", "down", "unexpected"))
        self.flapping_links = add(gauge, "flapping_links", "Links that work, but are avoided.")
        self.segments = add(gauge, "segments", "Ordinary switches that join several ports.")
        self.router_ports = add(gauge, "router_ports", "Ports that lead to multicast routers.")
        self.memberships = add(gauge, "memberships", "Pairs of a port and a group it has joined.")
        self.senders = add(gauge, "senders", "Streams that hosts are sending.")
        self.groups = add(gauge, "groups", "Groups that it keeps on the server.")
        self.refused_receivers = add(gauge, "refused_receivers", "Joins that the server refuses.")
        self.rules = add(gauge, "rules", "On connected switches.", state=("held", "refused"))
        self.blocked_ports = add(
            gauge, "blocked_ports", "Ports that are past their packet-in rate."
        )

        self.sessions = add(counter, "sessions", "Sessions.", event=("opened", "lost", "refused"))
        self.packet_ins = add(
            counter, "packet_ins", "Packets.", kind=("lldp", "membership", "data", "announcement")
        )
        self.relayed_packets = add(
            counter,
            "relayed_packets",
            "Packets that the controller itself has passed on.",
            kind=("data", "report", "query", "pim"),
        )
        self.sender_moves = add(counter, "sender_moves", "Streams taken over by another port.")
        self._drops = add(counter, "dropped_packets", "Packets not acted on.", reason=DROP_REASONS)
        self.rule_writes = add(
            counter, "rule_writes", "Writes to switches.", outcome=("ok", "table_full", "refused")
        )
        self.drifted_rules = add(counter, "drifted_rules", "Rules that an audit found changed.")
        self.batch_seconds = add(
            prometheus.Histogram, "batch_seconds", "Time to install a batch of rules."
        )
        self.call_seconds = add(
            prometheus.Histogram,
            "call_seconds",
            "Time that the server takes over a write.",
            subject=("topology", "group"),
        )

    def drop(self, reason: str, place: Place, detail: str = "") -> None:
        """Count a packet that is not acted on. A host cannot fill the log with them."""
        self._drops.labels(reason).inc()
        now = time.monotonic()
        if now - self._log_times.get(reason, -math.inf) >= _LOG_SECONDS:
            self._log_times[reason] = now
            cause = ": ".join(filter(None, (DROP_REASONS[reason], detail)))
            logger.warning("a packet was dropped: %s", cause, extra={"port": str(place)})
