"""The emulated network, and all that a node program needs. These names are public."""

from treecast_emulator.compiling import inline
from treecast_emulator.fabric.messages import Inbox, Message, Messages
from treecast_emulator.fabric.node import NO_PORT, Out, finish_at, send, wake_at
from treecast_emulator.fabric.program import Program
from treecast_emulator.fabric.records import Record, Rows, Small, Word
from treecast_emulator.fabric.settings import PhaseCount, Settings, TraceRow
from treecast_emulator.fabric.stages import Fabric
from treecast_emulator.network import Network

__all__ = [
    "NO_PORT",
    "Fabric",
    "Inbox",
    "Message",
    "Messages",
    "Network",
    "Out",
    "PhaseCount",
    "Program",
    "Record",
    "Rows",
    "Settings",
    "Small",
    "TraceRow",
    "Word",
    "finish_at",
    "inline",
    "send",
    "wake_at",
]
