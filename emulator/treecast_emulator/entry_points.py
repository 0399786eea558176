"""Loading what other packages install under a group of entry points. Internal."""

import logging
from collections.abc import Callable, Container
from typing import Any, TypeVar

Loaded = TypeVar("Loaded")


def load_installed(
    group: str, noun: str, built_in: Container[str], check: Callable[[str, Any], Loaded]
) -> dict[str, Loaded]:
    """What `check` makes of each entry point, by name. One that fails is logged and left out."""
    from importlib.metadata import entry_points  # Its import is slow, and seldom needed.

    loaded: dict[str, Loaded] = {}
    log = logging.getLogger("treecast")
    for point in sorted(entry_points(group=group), key=lambda point: point.name):
        if point.name in built_in or point.name in loaded:
            log.warning("Left out the %s %s: the name %s is taken", noun, point.value, point.name)
            continue
        try:
            loaded[point.name] = check(point.name, point.load())
        except Exception as error:
            log.warning("Left out the %s %s, which failed to load: %r", noun, point.name, error)
    return loaded
