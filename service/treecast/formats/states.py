"""Which links and nodes a file says are down."""

import re
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from treecast.formats.numbers import Column, is_gap
from treecast.formats.text import excerpt
from treecast.vocabulary import Names, folded, plain

_STATUS_COLUMN = re.compile(
    "(?:source|src|local|start|target|dst|dest|destination|remote|peer|neighbou?r|end|[abz](?:end)?)?"
    "(?:link|line|port|interface|if|cable|connection)?(?:oper|operational|admin|administrative)?"
    "(?:state|status)[12abz]?"
)
_FLAG_COLUMN = re.compile(
    "(?:is|link|port|admin|oper)*"
    "(?:up|enabled?|active|connected|(?P<negative>down|disabled|shutdown|failed))"
)
_UP = {"up", "active", "connected", "enabled", "online", "ok", "true", "yes", "on", "live"}
_UP |= {"operational", "running", "forwarding", "inservice", "inuse", "noshutdown", "noshut"}
_UP |= {"upup", "linkup", "adminup", "operup", "upconnected", "available", "established"}
_DOWN = {"false", "off", "notconnect", "notconnected", "notconnec", "notpresent", "notactive"}
_DOWN |= {"errdisable", "errdisabled", "errordisabled", "admindown", "linkdown", "operdown"}
_DOWN |= {"lowerlayerdown", "administrativelydown", "dormant", "nocarrier", "nolink", "shut"}
_DOWN |= {"sfpabsent", "xcvrabsent", "xcvrabsen", "outofservice", "decommissioned", "unavailable"}
_DOWN_WORDS = {"down", "inactive", "disabled", "offline", "failed", "disconnected", "shutdown"}
_DOWN_WORDS |= {"suspended", "unplugged", "faulty", "broken", "notconnect", "errdisabled"}
"""One of these anywhere in a status is enough, as in `up/down`."""


def is_status_column(name: str) -> bool:
    """Whether a column of this name says that a link or node is up or down."""
    return bool(_STATUS_COLUMN.fullmatch(plain(name)))


def read_down(
    columns: Mapping[str, Column], describe: Callable[[int], str], notes: list[str]
) -> NDArray[np.bool_] | None:
    """The rows that any status column calls down. A status of unknown meaning is noted."""
    masks = []
    for name in filter(is_status_column, Names(columns).own):
        cells = ["" if cell is None else str(cell)[:100] for cell in columns[name]]
        meanings = {status: _is_down(status) for status in dict.fromkeys(cells)}
        if unknown := [status for status, meaning in meanings.items() if meaning is None]:
            others = f"; so are {', '.join(map(excerpt, unknown[1:5]))}" if unknown[1:] else ""
            notes.append(
                f"{describe(cells.index(unknown[0]))} has the {name} {excerpt(unknown[0])}, which "
                f"is not known and is taken as up{others}. Write 'down' for what carries nothing"
            )
        if any(meanings.values()):
            masks.append([bool(meanings[status]) for status in cells])
    return np.asarray(np.any(masks, axis=0)) if masks else None


def read_down_links(
    columns: Mapping[str, Column], describe: Callable[[int], str], notes: list[str]
) -> NDArray[np.bool_] | None:
    """As `read_down`, and also by a column of yes and no, such as `enabled` or `shutdown`."""
    down = read_down(columns, describe, notes)
    for name in Names(columns).own:
        if not (flag := _FLAG_COLUMN.fullmatch(plain(name))):
            continue
        flagged = _flagged_down(flag, columns[name])
        if flagged and all(flagged):  # In a drawing tool's file, `active` means selected.
            notes.append(f"the column {excerpt(name)} is passed over: it has every link down")
        elif any(flagged):
            down = np.array(flagged) if down is None else down | flagged
    return down


def _flagged_down(flag: re.Match[str], column: Column) -> list[bool]:
    """Empty if the column holds anything but yes and no."""
    yes, no = ["true", "yes", "y"], ["false", "no", "n"]
    if flag[0] not in ("up", "down"):  # With numbers, those two are rates.
        yes, no = [*yes, "1", "1.0"], [*no, "0", "0.0"]
    cells = ["" if cell is None else folded(str(cell)[:100]) for cell in column]
    if not all(cell in yes or cell in no or is_gap(cell) for cell in set(cells)):
        return []
    means_down = yes if flag["negative"] else no
    return [cell in means_down for cell in cells]


def _is_down(status: str) -> bool | None:
    """`None` if the status is not known."""
    if is_gap(status) or plain(status) in _UP:
        return False
    if plain(status) in _DOWN or _DOWN_WORDS.intersection(re.findall("[a-z]+", folded(status))):
        return True
    return None
