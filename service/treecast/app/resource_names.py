"""Resource names, such as `topologies/core` and `groups/tv@3`."""

import re
import secrets
import time

from treecast.errors import InvalidInputError

ID_PATTERN = r"[A-Za-z0-9][A-Za-z0-9_.-]{0,62}"
_NAME = re.compile(rf"([a-z]+)/({ID_PATTERN})(?:@([0-9]{{1,18}}))?")


def new_id() -> str:
    """A unique ID. Later ones sort higher."""
    return f"{time.time_ns() // 1000:013x}{secrets.token_hex(4)}"


def chosen_id(text: str, field: str) -> str:
    """The ID that a caller asked for, or a new one."""
    if text and not re.fullmatch(ID_PATTERN, text):
        raise InvalidInputError(
            f"{field} {text!r} must be up to 63 letters, digits, '-', '_' and '.', "
            "the first a letter or digit",
            field,
        )
    return text or new_id()


def parse_revision(name: str, collection: str, field: str = "name") -> tuple[str, int | None]:
    """The ID in a name, and the revision if the name has one."""
    match = _NAME.fullmatch(name)
    if not match or match[1] != collection:
        raise InvalidInputError(f"{field} must look like {collection}/ID, not {name!r}", field)
    return match[2], int(match[3]) if match[3] else None


def parse(name: str, collection: str, field: str = "name") -> str:
    """The ID in a name that may not have a revision."""
    resource_id, revision = parse_revision(name, collection, field)
    if revision is not None:
        raise InvalidInputError(f"{field} may not name a revision here, as {name!r} does", field)
    return resource_id


def parse_filter(topology: str) -> str:
    """The ID of the topology that a listing is restricted to, or an empty string."""
    return topology and parse(topology, "topologies", "topology")
