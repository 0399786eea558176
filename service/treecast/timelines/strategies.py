"""The strategies by name: the built-in ones, those that packages install, and a caller's own."""

import pkgutil
from functools import cache
from typing import Any

from treecast.errors import InvalidInputError
from treecast.solving.protocols import how_to_name, names_a_module
from treecast_emulator.entry_points import load_installed
from treecast_emulator.timelines import Node

STRATEGIES = ("dst-live", "rerun", "controller", "pim")
ENTRY_POINTS = "treecast.strategies"


class LoadedStrategy(str):
    """The name of a strategy that this process chose to load.

    Equal text finds nothing, so no request can make a server import a module.
    """

    program: type[Node[Any]]

    def __reduce__(self) -> tuple[Any, ...]:
        return strategy_name, (str(self),)


def strategy_name(strategy: str | type[Node[Any]]) -> str:
    """A class, or a name with a dot or colon that no installed strategy has, is loaded."""
    found: Any = strategy
    if isinstance(strategy, type):
        name = LoadedStrategy(f"{strategy.__module__}:{strategy.__qualname__}")
    elif names_a_module(strategy) and not is_known(strategy):
        name = LoadedStrategy(strategy)
    else:
        return strategy
    try:
        name.program = _checked(found if isinstance(found, type) else pkgutil.resolve_name(name))
    except (ImportError, AttributeError, TypeError, ValueError) as error:
        raise InvalidInputError(
            f"the strategy {str(name)!r} cannot be loaded: {error}. {_hint(name)}", "strategy"
        ) from error
    return name


def is_known(name: object) -> bool:
    """Whether this names a strategy, with nothing more to import."""
    return name in STRATEGIES or (isinstance(name, str) and own_program(name) is not None)


def require_known(name: object) -> None:
    """Refuse a name that is not known, and say what would do."""
    if not is_known(name):
        hint = "A server runs only those installed there" if names_a_module(name) else _hint(name)
        raise InvalidInputError(
            f"there is no strategy {name!r}; choose from {', '.join(all_strategies())}. {hint}",
            "strategy",
        )


def all_strategies() -> tuple[str, ...]:
    """The built-in strategies, then the installed ones."""
    return *STRATEGIES, *_installed()


def own_program(name: str) -> type[Node[Any]] | None:
    """The node program of a strategy that is not built in."""
    if isinstance(name, LoadedStrategy):
        return name.program
    return None if name in STRATEGIES else _installed().get(name)


def _hint(name: object) -> str:
    return how_to_name(name, "Class", "MyStrategy")


def _checked(found: object) -> type[Node[Any]]:
    if not (isinstance(found, type) and issubclass(found, Node)):
        raise TypeError("it is no subclass of treecast_emulator.timelines.Node")
    return found


@cache
def _installed() -> dict[str, type[Node[Any]]]:
    return load_installed(ENTRY_POINTS, "strategy", STRATEGIES, lambda _, found: _checked(found))
