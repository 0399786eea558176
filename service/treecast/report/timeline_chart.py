"""A timeline as plain SVG: the tree's cost, the messages and the outage, event by event."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence

from treecast.report.svg import INK, LINK, MUTED, SOURCE, TREE, as_text, opening
from treecast.timelines.events import describe
from treecast.timelines.result import Timeline

_WIDTH, _LEFT, _RIGHT, _TOP = 860, 150, 30, 84
_ROW, _GAP = 84, 34
_MOST_NAMED = 40
"""Past this many events, they go by number."""


def chart_svg(timeline: Timeline, name: Callable[[Hashable], str]) -> str:
    """The chart. `name` says how to show a node."""
    return "\n".join(_elements(timeline, name)) + "\n"


def _elements(timeline: Timeline, name: Callable[[Hashable], str]) -> Iterator[str]:
    steps = (timeline.initial, *timeline.steps)
    named, pitch = len(steps) <= _MOST_NAMED, (_WIDTH - _LEFT - _RIGHT) / len(steps)
    bottom = _TOP + 3 * (_ROW + _GAP) - _GAP
    title = as_text(f"Timeline by {timeline.strategy}", 60)
    yield from opening(_WIDTH, bottom + (150 if named else 40), title, "")
    yield f'<text x="24" y="36" font-size="19" font-weight="bold" fill="{INK}">{title}</text>'
    caption = f"{len(timeline.steps):,} events · {timeline.messages:,} messages"
    if timeline.cost_ratio is not None:
        caption += f" · {timeline.cost_ratio:.3f} times a fresh tree's cost (the dashes)"
    yield f'<text x="24" y="57" font-size="13" fill="{MUTED}">{caption}</text>'

    costs, fresh = [step.cost for step in steps], [step.fresh_cost for step in steps]
    rows: tuple[tuple[str, Sequence[float], Sequence[float], str], ...] = (
        ("cost", costs, fresh, TREE),
        ("messages", [0, *(step.messages for step in steps[1:])], (), MUTED),
        ("outage, ms", [0, *(step.outage_ms for step in steps[1:])], (), SOURCE),
    )
    for number, (label, values, marks, colour) in enumerate(rows):
        yield from _row(label, values, marks, colour, _TOP + number * (_ROW + _GAP), pitch)
    for number in range(0, len(steps), 1 if named else math.ceil(len(steps) / 12)):
        x, y = _LEFT + (number + 0.5) * pitch, bottom + 16
        if named:
            text = as_text(describe(steps[number].event, name), 32)
            turn = f'transform="rotate(-40 {x:.1f} {y})" text-anchor="end"'
            yield f'<text x="{x:.1f}" y="{y}" {turn} font-size="11" fill="{INK}">{text}</text>'
        else:
            yield f'<text x="{x:.1f}" y="{y}" text-anchor="middle" fill="{MUTED}">{number}</text>'
    yield "</svg>"


def _row(
    label: str, values: Sequence[float], marks: Sequence[float], colour: str, top: int, pitch: float
) -> Iterator[str]:
    """Bars for `values` and dashes for `marks`. An outage that never ended is shown as ∞."""
    most = max((value for value in (*values, *marks) if value < math.inf), default=0) or 1
    base, width = top + _ROW, min(0.7 * pitch, 28)
    yield f'<text x="24" y="{top + _ROW / 2}" font-weight="bold" fill="{INK}">{label}</text>'
    for y, figure in ((top, f"{most:,.5g}" if most < 1e4 else f"{most:,.0f}"), (base, "0")):
        yield f'<path d="M{_LEFT} {y}H{_WIDTH - _RIGHT}" stroke="{LINK}" stroke-width="0.7"/>'
        yield f'<text x="{_LEFT - 8}" y="{y + 4}" text-anchor="end" fill="{MUTED}">{figure}</text>'
    bars, dashes = [], []
    for number, value in enumerate(values):
        x = _LEFT + (number + 0.5) * pitch
        bars.append(f"M{x:.2f} {base}v{-_ROW * min(value / most, 1):.1f}")
        if value == math.inf:
            yield f'<text x="{x:.1f}" y="{top - 4}" text-anchor="middle" fill="{colour}">∞</text>'
        if marks:
            level = base - _ROW * marks[number] / most
            dashes.append(f"M{x - width / 2:.2f} {level:.1f}h{width:.2f}")
    paint = f'stroke="{colour}" stroke-width="{width:.2f}" stroke-linecap="butt"'
    yield f'<path d="{"".join(bars)}" {paint}/>'
    if dashes:
        yield f'<path d="{"".join(dashes)}" stroke="{INK}" stroke-width="2"/>'
