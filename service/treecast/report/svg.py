"""A tree on its topology as plain SVG for documents: no script, no style sheet, no links."""

from collections.abc import Iterable, Iterator, Sequence
from xml.sax.saxutils import escape

import numpy as np

from treecast.report.drawing import Drawing, Pair, draw
from treecast.report.tree_figures import figure
from treecast.topology import Topology
from treecast.tree import Tree

_MOST_WIDTH, _MOST_HEIGHT, _LEAST_WIDTH = 960, 620, 620
_SIDE, _TOP, _BOTTOM = 70, 96, 64
INK, MUTED, LINK, TREE, SOURCE = "#182030", "#667085", "#cfd5df", "#2563eb", "#e8590c"
_SPARE, _FAULT, _DASHES = "#0e9384", "#c4183c", "5 5"
_FONT_SIZE = 12
_LONGEST_LABEL = 28
_MOST_LABELS = 150
_ALL_LABELS_UP_TO = 80

Box = tuple[float, float, float, float]


def export_svg(tree: Tree, topology: Topology) -> str:
    """The picture of a computed tree, with its figures."""
    title = topology.name or "Multicast tree"
    return Picture(draw(topology, tree)).svg(title, _caption(tree), topology)


def opening(width: int, height: int, title: str, description: str) -> Iterator[str]:
    """The start of an SVG file, as far as its white ground. The texts must be escaped."""
    yield (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" '
        f'height="{height}" viewBox="0 0 {width} {height}" role="img" '
        f'font-family="Helvetica, Arial, sans-serif" font-size="{_FONT_SIZE}" '
        'stroke-linecap="round" stroke-linejoin="round">'
    )
    yield f"<title>{title}</title>"
    yield f"<desc>{description}</desc>"
    yield '<rect width="100%" height="100%" rx="8" fill="#fff"/>'


class Picture:
    """A drawing, scaled to a page.

    A live group may also have `spare` links (a second tree or detours), `dark` receivers, and
    links that are `down`.
    """

    def __init__(
        self,
        drawing: Drawing,
        spare: Sequence[Pair] = (),
        dark: Sequence[int] = (),
        down: Sequence[Pair] = (),
    ) -> None:
        self._drawing, self._spare, self._dark, self._down = drawing, spare, dark, down
        x, y = drawing.layout.x, drawing.layout.y
        scale = min(_MOST_WIDTH / max(x.max(), 1e-9), _MOST_HEIGHT / max(y.max(), 1e-9))
        scale = min(scale, 160 / drawing.spacing)
        self._width = round(max(scale * x.max() + 2 * _SIDE, _LEAST_WIDTH))
        self._height = round(scale * y.max() + _TOP + _BOTTOM)
        self._x = scale * x + (self._width - scale * x.max()) / 2
        self._y = scale * y + _TOP
        self._wrap = scale * (drawing.layout.wrap or np.inf)
        self._size = float(np.clip(scale * drawing.spacing / 60, 0.25, 1))
        self._radius = 2 + 4.5 * self._size
        self._relays = sorted({child for _, child in drawing.branches} - {*drawing.receivers})

    def svg(self, title: str, caption: str, topology: Topology) -> str:
        """The whole file."""
        return "\n".join(self._elements(title, caption, topology)) + "\n"

    def _elements(self, title: str, caption: str, topology: Topology) -> Iterator[str]:
        drawing, size, title = self._drawing, self._size, as_text(title, 50)
        about = " ".join([*drawing.omissions, drawing.layout.note])
        yield from opening(self._width, self._height, title, about)
        yield self._path("links", drawing.lines, LINK, 0.55 + 0.75 * size)
        yield self._dots("nodes", range(len(drawing.ids)), "#a9b2c1", 6 * size)
        if self._spare:
            spare = self._path("spare", self._spare, _SPARE, 1 + 1.6 * size)
            yield f'<g stroke-dasharray="{_DASHES}">{spare}</g>'
        for one, other in self._down:
            yield _cross(self._x[[one, other]].mean(), self._y[[one, other]].mean(), 2 + 3 * size)
        yield self._path("tree", drawing.branches, TREE, 1.3 + 2.1 * size)
        if size > 0.4:
            yield self._dots("relays", self._relays, TREE, 9 * size)
        yield '<g id="receivers">'
        for node in drawing.receivers:
            yield _receiver(self._x[node], self._y[node], self._radius)
        yield "</g>"
        for node in self._dark:
            yield _dark_receiver(self._x[node], self._y[node], self._radius)
        yield _source(self._x[drawing.source], self._y[drawing.source], self._radius + 5)
        yield from self._labels()
        yield f'<text x="24" y="36" font-size="19" font-weight="bold" fill="{INK}">{title}</text>'
        yield f'<text x="24" y="57" font-size="13" fill="{MUTED}">{as_text(caption, 200)}</text>'
        yield from self._legend(len(topology.nodes), len(topology.tails))
        yield "</svg>"

    def _path(self, name: str, lines: Iterable[Pair], colour: str, width: float) -> str:
        moves = []
        for one, other in lines:
            across, down = self._x[other] - self._x[one], self._y[other] - self._y[one]
            if abs(across) > self._wrap / 2:  # Each end gets its half, off the edge of the map.
                across, down = (across - np.copysign(self._wrap, across)) / 2, down / 2
                moves.append(f"{self._move(other)}l{-across:.1f} {-down:.1f}")
            moves.append(f"{self._move(one)}l{across:.1f} {down:.1f}")
        return _stroke(name, moves, colour, width)

    def _dots(self, name: str, nodes: Iterable[int], colour: str, diameter: float) -> str:
        return _stroke(name, [f"{self._move(node)}h.01" for node in nodes], colour, diameter)

    def _move(self, node: int) -> str:
        return f"M{self._x[node]:.1f} {self._y[node]:.1f}"

    def _labels(self) -> Iterator[str]:
        """Members first. A label takes the free side of its node that covers least of the tree."""
        drawing = self._drawing
        members = [drawing.source, *self._dark, *drawing.receivers][:_MOST_LABELS]
        small = len(drawing.ids) <= _ALL_LABELS_UP_TO
        nodes = list(dict.fromkeys([*members, *self._relays, *range(len(drawing.ids))]))
        nodes = nodes if small else members
        spots = self._x + 1j * self._y
        along = [np.linspace(spots[a], spots[b], 12) for a, b in drawing.branches[:2000]]
        on_tree = np.concatenate([spots[nodes], *along])
        taken = [self._around(node, self._radius if node in members else 3) for node in nodes]
        for node in nodes:
            text, bold = as_text(drawing.labels[node], _LONGEST_LABEL), node in members
            width = _text_width(drawing.labels[node][:_LONGEST_LABEL]) * (1.08 if bold else 1)
            gap = 7 if not bold else self._radius + (8 if node == drawing.source else 4)
            free = [box for box in self._sides(node, width, gap) if self._is_free(box, taken)]
            if not free:
                continue
            box = min(free, key=lambda box: _count_inside(on_tree, box))
            if node not in (members if small else members[:1]) and _count_inside(on_tree, box):
                continue
            taken.append(box)
            place = f'x="{(box[0] + box[2]) / 2:.1f}" y="{box[3] - 3:.1f}" text-anchor="middle"'
            place += ' font-weight="bold"' if bold else ""
            # The halo is a copy, since not every viewer knows `paint-order`.
            yield f'<text {place} stroke="#fff" stroke-width="3" aria-hidden="true">{text}</text>'
            yield f'<text {place} fill="{INK if bold else MUTED}">{text}</text>'

    def _around(self, node: int, reach: float) -> Box:
        x, y = self._x[node], self._y[node]
        return x - reach, y - reach, x + reach, y + reach

    def _sides(self, node: int, width: float, gap: float) -> Iterator[Box]:
        height = _FONT_SIZE + 2
        for right, down in ((1, 0), (-1, 0), (0, -1), (0, 1), (1, -1), (-1, -1), (1, 1), (-1, 1)):
            reach = 0.75 * gap if right and down else gap
            x = self._x[node] + right * (reach + width / 2)
            y = self._y[node] + down * (reach + height / 2)
            yield x - width / 2, y - height / 2, x + width / 2, y + height / 2

    def _is_free(self, box: Box, taken: list[Box]) -> bool:
        left, top, right, bottom = box
        overlaps = (left < c and a < right and top < d and b < bottom for a, b, c, d in taken)
        return left > 0 and right < self._width and not any(overlaps)

    def _legend(self, nodes: int, links: int) -> Iterator[str]:
        y = self._height - 24
        yield _source(31, y, 8)
        yield _receiver(105, y, 5.5)
        yield f'<path d="M182 {y}h20" stroke="{TREE}" stroke-width="3.4"/>'
        words, x = [(43, "source"), (116, "receiver"), (210, "tree")], 256
        if self._spare:
            paint = f'stroke="{_SPARE}" stroke-width="2.6" stroke-dasharray="{_DASHES}"'
            yield f'<path d="M{x} {y}h20" {paint}/>'
            words.append((x + 28, "backup"))
            x += 90
        faults = (self._dark, _dark_receiver, "dark"), (self._down, _cross, "down")
        for present, mark, word in faults:
            if present:
                yield mark(x + 4, y, 5)
                words.append((x + 15, word))
                x += 58
        for x, word in words:
            yield f'<text x="{x}" y="{y + 4}" fill="{MUTED}">{word}</text>'
        size = (
            f"{nodes:,} nodes, {links:,} links{', drawn in part' * bool(self._drawing.omissions)}"
        )
        right = self._width - 24
        yield f'<text x="{right}" y="{y + 4}" text-anchor="end" fill="{MUTED}">{size}</text>'


def _caption(tree: Tree) -> str:
    parts = [tree.algorithm + ("" if tree.lower_bound is None else ", refined")]
    parts.append(f"cost {tree.cost:,.10g}" + (", optimal" if tree.proven_optimal else ""))
    if saving := round(100 * (tree.saving or 0)):
        parts.append(f"{abs(saving)}% {'below' if saving > 0 else 'above'} shortest paths")
    parts += [f"{figure(tree.rounds)} rounds", f"{figure(tree.messages)} messages"]
    return " · ".join(parts)


def _stroke(name: str, moves: list[str], colour: str, width: float) -> str:
    paint = f'fill="none" stroke="{colour}" stroke-width="{width:.1f}"'
    return f'<path id="{name}" {paint} d="{"".join(moves) or "M0 0"}"/>'


def _receiver(x: float, y: float, radius: float) -> str:
    paint = f'fill="{INK}" stroke="#fff" stroke-width="{radius / 4:.1f}"'
    return f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius:.1f}" {paint}/>'


def _dark_receiver(x: float, y: float, radius: float) -> str:
    paint = f'fill="#fff" stroke="{_FAULT}" stroke-width="{radius / 2.5:.1f}"'
    return f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius:.1f}" {paint}/>'


def _cross(x: float, y: float, r: float) -> str:
    side = 2 * r
    moves = f"M{x - r:.1f} {y - r:.1f}l{side:.1f} {side:.1f}m0 {-side:.1f}l{-side:.1f} {side:.1f}"
    return f'<path d="{moves}" stroke="{_FAULT}" stroke-width="2"/>'


def _source(x: float, y: float, r: float) -> str:
    diamond = f"M{x:.1f} {y - r:.1f}l{r:.1f} {r:.1f} {-r:.1f} {r:.1f} {-r:.1f} {-r:.1f}z"
    return f'<path d="{diamond}" fill="{SOURCE}" stroke="#fff" stroke-width="1.6"/>'


def _count_inside(points: np.ndarray, box: Box) -> int:
    x, y = points.real, points.imag
    return int(np.count_nonzero((box[0] < x) & (x < box[2]) & (box[1] < y) & (y < box[3])))


def _text_width(text: str) -> float:
    """An estimate, since the viewer chooses the font."""
    ems = (1.0 if c > "\u2e7f" else 0.3 if c in "fijlrt.,' -" else 0.56 for c in text)
    return _FONT_SIZE * (sum(ems) + 0.15 * sum(c.isupper() or c in "mw" for c in text))


def as_text(name: str, longest: int) -> str:
    """A name as the text of an element: shortened, printable and escaped."""
    name = name if len(name) <= longest else name[: longest - 1] + "…"
    return escape("".join(c if c.isprintable() else "\ufffd" for c in name))
