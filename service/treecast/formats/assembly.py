"""From a reader's draft to a topology: the one place where attributes get their meaning."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from treecast import costs, vocabulary
from treecast.errors import FormatError
from treecast.formats.draft import Draft, is_true
from treecast.formats.limits import MAX_CELLS, require_at_most
from treecast.formats.node_attributes import NodeAttributes, read_node_attributes
from treecast.formats.numbers import to_numbers
from treecast.formats.pairing import NO_ARC, pair_arcs
from treecast.formats.ports import Ports, read_ports
from treecast.formats.states import is_status_column
from treecast.topology import Measure, Topology
from treecast.vocabulary import Names, plain

Floats = NDArray[np.float64]
Directions = tuple[Floats | None, Floats | None]
"""From tail to head, and back if that differs."""

_ROUND_THOUSANDS = re.compile(r"\d+|[1-9]\d{0,2},000")
_MAYBE_BYTES = re.compile(r"[kKMGT]B(?:/s|ps)")
_SHORT_RATE = re.compile(r"[\d.,]+ ?[kKMGT]")


def assemble(
    draft: Draft, weight: str | None, default_cost: float | None, *, keep_attributes: bool = True
) -> Topology:
    """Pair directions, find ports, delays and capacities, and choose the costs.

    With no `weight` the obvious attribute is taken. Without `keep_attributes`, columns that
    are not needed now are never read.
    """
    links = _Links(draft)
    of_nodes = read_node_attributes(draft.node_columns)
    chosen = weight or links.obvious_weight()
    cost_name = chosen if chosen in draft.link_columns else links.names.find([plain(chosen)])
    delay_name = links.names.find(vocabulary.DELAYS)
    capacity_name = links.names.find(vocabulary.CAPACITIES)
    length_name = links.names.find(vocabulary.KILOMETRES) or ("dist" in draft.units and "dist")
    wanted = [name for name in (cost_name, delay_name, capacity_name, length_name) if name]
    if keep_attributes or (cost_name is None and chosen not in costs.RULES):
        wanted += links.plain_attributes()
    attributes = {name: links.measure(name) for name in dict.fromkeys(wanted)}
    for name in (delay_name, capacity_name, length_name):
        if name and name != cost_name and (fault := attributes[name].fault):
            draft.notes.append(f"{fault}; it counts as unknown")
    attributes = {
        name: measure
        for name, measure in attributes.items()
        if name == cost_name or not np.isnan(measure.values).all()
    }

    if default_cost is None and draft.fills_default_weight and cost_name == draft.default_weight:
        default_cost = float(np.nanmax(attributes[str(cost_name)].values, initial=0))

    ports = read_ports(draft, links.names)
    shape: dict[str, Any] = {"tails": draft.tails, "heads": draft.heads, "keys": draft.keys}
    shape["down_links"] = draft.down_links
    two_way = None
    if draft.directed is not False and len(draft.tails):
        attributes, ports, two_way = _join_directions(draft, shape, ports, attributes)
    elif cost_name and (back := attributes[cost_name].reverse_values) is not None:
        two_way = ~np.isnan(back) | np.isnan(attributes[cost_name].values)

    delays = links.physical(attributes, delay_name, vocabulary.DELAYS, two_way)
    if delays[0] is None:
        lengths = attributes.get(length_name or "")
        delays = _estimate_delays(draft, lengths, of_nodes, shape["tails"], shape["heads"])
    capacities = links.physical(attributes, capacity_name, vocabulary.CAPACITIES, two_way)
    uncosted = Topology(
        nodes=draft.nodes,
        costs=np.zeros(len(shape["tails"])),
        reverse_costs=None if two_way is None else np.where(two_way, 0.0, np.nan),
        delays_ms=delays[0],
        reverse_delays_ms=delays[1],
        capacities_mbps=capacities[0],
        reverse_capacities_mbps=capacities[1],
        down_nodes=draft.down_nodes,
        hosts=_hosts(draft),
        labels=of_nodes.labels,
        longitudes=of_nodes.longitudes,
        latitudes=of_nodes.latitudes,
        name=draft.name,
        terminals=tuple(dict.fromkeys(draft.terminals)),
        notes=draft.notes,
        attributes=attributes,
        **ports._asdict(),
        **shape,
    )
    topology = costs.with_costs(uncosted, chosen, default_cost)
    if weight is None:
        return replace(topology, notes=(costs.explain_choice(topology), *topology.notes))
    return topology


class _Links:
    """The link columns of a draft, read as numbers."""

    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._self_scaled: set[str] = set()
        self.names = Names(draft.link_columns)

    def obvious_weight(self) -> str:
        draft = self._draft
        if draft.cost_doubt:
            raise FormatError(draft.cost_doubt, "weight")
        if draft.default_weight:
            return draft.default_weight
        synonyms = list(vocabulary.COSTS)
        while name := self.names.find(synonyms):
            # A delay is often noted on a few links only, and then is not meant as their cost.
            enough = all if plain(name) in vocabulary.DELAYS else any
            cells = draft.link_columns[name]
            if draft.down_links is not None and enough is all:
                cells = list(compress(cells, ~draft.down_links)) or cells
            if enough(cell is not None and str(cell) for cell in cells):
                return name
            synonyms.remove(plain(name))
        return costs.HOPS

    def plain_attributes(self) -> list[str]:
        """The attributes that are neither names nor ports."""
        columns = self._draft.link_columns
        require_at_most(len(columns) * len(self._draft.tails), MAX_CELLS, "attribute cells")
        others = {*vocabulary.KEYS, *vocabulary.END_ATTRIBUTES}
        names = [name for name in columns if isinstance(name, str)]
        return [n for n in names if plain(n) not in others and not is_status_column(n)]

    def measure(self, name: str) -> Measure:
        values, fault = self._numbers(name)
        reverse = self.names.find(vocabulary.reverse_names(name))
        if reverse is None or not self._draft.ends_are_ordered:
            return Measure(values, None, fault)
        reverse_values, reverse_fault = self._numbers(reverse)
        return Measure(values, reverse_values, fault or reverse_fault)

    def physical(
        self,
        attributes: Mapping[str, Measure],
        name: str | None,
        scales: Mapping[str, float],
        two_way: NDArray[np.bool_] | None,
    ) -> Directions:
        """A delay or capacity in our unit. What one direction alone states holds for both."""
        if name is None or name not in attributes:
            return None, None
        ahead, back, _ = attributes[name]
        notes = self._draft.notes
        if _MAYBE_BYTES.search(name):
            notes.append(
                f"{name!r} is left out: its capital B may mean bytes; write Mbit/s or Gbit/s"
            )
            return None, None
        if back is not None:
            one_sided = np.isnan(ahead) != np.isnan(back)
            if (one_sided if two_way is None else one_sided & two_way).any():
                notes.append(f"where {name!r} is given for one direction only, it holds for both")
            ahead, back = _filled(ahead, back), _filled(back, ahead)
        sides = [ahead] if back is None or np.array_equal(ahead, back, True) else [ahead, back]
        values = np.array(sides)
        unusable = (values < 0) | np.isinf(values)
        if unusable.any():
            notes.append(f"{name!r} is negative or infinite on some links; it counts as unknown")
            values[unusable] = np.nan
        if name not in self._self_scaled:
            scale = self._draft.units.get(name, scales[plain(name)])
            # Dividing by a power of ten is exact where multiplying by its inverse is not.
            with np.errstate(over="ignore"):
                whole = scale < 1 and (1 / scale - round(1 / scale)) ** 2 < 1e-9
                values = values / round(1 / scale) if whole else values * scale
        return values[0], values[1] if len(values) == 2 else None

    def _numbers(self, name: str) -> tuple[Floats, str]:
        draft = self._draft
        column, mark = draft.link_columns[name], draft.decimal_mark
        proven, unit = draft.decimal_mark_is_proven, draft.units.get(name)
        numbers = to_numbers(column, mark, proven=proven, name=name, unit=unit)
        if numbers.complaint and plain(name).removeprefix("reverse") in vocabulary.CAPACITIES:
            cells = [str(cell) for cell in column if cell is not None]
            if all(map(_ROUND_THOUSANDS.fullmatch, cells)):
                numbers = to_numbers(column, ".", proven=True)
                draft.notes.append(f"the commas in {name!r} are taken to mark thousands")
            elif all(map(_SHORT_RATE.fullmatch, cells)):  # Such as `10G`.
                numbers = to_numbers([cell and f"{cell}bps" for cell in column], mark)
        values, row, complaint, has_units = numbers
        if has_units:
            self._self_scaled.add(name)
        return values, complaint and f"{draft.where(row)} has the {name} {complaint}"


def _filled(values: Floats, others: Floats) -> Floats:
    return np.where(np.isnan(values), others, values)


def _hosts(draft: Draft) -> NDArray[np.bool_] | None:
    name = Names(draft.node_columns).find(vocabulary.HOST_FLAGS) if draft.node_columns else None
    if name is None:
        return None
    hosts = np.fromiter(map(is_true, draft.node_columns[name]), np.bool_, len(draft.nodes))
    return hosts if hosts.any() else None


def _join_directions(
    draft: Draft, shape: dict[str, Any], ports: Ports, attributes: Mapping[str, Measure]
) -> tuple[dict[str, Measure], Ports, NDArray[np.bool_]]:
    """Turn the rows in `shape` into links. Returns their attributes, and which run both ways."""
    directed = np.broadcast_to(draft.directed, draft.tails.shape)
    down = np.zeros_like(directed) if draft.down_links is None else draft.down_links
    likeness = [down.astype(np.float64), *(measure.values for measure in attributes.values())]
    ahead, back = pair_arcs(draft.tails, draft.heads, directed, ports.codes(), likeness)
    back = np.where((back == NO_ARC) & (draft.lone_arcs_are_two_way | down)[ahead], ahead, back)
    two_way = back != NO_ARC
    paired = two_way & (back != ahead)
    shape["tails"], shape["heads"] = draft.tails[ahead], draft.heads[ahead]
    if draft.down_links is not None:
        shape["down_links"] = down[ahead] | (paired & down[back])
        if len(halves := ahead[paired & (down[ahead] != down[back])]):
            draft.notes.append(
                f"links with one direction down are down as a whole: {len(halves):,}, "
                f"such as {draft.where(halves[0])}"
            )
    if draft.keys is not None:
        shape["keys"] = _take(draft.keys, ahead)
        reverse_keys = _take(draft.keys, np.where(two_way, back, ahead))
        shape["reverse_keys"] = None if reverse_keys == shape["keys"] else reverse_keys
    joined = {}
    for name, (values, stated_back, fault) in attributes.items():
        unpaired = values if stated_back is None else stated_back
        reverse_values = np.where(paired, values[back], np.where(two_way, unpaired[ahead], np.nan))
        joined[name] = Measure(values[ahead], reverse_values, fault)
    return joined, ports.joined(ahead, back, paired), two_way


def _take(keys: Sequence[Hashable | None], rows: NDArray[np.intp]) -> list[Hashable | None]:
    return [keys[row] for row in rows.tolist()]


def _estimate_delays(
    draft: Draft,
    lengths: Measure | None,
    of_nodes: NodeAttributes,
    tails: NDArray[np.int32],
    heads: NDArray[np.int32],
) -> Directions:
    """The time of light in fibre, for a file that gives no delay but lengths or places."""
    if lengths is not None:
        sides, basis = [lengths.values], "link lengths"
        if (back := lengths.reverse_values) is not None:
            sides = [_filled(lengths.values, back), _filled(back, lengths.values)]
    elif of_nodes.geographic and costs.on_the_globe(of_nodes.longitudes, of_nodes.latitudes):
        assert of_nodes.longitudes is not None
        assert of_nodes.latitudes is not None
        sides = [costs.great_circle_km(of_nodes.longitudes, of_nodes.latitudes, tails, heads)]
        basis = "great-circle distances"
    else:
        return None, None
    kilometres = np.array(sides)
    usable = np.isfinite(kilometres) & (kilometres >= 0)
    if not usable.any():
        return None, None
    draft.notes.append(f"delays are estimated from {basis}, at {costs.FIBRE_KM_PER_MS} km per ms")
    delays = np.where(usable, kilometres / costs.FIBRE_KM_PER_MS, np.nan)
    return delays[0], None if np.array_equal(delays[0], delays[-1], True) else delays[-1]
