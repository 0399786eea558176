"""Loads a user's own protocol, for callers in this process. A server never comes here."""

from collections.abc import Callable
from pathlib import PurePath
from typing import Any

from treecast.errors import InvalidInputError
from treecast_emulator.registry import PROTOCOLS, load_protocol


def protocol_name(algorithm: str | Callable[..., Any]) -> str:
    """A function, or a name with a dot or colon that no installed protocol has, is loaded."""
    if not callable(algorithm) and not (names_a_module(algorithm) and algorithm not in PROTOCOLS):
        return algorithm
    if isinstance(algorithm, str) and algorithm.partition(":")[0].endswith(".py"):
        raise InvalidInputError(
            f"{algorithm!r} names a file. {how_to_name(algorithm)}", "algorithm"
        )
    try:
        return load_protocol(algorithm)
    except (ImportError, AttributeError, TypeError, ValueError) as error:
        raise InvalidInputError(
            f"the protocol {algorithm!r} cannot be loaded: {error}. {how_to_name(algorithm)}",
            "algorithm",
        ) from error


def names_a_module(name: object) -> bool:
    return isinstance(name, str) and ("." in name or ":" in name)


def how_to_name(given: object, kind: str = "function", example: str = "run") -> str:
    """The hint for someone who may have meant a module of their own."""
    module = PurePath(given.partition(":")[0]).name if isinstance(given, str) else "module"
    return f"Name your own as module:{kind}, such as {module.removesuffix('.py')}:{example}"
