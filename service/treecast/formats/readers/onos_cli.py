"""What `links` prints in ONOS's command line: each direction of a link on a line."""

import re
from typing import Any

from treecast.errors import FormatError
from treecast.formats.draft import Draft
from treecast.formats.limits import SIZE_LIMITS, require_at_most
from treecast.formats.readers import controllers
from treecast.formats.text import OPEN_ENDED, expected, numbered_lines

_FIELD = re.compile(r"(?:^|,\s*+)([\w.-]++)=([^,]*+)")
_PROMPT = re.compile(r"\S++ ?>|#")


def read(text: str) -> Draft:
    """The links in a saved session. If one is listed again, its later state holds."""
    links: dict[tuple[str, str], dict[str, Any]] = {}
    passed_over = 0
    for number, raw in numbered_lines(text, links.__len__):
        line = raw.strip()
        if not line.startswith("src="):
            passed_over += bool(line) and not _PROMPT.match(line)
            continue
        link = {name: value.strip() for name, value in _FIELD.findall(line[:2000])}
        if not {"dst", "type", "state"} <= link.keys():
            raise expected("a link's src, dst, type and state", number, line)
        links[link["src"], link["dst"]] = link | {"bidirectional": False}
        require_at_most(len(links), SIZE_LIMITS.get()[1], "links")
    if not links:
        raise FormatError("no line begins with src=, as those of ONOS's `links` do")
    draft = controllers.read([*links.values()])
    if passed_over:
        draft.notes.append(f"lines that are not links are passed over: {passed_over:,}")
    if not text.endswith("\n"):
        draft.notes.append(OPEN_ENDED)
    return draft
