"""The trace as CSV, in the caller's node names."""

import csv
import io
from collections.abc import Callable
from functools import lru_cache
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from treecast.formats.csv_escaping import guard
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
    names = [_cell(str(topology.nodes[position])) for position in positions.tolist()]
    links = None if origins is None else origins.tolist()
    file.write(",".join(COLUMNS) + "\n")

    def write(rows: list[TraceRow]) -> None:
        file.writelines(
            f"{number},{_cell(phase)},{names[sender]},{names[to]},{bits},{payload},"
            f"{links[link] if links else ''},{sender}\n"
            for number, phase, sender, to, bits, payload, link in rows
        )

    return write


@lru_cache(64)
def _cell(name: str) -> str:
    """Only the names of nodes and of a user's phases can need quotes."""
    csv.writer(row := io.StringIO()).writerow([guard(name)])
    return row.getvalue().removesuffix("\r\n")
