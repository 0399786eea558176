"""Computing a tree for the server: the run is timed, counted and made ready to store."""

import time
from collections.abc import Sequence

import grpc

from treecast import errors
from treecast.options import Control, Options
from treecast.planning.compute import compute_tree
from treecast.server import resources
from treecast.server.catalog import Network
from treecast.server.metrics import Metrics
from treecast.v1 import tree_service_pb2
from treecast.wire.options import encode_options
from treecast.wire.trees import encode_tree
from treecast_emulator.registry import PROTOCOLS
from treecast_storage.runs import RunRow

_OUTCOMES = (
    (errors.InvalidInputError, "invalid"),
    (errors.LimitError, "over_limit"),
    (errors.CancelledError, "cancelled"),
    (Exception, "error"),
)


def control_for(context: grpc.ServicerContext, options: Options) -> Control:
    """Hooks that stop a run when its caller gives up."""
    remaining = context.time_remaining()
    if options.refine:  # Refinement works up to the deadline, so keep time to store and reply.
        remaining -= min(remaining / 4, 2.0)
    return Control(cancelled=lambda: not context.is_active(), deadline=time.monotonic() + remaining)


def compute_run(
    network: Network,
    source: str | None,
    receivers: Sequence[str] | None,
    options: Options,
    control: Control,
    metrics: Metrics,
) -> tree_service_pb2.Run:
    start = time.perf_counter()
    metrics.runs_in_flight.inc()
    try:
        tree = compute_tree(network.snapshot.topology, source, receivers, options, control)
    except Exception as error:
        outcome = next(name for kind, name in _OUTCOMES if isinstance(error, kind))
        algorithm = options.algorithm if options.algorithm in PROTOCOLS else "unknown"
        metrics.runs.labels(algorithm, outcome).inc()
        raise
    finally:
        metrics.runs_in_flight.dec()
    seconds = time.perf_counter() - start
    metrics.count_tree(tree, seconds)

    run = tree_service_pb2.Run(
        name=f"runs/{resources.new_id()}",
        topology=network.name,
        options=encode_options(options),
        tree=encode_tree(tree, network.snapshot.positions),
        receiver_count=len(tree.receivers),
        link_count=len(tree.links),
        broadcast=receivers is None,
    )
    run.create_time.FromNanoseconds(time.time_ns())
    run.duration.FromNanoseconds(int(seconds * 1e9))
    return run


def run_row(run: tree_service_pb2.Run, network: Network) -> RunRow:
    tree = run.tree
    return RunRow(
        id=run.name.removeprefix("runs/"),
        topology_id=network.stored.topology_id if network.stored else None,
        digest=network.digest,
        algorithm=tree.algorithm,
        cost=tree.cost,
        rounds=tree.rounds,
        messages=tree.messages,
        phases=[
            {"name": p.name, "rounds": p.rounds, "messages": p.messages, "bits": p.bits}
            for p in tree.phases
        ],
        create_time=run.create_time.ToNanoseconds() / 1e9,
        summary=truncate_run(run).SerializeToString(),
        payload=run.SerializeToString(),
    )


def truncate_run(run: tree_service_pb2.Run) -> tree_service_pb2.Run:
    """A copy without the lists that grow with the network."""
    short = tree_service_pb2.Run()
    short.CopyFrom(run)
    short.truncated = True
    tree, options = short.tree, short.options
    del tree.receivers[:], tree.links[:], tree.deliveries[:]
    del options.avoid_nodes[:], options.avoid_links[:]
    if tree.HasField("overlay"):
        del tree.overlay.links[:]
    return short
