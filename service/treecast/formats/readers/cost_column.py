"""Which column of a table with a header is the cost, if the user names none."""

import re

import numpy as np

from treecast import vocabulary
from treecast.formats.draft import Draft
from treecast.formats.numbers import Column, is_number, to_numbers
from treecast.formats.readers.column_names import is_text_column
from treecast.formats.text import excerpt
from treecast.vocabulary import Names, folded, plain

_COST_WORD = re.compile(
    r"\b(?:cost|weight|metric|price|dist|distance|length|km|mile|delay|latency|rtt|etx|time|"
    r"duration|minute|kosten|gewicht|distanz|entfernung|länge|coût|cout|poids|longueur|costo|"
    r"coste|custo|peso|distancia|distância|distanza)s?\b"
)
_OTHER_WORD = re.compile(
    r"%|#|\b(?:p|pr|id|no|nr|num|number|index|idx|key|vid|vni|as|asn|count|lat|lon|lng|x|y|up|load|"
    r"rate|ratio|area|group|type|class|kind|level|layer|date|day|month|year|epoch|port|ip|ipv|mac|"
    r"rssi|snr|ber|pdr|pct|[kmgt]?bps|[kmgt]bit|[gm]b|relationship|lane|channel|colou?r|age|ttl|"
    r"hold|hello|dead|last|start|end|center|centre|code|tag|rack|slot|row|unit|floor|lag|core|"
    r"fib(?:er|re)s|pair|seq|rev|zone|pod|mask|net|cap|db|dbm|flow)s?\b"
)
# These are found in a name without its word breaks, so `BandWidth` and `LINKSPEED` hold one.
_OTHER_STEM = re.compile(
    "prob|loss|util|avail|reliab|error|fail|percent|jitter|vlan|stamp|itude|capacit|kapazit|bw|"
    "bandw|bandbreite|speed|bps|bitrate|datarate|linkrate|linerate|baud|throughput|traffic|demand|"
    "queue|buffer|packets|bytes|enabled|active|stat[eu]|mtu|addr|prefix|subnet|serial|version|"
    "priority|ifindex|portid|linkid|cableid|circuit|wavelength|frequency|power|uptime|holdtime|"
    "velocidad|débit|带宽|帯域|速率"
)
_LINE_RATES = [
    mbps * scale
    for mbps in (10, 100, 1000, 2500, 10_000, 25_000, 40_000, 50_000, 100_000, 200_000, 400_000)
    for scale in (1, 1000, 1_000_000)
]
_YEARS = range(1970, 2050)
_RATE_UNIT = re.compile(r"bps|bit|b/s", re.IGNORECASE)
_REPEAT = re.compile(r" \(\d+\)$")
_SAMPLE = 200


def suggest_cost(draft: Draft) -> None:
    """Take a column that is named as a cost, or else the only number if nothing is against it."""
    columns = draft.link_columns
    # `Cost (EUR)` is a cost, whatever the unit. Of columns with one name, the first counts.
    firsts = {_REPEAT.sub("", name).casefold(): name for name in reversed(list(columns))}
    without_units = {re.split(r"[(\[]", name)[0]: name for name in firsts.values()}
    if known := Names(without_units).find(vocabulary.COSTS):
        draft.default_weight = without_units[known]
        return
    numeric = [n for n in columns if not is_text_column(n) and _has_numbers(columns[n])]
    possible = [name for name in numeric if not _names_something_else(name)]
    named = [name for name in possible if _COST_WORD.search(_in_words(name))]
    if len(named) == 1 or (len(numeric) == 1 and possible):
        (name,) = named or possible
        if objection := _objection(draft, name, bool(named), len(numeric) == 1):
            draft.notes.append(f"the column {excerpt(name)} is not taken as the cost: {objection}")
        else:
            draft.default_weight = name


def _has_numbers(column: Column) -> bool:
    return isinstance(column, np.ndarray) or any(is_number(str(c)) for c in column[:_SAMPLE])


def _names_something_else(name: str) -> bool:
    return bool(_OTHER_WORD.search(_in_words(name)) or _OTHER_STEM.search(plain(name[:200])))


def _in_words(name: str) -> str:
    return folded(re.sub(r"_|(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)", " ", name[:200]))


def _objection(draft: Draft, name: str, is_named: bool, is_sole: bool) -> str:
    """What the column's values, or the rest of the table, have against it."""
    column = draft.link_columns[name]
    read = to_numbers(column, draft.decimal_mark, proven=draft.decimal_mark_is_proven, name=name)
    if read.complaint and not read.complaint.endswith("not a number"):
        return ""  # A number with two readings, which the user has to settle.
    values = read.values[~np.isnan(read.values)]
    # Once it is taken, a gap or a slip in the column is an error that names its link.
    is_enough = len(values) >= len(column) * (0.5 if is_sole else 1)
    if read.complaint and not (is_named and is_enough):
        return f"it holds {read.complaint}"
    if not is_enough:
        return "links lack it"
    if any(_RATE_UNIT.search(str(c)) for c in column[:_SAMPLE]):
        return "it holds bit rates"
    if values.min() < 0:
        return "it has negative values"
    if is_named:
        is_clock = "time" in plain(name) and values.min() >= 1e9
        return "it looks like timestamps" if is_clock else ""
    if not vocabulary.END_ATTRIBUTES.isdisjoint(map(plain, draft.link_columns)):
        return "in a list of ports, only a column that is named as a cost is one"
    if values.max() >= 1000 and np.isin(values, _LINE_RATES).all():
        return "it looks like line rates"
    if np.isin(values, _YEARS).all():
        return "it looks like years"
    if len(values) > 4 and (np.diff(values) == 1).all():
        return "it counts the rows"
    if values.min() == 0 and np.isin(values, (0, 1)).all():
        return "it holds only 0 and 1"
    return ""
