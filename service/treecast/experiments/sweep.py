"""Protocols over generated families, sizes, groups and seeds: one row of counts for each run."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import product
from typing import Any, ClassVar, NamedTuple

from treecast.errors import LimitError
from treecast.experiments.families import make_topology
from treecast.generators import with_terminals
from treecast.report.hops import in_hops, most_hops
from treecast.solving.prepared import prepare
from treecast.timelines.generator import make_events
from treecast.timelines.options import DEFAULT_KINDS, options_for
from treecast.timelines.result import summarize
from treecast.topology import Topology
from treecast.tree import Tree

_STEPS = {"spf": ("spf",), "mst": ("merge", "boruvka", "pipeline", "ghs", "clique")}

Solve = Callable[..., Any]
"""Takes a topology, a source, receivers and the arguments of `Options`, and gives a `Tree`. With
`events` and the arguments of `TimelineOptions` it gives a `Timeline`."""
RunKey = tuple[str, int, int, str, str]
"""The family, size, seed, group and algorithm."""


class SweepRow(NamedTuple):
    """The columns of a sweep's CSV. docs/guides/sweep.md explains them."""

    family: str
    nodes: int
    links: int
    hop_diameter: int
    path_diameter: int
    group: str
    members: int
    seed: int
    algorithm: str
    cost: float
    saving: float | None
    rounds: int
    messages: int
    bits: int
    busiest_link_messages: int
    spf_rounds: int
    spf_messages: int
    mst_rounds: int
    mst_messages: int
    best_cost: float | None
    lower_bound: float | None
    ratio: float | None
    size: int
    max_cost: int

    @property
    def messages_per_link(self) -> float:
        return self.messages / self.links

    @property
    def key(self) -> RunKey:
        return self.family, self.size, self.seed, self.group, self.algorithm


class TimelineRow(NamedTuple):
    """The columns of a sweep of timelines. From `strategy` on they are those of `compare`."""

    family: str
    nodes: int
    links: int
    hop_diameter: int
    path_diameter: int
    group: str
    members: int
    seed: int
    size: int
    max_cost: int
    settings: str
    strategy: str
    events: int
    messages: int
    median_messages: float | None
    overhead_messages: int
    median_settle_ms: float | None
    median_join_ms: float | None
    median_outage_ms: float | None
    longest_outage_ms: float | None
    longest_other_outage_ms: float | None
    stranded: int
    links_changed: int
    cost_ratio: float | None
    mean_dark_ms: float | None
    longest_dark_ms: float | None

    @property
    def algorithm(self) -> str:
        """What a plot draws a line for."""
        return self.strategy

    @property
    def key(self) -> RunKey:
        return self.family, self.size, self.seed, self.group, self.strategy


Row = SweepRow | TimelineRow


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """What a sweep is to run."""

    row_type: ClassVar[type[Row]] = SweepRow

    families: Sequence[str]
    sizes: Sequence[int]
    groups: Sequence[str]
    """Each a number of members, or a share of the nodes such as `10%`."""
    algorithms: Sequence[str]
    seeds: int = 3
    max_cost: int = 100
    ratio: bool = False
    """Also refine once for each group, for the bound that costs are divided by."""
    max_messages: int | None = None

    def runs(self) -> Iterator[RunKey]:
        return product(self.families, self.sizes, range(self.seeds), self.groups, self.algorithms)

    def batches(self, done: Collection[RunKey] = ()) -> Iterator["Batch"]:
        """The runs that are left, in the order of their rows."""
        for case in product(self.families, self.sizes, range(self.seeds), self.groups):
            left = [name for name in self.algorithms if (*case, name) not in done]
            for algorithms in [left] if self.ratio and left else [[name] for name in left]:
                yield Batch(self, *case, algorithms)


@dataclass(frozen=True, kw_only=True)
class TimelineSweep(Sweep):
    """Its `algorithms` are strategies, and all of them play the same drawn events."""

    row_type: ClassVar[type[Row]] = TimelineRow

    event_count: int
    event_kinds: Sequence[str] = DEFAULT_KINDS
    gap_ms: float | None = None
    options: Mapping[str, float] = field(default_factory=dict)
    """Arguments of `TimelineOptions`."""

    @property
    def settings(self) -> str:
        """All that rows must share to be in one file."""
        drawing = {"events": self.event_count, "kinds": "+".join(self.event_kinds)}
        given = {**drawing, "gap_ms": self.gap_ms, **dict(sorted(self.options.items()))}
        return " ".join(f"{name}={value}" for name, value in given.items() if value is not None)


class Batch(NamedTuple):
    """Runs on one group that share a lower bound, or a single run."""

    sweep: Sweep
    family: str
    size: int
    seed: int
    group: str
    algorithms: Sequence[str]

    def run(self, solve: Solve) -> list[Row | str]:
        """A row for each run, or why it was left out."""
        sweep, seed = self.sweep, self.seed
        try:
            topology, shape = _topology_and_shape(self.family, self.size, sweep.max_cost, seed)
        except LimitError as error:
            return [f"skipped {self.family} of {self.size:,} nodes: {error}"]
        nodes = len(topology.nodes)
        count = members_of(self.group, nodes)
        if count > nodes:
            return [f"skipped {topology.name} with {count:,} members: it has {nodes:,} nodes"]
        terminals = with_terminals(topology, count, seed=seed).terminals
        problem = topology, terminals[0], terminals[1:]

        best, outcomes = None, list[Row | str]()
        for algorithm in self.algorithms:
            try:
                if isinstance(sweep, TimelineSweep):
                    case = *shape, self.group, count, seed, self.size, sweep.max_cost
                    figures = _timeline_figures(sweep, solve, problem, algorithm, seed)
                    outcomes.append(TimelineRow(self.family, *case, sweep.settings, **figures))
                    continue
                if sweep.ratio and best is None:
                    best = solve(*problem, algorithm="dst-cells", refine=True)
                tree = solve(
                    *problem, algorithm=algorithm, seed=seed, max_messages=sweep.max_messages
                )
            except LimitError as error:
                outcomes.append(f"skipped {algorithm} on {topology.name}, seed {seed}: {error}")
            else:
                figures = _figures(tree, best)
                figures.update(size=self.size, max_cost=sweep.max_cost)
                outcomes.append(SweepRow(self.family, *shape, self.group, count, seed, **figures))
        return outcomes


def _timeline_figures(
    sweep: TimelineSweep, solve: Solve, problem: tuple[Topology, Any, Any], strategy: str, seed: int
) -> dict[str, Any]:
    events = make_events(*problem, sweep.event_count, seed, sweep.event_kinds, sweep.gap_ms)
    given = {**sweep.options, "seed": seed, "max_messages": sweep.max_messages}
    figures = summarize(solve(*problem, events=events, **vars(options_for(strategy, given))))
    return {k: round(v, 6) if isinstance(v, float) else v for k, v in figures.items()}


def members_of(group: str, nodes: int) -> int:
    return max(2, round(float(group[:-1]) * nodes / 100)) if group.endswith("%") else int(group)


@lru_cache(1)
def _topology_and_shape(
    family: str, size: int, max_cost: int, seed: int
) -> tuple[Topology, tuple[int, int, int, int]]:
    topology = make_topology(family, size, max_cost, seed)
    nodes, links = len(topology.nodes), len(topology.tails)
    hop_diameter = most_hops(in_hops(nodes, topology.tails, topology.heads))
    return topology, (nodes, links, hop_diameter, most_hops(prepare(topology).network))


def _figures(tree: Tree, best: Tree | None) -> dict[str, Any]:
    """Every family has whole costs, which a server returns as floats."""
    bound = best.lower_bound if best else None
    figures = {
        "algorithm": str(tree.algorithm),
        "cost": round(tree.cost),
        "saving": tree.saving and round(tree.saving, 6),
        "busiest_link_messages": tree.busiest_link.messages if tree.busiest_link else 0,
        "rounds": tree.rounds,
        "messages": tree.messages,
        "bits": tree.bits,
        "best_cost": round(best.cost) if best else None,
        "lower_bound": bound and round(bound),
        "ratio": round(tree.cost / bound, 6) if bound else None,
    }
    for step, names in _STEPS.items():
        phases = [phase for phase in tree.phases if phase.name in names]
        figures[f"{step}_rounds"] = sum(phase.rounds for phase in phases)
        figures[f"{step}_messages"] = sum(phase.messages for phase in phases)
    return figures
