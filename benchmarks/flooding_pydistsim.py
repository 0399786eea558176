"""PyDistSim's side of `flooding`. It pins old packages, so it runs in an environment of its own.

Prints the messages, the seconds to flood and the seconds to build the network, as JSON.
"""

import json
import sys
import time

from pydistsim import NetworkGenerator, Simulation
from pydistsim.demo_algorithms.broadcast import Flood


class CountedFlood(Flood):
    messages = 0

    def send(self, source, data, destination, header):
        CountedFlood.messages += len(destination)
        super().send(source, data=data, destination=destination, header=header)


side = int(sys.argv[1])
begun = time.process_time()
network = NetworkGenerator.generate_mesh_network(a=side, b=side, directed_network=False)
simulation = Simulation(network, (CountedFlood,), check_restrictions=False)
built = time.process_time()
simulation.run()
seconds = time.process_time() - built
assert all(node.status == Flood.Status.DONE for node in network.nodes())
print(json.dumps([CountedFlood.messages, seconds, built - begun]))
