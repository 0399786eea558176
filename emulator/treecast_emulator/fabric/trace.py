"""Turns the fabric's record of sent messages into trace rows."""

from typing import Any

import numpy as np

from treecast_emulator.fabric.messages import KIND_BITS, WORD_COUNT_MASK, WORD_FIELDS, Messages
from treecast_emulator.fabric.settings import TraceRow
from treecast_emulator.fabric.wiring import Wiring


def arrival_ports(wiring: Wiring, sent: Any) -> Any:
    return wiring.first_ports[sent["receiver"]] + sent["port"]


def trace_rows(
    wiring: Wiring, messages: Messages, sent: Any, rounds: Any, phase: str, word_bits: int
) -> list[TraceRow]:
    """One row for each message; the parts of a widened message are joined by semicolons."""
    arrivals = arrival_ports(wiring, sent)
    senders = wiring.ids[wiring.wires["far_node"][arrivals]]
    receivers, links = wiring.ids[sent["receiver"]], wiring.links[arrivals]
    rounds = np.broadcast_to(rounds, len(sent))
    order = np.lexsort((links, receivers, senders, rounds))
    columns = (rounds, senders, receivers, links, sent["kind"], sent[list(WORD_FIELDS)])
    rows: list[TraceRow] = []
    last = None
    for number, sender, receiver, link, kind, words in zip(
        *(column[order].tolist() for column in columns), strict=True
    ):
        bits = KIND_BITS + (kind & WORD_COUNT_MASK) * word_bits
        payload = messages.templates[kind].format(*words)
        if (number, sender, link) == last:
            earlier = rows.pop()
            bits, payload = earlier.bits + bits, f"{earlier.payload}; {payload}"
        last = number, sender, link
        rows.append(TraceRow(number, phase, sender, receiver, bits, payload, link))
    return rows
