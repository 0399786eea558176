"""Where each node is drawn: at its coordinates, or else where the links put it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from treecast.report.embedding import Ends, Points, embed, neighbour_sums
from treecast.report.tiers import in_tiers

Floats = NDArray[np.float64]

_LEAST_PLACED_SHARE = 0.3
_SETTLING_STEPS = 100
_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)


@dataclass(frozen=True)
class Layout:
    """Starts at 0, 0, with y growing downward. The longer side is 1."""

    x: Floats
    y: Floats
    wrap: float | None = None
    """On a map, the width of the whole globe. A link longer than half of it goes round the back."""
    note: str = ""


def lay_out(
    count: int,
    tails: Ends,
    heads: Ends,
    x: Floats | None,
    y: Floats | None,
    names: Sequence[str] | None = None,
    hosts: NDArray[np.bool_] | None = None,
) -> Layout:
    """Place `count` nodes. With their `names`, a spine-and-leaf fabric is set in rows."""
    known = np.zeros(count, np.bool_) if x is None or y is None else np.isfinite(x) & np.isfinite(y)
    points, wrap = np.zeros(count, np.complex128), None
    if x is not None and y is not None and known.any():
        points[known], wrap = _project(x[known], y[known])
    if known.mean() < _LEAST_PLACED_SHARE or len(np.unique(points[known])) < min(count, 3):
        lack = "too few coordinates" if known.any() else "no coordinates"
        note = f"the topology has {lack}, so nodes are placed by their links"
        rows = None if names is None else in_tiers(names, tails, heads, hosts)
        return _normalised(embed(count, tails, heads) if rows is None else rows, None, note)
    note = ""
    if not known.all():
        note = f"nodes without coordinates ({(~known).sum():,}) are drawn near their neighbours"
        _place_among_neighbours(points, known, tails, heads)
    return _normalised(points, wrap, note)


def _project(x: Floats, y: Floats) -> tuple[Points, float | None]:
    """Mercator's projection for degrees; other coordinates are drawn as they are."""
    if not _look_like_degrees(x, y):
        size = max(np.abs(x).max(), np.abs(y).max()) or 1.0
        return np.asarray(x / size - 1j * (y / size)), None
    # A network around the Pacific is cut where it has no nodes, and not at the date line.
    meridians = np.unique(x)
    gaps = np.diff(meridians)
    if len(gaps) and gaps.max() > max(90, 1.5 * (360 - np.ptp(meridians))):
        x = np.where(x <= meridians[gaps.argmax()], x + 360, x)
    north = np.degrees(np.arcsinh(np.tan(np.radians(y.clip(-85, 85)))))
    return np.asarray(x - 1j * north), 360.0


def _look_like_degrees(x: Floats, y: Floats) -> bool:
    """Whole numbers, or nodes in a few rows, are a diagram even if they would fit on the globe."""
    in_range = np.abs(x).max() <= 180 and np.abs(y).max() <= 90
    in_rows = len(np.unique(y)) ** 2 <= len(y)
    return bool(in_range and not in_rows and (np.any(x % 1) or np.any(y % 1)))


def _place_among_neighbours(
    points: Points, known: NDArray[np.bool_], tails: Ends, heads: Ends
) -> None:
    """Each goes to the mean of its placed neighbours. Those that have none go in a row below."""
    owners, others = np.concatenate([tails, heads]), np.concatenate([heads, tails])
    owners, others = owners[~known[owners]], others[~known[owners]]
    placed = known.copy()
    for _ in range(_SETTLING_STEPS):
        counts = np.bincount(owners, placed[others], len(points))
        moved = counts > 0
        points[moved] = neighbour_sums(points[others], owners, len(points))[moved] / counts[moved]
        placed |= moved
    left, right = points[known].real.min(), points[known].real.max()
    below = points[known].imag.max() + 0.06 * _extent(points[known])
    points[~placed] = np.linspace(left, right, (~placed).sum() + 2)[1:-1] + 1j * below


def _normalised(points: Points, wrap: float | None, note: str) -> Layout:
    points = _parted(points)
    size = _extent(points)
    x, y = ((axis - axis.min()) / size for axis in (points.real, points.imag))
    return Layout(x, y, wrap and wrap / size, note)


def _parted(points: Points) -> Points:
    """Nodes at one place are set in a small spiral around it."""
    size = _extent(points)
    spots = np.round(points / size, 5)
    order = np.argsort(spots, kind="stable")
    turn = np.empty(len(points))
    turn[order] = np.arange(len(points)) - np.searchsorted(spots[order], spots[order])
    step = size * min(0.025, 0.12 / len(points) ** 0.5)
    return np.asarray(points + step * np.sqrt(turn) * np.exp(1j * _GOLDEN_ANGLE * turn))


def _extent(points: Points) -> float:
    return float(max(np.ptp(points.real), np.ptp(points.imag))) or 1.0
