"""Our routes on six Linux routers, beside FRR's own PIM-SSM over OSPF. Needs root."""

import time
from itertools import count
from statistics import median

from benchmarks.support import table
from examples.lab.system import wait_for
from tests.routers import lab as labs
from tests.routers.traffic import Stream

TRIALS, PER_SECOND = 5, 200
_groups = (f"232.3.{number // 250}.{number % 250 + 1}" for number in count())


class Agents:
    """Trees from the server, installed by agents."""

    rest_seconds = 1

    def __init__(self, lab):
        self.lab, self._client = lab, lab.start_server()
        for router in lab.routers:
            lab.start_smcroute(router)
            lab.start_agent(router)
        lab.wait_for_agents()

    def start(self, sender, *receivers):
        group, source = next(_groups), self.lab.addresses[sender]
        self._client.create_group(
            labs.TOPOLOGY, group, sender, receivers, source_address=source, group_id=group
        )
        return Stream(self.lab, sender, group, listeners=receivers).send(64, PER_SECOND)

    def join(self, stream, host):
        start = stream.listen(host)
        self._client.join_group(stream.group, [host])
        return start

    def settle(self):
        wait_for(lambda: not self.lab.links_down(), "the links to be back")
        self.lab.wait_until_installed()

    def stop(self, stream):
        self._client.delete_group(stream.group)
        self.lab.guest.stop_traffic()
        self.settle()


class Pim:
    """Trees from FRR alone."""

    rest_seconds = 5  # For so long OSPF holds back a second announcement of a link.

    def __init__(self, lab):
        self.lab = lab
        for router in lab.routers:
            lab.start_frr(router)
        lab.start_pim()

    def start(self, sender, *receivers):
        return Stream(self.lab, sender, next(_groups), listeners=receivers).send(64, PER_SECOND)

    def join(self, stream, host):
        return stream.listen(host)

    def settle(self):
        self.lab.wait_for_pim()

    def stop(self, stream):
        self.lab.guest.stop_traffic()


def first_packet_ms(way):
    stream = way.start("h1", "h2")
    stream.wait_until_flowing("h2")
    time.sleep(0.5)
    start = way.join(stream, "h4")
    time.sleep(1)  # Asking would take the routers' processor.
    stream.wait_until_flowing("h4")
    took = way.lab.guest.first_arrival("h4", stream.group) - start
    way.stop(stream)
    return 1000 * took


def packets_lost(way):
    lab, stream = way.lab, way.start("h1", "h4")
    stream.wait_until_flowing("h4")
    time.sleep(way.rest_seconds)
    assert ("r2", "r3") in lab.tree_in_kernels(stream.source, stream.group)
    with stream.counting("h4") as faults:
        lab.set_link("r2", "r3", "down")
        time.sleep(1.5)
        stream.wait_until_flowing("h4")
    lab.set_link("r2", "r3", "up")
    way.settle()
    way.stop(stream)
    return faults["h4"]["missing"] if faults else 0


def tree_cost(way, sender):
    lab = way.lab
    receivers = [host for host in lab.hosts if host != sender]
    stream = way.start(sender, *receivers)
    stream.wait_until_flowing(*receivers)
    costs = {
        (router, far): cost
        for router in lab.routers
        for far, cost in lab.interfaces(router).values()
    }
    cost = sum(costs[link] for link in lab.tree_in_kernels(stream.source, stream.group))
    way.stop(stream)
    return cost


def routers():
    rows = []
    for name, make in (("Treecast, through smcroute", Agents), ("FRR's PIM-SSM over OSPF", Pim)):
        with labs.routers() as lab:
            way = make(lab)
            costs = [tree_cost(way, host) for host in lab.hosts]
            trials = [
                [trial(way) for _ in range(TRIALS)] for trial in (first_packet_ms, packets_lost)
            ]
        spreads = [f"{median(one):,.0f} / {max(one):,.0f}" for one in trials]
        rows.append([name, *spreads, f"{sum(costs) / len(costs):.1f}"])
    header = "Trees by", "First packet, ms: median / longest", "Packets lost: median / most"
    return table([*header, "Mean cost"], rows)
