"""How the controller is configured. `treecast.cli.controller` says what each field means."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class ControllerSettings:
    """The flags of `treecast controller`, with their defaults."""

    listen: str = "127.0.0.1:6653"
    switch_tls_cert: str = ""
    switch_tls_key: str = ""
    switch_tls_ca: str = ""
    allow_unauthenticated: bool = False
    metrics_listen: str = "127.0.0.1:9466"
    health_listen: str = ""
    log_format: str = "auto"

    topology: str = "switches"
    policy: str = ""
    bundles: bool = True
    querier_address: str = "0.0.0.0"
    igmp_version: int = 3

    probe_seconds: float = 2.0
    reconnect_seconds: float = 3.0
    hold_seconds: float = 5.0
    audit_seconds: float = 30.0
    query_seconds: float = 125.0
    leave_seconds: float = 2.0
    sender_seconds: float = 210.0

    max_port_groups: int = 4096
    max_port_senders: int = 4096
    max_group_sources: int = 64
    max_packet_ins: int = 200
