"""Flags that take a comma-separated list."""

from typing import Any

import click


class ListOf(click.ParamType[tuple[Any, ...]]):
    """Each item is converted by another type. Repeats are dropped."""

    name = "list"

    def __init__(self, item: click.ParamType[Any]) -> None:
        self._item = item

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[Any, ...]:
        if isinstance(value, tuple):
            return value
        items = (self._item.convert(text.strip(), param, ctx) for text in value.split(","))
        return tuple(dict.fromkeys(items))
