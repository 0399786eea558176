"""What each node has before the first round: its ports, its ID, its role and its inputs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from treecast_emulator.fabric import randomness
from treecast_emulator.fabric.settings import Settings
from treecast_emulator.fabric.variables import Variables
from treecast_emulator.fabric.wiring import Wiring, wire_up
from treecast_emulator.network import BARRED, Network


def place_nodes(
    network: Network,
    source: int,
    receivers: ArrayLike,
    settings: Settings,
    inputs: Mapping[str, ArrayLike],
) -> tuple[Wiring, Variables, Variables]:
    """The wiring, the nodes' variables and the ports'."""
    count, seed = network.node_count, settings.seed
    members = np.asarray(receivers, np.int64)
    if not 0 <= source < count or np.count_nonzero(members.view(np.uint64) >= count):
        raise ValueError(f"a member is outside the nodes 0 to {count - 1}")
    is_member = np.zeros(count, np.bool_)
    is_member[members] = is_member[source] = True

    ids = randomness.draws(seed, randomness.IDS, count).argsort() if settings.shuffle_ids else None
    wiring, costs = wire_up(network, int(source), _port_keys(network, settings, ids))
    ports = Variables(len(costs), cost=costs)
    ports.on_demand["cost_in"] = lambda: np.where(
        network.tails[wiring.links] == wiring.neighbours(),
        network.costs[wiring.links],
        network.reverse_costs[wiring.links],
    )
    seated = wiring.ids
    nodes = Variables(
        len(seated),
        id=seated if ids is None else ids[seated],
        is_source=seated == source,
        is_member=is_member[seated],
    )
    nodes.on_demand["random_stream_position"] = lambda: randomness.draws(
        seed, randomness.NODES, count
    )[seated]
    nodes.on_demand["told_receiver_count"] = lambda: np.where(
        seated == source, np.count_nonzero(is_member) - 1, 0
    )
    for name, given in inputs.items():
        values = np.asarray(given)
        if name in nodes.columns:
            raise ValueError(f"{name} is given by the fabric, and cannot be an input")
        if values.shape != (count,) or values.dtype.kind not in "biu":
            raise ValueError(f"the input {name} must have a whole number for each of {count} nodes")
        nodes.columns[name] = nodes.inputs[name] = values[seated]
    return wiring, nodes, ports


def hide_costs_from_tails(ports: Variables) -> Any:
    """Leave of each outward cost only whether it is barred. Returns where nothing may arrive."""
    ports.assign({"cost": np.where(ports.column("cost") == BARRED, BARRED, 0)})
    return ports.column("cost_in") == BARRED


def _port_keys(network: Network, settings: Settings, ids: Any) -> Any:
    """Unless they are shuffled, ports go by the neighbours' IDs, as the congested clique needs."""
    if settings.shuffle_ports:
        pairs = network.tails.astype(np.int64) * network.node_count + network.heads
        keys = randomness.draws(settings.seed, randomness.PORTS, 2 * len(pairs)).reshape(-1, 2)
        return keys[pairs.searchsorted(pairs)].ravel()  # Parallel links share the first one's.
    return None if ids is None else ids[np.column_stack((network.heads, network.tails))].ravel()
