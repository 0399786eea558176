"""The form of an event, whatever network it is meant for."""

import difflib
from collections.abc import Callable, Hashable, Mapping
from numbers import Integral
from typing import Any

from treecast.errors import InvalidInputError
from treecast.timelines.options import MAX_MS, amount
from treecast.timelines.result import kind_of

NODE_KINDS = ("join", "leave", "node_down", "node_up", "remove_node")
LINK_KINDS = ("link_down", "link_up", "remove_link")
KINDS = (*NODE_KINDS, *LINK_KINDS, "set_cost", "add_link", "add_node")

_OF_STORED_TOPOLOGIES = (
    *("drain_link", "undrain_link", "set_capacity", "set_headroom"),
    *("set_access_port", "remove_access_port"),
)
_SELECTOR = ("tail", "head", "tail_port", "tail_interface", "key", "index")
_FIELDS = {
    **dict.fromkeys(LINK_KINDS, _SELECTOR),
    "set_cost": ("link", "cost", "reverse_cost"),
    "add_node": ("id", "label", "longitude", "latitude"),
    "add_link": (
        *("tail", "head", "cost", "reverse_cost", "key", "tail_port", "head_port"),
        *("tail_interface", "head_interface"),
        *("delay_ms", "reverse_delay_ms", "capacity_mbps", "reverse_capacity_mbps"),
    ),
}
_REQUIRED = {"set_cost": ("link", "cost"), "add_node": ("id",), "add_link": ("tail", "head")}
_NAMES = ("tail", "head", "id")


class FiledEvent(dict[str, Any]):
    """An event that knows where in a file it came from."""

    place = ""


def place_of(event: object, number: int) -> str:
    return event.place if isinstance(event, FiledEvent) else f"events[{number}]"


def checked(event: Any) -> dict[str, Any]:
    """A copy with one kind, known fields, and numbers in range."""
    if hasattr(event, "ListFields"):
        from google.protobuf.json_format import MessageToDict

        event = MessageToDict(event, preserving_proto_field_name=True)
    if not isinstance(event, Mapping):
        raise InvalidInputError(f'an event is a mapping, such as {{"join": "a"}}, not {event!r}')
    kinds = [key for key in event if key != "at_ms"]
    for kind in kinds:
        if kind in _OF_STORED_TOPOLOGIES:
            raise InvalidInputError(f"{kind} concerns bandwidth, which a timeline does not emulate")
        if kind not in KINDS:
            raise _unknown("kind of event", kind, (*KINDS, "at_ms"))
    if len(kinds) != 1:
        found = " and ".join(kinds) or "none"
        raise InvalidInputError(f"an event has one kind, such as join; this has {found}")
    kind, content = kinds[0], event[kinds[0]]
    result = {kind: _name(content, kind) if kind in NODE_KINDS else _fields(kind, content)}
    if event.get("at_ms") is not None:
        result["at_ms"] = amount(event["at_ms"], "at_ms", MAX_MS)
    return result


def renamed(
    event: Mapping[str, Any], name: Callable[[Any], Hashable], key: Callable[[Any], Any] = str
) -> dict[str, Any]:
    """A checked event, with each node's name and each link's key converted."""

    def convert(field: str, value: Any) -> Any:
        if isinstance(value, Mapping):
            return {inner: convert(inner, each) for inner, each in value.items()}
        if field in NODE_KINDS or field in _NAMES:
            return name(value)
        return key(value) if field == "key" else value

    return {field: convert(field, value) for field, value in event.items()}


def describe(event: Mapping[str, Any], name: Callable[[Hashable], str] = str) -> str:
    kind = kind_of(event)
    content = event.get(kind)
    if content is None:
        return kind
    if kind in NODE_KINDS or kind == "add_node":
        return f"{kind} {name(content['id'] if kind == 'add_node' else content)}"
    link = content.get("link", content)
    cost = f" to {content['cost']:g}" if kind == "set_cost" else ""
    return f"{kind} {name(link['tail'])} - {name(link['head'])}{cost}"


def _fields(kind: str, content: object) -> dict[str, Any]:
    known = _FIELDS[kind]
    if not isinstance(content, Mapping):
        raise InvalidInputError(f"{kind} takes a mapping with {known[0]!r}, not {content!r}")
    result = {}
    for field, value in content.items():
        if field not in known:
            raise _unknown(f"field of {kind}", field, known)
        if value is not None:
            result[field] = _value(field, value)
    for field in _REQUIRED.get(kind, () if "index" in result else ("tail",)):
        if field not in result:
            raise InvalidInputError(f"{kind} lacks {field!r}")
    return result


def _value(field: str, value: Any) -> Any:
    if field == "link":
        return _fields("link_down", value)
    if field in (*_NAMES, "key"):
        return _name(value, field)
    if field in ("label", "tail_interface", "head_interface"):
        return str(value)
    if field.endswith(("port", "index")):
        if (
            not isinstance(value, Integral)
            or isinstance(value, bool)
            or not 0 <= int(value) < 2**31
        ):
            raise InvalidInputError(
                f"{field} is {value!r}; it must be a whole number, not negative"
            )
        return int(value)
    if field in ("longitude", "latitude") and isinstance(value, int | float) and value < 0:
        return -amount(-value, field)
    return amount(value, field, 10**7) if "delay" in field else amount(value, field)


def _name(value: object, field: str) -> Hashable:
    if value is None or isinstance(value, bool | list | Mapping) or not isinstance(value, Hashable):
        raise InvalidInputError(f"{field} takes one name, not {value!r}")
    return value


def _unknown(what: str, word: object, known: tuple[str, ...]) -> InvalidInputError:
    near = difflib.get_close_matches(str(word)[:40].lower(), known, 1)
    advice = f"did you mean {near[0]!r}?" if near else f"choose from {', '.join(known)}"
    return InvalidInputError(f"{str(word)[:60]!r} is no {what}; {advice}")
