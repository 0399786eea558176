"""The states of a run as plain words, such as `queued`."""

from treecast.errors import InvalidInputError
from treecast.v1.tree_service_pb2 import RUN_STATE_UNSPECIFIED, RunState

_NAMES = {
    number: name.removeprefix("RUN_STATE_").lower() if number else ""
    for name, number in RunState.items()
}


def state_name(state: RunState.ValueType) -> str:
    if state not in _NAMES:
        raise InvalidInputError(f"{state} is not a known state", "state")
    return _NAMES[state]


def state_number(name: str) -> RunState.ValueType:
    for number, its_name in _NAMES.items():
        if its_name == name:
            return number
    known = (its_name for number, its_name in _NAMES.items() if number != RUN_STATE_UNSPECIFIED)
    raise InvalidInputError(f"state is {name!r}; choose from {', '.join(known)}", "state")
