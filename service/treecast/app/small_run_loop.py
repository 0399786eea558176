"""What the process for small runs does: it computes each tree that it is sent, in order.

Its standard input is a socket to the server that started it, and it ends when that closes.
"""

import gc
import pickle
import socket
import struct
import sys
import time
from contextlib import suppress

from treecast.options import Control
from treecast.planning.compute import compute_tree, warm_up
from treecast.topology import Topology
from treecast.wire.trees import encode_tree

HEADER = struct.Struct("Id")
"""The size of the tree's message, which is 0 if there is none, and the seconds that it took."""


def _serve(server: socket.socket, algorithms: list[str]) -> None:
    warm_up(algorithms)
    gc.freeze()
    server.sendall(HEADER.pack(0, 0))
    requests, topologies = server.makefile("rb"), dict[int, Topology]()
    while True:
        slot, pickled, source, receivers, options, max_seconds = pickle.load(requests)
        if pickled:
            topologies[slot] = pickle.loads(pickled)
        start, message, seconds = time.perf_counter(), b"", 0.0
        # The server repeats a run that fails, and so reports and logs the cause as for any other.
        with suppress(Exception):
            control = Control(deadline=time.monotonic() + max_seconds)
            tree = compute_tree(topologies[slot], source, receivers, options, control)
            seconds = time.perf_counter() - start
            message = encode_tree(tree).SerializeToString()
        server.sendall(HEADER.pack(len(message), seconds) + message)


if __name__ == "__main__":
    with suppress(EOFError, ConnectionError):
        _serve(socket.socket(fileno=0), sys.argv[1:])
