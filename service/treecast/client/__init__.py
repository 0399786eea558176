"""A typed client of the gRPC API. docs/reference/api.md describes the calls."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from treecast.client.calls import Client

__all__ = ["Client"]


def __getattr__(name: str) -> Any:
    """`Client` is imported on first use, since a health check needs none of its NumPy."""
    if name != "Client":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module("treecast.client.calls").Client
