"""A thousand streams joined at once, now and in the release, on real switches and on mock ones."""

import asyncio
import os
import random
import select
import socket
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import networkx as nx

import treecast
from benchmarks.mock_switches import wire
from benchmarks.support import table
from examples.lab.hosts import UDP_PORT
from examples.lab.switches import OPENFLOW, SERVER, Lab, backbone
from examples.lab.system import isolated, wait_for
from tests import frames
from tests.service.release.checkout import RELEASES, released

STREAMS, RUNS, DEADLINE = 1000, 3, 600
GROUPS = [f"239.1.{number // 250}.{number % 250 + 1}" for number in range(STREAMS)]
# The release's defaults would refuse some of them.
FLAGS = ("--max-port-senders", "1000", "--max-port-groups", "1000", "--max-packet-ins", "5000")


def rush():
    """The table has the present figures. Those of one run of the release are printed."""
    rows, beside = [], []
    with TemporaryDirectory() as folder:
        release = released(Path(folder), "0002")["PYTHONPATH"]
        for name, run in (("12 of Open vSwitch", on_real_switches), ("100 mock", on_mock_switches)):
            runs = [run(None), run(release), *(run(None) for _ in range(RUNS - 1))]
            old = runs.pop(1)
            now = [median(column) for column in zip(*runs, strict=True)]
            rows.append((name, *(f"{one:.1f}" for one in now)))
            beside.append((name, *(f"{one:.1f}" for one in old), f"{now[0] / old[0]:.2f}"))
    header = ["until all flow, s", "server's CPU, s", "controller's CPU, s"]
    print(table([f"release {RELEASES['0002']}", *header, "our time over its"], beside))
    return table(["switches", *header], rows)


class Clock:
    """The seconds from its making, on the wall and of the server's and the controller's CPU."""

    def __init__(self, *daemons):
        self._daemons = daemons
        self._start = self._now()

    def read(self):
        return [now - then for now, then in zip(self._now(), self._start, strict=True)]

    def _now(self):
        stats = (Path(f"/proc/{one.process.pid}/stat").read_text().split() for one in self._daemons)
        ticks = os.sysconf("SC_CLK_TCK")
        return [time.monotonic(), *((int(stat[13]) + int(stat[14])) / ticks for stat in stats)]


def start(lab, code):
    """The server and the controller, from the release's `code` if that is given."""
    if code:
        lab.env["PYTHONPATH"] = code
    return lab.start_server(), lab.start_controller(*FLAGS)


def on_real_switches(code):
    """Each stream goes between two random hosts. One that has not arrived is sent again."""
    with (
        isolated(),
        Lab(backbone(), hosts_per_switch=2) as lab,
        treecast.Client(SERVER) as client,
        ExitStack() as stack,
    ):
        daemons = start(lab, code)
        lab.bring_up(client)
        rng, ends, sockets = random.Random(0), {}, {}
        for host in lab.hosts.values():
            host.set("ipv4/igmp_max_memberships", 100)
            sockets[host] = udp = stack.enter_context(closing(host.socket(2, socket.SOCK_DGRAM)))
            udp.bind(("0.0.0.0", UDP_PORT))
        for group in GROUPS:
            ends[group] = [sockets[host] for host in rng.sample(list(sockets), 2)]

        def send(groups):
            for number, group in enumerate(groups):
                ends[group][0].sendto(group.encode(), (group, UDP_PORT))
                if number % 20 == 0:
                    time.sleep(0.002)

        wait_for(lambda: send(GROUPS) or lab.metric("senders") == STREAMS, "the senders")
        time.sleep(4)  # No first packet is carried any more, so all come by their trees.
        clock, waiting = Clock(*daemons), set(GROUPS)
        for group, (_, receiver) in ends.items():
            request = socket.inet_aton(group) + bytes(4)
            receiver.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
        while waiting and clock.read()[0] < DEADLINE:
            send(waiting)
            time.sleep(0.1)
            for udp in select.select(sockets.values(), [], [], 0)[0]:
                with suppress(BlockingIOError):
                    while True:
                        waiting.discard(udp.recv(64, socket.MSG_DONTWAIT).decode())
        assert not waiting
        return clock.read()


def on_mock_switches(code):
    with isolated(), Lab(nx.Graph()) as lab, treecast.Client(SERVER) as client:
        daemons = start(lab, code)
        lab.bring_up(client)
        return asyncio.run(mock_rush(lab, daemons))


async def mock_rush(lab, daemons):
    async def until(condition, seconds=0.2):
        async with asyncio.timeout(DEADLINE):
            while not condition():
                await asyncio.sleep(seconds)

    graph = nx.circulant_graph(100, [1, 10])
    switches = wire(graph)
    tasks = [asyncio.create_task(one.run(*OPENFLOW.split(":"))) for one in switches]
    await until(lambda: lab.metric('links{state="up"}') == graph.size())
    rng = random.Random(0)
    ends = {group: rng.sample(switches, 2) for group in GROUPS}
    reports = {group: frames.report((4, group, [])) for group in GROUPS}
    for group, (sender, receiver) in ends.items():
        mac = f"02:00:00:01:00:{sender.number:02x}"
        sender.packet_in(1, 2, frames.sent_by(frames.datagram("10.0.0.1", group), mac))
        reports[group] = frames.sent_by(reports[group], f"02:00:00:02:00:{receiver.number:02x}")
    await until(lambda: lab.metric("senders") == STREAMS)
    await asyncio.sleep(1)

    def all_flow():
        while waiting and (ends[waiting[-1]][1], 2) in ends[waiting[-1]][0].reaches(1, waiting[-1]):
            waiting.pop()
        return not waiting

    clock, waiting = Clock(*daemons), list(GROUPS)
    for group, (_, receiver) in ends.items():
        receiver.packet_in(2, 1, reports[group])
    await until(all_flow, 0.02)
    result = clock.read()
    for task in tasks:
        task.cancel()
    return result
