"""The formats in which a write can be asked for. A new one is a renderer and a line here."""

from collections.abc import Callable, Mapping

from treecast.dataplane import openflow, p4runtime, wording
from treecast.dataplane.rules import InterfaceOf, Write
from treecast.errors import InvalidInputError

Renderer = Callable[[Write, InterfaceOf], Mapping[str, str]]
"""Gives fields of the message `RuleUpdate`. A format that has none of its own fills `text`."""

RULE_FORMATS: dict[str, Renderer] = {
    "table": wording.render,
    "ovs": openflow.render,
    "ovs-names": openflow.render_by_name,
    "p4runtime": p4runtime.render,
    "none": lambda _write, _interface_of: {},
}


def renderer_for(format: str) -> Renderer:
    """The renderer of a format's name. With no name it is `ovs` and `p4runtime` together."""
    if format and format not in RULE_FORMATS:
        message = f"there is no format {format!r}; choose from {', '.join(RULE_FORMATS)}"
        raise InvalidInputError(message, "format")
    return RULE_FORMATS.get(format, render_default)


def render_default(write: Write, interface_of: InterfaceOf) -> Mapping[str, str]:
    """What a caller gets who names no format."""
    return openflow.render(write, interface_of) | p4runtime.render(write, interface_of)
