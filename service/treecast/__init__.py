"""Multicast trees for SDN, computed by distributed protocols in an emulated network.

The names in `__all__` and the generated `treecast.v1` are public. Every other module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from treecast.errors import (
    BudgetExceededError,
    CancelledError,
    FormatError,
    InfeasibleError,
    InvalidInputError,
    LimitError,
    TreecastError,
    UnknownNodeError,
    UnreachableError,
    VerificationError,
)

if TYPE_CHECKING:
    from treecast.api import solve
    from treecast.client import Client
    from treecast.client.connection import ServiceError
    from treecast.formats import load
    from treecast.timeline_api import emulate, random_events
    from treecast.timelines.result import Step, Timeline
    from treecast.topology import Topology
    from treecast.tree import Phase, Tree, TreeLink

__version__ = "0.2.0"
"""Of the package, the image and the chart. `make format` copies it into the chart."""

# Imported on first use, so that `treecast --help` loads neither Numba nor gRPC.
_HOMES = {
    "Client": "treecast.client",
    "Phase": "treecast.tree",
    "ServiceError": "treecast.client.connection",
    "Step": "treecast.timelines.result",
    "Timeline": "treecast.timelines.result",
    "Topology": "treecast.topology",
    "Tree": "treecast.tree",
    "TreeLink": "treecast.tree",
    "emulate": "treecast.timeline_api",
    "load": "treecast.formats",
    "random_events": "treecast.timeline_api",
    "solve": "treecast.api",
}

__all__ = [
    "BudgetExceededError",
    "CancelledError",
    "Client",
    "FormatError",
    "InfeasibleError",
    "InvalidInputError",
    "LimitError",
    "Phase",
    "ServiceError",
    "Step",
    "Timeline",
    "Topology",
    "Tree",
    "TreeLink",
    "TreecastError",
    "UnknownNodeError",
    "UnreachableError",
    "VerificationError",
    "emulate",
    "load",
    "random_events",
    "solve",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'treecast' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(_HOMES[name]), name)
    return value
