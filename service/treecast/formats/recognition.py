"""Tell a format by its content. A format is added by its reader's module and a line here."""

import re

_READERS = {
    "gml": "gml",
    "graphml": "graphml",
    "json": "node_link",
    "onos": "node_link",
    "ryu": "node_link",
    "stp": "stp",
    "sndlib": "sndlib",
    "repetita": "repetita",
    "csv": "tables",
    "tsv": "tables",
    "edgelist": "tables",
    "arcs": "tables",
}
FORMATS = tuple(_READERS)

_COMMENTS = re.compile(r"(?:\s++|#.*+)*+")
_GML_PAIR = r"""[A-Za-z_]\w*+\s++(?:"[^"]*+"|[-+.\d]++)\s++"""
_SIGNS = {
    "graphml": r"<(?:\?xml|!--|!DOCTYPE|(?:\w+:)?graphml|[\w:]++(?:\s++[\w:]++=|>\s*+<))",
    "json": r"""\{\s*+(?:["}]|\Z)|\[\s*+(?:[\[\]{]|\Z)""",
    "stp": r"33D32945|SECTION[ \t]++(?:Comments?|Graph|Terminals)\b",
    "sndlib": r"\?SNDlib|(?:META|NODES)\s*+\(",
    "repetita": r"NODES(?:[ \t]++\d++)?[ \t]*+\n\s*+(?:#.*+\s*+)*+label\b",
    "gml": rf"(?:{_GML_PAIR}(?:#.*+\s*+)*+)*+graph\s*+\[",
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


def reader_module(format: str) -> str:
    return f"treecast.formats.readers.{_READERS[format]}"
