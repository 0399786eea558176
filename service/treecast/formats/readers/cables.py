"""NetBox's cables as links, whichever way they were exported."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from treecast.errors import FormatError
from treecast.formats.draft import Draft, DraftBuilder
from treecast.formats.limits import SIZE_LIMITS, require_at_most
from treecast.formats.numbers import proven_decimal_mark, to_numbers
from treecast.formats.text import excerpt
from treecast.vocabulary import plain

_NOT_IN_USE = ("planned", "decommissioning")
_METRES = {"km": 1000, "m": 1, "cm": 0.01, "mi": 1609.344, "ft": 0.3048, "in": 0.0254}
_METRES |= {"kilometers": 1000, "meters": 1, "centimeters": 0.01, "miles": 1609.344}
_METRES |= {"feet": 0.3048, "inches": 0.0254}
_LENGTH = re.compile(r"(.*?)\s*+([^\W\d]*+)")
_TWO_READINGS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


class End(NamedTuple):
    device: str
    name: str
    kind: str
    """Such as `dcim.interface`; empty if the export does not say."""
    site: str = ""


class Cable(NamedTuple):
    a: End
    b: End
    status: str
    length: str
    unit: str
    key: str
    line: int = 0
    measures: Mapping[str, str] = {}
    """Costs, delays and capacities from columns of the user's own."""


def from_cables(cables: Iterable[Cable], decimal_mark: str = ".") -> Draft:
    """Only a cable between two interfaces is a link. A patch panel is no switch."""
    links, left_out = [], Counter[str]()
    for count, cable in enumerate(cables, 1):
        require_at_most(count, SIZE_LIMITS.get()[1], "links")
        kinds = {plain(end.kind).removeprefix("dcim") for end in cable[:2]} - {"", "interface"}
        if kinds or not (cable.a.device and cable.b.device):
            left_out[min(kinds, default="no device")[:40]] += 1
        else:
            links.append(cable)
    ends = [end for cable in links for end in cable[:2]]
    sites = Counter(device for device, site in {(end.device, end.site) for end in ends} if site)
    builder = DraftBuilder()
    lengths, notes = _in_metres(links, decimal_mark)
    for cable, length in zip(links, lengths, strict=True):
        # A device's name is unique only within its site.
        tail, head = (
            f"{e.device}@{e.site}" if sites[e.device] > 1 else e.device for e in cable[:2]
        )
        record = {
            **cable.measures,
            "source_interface": cable.a.name,
            "target_interface": cable.b.name,
            "state": "down" if plain(cable.status) in _NOT_IN_USE else cable.status,
            "id": cable.key,
            "length_m": length,
        }
        builder.add_link(tail, head, {n: v for n, v in record.items() if v != ""}, cable.line)
    draft = builder.finish()
    if left_out:
        counts = ", ".join(f"{count:,} at {kind}" for kind, count in left_out.most_common(8))
        draft.notes.append(
            f"cables that do not join two interfaces are left out ({counts}); "
            "paths through patch panels and circuits are not traced"
        )
        if not links:
            raise FormatError(draft.notes[0])
    if not all(end.kind for end in ends):
        draft.notes.append(
            "the export does not say what cables end in, so a patch panel would pass for a switch"
        )
    draft.notes += notes
    return draft


def _in_metres(cables: Sequence[Cable], habit: str) -> tuple[list[float | str], list[str]]:
    """Each cable's length, as text if it cannot be read, and a note on any with two readings."""
    parts = [_LENGTH.fullmatch(cable.length[:60]) for cable in cables]
    digits = [part[1] if part else "" for part in parts]
    mark = proven_decimal_mark(digits) or ("." if any("." in d for d in digits) else habit)
    numbers = to_numbers(digits, mark, proven=True).values.tolist()
    lengths: list[float | str] = []
    notes: list[str] = []
    for cable, part, text, number in zip(cables, parts, digits, numbers, strict=True):
        scale = _METRES.get(plain((part and part[2]) or cable.unit))
        if math.isnan(number):
            lengths.append(cable.length)
        else:
            lengths.append(number * scale if scale else f"{cable.length} (in no known unit)")
        if not notes and _TWO_READINGS.fullmatch(text) and "," in (text + mark):
            notes.append(f"the length {excerpt(text)} is taken as {number:g}")
    return lengths, notes
