"""A client in a pod, which joins and leaves until it is stopped, and prints how each call went.

caller.py ADDRESS [CA_FILE]
"""

import json
import sys
import threading
import time

import networkx as nx

import treecast

MOST_STEPS = 20_000


def say(**facts):
    sys.stdout.write(json.dumps({"time": time.time(), **facts}) + "\n")
    sys.stdout.flush()


def call(method, *arguments, **options):
    """As a controller would, repeat it until it is done."""
    began = time.time()
    while time.time() < began + 600:
        try:
            result = method(*arguments, **options)
        except treecast.ServiceError as error:
            say(error=f"{error.code.name}: {error}")
            time.sleep(0.2)
        else:
            say(seconds=time.time() - began, revision=result.revision)
            return result
    raise TimeoutError


def watch():
    for batch in client.watch_switches("ring"):
        say(watched=list(batch.revisions), snapshot=batch.snapshot)


ca_file = sys.argv[2] if sys.argv[2:] else None
client = treecast.Client(sys.argv[1], timeout=60, token_file="/tokens/read-write", ca_file=ca_file)
call(client.create_topology, nx.cycle_graph("abcdef"), "ring", request_id="ring")
group = {"group_id": "tv", "algorithm": "spt", "request_id": "tv"}
call(client.create_group, "ring", "239.1.1.1", "a", ["b"], **group)
threading.Thread(target=watch, daemon=True).start()
for step in range(MOST_STEPS):
    assert call(client.join_group, "tv", ["c"], request_id=f"join-{step}").cost == 2
    time.sleep(0.3)
    assert call(client.leave_group, "tv", ["c"], request_id=f"leave-{step}").cost == 1
    time.sleep(0.3)
