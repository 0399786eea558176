"""A run's message, from its creation to its row in the database."""

import time
from collections.abc import Sequence

from treecast.app import resource_names
from treecast.app.topologies.catalog import RunGraph
from treecast.options import Options
from treecast.timelines.options import TimelineOptions
from treecast.v1 import tree_pb2
from treecast.v1 import tree_service_pb2 as pb
from treecast.wire.options import encode_options
from treecast.wire.states import state_name
from treecast.wire.timelines import (
    encode_timeline_options,
)
from treecast_storage.runs import RunRow


def new_run(
    network: RunGraph, options: Options | TimelineOptions, receivers: Sequence[str] | None
) -> pb.Run:
    """A queued run with a new name. `receivers=None` is a broadcast."""
    run = pb.Run(
        name=f"runs/{resource_names.new_id()}",
        topology=network.name,
        broadcast=receivers is None,
        state=pb.RUN_STATE_QUEUED,
    )
    if isinstance(options, Options):
        run.options.CopyFrom(encode_options(options))
    else:  # So that listings filter by strategy, and a worker that knows no timelines refuses it.
        run.options.CopyFrom(tree_pb2.Options(algorithm=options.strategy))
        run.timeline_options.CopyFrom(encode_timeline_options(options))
    run.create_time.FromNanoseconds(time.time_ns())
    return run


def end_run(run: pb.Run, state: pb.RunState.ValueType) -> None:
    """Give a run its last state, and the time at which it ended."""
    run.state = state
    run.ClearField("progress")
    run.end_time.FromNanoseconds(time.time_ns())


def run_row(run: pb.Run, digest: str) -> RunRow:
    """A run as it is stored. `digest` names its graph."""
    tree = run.tree
    return RunRow(
        id=run.name.removeprefix("runs/"),
        topology_id=run.topology.removeprefix("topologies/").partition("@")[0] or None,
        digest=digest,
        algorithm=run.options.algorithm,
        state=state_name(run.state),
        cost=tree.cost,
        rounds=tree.rounds,
        messages=tree.messages or run.timeline.messages,
        phases=[
            {"name": p.name, "rounds": p.rounds, "messages": p.messages, "bits": p.bits}
            for p in tree.phases
        ],
        create_time=run.create_time.ToNanoseconds() / 1e9,
        end_time=run.end_time.ToNanoseconds() / 1e9 or None,
        summary=truncate_run(run).SerializeToString(),
        payload=run.SerializeToString(),
    )


def truncate_run(run: pb.Run) -> pb.Run:
    """A copy without the lists that grow with the network."""
    short = pb.Run()
    short.CopyFrom(run)
    short.truncated = True
    del short.options.avoid_nodes[:], short.options.avoid_links[:]
    if short.HasField("tree"):
        tree = short.tree
        del tree.receivers[:], tree.links[:], tree.deliveries[:]
        if tree.HasField("overlay"):
            del tree.overlay.links[:]
    if short.HasField("timeline"):
        del short.timeline.receivers[:], short.timeline.steps[:], short.timeline.dark[:]
        short.timeline.ClearField("initial")
    return short
