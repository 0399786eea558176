"""What the names in a table's header, or the keys of JSON records, say about a link's ends."""

import re
from collections import Counter
from collections.abc import Sequence

from treecast import vocabulary
from treecast.vocabulary import plain

_DEVICE = "node|vertex|switch|router|device|host"
_NOUN = f"(?:{_DEVICE}|site|city|pop|endpoint|end|side|id|name|dpid){{0,2}}"
_TAILS = "source|src|from|tail|parent|origin|start|local"
_HEADS = "target|tgt|dst|dest|destination|to|head|child|end|remote|neighbou?r|sink|peer"
PLAIN_ENDS = [(_TAILS, _HEADS), ("device|host|switch|router|node", "peer|remote|neighbou?r")]
DOUBTFUL_ENDS = [("a", "b|z"), ("1", "2"), ("u", "v"), ("i", "j")]
"""These could as well be the names of two nodes."""

_TWIN_END = re.compile(f"(?:{_DEVICE})(?:name|id)?")
_PORT = re.compile(
    r"(?P<before>.*?)(?:(?P<port>port)|interface|intf|iface|int|if)"
    r"(?:(?P<name>name)|id|number|num|no|nr)?(?P<after>.*)"
)
_SIDES = {
    "source": re.compile(f"{_NOUN}(?:{_TAILS}|a|1|u|i){_NOUN}"),
    "target": re.compile(f"{_NOUN}(?:{_HEADS}|b|z|2|v|j){_NOUN}"),
}
_KNOWN = {
    "source_port": vocabulary.TAIL_PORTS,
    "target_port": vocabulary.HEAD_PORTS,
    "source_interface": vocabulary.TAIL_INTERFACES,
    "target_interface": vocabulary.HEAD_INTERFACES,
}
_TEXT = {*vocabulary.END_ATTRIBUTES, *vocabulary.KEYS, *vocabulary.LABELS, "directed", "type"}


def ends_named(cells: Sequence[str], pairs: Sequence[tuple[str, str]]) -> tuple[int, int] | None:
    """The columns of a link's tail and head, if their names have one of these pairs of words."""

    def column(words: str) -> int | None:
        named = re.compile(f"{_NOUN}(?:{words}){_NOUN}").fullmatch
        return next((at for at, cell in enumerate(cells) if named(plain(cell[:40]))), None)

    for tail_words, head_words in pairs:
        tail, head = column(tail_words), column(head_words)
        if tail is not None and head is not None and tail != head:
            return tail, head
    return None


def twin_ends(cells: Sequence[str]) -> tuple[int, int] | None:
    """The ends in a header such as `Device, Port, Device, Port`."""
    ends = [at for at, cell in enumerate(cells) if _TWIN_END.fullmatch(plain(cell[:40]))]
    are_twins = len(ends) == 2 < len(cells) and cells[ends[0]] == cells[ends[1]]
    return (ends[0], ends[1]) if are_twins else None


def is_text_column(name: str) -> bool:
    """Whether the column's cells stay text, though they may look like numbers."""
    return plain(name) in _TEXT


def port_columns(names: Sequence[str], tail: int, head: int) -> dict[int, str]:
    """Our own names for the columns that give an end's port, as `StartPort` does."""
    stems = {
        re.sub("(?:name|id)$", "", plain(names[at][:40])): side
        for at, side in ((tail, "source"), (head, "target"))
    }
    found: list[tuple[int, str, str]] = []
    for at, name in enumerate(names):
        # Without `endpoint`, whose `int` would pass for an interface.
        parts = _PORT.fullmatch(plain(name[:40]).replace("endpoint", "end"))
        if not parts or at in (tail, head):
            continue
        owner = parts["before"] + parts["after"]
        side = next((side for side, words in _SIDES.items() if words.fullmatch(owner)), "")
        side = side or (stems.get(owner, "") if owner and len(stems) == 2 else "")
        if side or not owner:
            found.append((at, side, "port" if parts["port"] and not parts["name"] else "interface"))

    chosen: dict[str, int] = {}
    for at, side, kind in found:
        if side:
            chosen.setdefault(f"{side}_{kind}", at)
    has_head = any(side == "target" for _, side, _ in found)
    for kind in ("port", "interface"):
        bare = [at for at, side, own in found if not side and own == kind]
        if len(bare) == 2 and plain(names[bare[0]]) == plain(names[bare[1]]):
            sides = ("source", "target") if tail < head else ("target", "source")
            chosen = {f"{s}_{kind}": at for s, at in zip(sides, bare, strict=True)} | chosen
        elif len(bare) == 1 and has_head:
            chosen.setdefault(f"source_{kind}", bare[0])
    # A column that every format knows by its name is not displaced.
    plains = {plain(name[:40]) for name in names}
    bare_names = ("port", "interface")
    return {
        at: ours
        for ours, at in chosen.items()
        if plains.isdisjoint(name for name in _KNOWN[ours] if name not in bare_names)
    }


def distinct(names: Sequence[str]) -> list[str]:
    """The names, with a repeated one numbered: `cost`, `cost (2)`."""
    seen: Counter[str] = Counter()
    taken = {name.casefold() for name in names}
    result = []
    for name in names:
        key = name.casefold()
        seen[key] += 1
        while seen[key] > 1 and f"{key} ({seen[key]})" in taken:
            seen[key] += 1
        result.append(name if seen[key] == 1 else f"{name} ({seen[key]})")
    return result
