"""The switches and their cables, with a server and a controller to start and to kill."""

import os
import socket
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self
from urllib.request import ProxyHandler, build_opener

import networkx as nx

import treecast
from examples.lab.hosts import Host
from examples.lab.system import PATH, Daemon, require_isolation, run, wait_for

SERVER, OPENFLOW, METRICS, HEALTH = (f"127.0.0.1:{port}" for port in (50051, 6653, 9466, 50053))
FIRST_LINK_PORT = 11


def backbone() -> nx.Graph:
    """Twelve switches in a ring with four chords, so that any one failure leaves a way round."""
    graph = nx.cycle_graph(f"s{number}" for number in range(1, 13))
    graph.add_edges_from((("s1", "s7"), ("s2", "s5"), ("s4", "s10"), ("s8", "s11")))
    return graph


class Lab:
    """A bridge for each node of a graph, with hosts on its first ports. Build it in `isolated`."""

    def __init__(self, graph: nx.Graph, hosts_per_switch: int = 1) -> None:
        self.graph, self._hosts_per_switch = graph, hosts_per_switch
        self.datapath_ids = {node: f"{number:016x}" for number, node in enumerate(graph, 1)}
        self.ports = {
            (node, neighbour): port
            for node in graph
            for port, neighbour in enumerate(graph[node], FIRST_LINK_PORT)
        }
        self._host_numbers = count(1)
        self._daemons: list[Daemon] = []
        self.hosts: dict[str, Host] = {}
        """By the switch's end of the cable, such as `s3-1`."""

    def __enter__(self) -> Self:
        require_isolation()
        with ExitStack() as self._stack:
            # A socket's path must be short.
            self.directory = Path(self._stack.enter_context(TemporaryDirectory(prefix="lab")))
            self._stack.callback(self._unplug, socket.if_nameindex())
            self._start_open_vswitch()
            self._plug()
            self.add_switches(*self.graph)
            self._stack = self._stack.pop_all()
        return self

    def __exit__(self, *_error: object) -> None:
        self._stack.close()

    def start_server(self, *flags: str) -> Daemon:
        database = ["--database", str(self.directory / "treecast.db"), "--metrics-listen", "off"]
        return self.daemon("server", sys.executable, "-m", "treecast", "serve", *database, *flags)

    def start_controller(self, *flags: str) -> Daemon:
        command = sys.executable, "-m", "treecast", "controller", "--health-listen", HEALTH
        return self.daemon("controller", *command, *flags)

    def daemon(self, name: str, *command: str) -> Daemon:
        daemon = Daemon(list(command), self.directory / f"{name}.log", self.env)
        self._daemons.append(daemon)
        self._stack.callback(daemon.kill)
        return daemon

    def metric(self, series: str) -> float | None:
        """Such as `links{state="up"}`. None while the controller is away."""
        url = f"http://{METRICS}/metrics"
        with suppress(OSError), build_opener(ProxyHandler({})).open(url, timeout=30) as page:
            for line in page.read().decode().splitlines():
                if line.startswith(f"treecast_controller_{series} "):
                    return float(line.split()[-1])
            raise KeyError(series)
        return None

    def wait_for_metric(self, series: str, value: float) -> None:
        wait_for(lambda: self.metric(series) == value, f"{series} to be {value}")

    def tree_links(self, client: treecast.Client, group: str) -> list[tuple[str, str]]:
        """A group's links by the bridges' names, once the server has nothing more to change."""
        client.get_group(group, wait=True)
        bridges = {datapath_id: node for node, datapath_id in self.datapath_ids.items()}
        links = client.get_group_revision(group).links
        return [(bridges[link.parent], bridges[link.child]) for link in links]

    def wait_until_discovered(self) -> None:
        wanted = {'switches{state="connected"}': len(self.graph), "ready": 1}
        wanted |= {'links{state="up"}': self.graph.size(), 'switches{state="unexpected"}': 0}
        self._wait(lambda: all(self.metric(s) == n for s, n in wanted.items()), f"{wanted}", 60)

    def bring_up(self, client: treecast.Client) -> None:
        """Wait for the server, which may have to compile, and connect all the switches."""

        def is_ready() -> bool:
            with suppress(treecast.ServiceError):
                return client.is_ready() and self.metric("ready") == 1
            return False

        self._wait(is_ready, "the server", 600)
        self.connect()
        self.wait_until_discovered()

    def _wait(self, condition: Callable[[], object], what: str, seconds: float) -> None:
        """Give up as soon as a process has failed, and show the logs."""

        def failed() -> bool:
            return any((daemon.process.poll() or 0) > 0 for daemon in self._daemons)

        with suppress(TimeoutError):
            wait_for(lambda: failed() or condition(), what, seconds)
            if not failed():
                return
        logs = "\n".join(daemon.log.read_text()[-3000:] for daemon in self._daemons)
        raise RuntimeError(f"{logs}\nwaited in vain for {what}")

    def add_switches(self, *nodes: str) -> None:
        commands = []
        for node in nodes:
            settings = "datapath_type=netdev fail_mode=secure protocols=OpenFlow13"
            settings += f" other_config:datapath-id={self.datapath_ids[node]}"
            commands += [f"add-br {node}", f"set bridge {node} {settings}"]
            ports = [self.ports[node, neighbour] for neighbour in self.graph[node]]
            for port in (*range(1, self._hosts_per_switch + 1), *ports):
                name = f"{node}-{port}"
                commands += [
                    f"add-port {node} {name}",
                    f"set interface {name} ofport_request={port}",
                ]
        self._configure(commands)

    def connect(self, *nodes: str, target: str = f"tcp:{OPENFLOW}") -> None:
        """Give switches, by default all, the controller's address."""
        commands = []
        for node in nodes or self.graph:
            commands += [
                f"set-controller {node} {target}",
                f"set controller {node} max_backoff=1000",
            ]
        self._configure(commands)

    def add_cable(self, one: str, other: str, host: Host | None = None) -> None:
        """Make two interfaces with a cable between them. The other one may be a host's."""
        far = f"netns {host.path}" if host else f"\nlink set {other} up"
        lines = f"link add {one} up type veth peer name {other} {far}"
        run("ip", "-batch", "-", stdin=lines)

    def add_host(self, switch: str, port: int) -> Host:
        """Make a host and its cable, whose other end is named `SWITCH-PORT` and not plugged in."""
        host = Host(next(self._host_numbers), switch, port)
        self._stack.callback(os.close, host.fd)
        self.add_cable(host.interface, "eth0", host)
        host.configure()
        self.hosts[host.interface] = host
        return host

    def set_link(self, tail: str, head: str, state: str) -> None:
        """`up` or `down`. The switch at the head loses its carrier too."""
        run("ip", "link", "set", f"{tail}-{self.ports[tail, head]}", state)

    def ovs(self, *command: str) -> str:
        return run(*command, env=self.env)

    def ofctl(self, command: str, *arguments: str) -> str:
        return self.ovs("ovs-ofctl", "-O", "OpenFlow13", command, *arguments)

    def _configure(self, commands: list[str]) -> None:
        """In one transaction."""
        self.ovs("ovs-vsctl", *" -- ".join(["init", *commands]).split())

    def _start_open_vswitch(self) -> None:
        folders = {f"OVS_{kind}DIR": str(self.directory) for kind in ("RUN", "DB", "LOG")}
        env = {
            name: value for name, value in os.environ.items() if not name.startswith("TREECAST_")
        }
        self.env = env | folders | {"PATH": PATH}
        self.ovs("ovsdb-tool", "create")
        self.daemon("ovsdb", "ovsdb-server", f"--remote=punix:{self.directory}/db.sock")
        wait_for((self.directory / "db.sock").exists, "ovsdb-server")
        self.ovs("ovs-vsctl", "--retry", "--no-wait", "init")
        self.switch_daemon = self.daemon(
            "vswitchd", "ovs-vswitchd", "--disable-system", "--pidfile"
        )

    def _plug(self) -> None:
        lines, ends = [], []
        for tail, head in self.graph.edges:
            ends += [f"{tail}-{self.ports[tail, head]}", f"{head}-{self.ports[head, tail]}"]
            lines.append(f"link add {ends[-2]} type veth peer name {ends[-1]}")
        for node in self.graph:
            for port in range(1, self._hosts_per_switch + 1):
                host = Host(next(self._host_numbers), node, port)
                self._stack.callback(os.close, host.fd)
                self.hosts[host.interface] = host
                ends.append(host.interface)
                lines.append(
                    f"link add {host.interface} type veth peer name eth0 netns {host.path}"
                )
        run("ip", "-batch", "-", stdin="\n".join(lines + [f"link set {end} up" for end in ends]))
        for host in self.hosts.values():
            host.configure()

    def _unplug(self, earlier: list[tuple[int, str]]) -> None:
        """All interfaces in one step: each one alone takes the kernel a grace period."""
        names = [name for index, name in socket.if_nameindex() if (index, name) not in earlier]
        lines = [f"link set {name} group 1" for name in names]
        lines += ["link delete group 1"] if names else []
        run("ip", "-force", "-batch", "-", stdin="\n".join(lines))
