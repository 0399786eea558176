"""The report of a run: its tree, and a replay of its rounds."""

import math
from collections.abc import Callable, Iterable
from dataclasses import asdict
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from treecast.options import Options, Progress
from treecast.report.drawing import Drawing, draw, pair
from treecast.report.phases import spans, story_of
from treecast.report.recording import NoReplayError, Recording, ReplayStep, record
from treecast.report.scene import Style, keeps_cells
from treecast.report.template import HtmlPage, fill
from treecast.report.tree_figures import tree_facts
from treecast.solving.constraints import allowed_links
from treecast.topology import NO_PORT, Topology
from treecast.tree import Tree

_SCRIPTS = (
    *("helpers", "common", "run", "view", "marks", "labels", "map"),
    *("details", "timeline", "panel", "player", "main"),
)
"""In order: each may use what those before it declare."""


def make_page(
    topology: Topology,
    tree: Tree,
    options: Options,
    origin: str = "",
    progress: Callable[[Progress], None] | None = None,
) -> HtmlPage:
    """`origin` names the stored run, if it is one."""
    try:
        recording = record(topology, tree, options, progress)
    except NoReplayError as reason:
        recording = Recording([], {}, [], [], [str(reason)])
    styled = (ends for step in recording.steps for ends in step.styles)
    drawing = draw(topology, tree, {*styled, *recording.protocol_tree})
    title = topology.name or "Multicast tree"
    labels = dict(zip(drawing.ids, drawing.labels, strict=True))
    omissions = [*recording.notes, *drawing.omissions]
    data = {
        "title": title,
        "origin": origin,
        "algorithm": tree.algorithm,
        "size": {"nodes": len(topology.nodes), "links": len(topology.tails)},
        "totals": _totals(tree),
        "facts": list(tree_facts(tree, lambda node: labels.get(str(node), str(node)))),
        "omissions": omissions,
        "notes": list(
            dict.fromkeys(filter(None, [drawing.layout.note, *topology.notes, *tree.notes]))
        ),
        "styles": {style.name: style.value for style in Style},
        "keepsCells": keeps_cells(tree.algorithm),
        "nodes": _nodes(drawing, recording),
        "lines": _lines(drawing, recording),
        "links": _links(topology, options, drawing),
        "tree": _tree(tree, drawing, recording),
        "phases": [
            asdict(phase) | story_of(phase.name, tree.algorithm)._asdict() for phase in tree.phases
        ],
        "spans": spans(tree.phases, recording.steps),
        "steps": [_step(step, drawing) for step in recording.steps],
    }
    return HtmlPage(fill("page", _SCRIPTS, f"{title}: {tree.algorithm}", data), omissions)


def _totals(tree: Tree) -> dict[str, Any]:
    names = ("cost", "saving", "gap", "proven_optimal", "rounds", "messages", "bits")
    return {name: getattr(tree, name) for name in names} | {"receivers": len(tree.receivers)}


def _nodes(drawing: Drawing, recording: Recording) -> dict[str, Any]:
    has_payloads = any(step.payloads for step in recording.steps)
    return drawing.node_columns() | {"inPayloads": recording.positions if has_payloads else []}


def _lines(drawing: Drawing, recording: Recording) -> dict[str, Any]:
    return {
        "ends": _flat(drawing.lines),
        "loads": [recording.loads.get(ends, 0) for ends in drawing.lines],
    }


def _links(topology: Topology, options: Options, drawing: Drawing) -> dict[str, Any]:
    drawn = np.flatnonzero(drawing.link_lines >= 0)

    def column(values: NDArray[Any] | None, unknown: float = math.nan) -> list[Any] | None:
        if values is None:
            return None
        known = (v if math.isfinite(v) and v != unknown else None for v in values[drawn].tolist())
        return [int(value) if value and value % 1 == 0 else value for value in known]

    allowed = allowed_links(topology, options, ())
    delays = topology.delays_ms
    return {
        "lines": column(drawing.link_lines),
        "reversed": column((topology.tails > topology.heads).astype(int)),
        "costs": column(topology.costs),
        "reverseCosts": column(topology.reverse_costs),
        "delays": column(None if delays is None else delays.round(6)),
        "capacities": column(topology.capacities_mbps),
        "tailPorts": column(topology.tail_ports, NO_PORT),
        "headPorts": column(topology.head_ports, NO_PORT),
        "allowed": column(None if allowed is None else allowed.astype(int)),
    }


def _tree(tree: Tree, drawing: Drawing, recording: Recording) -> dict[str, Any]:
    links = tree.links[: len(drawing.branches)]
    lines = [drawing.lines[pair(*branch)] for branch in drawing.branches]
    return {
        "source": drawing.source,
        "receivers": drawing.receivers,
        "branches": _flat(drawing.branches),
        "lines": lines,
        "costs": [link.cost for link in links],
        "delays": [link.delay_ms and round(link.delay_ms, 6) for link in links],
        "dropped": sorted({drawing.lines[ends] for ends in recording.protocol_tree} - {*lines}),
        "refined": tree.lower_bound is not None,
        "rerouted": tree.cost != tree.protocol_cost,
        "overlay": tree.overlay is not None,
    }


def _step(step: ReplayStep, drawing: Drawing) -> dict[str, Any]:
    return {
        "phase": step.phase,
        "first": step.first_round,
        "last": max(step.rounds),
        "messages": step.rounds.total(),
        "peak": max(step.rounds.values()),
        "kinds": step.kinds.most_common(),
        "shown": _flat(step.shown),
        "payloads": step.payloads,
        "groups": _flat(step.groups.items()),
        "styles": _flat((drawing.lines[ends], style) for ends, style in step.styles.items()),
    }


def _flat(pairs: Iterable[tuple[int, int]]) -> list[int]:
    return list(chain.from_iterable(pairs))
