"""Real Linux routers and hosts, as network namespaces in a User-mode Linux kernel.

That kernel routes multicast even where the machine's own cannot. It sees the machine's files, read
only but for temporary ones. The server runs beside it, in a private network that joins the two.
"""

import json
import os
import shlex
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, closing, contextmanager, suppress
from http.client import HTTPConnection
from pathlib import Path
from shutil import which
from tempfile import TemporaryDirectory
from xmlrpc.client import ServerProxy

import networkx as nx

import treecast
from examples.lab.system import PATH, Daemon, Namespace, run, wait_for
from tests.routers import guest

SERVER_HOST, GUEST_HOST = "10.200.0.1", "10.200.0.2"
SERVER = f"{SERVER_HOST}:50051"
TOPOLOGY = "lab"
RING = Path(__file__).with_name("ring.clab.yml")
_PACKAGES = "user-mode-linux smcroute frr iproute2 kmod"

_INIT = """#!/bin/sh -e
export PATH={path} PYTHONPATH={python_path} PYTHONDONTWRITEBYTECODE=1
mount -t proc proc /proc; mount -t sysfs sys /sys
for folder in /run /var/tmp /dev/shm; do mkdir -p $folder; mount -t tmpfs tmpfs $folder; done
for folder in /tmp {folder}; do mount -t hostfs -o $folder none $folder; done
for module in veth macvlan; do insmod $(find /usr/lib/uml/modules -name $module.ko); done
ip link set lo up; ip addr add {address}/24 dev vec0; ip link set vec0 up
exec {python} {guest} {address}
"""


@contextmanager
def routers(lab_file=RING):
    """The lab of a containerlab file, wired and addressed, with no daemon running yet."""
    tools = "linux.uml", "smcrouted", "vtysh", "ip", "insmod"
    if os.geteuid() or not all(which(tool, path=PATH) for tool in tools):
        raise SystemExit(f"The lab of routers needs root, and Debian's {_PACKAGES}.")
    with ExitStack() as stack:
        stack.enter_context(Namespace().inside())
        lab = Lab(lab_file, Path(stack.enter_context(TemporaryDirectory(prefix="routers"))), stack)
        lab.boot()
        yield lab


class Lab:
    def __init__(self, lab_file, folder, stack):
        self.file, self.folder, self._stack = lab_file, folder, stack
        topology = self.topology = treecast.load(lab_file)
        nodes = topology.nodes
        self.hosts = [node for node, host in zip(nodes, topology.hosts, strict=True) if host]
        self.routers = [node for node in nodes if node not in self.hosts]
        self.links = [
            ((nodes[tail], at_tail), (nodes[head], at_head), int(cost))
            for tail, at_tail, head, at_head, cost in zip(
                *(topology.tails, topology.tail_interfaces),
                *(topology.heads, topology.head_interfaces, topology.costs),
                strict=True,
            )
        ]
        self.addresses = {}
        """Of each host, and of each router on the network that leads to the server."""
        self.daemons = {}

    @property
    def guest(self):
        return ServerProxy(f"http://{GUEST_HOST}:{guest.PORT}", allow_none=True)

    def boot(self):
        commands = "link set lo up", "tuntap add tap0 mode tap", "link set tap0 up"
        run(
            "ip", "-batch", "-", stdin="\n".join((*commands, f"addr add {SERVER_HOST}/24 dev tap0"))
        )
        init = self.folder / "init"
        places = {"path": PATH, "python_path": os.pathsep.join(sys.path), "folder": self.folder}
        places |= {"python": sys.executable, "guest": guest.__file__, "address": GUEST_HOST}
        init.write_text(_INIT.format(**{key: shlex.quote(str(places[key])) for key in places}))
        init.chmod(0o755)
        command = "setpriv --pdeathsig TERM linux.uml mem=1500M rootfstype=hostfs rootflags=/ ro"
        command += f" init={init} uml_dir={self.folder} con=null con0=fd:0,fd:1"
        command += " vec0:transport=tap,ifname=tap0,vec=0"
        with (self.folder / "kernel.log").open("w") as log:
            kernel = subprocess.Popen(
                command.split(),
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                env={"PATH": PATH, "TMPDIR": str(self.folder)},
                process_group=0,
            )
        self._stack.enter_context(kernel)
        self._stack.callback(self._power_off, kernel)

        def answers():
            assert kernel.poll() is None, self.log("kernel")[-3000:]
            with suppress(OSError):
                return self.guest.now()

        wait_for(answers, "the kernel to boot", 120)
        self._wire()

    def _power_off(self, kernel):
        kernel.terminate()  # It then ends its own processes, one for each of the guest's.
        with suppress(subprocess.TimeoutExpired):
            kernel.wait(10)
        with suppress(ProcessLookupError):
            os.killpg(kernel.pid, signal.SIGKILL)

    def _wire(self):
        outside, inside = [], {node: ["link set lo up"] for node in self.topology.nodes}
        outside += [f"netns add {node}" for node in inside]
        for number, router in enumerate(self.routers, 10):
            self.addresses[router] = f"10.200.0.{number}"
            outside.append(f"link add link vec0 name eth0 netns {router} type macvlan")
            inside[router] += [f"addr add 10.200.0.{number}/24 dev eth0", "link set eth0 up"]
        for number, (*ends, _) in enumerate(self.links, 1):
            # With an index of its own, each end tells of a lost carrier at once.
            one, other = (
                f"{name} netns {node} index {100 + 2 * number + side}"
                for side, (node, name) in enumerate(ends)
            )
            outside.append(f"link add {one} type veth peer name {other}")
            for side, (node, name) in enumerate(ends, 1):
                inside[node] += [f"addr add 10.{number}.0.{side}/24 dev {name}"]
                inside[node] += [f"link set {name} up"]
                if node in self.hosts:
                    self.addresses[node] = f"10.{number}.0.{side}"
                    inside[node].append(f"route add default via 10.{number}.0.{3 - side}")
        self.ip("", *outside)
        for node, commands in inside.items():
            self.ip(node, *commands)
        for router in self.routers:
            self.run(router, "echo 1 > /proc/sys/net/ipv4/ip_forward")

    def run(self, node, script, check=True):
        """The output of a shell script on a node, or with no node, in the kernel's own network."""
        status, output = self.guest.run(
            f"nsenter --net=/run/netns/{node} sh -ec {shlex.quote(script)}" if node else script
        )
        assert not (status and check), f"{script}: {output}"
        return output

    def ip(self, node, *commands):
        self.run(node, "ip -batch - <<END\n" + "\n".join(commands) + "\nEND")

    def log(self, name):
        path = self.folder / f"{name}.log"
        return path.read_text() if path.exists() else ""

    def start(self, router, name, *command):
        """Start a daemon on a router. With no command, it is the one that it had before."""
        name = f"{router}-{name}"
        command = self.daemons[name] = command or self.daemons[name]
        enter = "nsenter", f"--net=/run/netns/{router}"
        self.guest.start(name, [*enter, *map(str, command)], f"{self.folder}/{name}.log")

    def kill(self, router, name):
        self.guest.kill(f"{router}-{name}")

    def start_server(self, *flags):
        """Store the lab's file on a new server, and return a client."""
        self.token_file = self.folder / "tokens"
        self.token_file.write_text("first-token-of-the-lab\n")
        command = [sys.executable, "-m", "treecast", "serve", "--listen", SERVER, *flags]
        command += ["--database", f"sqlite:///{self.folder}/db", "--metrics-listen", "off"]
        command += ["--read-write-tokens", str(self.token_file), "--warm-up", "spt,dst"]
        self.server = Daemon(command, self.folder / "server.log")
        self._stack.callback(self.server.kill)
        self.client = self._stack.enter_context(treecast.Client(SERVER, token_file=self.token_file))
        self.wait_for_server()
        self.client.upload_topology(self.file, TOPOLOGY)
        return self.client

    def wait_for_server(self):
        def ready():
            with suppress(treecast.ServiceError):
                return self.client.is_ready()

        wait_for(ready, "the server", 600)

    def start_smcroute(self, router, own_lines=""):
        config = self.folder / f"{router}.smcroute"
        config.write_text(f"{own_lines}include {self.folder}/{router}.routes\n")
        self.start(router, "smcrouted", "smcrouted", "-n", "-i", router, "-f", config)
        wait_for(lambda: not self.guest.run(f"smcroutectl -i {router} version")[0], "smcroute")

    def start_frr(self, router):
        """Zebra and pimd, with nothing configured."""
        home = f"/run/frr/{router}"
        self.run("", f"mkdir -p {home}; cd {home}; touch none.conf vtysh.conf; chown -R frr .")
        self.start_frr_daemon(router, "zebra")
        self.start_frr_daemon(router, "pimd")

    def start_frr_daemon(self, router, name):
        home = f"/run/frr/{router}"
        socket = f"{home}/zserv.api" if name == "zebra" else f"{home}/{name}.vty"
        self.run("", f"rm -f {socket}")
        flags = "-N", router, "-f", f"{home}/none.conf", "-P", "0", "--log", "stdout"
        self.start(router, name, f"/usr/lib/frr/{name}", *flags)
        wait_for(lambda: not self.guest.run(f"test -S {socket}")[0], name)

    def vtysh(self, router):
        return f"vtysh --config_dir /run/frr/{router} --vty_socket /run/frr/{router}"

    def configure_frr(self, router, *lines):
        words = (word for line in ("configure", *lines) for word in ("-c", line))
        return self.run(router, f"{self.vtysh(router)} {shlex.join(words)}")

    def interfaces(self, router):
        """Each of its interfaces but the one to the server, with the far node and the cost."""
        both_ways = (ends for a, b, cost in self.links for ends in ((a, b, cost), (b, a, cost)))
        return {near[1]: (far[0], cost) for near, far, cost in both_ways if near[0] == router}

    def start_agent(self, router, daemon="smcroute"):
        control = f"smcroutectl -i {router}" if daemon == "smcroute" else self.vtysh(router)
        self.start(
            *(router, "agent", sys.executable, "-m", "treecast", "agent"),
            *("--topology", TOPOLOGY, "--node", router, "--daemon", daemon, "--control", control),
            *("--routes-file", f"{self.folder}/{router}.routes", "--link-up-seconds", 0.5),
            *("--server", SERVER, "--token-file", self.token_file),
            *("--metrics-listen", f"{self.addresses[router]}:9467"),
            *("--health-listen", f"{self.addresses[router]}:9468"),
        )

    def wait_for_agents(self, *routers):
        for router in routers or self.routers:
            with treecast.Client(f"{self.addresses[router]}:9468", timeout=5) as agent:

                def ready(agent=agent):
                    with suppress(treecast.ServiceError):
                        return agent.is_ready()

                wait_for(ready, f"the agent of {router}", 120)

    def enable_pim(self, router):
        """As FRR needs it for static routes."""
        lines = ((f"interface {name}", "ip pim") for name in self.interfaces(router))
        self.configure_frr(router, *(line for pair in lines for line in pair))

    def start_pim(self):
        """PIM-SSM over OSPF with the file's costs, on routers whose zebra and pimd are running."""
        for router in self.routers:
            lines = ["router ospf", f"ospf router-id {self.addresses[router]}", "exit"]
            for name, (far, cost) in self.interfaces(router).items():
                lines += [f"interface {name}", "ip pim", "ip ospf area 0", f"ip ospf cost {cost}"]
                if far in self.hosts:
                    lines += ["ip igmp", "ip ospf passive", "exit"]
                else:
                    lines += ["ip ospf network point-to-point", "ip ospf hello-interval 1"]
                    lines += ["ip pim hello 1", "exit"]
            self.start_frr_daemon(router, "ospfd")
            self.configure_frr(router, *lines)
        self.wait_for_pim()

    def wait_for_pim(self):
        """Until every router has all its PIM neighbours, and the shortest way to every host."""
        graph = nx.Graph((a[0], b[0], {"weight": cost}) for a, b, cost in self.links)

        def converged(router):
            names = {far: name for name, (far, _) in self.interfaces(router).items()}
            paths = nx.shortest_path(graph, router, weight="weight")
            routes = {
                one["dst"]: one.get("dev") for one in json.loads(self.run(router, "ip -j route"))
            }
            for host in self.hosts:
                if routes.get(self.addresses[host][:-1] + "0/24") != names[paths[host][1]]:
                    return False
            known = self.run(router, f"{self.vtysh(router)} -c 'show ip pim neighbor'")
            return all(name in known for far, name in names.items() if far in self.routers)

        for router in self.routers:
            wait_for(lambda router=router: converged(router), f"OSPF and PIM on {router}", 120)

    def set_link(self, one, other, state):
        """Take a link `down` or `up` at the first node. The other sees its carrier change."""
        (name,) = (name for name, (far, _) in self.interfaces(one).items() if far == other)
        self.ip(one, f"link set {name} {state}")

    def links_down(self):
        """Those that the server has as down."""
        links = self.client.read_graph(TOPOLOGY).links
        return {(link.tail, link.head) for link in links if link.down}

    def kernel_routes(self, router):
        """Each source and group that the kernel forwards, with the way in and the ways out."""
        entries = json.loads(self.run("", f"exec ip -netns {router} -json mroute") or "[]")
        return {
            (one["src"], one["dst"]): (one["iif"], sorted(way["oif"] for way in one["multipath"]))
            for one in entries
            if one.get("multipath")
        }

    def tree_in_kernels(self, source, group):
        """The links between routers that the kernels send a stream over, as parent and child."""
        ways = {router: self.kernel_routes(router).get((source, group)) for router in self.routers}
        return {
            (router, self.interfaces(router)[name][0])
            for router, way in ways.items()
            for name in (way[1] if way else ())
            if self.interfaces(router).get(name, [None])[0] in self.routers
        }

    def metric(self, router, sample):
        """The value of one of an agent's samples, named as on its page but for the prefix."""
        with closing(HTTPConnection(self.addresses[router], 9467, timeout=30)) as connection:
            connection.request("GET", "/metrics")
            page = connection.getresponse().read().decode()
        return float(page.partition(f"\ntreecast_agent_{sample} ")[2].split()[0])

    def wait_until_installed(self):
        """Until no group is changing, and the kernels hold the server's routes and no others.

        An any-source route shows there only while its sender is sending. 233.0.0.0/8 is left to
        the routers' operator.
        """

        def held(router):
            return {
                group: (into, set(outputs) - {into})
                for (_, group), (into, outputs) in self.kernel_routes(router).items()
                if not group.startswith("233.")
            }

        def installed():
            time.sleep(0.2)  # Asking takes the routers' one processor.
            if any(group.reconciling for group in self.client.list_groups()):
                return False
            wanted = {router: {} for router in self.routers}
            for one in self.client.read_routes(TOPOLOGY).routes:
                wanted[one.node][one.address] = one.in_interface, set(one.out_interfaces)
            return all(held(router) == routes for router, routes in wanted.items())

        wait_for(installed, "the routes to be installed", 120)
