"""One lab of twelve real switches for the whole suite. Each test leaves it as it found it."""

import re
import socket
import struct
import time
from contextlib import ExitStack, closing, suppress
from ipaddress import ip_address
from itertools import count

import pytest

import treecast
from examples.lab.switches import SERVER, Lab, backbone
from examples.lab.system import isolated, run, wait_for

_numbers = count(1)


class Running(Lab):
    """The lab with its server and controller, and what tests ask of it."""

    def start(self):
        # Tests cut the same links again and again.
        self.server = self.start_server()
        self.controller = self.start_controller("--hold-seconds", "0")
        self.flags, self._command = (), self.controller.command
        self.bring_up(self.client)

    def restart_controller(self, *flags, wait=True):
        self.controller.kill()
        self.flags, self.controller.command = flags, [*self._command, *flags]
        self.controller.start()
        if wait:
            self.wait_until_discovered()

    def send(self, host, group, **options):
        return self.cleanup.enter_context(closing(self.hosts[host].send(group, **options)))

    def known_sender(self, host, group, switch=None, **options):
        """One whose first packets are past, so that all which arrives has come by a tree."""
        sender, switch = self.send(host, group, **options), switch or host.split("-")[0]
        wait_for(lambda: f"dst={group} actions=drop" in "".join(self.rules(switch)), "its flow")
        return sender

    def join(self, host, group, **options):
        return self.cleanup.enter_context(closing(self.hosts[host].join(group, **options)))

    def known_receiver(self, host, group):
        """One whose join the controller has, as another sender's stream has shown."""
        with closing(self.known_sender("s11-1", group)) as sender:
            (receiver := self.join(host, group)).wait_for(sender)
        return receiver

    def wire(self, host):
        return self.cleanup.enter_context(closing(Wire(self.hosts[host])))

    def cut(self, tail, head):
        self.set_link(tail, head, "down")
        self.cleanup.callback(self.set_link, tail, head, "up")

    def vsctl(self, words):
        return self.ovs("ovs-vsctl", *words.split())

    def cable(self, one, other):
        self.add_cable(one, other)
        self.cleanup.callback(run, "ip", "link", "delete", one)

    def plug(self, interface, settings=""):
        """Make `BRIDGE-PORT` that port of that bridge of Open vSwitch."""
        bridge, port = interface.split("-")
        request = f"set interface {interface} ofport_request={port}"
        self.vsctl(f"add-port {bridge} {interface} {settings} -- {request}")
        self.cleanup.callback(self.vsctl, f"--if-exists del-port {interface}")

    def loose_host(self, interface):
        switch, port = interface.split("-")
        host = self.add_host(switch, int(port))
        self.cleanup.callback(run, "ip", "link", "delete", interface)
        self.cleanup.callback(self.hosts.pop, interface)
        return host

    def linux_bridge(self, name, uplinks, hosts=2, options="mcast_snooping 0"):
        """An ordinary switch. Its hosts are `NAME-1` and up, and its end of an uplink `upS-P`."""
        run("ip", "link", "add", name, "up", "type", "bridge", *options.split())
        self.cleanup.callback(run, "ip", "link", "delete", name)
        for port in range(1, hosts + 1):
            run("ip", "link", "set", self.loose_host(f"{name}-{port}").interface, "master", name)
        for uplink in uplinks:
            self.uplink(name, uplink)

    def uplink(self, bridge, interface):
        self.cable(interface, f"up{interface}")
        run("ip", "link", "set", f"up{interface}", "master", bridge)
        self.plug(interface)

    def ordinary_ovs(self, name):
        """A bridge of Open vSwitch with no controller. Unlike Linux's here, it has VLANs."""
        self.vsctl(f"add-br {name} -- set bridge {name} datapath_type=netdev")
        self.cleanup.callback(self.vsctl, f"del-br {name}")

    def use_policy(self, text, *flags):
        """For this test alone: the next one's flags differ, so it starts the controller anew."""
        (path := self.directory / "own.toml").write_text(text)
        self.restart_controller("--policy", str(path), *flags)

    def group(self, address, topology="switches", vlan=0):
        groups = self.client.list_groups(topology=topology)
        return next((one for one in groups if (one.address, one.vlan) == (address, vlan)), None)

    def count_of(self, sender, *receivers, packets=30):
        """How many copies of some consecutive packets each receiver gets: 1.0 is each once."""
        first = sender.sent + 1
        wait_for(lambda: sender.sent > first + packets, "the sender")
        for receiver in receivers:
            receiver.wait_for(sender)
        window = range(first, first + packets)
        return [sum(n in window for n in one.numbers(sender)) / packets for one in receivers]

    def wait_until_once(self, sender, *receivers):
        """Until each gets every packet exactly once."""
        once = [1] * len(receivers)
        wait_for(lambda: self.count_of(sender, *receivers) == once, "each packet to come once")

    def time_to(self, receiver, sender):
        """The seconds from now until a packet arrives."""
        start = time.monotonic()
        receiver.wait_for(sender)
        return time.monotonic() - start

    def tree(self, address):
        return self.tree_links(self.client, self.group(address).name)

    def links_of_segments(self):
        links = self.client.read_graph("switches").links
        return sum(link.head.startswith("segment-") and not link.down for link in links)

    def server_has_all_up(self):
        graph = self.client.read_graph("switches")
        is_plain = len(graph.nodes) == len(self.graph)  # No segment is left.
        return is_plain and not any(one.down for one in (*graph.nodes, *graph.links))

    def rules(self, switch):
        """As Open vSwitch's own tool shows them."""
        text = self.ofctl("dump-flows", "--no-stats", switch) + self.ofctl("dump-groups", switch)
        return sorted(re.findall(r"^ (.*)", text, re.MULTILINE))

    def dropped(self, reason):
        return self.metric(f'dropped_packets_total{{reason="{reason}"}}')


class Wire:
    """All that arrives on a host's cable, joined or not, and a way to send frames."""

    def __init__(self, host):
        self._socket = host.socket(socket.AF_PACKET, socket.SOCK_RAW)
        self._socket.setsockopt(socket.SOL_SOCKET, 33, 16 << 20)  # SO_RCVBUFFORCE
        self._socket.setsockopt(263, 8, 1)  # PACKET_AUXDATA, which has the tag.
        self._socket.bind(("eth0", 3))  # ETH_P_ALL

    def frames(self):
        """Those since the last call, without their tags."""
        return [frame for _, frame in self.tagged_frames()]

    def tagged_frames(self):
        """The same, each after its VLAN or 0."""
        frames = []
        with suppress(BlockingIOError):
            while True:
                frame, ((*_, data),), _, peer = self._socket.recvmsg(2048, 64, socket.MSG_DONTWAIT)
                if peer[2] != socket.PACKET_OUTGOING:
                    frames.append((struct.unpack_from("H", data, 16)[0] & 0xFFF, frame))
        return frames

    def wait_for(self, is_wanted, what):
        """All the frames up to one that is wanted."""
        seen = []
        wait_for(lambda: seen.extend(self.frames()) or any(map(is_wanted, seen)), what, 30)
        return seen

    def count_udp(self, group):
        address = ip_address(group)
        protocol, start = (23, 30) if address.version == 4 else (20, 38)
        return sum(
            f[protocol] == 17 and f[start:].startswith(address.packed) for f in self.frames()
        )

    def mac(self):
        return self._socket.getsockname()[4]

    def send(self, frame):
        self._socket.send(frame)

    def close(self):
        self._socket.close()


@pytest.fixture(scope="session")
def running():
    with (
        isolated(),
        Running(backbone(), hosts_per_switch=2) as lab,
        treecast.Client(SERVER, timeout=120) as lab.client,
    ):
        lab.start()
        yield lab


@pytest.fixture
def lab(running, request):
    """The controller has the flags that the test's module names in FLAGS, and no others.

    That is left out for a test with `own_flags`, which starts it anew by itself.
    """
    logs = {one.log: one.log.stat().st_size for one in (running.controller, running.server)}
    flags = getattr(request.module, "FLAGS", ())
    if running.flags != flags and "own_flags" not in request.fixturenames:
        running.restart_controller(*flags)
    running.wait_until_discovered()
    wait_for(running.server_has_all_up, "the server to hear that all is up")
    with ExitStack() as running.cleanup:
        yield running
    log = "".join(path.read_text()[start:] for path, start in logs.items())
    print(log)
    assert "Traceback" not in log


@pytest.fixture
def own_flags():
    """See `lab`."""


@pytest.fixture
def new_group():
    """Makes an address that no other test has used."""

    def new_group(version=4, source_specific=False):
        prefix = {4: ("239.1.0.", "232.1.0."), 6: ("ff15::", "ff35::8000:")}
        return f"{prefix[version][source_specific]}{next(_numbers)}"

    return new_group
