"""`treecast controller`: the OpenFlow controller, until it is told to stop."""

import asyncio
import math
import re
from ipaddress import IPv4Address
from typing import Any

import click

from treecast.cli import remote
from treecast.cli.topology_input import Command
from treecast.controller.settings import ControllerSettings

_CALL_SECONDS = 10.0


def _checked_seconds(_context: object, _option: object, value: float) -> float:
    if math.isnan(value):
        raise click.BadParameter("it must be a number")
    return value


def _topology_id(_context: object, _option: object, text: str) -> str:
    text = text.removeprefix("topologies/")
    if not re.fullmatch(r"[A-Za-z0-9][\w.-]{0,62}", text, re.ASCII):
        raise click.BadParameter("an ID has up to 63 letters, digits, '-', '_' and '.'")
    return text


def _unicast_ipv4(text: str) -> str:
    if (address := IPv4Address(text)).is_multicast:
        raise ValueError(f"{address} is a multicast address")
    return str(address)


def _seconds(least: float, most: float = 86_400) -> dict[str, Any]:
    return {"type": click.FloatRange(least, most), "metavar": "N", "callback": _checked_seconds}


_COUNT = {"type": click.IntRange(1, 10**6), "metavar": "N"}
_FILE = {"metavar": "FILE"}
_ADDRESS = {"metavar": "HOST:PORT"}
_ADDRESS_OR_OFF = {**_ADDRESS, "type": lambda text: "" if text == "off" else text}

_FLAGS: dict[str, tuple[str, dict[str, Any]]] = {
    "listen": ("Where switches connect. Port 0 picks a free one.", _ADDRESS),
    "topology": (
        "The topology to discover, or a stored one whose wiring to check.",
        {"metavar": "ID", "callback": _topology_id},
    ),
    "policy": ("Settings by address range, and the ports' VLANs, bonds and routers.", _FILE),
    "switch_tls_cert": ("Speak TLS to switches, with this PEM certificate chain.", _FILE),
    "switch_tls_key": ("Its key.", _FILE),
    "switch_tls_ca": ("Require switches' certificates from these authorities.", _FILE),
    "allow_unauthenticated": ("Listen beyond loopback without --switch-tls-ca.", {}),
    "metrics_listen": ("Where to serve Prometheus metrics, or off.", _ADDRESS_OR_OFF),
    "health_listen": ("Where to serve the gRPC health check.", _ADDRESS_OR_OFF),
    "log_format": (
        "auto is text on a terminal and JSON elsewhere.",
        {"type": click.Choice(["auto", "json", "text"])},
    ),
    "bundles": ("Write atomically to switches that have bundles. Turn it off for faulty ones.", {}),
    "querier_address": (
        "The source of IGMP queries. 0.0.0.0 loses every election, and some devices ignore it.",
        {"type": _unicast_ipv4, "metavar": "IPV4"},
    ),
    "igmp_version": (
        "The version of IGMP queries. 2 is for hosts that ignore those of IGMPv3.",
        {"type": click.IntRange(2, 3), "metavar": "N"},
    ),
    "probe_seconds": (
        "Between probes and echoes; four lost in a row are a failure. Hosts get every fifth probe.",
        _seconds(0.05),
    ),
    "reconnect_seconds": (
        "A switch is down once it is away for this long, or for 60 s if it still forwards.",
        _seconds(0),
    ),
    "hold_seconds": (
        "A link that flaps is avoided for this long, doubling with each failure. 0 is never.",
        _seconds(0),
    ),
    "audit_seconds": ("Between readings of each switch's rules and counters.", _seconds(1)),
    "query_seconds": (
        "Between general IGMP and MLD queries. A member times out after two, and 10 s.",
        _seconds(1, 31_744),
    ),
    "leave_seconds": ("How long a port's other hosts have to answer a leave.", _seconds(0.2, 60)),
    "sender_seconds": ("A sender that is silent for this long is forgotten.", _seconds(1)),
    "max_port_groups": ("The most groups that a port may join.", _COUNT),
    "max_port_senders": ("The most streams that a port may send.", _COUNT),
    "max_group_sources": ("The most sources in a port's filter for a group.", _COUNT),
    "max_packet_ins": ("The most packets a second from a port, of each kind.", _COUNT),
}


def _flags(command: Command) -> Command:
    """The variables are not those of `serve`, which the image sets."""
    for field, (text, attributes) in reversed(_FLAGS.items()):
        flag, default = "--" + field.replace("_", "-"), getattr(ControllerSettings, field)
        spelling = f"{flag}/--no-{flag[2:]}" if isinstance(default, bool) else flag
        shown = {"envvar": f"TREECAST_CONTROLLER_{field.upper()}", "default": default, "help": text}
        add = click.option(spelling, show_envvar=True, show_default=True, **shown, **attributes)
        command = add(command)
    return command


@click.command()
@_flags
@remote.server_options
def controller(**given: Any) -> None:
    """Run the OpenFlow controller, as a client of a server."""
    from treecast.controller.policy import Policy, read_policy
    from treecast.runtime import logs

    try:
        from treecast.controller.process import Controller
    except ModuleNotFoundError as error:
        message = f"{error}. The controller needs an extra: pip install '.[openflow]'"
        raise click.ClickException(message) from error

    settings = ControllerSettings(**given)
    policy = read_policy(settings.policy) if settings.policy else Policy()
    # Without a deadline, a server that hangs would never be noticed.
    click.get_current_context().meta["treecast.timeout"] = remote.chosen_timeout() or _CALL_SECONDS
    client = remote.connect()
    logs.configure(settings.log_format)

    async def run() -> None:
        await Controller(settings, policy, client).run()

    asyncio.run(run())
