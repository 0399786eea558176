"""Tell a format by its content. A format is added by its reader's module and a line here."""

import re
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

from treecast.formats import unsupported
from treecast.formats.text import after_comments

if TYPE_CHECKING:
    from treecast.formats.draft import Draft


class Format(NamedTuple):
    reader: str
    """A module of `readers`, and its function if that is not `read`."""
    opening: str = ""
    """What a file begins with, after any `#` comments. No line of it ends in spaces."""
    fits: bool = False
    """The module's function `fits` has the last word, and may refuse a file that is in doubt."""
    json: bool = False
    """The module is given the parsed document, and not the text."""


_GML_PAIR = r"""[A-Za-z_]\w*+\s++(?:"[^"]*+"|[-+.\d]++)\s++"""
_GML = rf"""Creator\s++"|(?:{_GML_PAIR}(?:#.*+\s*+)*+)*+graph\s*+\["""
_XML = r"<(?:\?xml|!--|!DOCTYPE|(?:\w+:)?graphml|[\w:]++(?:\s++[\w:]++=|>\s*+<))"
_JSON = r"""(?:(?://|/\*|```).*+\s*+)*+(?:\{\s*+(?:["'}]|\Z)|\[\s*+(?:[\[\]{]|\Z))"""
_DOT_GAP = r"(?:\s++|//.*+|#.*+|/\*(?s:.*?)\*/)*+"
_DOT = rf"""{_DOT_GAP}(?:strict\s++)?(?:di)?graph\b\s*+(?:"[^"]*+"|[\w.]++)?{_DOT_GAP}\{{"""
_REPETITA = r"NODES(?:[ \t]++\d++)?[ \t]*+\n\s*+(?:#.*+\s*+)*+(?:label\b|[abel]*+\Z)"
_SOON = r"(?:.*+\n){0,30}?"
_MININET = r"(?:.*+\n){0,200}? *+(?:\S+<->\S+ *+(?:\(|$)|(\S++) (?:lo:|\1-\w++:\S+-\w))"
_ROCKETFUEL = r"(?=(?s:.*?),\+)(?:[^\s,]++(?:,\+\S++)?(?<=\d)[^\S\n]++){2}[\d.]++(?:\s*+#|$)"
_NETBOX = rf"{_SOON}.*?(?:side[ _]a[ _](?:device|name)|\btermination[ _]a(?:\b|_))"

# The first that fits is taken.
_FORMATS = {
    "gml": Format("gml", _GML),
    "sndlib-xml": Format("sndlib_xml", r"(?=<)(?s:.*?)<(?:\w+:)?networkStructure\b"),
    "graphml": Format("graphml", _XML),
    "opendaylight": Format("yang", fits=True, json=True),
    "rfc8345": Format("yang", json=True),
    "floodlight": Format("floodlight", fits=True, json=True),
    "miniedit": Format("miniedit", fits=True, json=True),
    "p4": Format("p4", fits=True, json=True),
    "netbox-json": Format("netbox_api", fits=True, json=True),
    "onos": Format("controllers", fits=True, json=True),
    "ryu": Format("controllers", json=True),
    "json": Format("node_link", json=True),
    "dot": Format("dot", _DOT),
    "stp": Format("stp", r"33D32945|SECTION[ \t]++(?:Comments?|Graph|Terminals)\b"),
    "sndlib": Format("sndlib", r"\?SNDlib|(?:META|NODES)\s*+\("),
    "repetita": Format("repetita", _REPETITA),
    "brite": Format("brite", r"Topology:\s*+\("),
    "containerlab": Format("containerlab", r"(?:.*+\n)*?topology: *+(?:[#{&].*+)?$"),
    "mininet": Format("mininet", _MININET),
    "onos-cli": Format("onos_cli", r"(?:.*+\n){0,500}? *+src=[^\s,]++, *+dst=[^\s,]++, *+type="),
    "netbox": Format("netbox", _NETBOX),
    "rocketfuel-map": Format("rocketfuel.read_map", r"\d++\s++@\S*+\s.*?->|-\d++\s++=\S++\s++r\d"),
    "rocketfuel": Format("rocketfuel", _ROCKETFUEL),
    "rocketfuel-latencies": Format("rocketfuel.read_latencies"),
    "caida": Format("caida", r"\d++\|\d++\|-?[012](?:\||\s|\Z)", fits=True),
    "matrix": Format("matrix", r".", fits=True),
    "counted": Format("counted_lists", r"\d++(?:[ \t]++\d++){1,2}[ \t]*+$", fits=True),
    "table": Format("tables.read_any"),
    "csv": Format("tables"),
    "tsv": Format("tables"),
    "edgelist": Format("tables"),
    "arcs": Format("tables.read_arcs"),
}
FORMATS = (*_FORMATS, "xlsx")
"""A workbook's sheet is turned into text, and then is any of the others."""

_OPENING = 65536


def read_text(text: str, format: str | None, name: str) -> "Draft":
    """Read by the named format, or else by the one that the content shows."""
    if format is None or format == "xlsx":
        format = _recognise(text) or "table"  # Tables have no opening, so they are what is left.
    if format == "rocketfuel" and "latenc" in name.lower():  # Only the name tells the two apart.
        format = "rocketfuel-latencies"
    content: Any = text
    if _FORMATS[format].json:
        from treecast.formats.json_and_yaml import parse_json

        content = parse_json(text)
        # Each of these three names stands for any JSON.
        if format in ("json", "onos", "ryu"):
            format = _recognise_json(content)
    draft: Draft = _call(_FORMATS[format], "", content)
    return draft


def _recognise(text: str) -> str | None:
    start = after_comments(text)
    opening = "\n".join(map(str.rstrip, text[start : start + _OPENING].split("\n")))

    def opens_with(sign: str) -> bool:
        return bool(re.match(sign, opening, re.IGNORECASE | re.MULTILINE))

    if not opens_with(_DOT) and opens_with(_JSON):
        return "json"
    unsupported.refuse_text(opening)
    for name, format in _FORMATS.items():
        opens = format.opening and opens_with(format.opening)
        if opens and (not format.fits or _call(format, "fits", text)):
            return name
    return None


def _recognise_json(document: Any) -> str:
    unsupported.refuse_lookalike_json(document)
    for name, format in _FORMATS.items():
        if format.json and format.fits and _call(format, "fits", document):
            return name
    unsupported.refuse_json(document)
    return "json"


def _call(format: Format, function: str, content: Any) -> Any:
    """Readers are imported on demand, so that listing the formats loads no NumPy."""
    module, _, own = format.reader.partition(".")
    reader = import_module(f"treecast.formats.readers.{module}")
    return getattr(reader, function or own or "read")(content)
