"""The console on a backbone that carries a few dozen streams, with links failing until Ctrl-C.

python -m examples.demo_console [--listen HOST:PORT] [--seconds N]
"""

import argparse
import random
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from itertools import count

import numpy as np

import treecast
from examples.demo import TREECAST, wait_until_ready

TOPOLOGY = "germany"
STUDIOS = ("Frankfurt", "Koeln", "Hamburg", "Berlin", "Muenchen", "Leipzig", "Stuttgart")
# The name, the number of streams, Mbit/s, the most receivers, the priority and the protection.
KINDS = (
    ("sport-uhd", 4, 1500, 5, 2, "disjoint"),
    ("news", 8, 600, 9, 2, "fast-failover"),
    ("film", 10, 800, 7, 1, None),
    ("regional", 8, 300, 4, 0, None),
    ("radio", 6, 20, 16, 0, None),
)
SECONDS_BETWEEN_EVENTS = 4


def populate(client: treecast.Client, rng: random.Random) -> None:
    """Store SNDlib's germany50 with 10 Gbit/s on each link, and create the streams."""
    network = treecast.load("topohub:sndlib/germany50")
    network = replace(network, capacities_mbps=np.full(len(network.tails), 10_000.0))
    client.create_topology(network, TOPOLOGY, display_name="Germany")
    for kind, (name, streams, mbps, most, priority, protection) in enumerate(KINDS, 1):
        for number in range(1, streams + 1):
            studio = rng.choice(STUDIOS)
            cities = rng.sample(sorted(set(network.labels) - {studio}), rng.randint(3, most))
            with suppress(treecast.InfeasibleError):  # The backbone is meant to be nearly full.
                client.create_group(
                    *(TOPOLOGY, f"239.1.{kind}.{number}", studio, cities),
                    group_id=f"{name}-{number}",
                    bandwidth_mbps=mbps,
                    priority=priority,
                    protection=protection,
                )


def events(client: treecast.Client, rng: random.Random) -> Iterator[dict]:
    """Failures of links in use, now and then of a switch, and maintenance. Each is undone later."""
    repairs = []
    for number in count():
        used = rng.choice(list(client.list_link_loads(TOPOLOGY)))
        if not (used.tail and used.head):
            continue
        link = {"tail": used.tail, "head": used.head}
        if number % 6 == 4:
            failure, repair = {"node_down": used.head}, {"node_up": used.head}
        elif number % 6 == 2:
            failure, repair = {"drain_link": link}, {"undrain_link": link}
        else:
            failure, repair = {"link_down": link}, {"link_up": link}
        yield failure
        repairs.append(repair)
        if len(repairs) > 3:
            yield repairs.pop(0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--listen", default="127.0.0.1:8080")
    parser.add_argument("--seconds", type=float, default=float("inf"), help="stop after so long")
    given = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), ExitStack() as stack:

        def start(*arguments: str, **pipes: int) -> subprocess.Popen:
            command = [*TREECAST, *arguments, "--log-format", "text"]
            process = stack.enter_context(subprocess.Popen(command, text=True, **pipes))
            stack.callback(process.terminate)
            return process

        database = f"sqlite:///{stack.enter_context(tempfile.TemporaryDirectory())}/demo.db"
        print("Starting the server, and creating the streams.", flush=True)
        ports = "--listen", "127.0.0.1:0", "--metrics-listen", "127.0.0.1:0"
        server = start(
            "serve", *ports, "--database", database, "--warm-up=none", stderr=subprocess.PIPE
        )
        address, _ = wait_until_ready(server)
        threading.Thread(target=server.stderr.read, daemon=True).start()  # Or its log would block.
        client, rng = stack.enter_context(treecast.Client(address)), random.Random(7)
        populate(client, rng)
        console = start("console", "--server", address, "--listen", given.listen)
        print(
            "Open the address below. Links fail and come back until you press Ctrl-C.", flush=True
        )
        end = time.monotonic() + given.seconds
        for event in events(client, rng):
            time.sleep(SECONDS_BETWEEN_EVENTS)
            if console.poll() is not None:
                sys.exit("The console has stopped. For another port, add LISTEN=127.0.0.1:PORT.")
            if time.monotonic() > end:
                break
            client.update_topology(TOPOLOGY, [event])
    print("\nThe server and the console have stopped.")


if __name__ == "__main__":
    main()
