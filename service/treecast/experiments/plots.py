"""A sweep's rows as plots: a column of panels for each family, and a row for each measure."""

import io
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import cycle, product
from math import log2, sqrt
from statistics import mean

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, NullLocator, PercentFormatter

from treecast.experiments.sweep import Row
from treecast_emulator.registry import BUILT_IN

_COLOURS = (
    "#2563eb",
    "#12a594",
    "#e8590c",
    "#8b6fe8",
    "#c98a00",
    "#e5487f",
    "#6b7689",
    "#0f766e",
    "#7c2d12",
    "#4338ca",
)
_OWN_COLOURS = ("#111827", "#84a800", "#a3470b", "#00a5d8")
_DASHES = ("-", "--", ":", "-.")
_LINEAR = ("saving", "ratio", "cost_ratio")
_TITLES = {
    "cost_ratio": "cost over a fresh tree's",
    "mean_dark_ms": "dark time of a receiver, ms",
    "ratio": "cost / lower bound",
    "saving": "saving over shortest paths",
    "mst_rounds": "rounds of the MST step",
    "mst_messages": "messages of the MST step",
    "spf_rounds": "rounds of the shortest paths",
    "spf_messages": "messages of the shortest paths",
}
# As the DST paper compares them, with no constants, nor Lenzen and Patt-Shamir's logarithms.
PEER_BOUNDS: dict[str, dict[str, Callable[[Row], float]]] = {
    "Lenzen and Patt-Shamir": {
        "rounds": lambda row: (
            row.path_diameter + sqrt(min(row.path_diameter * row.members, row.nodes))
        ),
        "messages": lambda row: row.links * row.nodes,
    },
    "Chalermsook and Fakcharoenphol": {
        "rounds": lambda row: row.nodes * log2(row.nodes),
        "messages": lambda row: row.members * row.nodes**2,
    },
}

Styles = dict[str, tuple[str, str]]


def plot(
    rows: Sequence[Row], measures: Sequence[str], format: str, peer_bounds: bool = False
) -> bytes:
    """Against nodes, or against members if each family has one size. The band spans the seeds."""
    families = list(dict.fromkeys(row.family for row in rows))
    one_size = len({(row.family, row.nodes) for row in rows}) == len(families)
    across = "members" if one_size and len({row.group for row in rows}) > 1 else "nodes"
    styles = _styles(rows)
    size = max(0.4 + 2.7 * len(families), 5), 0.8 + 2.4 * len(measures)
    figure = Figure(figsize=size, layout="constrained")
    panels = figure.subplots(
        len(measures), len(families), squeeze=False, sharex="col", sharey="row"
    )
    for (down, measure), (along, family) in product(enumerate(measures), enumerate(families)):
        own = [row for row in rows if row.family == family]
        _draw_lines(panels[down, along], own, across, measure, styles)
        if peer_bounds:
            _draw_bounds(panels[down, along], own, across, measure)
        _style_axes(panels[down, along], measure)
        panels[0, along].set_title(family + f", {own[0].nodes:,} nodes" * one_size, fontsize=11)
        panels[-1, along].set_xlabel(across)
        panels[down, 0].set_ylabel(_TITLES.get(measure, measure.replace("_", " ")))
    lines = {line.get_label(): line for panel in panels.flat for line in panel.get_lines()}
    columns = min(len(lines), max(3, 2 * len(families)))
    figure.legend(
        handles=[*lines.values()], loc="outside upper center", ncols=columns, frameon=False
    )

    # Text stays text, and no date or random name is stored, so equal rows give equal files.
    dates = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "treecast"}):
        figure.savefig(content := io.BytesIO(), format=format, dpi=160, metadata=dates.get(format))
    return content.getvalue()


def _styles(rows: Sequence[Row]) -> Styles:
    """A colour and a marker for each protocol. A built-in one has the same in every plot."""
    own = dict.fromkeys(row.algorithm for row in rows if row.algorithm not in BUILT_IN)
    styles = dict(zip(BUILT_IN, zip(cycle(_COLOURS), cycle("osD^vPXd8H")), strict=False))
    return styles | dict(zip(own, zip(cycle(_OWN_COLOURS), cycle("*h<>p")), strict=False))


def _draw_bounds(panel: Axes, rows: Sequence[Row], across: str, measure: str) -> None:
    for (name, bounds), dashes in zip(PEER_BOUNDS.items(), ("--", ":"), strict=True):
        if bound := bounds.get(measure):
            x = sorted({getattr(row, across) for row in rows})
            y = [max(bound(row) for row in rows if getattr(row, across) == at) for at in x]
            panel.plot(x, y, label=f"bound of {name}", color="#4b5563", linestyle=dashes)


def _draw_lines(
    panel: Axes, rows: Sequence[Row], across: str, measure: str, styles: Styles
) -> None:
    groups = list(dict.fromkeys(row.group for row in rows)) if across == "nodes" else []
    series: dict[tuple[str, str], dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        value = getattr(row, measure)
        if value or (value is not None and measure in _LINEAR):
            line = row.algorithm, row.group if len(groups) > 1 else ""
            series[line][getattr(row, across)].append(value)
    for (algorithm, group), points in series.items():
        colour, marker = styles[algorithm]
        x = sorted(points)
        low, middle, high = ([pick(points[at]) for at in x] for pick in (min, mean, max))
        panel.fill_between(x, low, high, color=colour, alpha=0.14, linewidth=0)
        panel.plot(
            x,
            middle,
            label=f"{algorithm}, group of {group}" if group else algorithm,
            color=colour,
            marker=marker,
            markersize=4.5,
            markerfacecolor="none",
            linewidth=1.5,
            linestyle=_DASHES[groups.index(group) % len(_DASHES)] if group else "-",
        )


def _style_axes(panel: Axes, measure: str) -> None:
    panel.set_xscale("log")
    logarithmic: list[Axis] = [panel.xaxis]
    if measure not in _LINEAR and panel.get_lines():
        panel.set_yscale("log")
        logarithmic.append(panel.yaxis)
    elif measure == "saving":
        panel.yaxis.set_major_formatter(PercentFormatter(1))
    for axis in logarithmic:
        low, high = axis.get_data_interval()
        axis.set_major_formatter(EngFormatter(sep=""))
        axis.set_minor_locator(NullLocator())
        if high < 30 * low:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high > 3 * low else range(1, 10)))
    panel.grid(color="#e3e7ee", linewidth=0.8)
    panel.set_axisbelow(True)
    panel.spines[["top", "right"]].set_visible(False)
    panel.spines[["left", "bottom"]].set_color("#a3adbd")
    panel.tick_params(which="both", color="#a3adbd", labelsize=9)
