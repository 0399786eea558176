"""The controller on Open vSwitch: a join's delay, and the loss in a failure and in a move."""

import random
import socket
import time
from contextlib import ExitStack, closing
from itertools import pairwise
from statistics import median

import treecast
from benchmarks.support import table
from examples.lab.switches import SERVER, Lab, backbone
from examples.lab.system import isolated, run, wait_for

PER_SECOND, JOINS, FAILURES, MOVES, MIGRATIONS = 1000, 20, 10, 20, 10
SENDER, RECEIVERS = "s1-1", ("s3-1", "s6-1", "s9-1")
PLAIN, PROTECTED = "239.1.0.1", "239.2.0.1"
NO_HOLD = ("--hold-seconds", "0")  # The same links are cut again and again.
POLICY = '[ranges."239.2.0.0/16"]\nprotection = "fast-failover"\n'


def switches():
    with isolated(), Lab(backbone()) as lab, treecast.Client(SERVER) as client:
        (policy := lab.directory / "policy.toml").write_text(POLICY)
        server = lab.start_server()
        lab.start_controller("--policy", str(policy), "--leave-seconds", "0.2", *NO_HOLD)
        lab.bring_up(client)
        joins = [
            ("first receiver, IPv4", *join(lab, client, "239.1.1.1")),
            ("further receiver, IPv4", *join(lab, client, "239.1.1.2", RECEIVERS)),
            ("further receiver, IPv6", *join(lab, client, "ff15::2", RECEIVERS)),
        ]
        failures = [
            ("fast failover", *fail(lab, client, PROTECTED)),
            ("no protection", *fail(lab, client, PLAIN)),
        ]
        moves = move(lab, client, "239.1.0.2")
        migrations = migrate(lab, "239.1.0.3", "239.1.0.4")
        server.kill()
        lab.wait_for_metric("ready", 0)
        lab.start_server("--coalesce-ms", "0")
        lab.bring_up(client)
        failures.append(("no protection, `serve --coalesce-ms 0`", *fail(lab, client, PLAIN)))
    parts = ["server's answer, ms", "writing rules, ms"]
    return "\n\n".join(
        (
            table(["join to first packet", "median, ms", "worst, ms", *parts], joins),
            table(["link failure", "packets lost, median", "worst", *parts], failures),
            moves,
            table(["a machine migrates", "dark, median s", "worst"], migrations),
        )
    )


class Profile:
    """The controller's own account of its time, for each of the events measured."""

    def __init__(self, lab, subject):
        self._lab, self._rows = lab, []
        self._series = f'call_seconds_sum{{subject="{subject}"}}', "batch_seconds_sum"

    def __enter__(self):
        self._before = [self._lab.metric(series) for series in self._series]

    def __exit__(self, *_error):
        pairs = zip(self._series, self._before, strict=True)
        self._rows.append([self._lab.metric(series) - before for series, before in pairs])

    def medians(self):
        return [f"{1000 * median(column):.0f}" for column in zip(*self._rows, strict=True)]


def start(stack, lab, group, names):
    sender = stack.enter_context(closing(lab.hosts[SENDER].send(group, PER_SECOND, 600)))
    receivers = [stack.enter_context(closing(lab.hosts[name].join(group))) for name in names]
    for receiver in receivers:
        receiver.wait_for(sender)
    return sender, receivers


def named(client, address):
    return [group for group in client.list_groups() if group.address == address]


def join(lab, client, group, others=()):
    rng, times, profile = random.Random(0), [], Profile(lab, "group")
    with ExitStack() as stack:
        sender, _ = start(stack, lab, group, others)
        time.sleep(0.5)
        for _ in range(JOINS):
            host = lab.hosts[rng.choice(sorted(lab.hosts.keys() - {SENDER, *others}))]
            with profile:
                joined = time.time()
                receiver = host.join(group)
                time.sleep(0.3)  # Not asking meanwhile leaves the cores to what is measured.
                receiver.wait_for(sender)
            times.append(1000 * (receiver.first_time - joined))
            receiver.close()
            wait_for(
                lambda: sum(len(one.receivers) for one in named(client, group)) == len(others),
                "the leave",
            )
            time.sleep(0.1)
    return f"{median(times):.0f}", f"{max(times):.0f}", *profile.medians()


def fail(lab, client, group):
    """The loss is that of the receiver that is hit hardest."""
    rng, losses, profile = random.Random(0), [], Profile(lab, "topology")
    with ExitStack() as stack:
        sender, receivers = start(stack, lab, group, RECEIVERS)
        for _ in range(FAILURES):
            link = rng.choice(lab.tree_links(client, named(client, group)[0].name))
            time.sleep(0.5)
            before = [receiver.lost(sender) for receiver in receivers]
            with profile:
                lab.set_link(*link, "down")
                time.sleep(0.5)
                for receiver in receivers:
                    receiver.wait_for(sender)
            after = [receiver.lost(sender) for receiver in receivers]
            losses.append(max(new - old for new, old in zip(after, before, strict=True)))
            lab.set_link(*link, "up")
            lab.wait_until_discovered()
    return f"{median(losses):.0f}", max(losses), *profile.medians()


def move(lab, client, group):
    """Each time the receiver's link is drained, so that its switch has to turn to another."""
    totals, undrain = [(0, 0)], []
    with ExitStack() as stack:
        sender, (receiver,) = start(stack, lab, group, ["s5-1"])
        for _ in range(MOVES):
            ends = lab.tree_links(client, named(client, group)[0].name)[-1]
            link = {"tail": lab.datapath_ids[ends[0]], "head": lab.datapath_ids[ends[1]]}
            client.update_topology("switches", [{"drain_link": link}, *undrain])
            undrain = [{"undrain_link": link}]
            time.sleep(0.5)
            numbers = receiver.numbers(sender)
            totals.append((receiver.lost(sender), len(numbers) - len(set(numbers))))
    client.update_topology("switches", undrain)
    lost, doubled = ([b - a for a, b in pairwise(column)] for column in zip(*totals, strict=True))
    return (
        f"In {MOVES} planned moves, {sum(lost)} packets were lost and {sum(doubled)} doubled: "
        f"at most {max(lost)} and {max(doubled)} in one."
    )


def migrate(lab, sent, watched):
    """A host goes to and fro between two bridges. Its link stays up, and it sends one RARP."""
    for bridge, switch in (("hv0", "s4"), ("hv1", "s10")):
        lab.add_cable(f"{switch}-3", f"{bridge}-up")
        run("ip", "link", "add", bridge, "up", "type", "bridge", "mcast_snooping", "0")
        run("ip", "link", "set", f"{bridge}-up", "master", bridge)
        lab.ovs("ovs-vsctl", "add-port", switch, f"{switch}-3")
    machine, dark = lab.add_host("vm", 1), {"as a sender": [], "as a receiver": []}
    run("ip", "link", "set", machine.interface, "master", "hv0")
    with ExitStack() as stack:
        far, raw = lab.hosts[SENDER], machine.socket(socket.AF_PACKET, socket.SOCK_RAW)
        stack.enter_context(raw).bind(("eth0", 0))
        mac = raw.getsockname()[4]
        streams = [
            [stack.enter_context(closing(one)) for one in (a.send(g, 100, 600), b.join(g))]
            for a, b, g in ((machine, far, sent), (far, machine, watched))
        ]
        for number in range(1, MIGRATIONS + 1):
            time.sleep(4)
            before = [receiver.lost(sender) for sender, receiver in streams]
            run("ip", "link", "set", machine.interface, "master", f"hv{number % 2}")
            raw.send(
                b"\xff" * 6 + mac + bytes.fromhex("80350001080006040003") + (mac + bytes(4)) * 2
            )
            for (sender, receiver), lost, times in zip(streams, before, dark.values(), strict=True):
                receiver.wait_for(sender)
                times.append((receiver.lost(sender) - lost) / 100)
            # Or the port that it has left would still be a member when it comes back.
            run("ip", "link", "set", f"hv{1 - number % 2}-up", "down")
            time.sleep(0.5)
            run("ip", "link", "set", f"hv{1 - number % 2}-up", "up")
    return [(role, f"{median(times):.1f}", f"{max(times):.1f}") for role, times in dark.items()]
