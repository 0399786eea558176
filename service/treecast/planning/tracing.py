"""The trace as CSV, in the caller's node names."""

import csv
from collections.abc import Callable
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from treecast.topology import Topology
from treecast_emulator.fabric import TraceRow

COLUMNS = ("round", "phase", "sender", "receiver", "bits", "payload", "link", "sender_id")


def csv_writer(
    file: TextIO,
    topology: Topology,
    positions: NDArray[np.int32],
    origins: NDArray[np.int64] | None,
) -> Callable[[list[TraceRow]], None]:
    """`link` is a position in the topology, and empty in an overlay. Payloads use `sender_id`s."""
    names = [_as_text(str(topology.nodes[position])) for position in positions.tolist()]
    links = None if origins is None else origins.tolist()
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(COLUMNS)

    def write(rows: list[TraceRow]) -> None:
        writer.writerows(
            (number, phase, names[sender], names[to], bits, payload, links and links[link], sender)
            for number, phase, sender, to, bits, payload, link in rows
        )

    return write


def _as_text(name: str) -> str:
    return f"'{name}" if name.startswith(("=", "+", "-", "@", "\t", "\r")) else name
