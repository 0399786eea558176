"""A timeline's messages as CSV, in the caller's node names."""

import csv
from collections.abc import Callable
from typing import TextIO

from treecast.formats.csv_escaping import guard
from treecast.solving.prepared import NS_PER_MS
from treecast.timelines.network import ChangingNetwork
from treecast_emulator.timelines.engine import SentMessage

COLUMNS = ("at_ms", "step", "sender", "receiver", "link", "kind", "words", "sender_id")


def csv_writer(
    file: TextIO, network: ChangingNetwork, start_ns: int
) -> Callable[[SentMessage], None]:
    names = [guard(str(network.topology.nodes[position])) for position in network.positions]
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(COLUMNS)

    def write(sent: SentMessage) -> None:
        at_ms = f"{(sent.at_ns - start_ns) / NS_PER_MS:.6f}"
        ends, link = (names[sent.sender], names[sent.receiver]), network.link_positions[sent.link]
        words = " ".join(str(int(word)) for word in sent.words)
        writer.writerow((at_ms, sent.event, *ends, link, sent.kind, words, sent.sender))

    return write
