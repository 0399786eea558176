"""The reply of NetBox's `/api/dcim/cables/`, and the JSON records that it imports."""

from collections.abc import Iterator
from typing import Any

from treecast.errors import FormatError
from treecast.formats.draft import Draft
from treecast.formats.json_and_yaml import inside, objects
from treecast.formats.readers.cables import Cable, End, from_cables
from treecast.formats.readers.netbox import cables_in, names_devices
from treecast.vocabulary import plain


def fits(document: Any) -> bool:
    cables = document.get("results") if isinstance(document, dict) else document
    first = inside(cables[0]) if isinstance(cables, list) and cables else {}
    return "a_terminations" in first or _is_flat(first)


def _is_flat(cable: dict[str, Any]) -> bool:
    names = [plain(name[:100]) for name in cable]
    return not {"sideaname", "terminationa"}.isdisjoint(names) and names_devices(names)


def read(document: Any) -> Draft:
    reply = document if isinstance(document, dict) else {"results": document}
    if reply.get("next") or reply.get("previous"):
        raise FormatError("this is one page of NetBox's cables; join the 'results' of all pages")
    results = objects(reply, "results")
    if not (results and _is_flat(results[0])):
        return from_cables(_cables(results))
    table = [
        (0, {plain(name[:100]): str(cell) for name, cell in cable.items() if cell is not None})
        for cable in results
    ]
    return from_cables(cables_in(table, list({name: 0 for _, row in table for name in row})))


def _cables(results: list[dict[str, Any]]) -> Iterator[Cable]:
    for cable in results:
        sides = [[*map(_end, objects(cable, f"{side}_terminations"))] for side in "ab"]
        if min(map(len, sides)) > 1:  # Which strand joins which is not stated.
            sides = [[End("", "", "several terminations")]] * 2
        status, unit = (
            str(inside(cable, key).get("value", "")) for key in ("status", "length_unit")
        )
        length, key = (str(cable.get(name) or "") for name in ("length", "id"))
        for a in sides[0] or [End("", "", "")]:
            for b in sides[1] or [End("", "", "")]:
                yield Cable(a, b, status, length, unit, key)


def _end(termination: dict[str, Any]) -> End:
    port, device = inside(termination, "object"), inside(termination, "object", "device")
    return End(
        str(device.get("name") or device.get("display") or ""),
        str(port.get("name") or ""),
        str(termination.get("object_type") or ""),
        str(device.get("id") or ""),
    )
