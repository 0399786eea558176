"""Tell a format by its content. A format is added by its reader's module and a line here."""

import re
from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from treecast.formats.draft import Draft

_READERS = {
    "gml": "gml.read",
    "graphml": "graphml.read",
    "json": "node_link.read",
    "onos": "node_link.read",
    "ryu": "node_link.read",
    "stp": "stp.read",
    "sndlib": "sndlib.read",
    "repetita": "repetita.read",
    "csv": "tables.read",
    "tsv": "tables.read",
    "edgelist": "tables.read",
    "arcs": "tables.read_arcs",
}
FORMATS = tuple(_READERS)

_COMMENTS = re.compile(r"(?:\s++|#.*+)*+")
_GML_PAIR = r"""[A-Za-z_]\w*+\s++(?:"[^"]*+"|[-+.\d]++)\s++"""
_SIGNS = {
    "graphml": r"<(?:\?xml|!--|!DOCTYPE|(?:\w+:)?graphml|[\w:]++(?:\s++[\w:]++=|>\s*+<))",
    "json": r"""(?:(?://|/\*|```).*+\s*+)*+(?:\{\s*+(?:["'}]|\Z)|\[\s*+(?:[\[\]{]|\Z))""",
    "stp": r"33D32945|SECTION[ \t]++(?:Comments?|Graph|Terminals)\b",
    "sndlib": r"\?SNDlib|(?:META|NODES)\s*+\(",
    "repetita": r"NODES(?:[ \t]++\d++)?[ \t]*+\n\s*+(?:#.*+\s*+)*+(?:label\b|[abel]*+\Z)",
    "gml": rf"""Creator\s++"|(?:{_GML_PAIR}(?:#.*+\s*+)*+)*+graph\s*+\[""",
}


def recognise(text: str) -> str:
    """The format whose opening the text has. Tables have none, so they are what is left."""
    comments = _COMMENTS.match(text)
    start = comments.end() if comments else 0
    opening = text[start : start + 65536]
    for name, sign in _SIGNS.items():
        if re.match(sign, opening, re.IGNORECASE):
            return name
    return "csv"


def reader_for(format: str) -> Callable[[str], "Draft"]:
    """Imported on demand, so that listing the formats loads no NumPy."""
    module, function = _READERS[format].split(".")
    reader: Callable[[str], Draft] = getattr(
        import_module(f"treecast.formats.readers.{module}"), function
    )
    return reader
