"""What the console answers on each path. Every call that it makes to the server only reads."""

import re
import threading
import time
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from itertools import islice
from typing import Any, TypeVar

import cachetools

from treecast.client import Client
from treecast.client.connection import ServiceError
from treecast.console import group_views, network_views
from treecast.console.mirror import Mirror, State
from treecast.console.network import Cable, Network
from treecast.errors import InvalidInputError, UnknownNodeError
from treecast.v1.switch_service_pb2 import RuleBatch
from treecast.wire.graphs import decode_graph
from treecast.wire.states import state_name

Query = Mapping[str, str]
_Result = TypeVar("_Result")

MAX_MIRRORS = 16
MAX_REPLAYED_LINKS = 250_000
_IDLE_SECONDS = 120.0
_FIRST_ROWS, MAX_ROWS = 100, 5_000
_MOST_TOPOLOGIES = 1_000
_REVISIONS_SHOWN = 20


class Answers:
    """Turns a request's query into plain data, and keeps a mirror of each topology in view."""

    def __init__(self, connect: Callable[[], Client]) -> None:
        self._connect, self._client = connect, connect()
        self._mirrors: dict[str, Mirror] = {}
        self._mirrors_lock, self._replaying = threading.Lock(), threading.Lock()
        self._asking = threading.Lock()
        self._asked = cachetools.LRUCache[Hashable, Any](16)
        self.by_path: dict[str, Callable[[Query], object]] = {
            "/api/topologies": self._topologies,
            "/api/network": self._network,
            "/api/groups": lambda query: group_views.listing(*self._listing(query)),
            "/api/switches": lambda query: network_views.listing(*self._listing(query)),
            "/api/runs": self._runs,
            "/api/group": self._group,
            "/api/place": self._place,
            "/api/users": self._users,
            "/api/what-if": self._what_if,
        }

    def close(self) -> None:
        """Close all clients."""
        self.close_idle_mirrors(0)
        self._client.close()

    def close_idle_mirrors(self, seconds: float = _IDLE_SECONDS) -> None:
        """Stop following the topologies that nobody has looked at for so long."""
        with self._mirrors_lock:
            for name, mirror in list(self._mirrors.items()):
                if time.monotonic() - mirror.last_used >= seconds:
                    self._mirrors.pop(name).close()

    def replay(self, query: Query) -> str:
        """A run's report. The protocol is run again here, so only one is made at a time."""
        from treecast.report.stored import run_page

        with self._replaying:
            run = self._client.get_run(_name("runs", query.get("run", "")))
            if not (run.HasField("tree") or run.HasField("timeline")):
                raise InvalidInputError(f"{run.name} is {state_name(run.state)}, and has no result")
            with suppress(ServiceError):  # Its topology may be gone, or have come with the call.
                if (
                    run.topology
                    and self._client.get_topology(run.topology).link_count > MAX_REPLAYED_LINKS
                ):
                    raise InvalidInputError(
                        f"its topology has over {MAX_REPLAYED_LINKS:,} links; "
                        f"run: treecast runs show {run.name} --report FILE.html"
                    )
            return run_page(run, decode_graph(self._client.read_graph(run.name))).html

    def _topologies(self, _query: Query) -> object:
        return [
            {"id": topology.name.partition("/")[2], "title": topology.display_name}
            for topology in islice(self._client.list_topologies(), _MOST_TOPOLOGIES)
        ]

    def _network(self, query: Query) -> object:
        """Only the version, if the page has `seen` it; the drawing only if its `etag` is old."""
        state = self._state(query)
        if query.get("seen") == state.version:
            return {"version": state.version}
        return network_views.overview(state, with_drawing=query.get("etag") != state.topology.etag)

    def _listing(self, query: Query) -> tuple[State, list[str], int]:
        return self._state(query), query.get("find", "").casefold().split(), _rows(query)

    def _runs(self, query: Query) -> object:
        """Those of a topology, or with none named, all."""
        topology = _name("topologies", query["topology"]) if "topology" in query else ""
        runs = list(islice(self._client.list_runs(topology=topology), _rows(query) + 1))
        rows = list(map(group_views.run_row, runs[: _rows(query)]))
        return {"rows": rows, "more": len(runs) > len(rows)}

    def _group(self, query: Query) -> object:
        state, name = self._state(query), _name("groups", query.get("group", ""))
        revisions = list(islice(self._client.list_group_revisions(name), _REVISIONS_SHOWN))
        shown = revisions[0]
        if "revision" in query:
            shown = self._client.get_group_revision(f"{name}@{_number(query, 'revision')}")
        if (owner := shown.topology.partition("@")[0]) != state.topology.name:
            raise UnknownNodeError(f"{name} is a group of {owner}")
        return group_views.details(state, shown, revisions, _rows(query))

    def _place(self, query: Query) -> object:
        state, network = self._drawn_state(query)
        if cable := _cable(network, query):
            return network_views.link_details(state, network, cable)
        return network_views.switch_details(state, network, _node(network, query), _rows(query))

    def _users(self, query: Query) -> object:
        state, network = self._drawn_state(query)
        if cable := _cable(network, query):
            ends = [(cable.near, cable.port), (cable.far, cable.far_port)]
            held = [(self._rules(state, node), port) for node, port in ends]
            return network_views.users(state, held, _rows(query))
        rules = self._rules(state, _node(network, query))
        return network_views.users(state, [(rules, None)], _rows(query))

    def _what_if(self, query: Query) -> object:
        state, network = self._drawn_state(query)
        change: dict[str, Any] = {"node_down": _node(network, query)}
        if cable := _cable(network, query):
            change = {"link_down": {"tail": cable.near, "head": cable.far, "tail_port": cable.port}}
        (impact,) = self._once(
            (state.version, repr(change)),
            lambda: list(self._client.simulate_failures(state.topology.name, [change])),
        )
        return network_views.impact(state, impact, _rows(query))

    def _rules(self, state: State, node: str) -> RuleBatch:
        return self._once(
            (state.version, "rules", node),
            lambda: self._client.read_switch_state(state.topology.name, node, format="table"),
        )

    def _once(self, key: Hashable, ask: Callable[[], _Result]) -> _Result:
        """Questions that are work for the server go one at a time, and once for all pages."""
        with self._asking:
            if key not in self._asked:
                self._asked[key] = ask()
            result: _Result = self._asked[key]
            return result

    def _drawn_state(self, query: Query) -> tuple[State, Network]:
        state = self._state(query)
        if state.network is None:
            raise InvalidInputError("the topology is too large to show its switches and links")
        return state, state.network

    def _state(self, query: Query) -> State:
        name = _name("topologies", query.get("topology", ""))
        if name not in self._mirrors:
            self._client.get_topology(name)  # A wrong name must not push out a mirror in use.
        with self._mirrors_lock:
            if name not in self._mirrors:
                if len(self._mirrors) == MAX_MIRRORS:
                    oldest = min(self._mirrors, key=lambda name: self._mirrors[name].last_used)
                    self._mirrors.pop(oldest).close()
                self._mirrors[name] = Mirror(name, self._connect())
            mirror = self._mirrors[name]
        return mirror.state()


def _node(network: Network, query: Query) -> str:
    return network.find(query.get("node", ""))


def _cable(network: Network, query: Query) -> Cable | None:
    """The link from `node` to `peer`, by its `port` or else the first. `None` with no `peer`."""
    if "peer" not in query:
        return None
    for cable in network.cables_between(query.get("node", ""), query["peer"]):
        if "port" not in query or cable.port == _number(query, "port"):
            return cable
    raise UnknownNodeError(f"no link between them is on port {query['port']}")


def _name(collection: str, resource_id: str) -> str:
    if not re.fullmatch(r"[\w.-]{1,200}", resource_id, re.ASCII):
        raise InvalidInputError(f"{resource_id[:80]!r} is no ID of one of the {collection}")
    return f"{collection}/{resource_id}"


def _number(query: Query, field: str) -> int:
    if not re.fullmatch("[0-9]{1,12}", query[field]):
        raise InvalidInputError(f"{field} is {query[field][:40]!r}, which is no whole number")
    return int(query[field])


def _rows(query: Query) -> int:
    return min(_number(query, "rows"), MAX_ROWS) if "rows" in query else _FIRST_ROWS
