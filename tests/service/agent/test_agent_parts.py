"""The agent's record, reports of links and reading of the kernel. tests/routers runs it whole."""

from contextlib import closing

import pytest
from click.testing import CliRunner

from treecast import InvalidInputError
from treecast.agent.daemons import Smcroute
from treecast.agent.kernel import Forwarding, read_forwarding
from treecast.agent.links import LinkReporter
from treecast.agent.metrics import AgentMetrics
from treecast.agent.record import Record
from treecast.agent.table import RouteTable
from treecast.cli import main
from treecast.dataplane.routes import Addresses, Route

TV = Addresses("232.1.1.1", "10.9.0.2")


@pytest.fixture
def record(tmp_path):
    with closing(Record(tmp_path / "routes")) as record:
        yield record


def test_the_record_reads_back_whole(tmp_path, record):
    radio, names = Addresses("ff1e::1", ""), frozenset(f"eth{n}" for n in range(20))
    routes = {TV: Route(TV, "source", names), radio: Route(radio, "group", frozenset({"to"}))}
    record.set_routes(routes, {TV: names, Addresses("239.1.1.1", ""): frozenset({"eth1"})})
    record.set_down(frozenset({"eth1", "odd\nmroute from a group 239.1.1.1 to b"}))
    with pytest.raises(InvalidInputError, match="another agent"):
        Record(tmp_path / "routes")
    record.close()
    with closing(Record(tmp_path / "routes")) as again:
        assert (again.routes, again.owned, again.down) == (routes, record.owned, record.down)


def test_someone_elses_file_is_not_overwritten(tmp_path):
    (file := tmp_path / "smcroute.conf").write_text("phyint eth0 enable\n")
    words = ["agent", "--topology", "lab", "--node", "r1", "--routes-file", str(file)]
    result = CliRunner().invoke(main, words)
    assert (result.exit_code, file.read_text()) == (1, "phyint eth0 enable\n")
    assert "not a file of the agent's" in result.stderr


class Router:
    """One link on eth1, with a clock that the test moves."""

    def __init__(self, record):
        self.up, self.now, self.reports, self.reachable = True, 0.0, [], True
        self.reporter = LinkReporter(
            lambda _name: self.up, self._report, record, AgentMetrics(), 5, lambda: self.now
        )

    def _report(self, links):
        if not self.reachable:
            raise ConnectionError
        self.reports.append(links["eth1"])

    def check(self, up, down_on_server, later=2):
        self.up, self.now, self.reports = up, self.now + later, []
        self.reporter.check({"eth1": down_on_server})
        return self.reports


def test_a_link_is_reported_down_at_once_and_up_when_it_has_stayed(record):
    router = Router(record)
    assert router.check(False, down_on_server=False) == [False]
    assert router.check(False, down_on_server=True) == []
    assert router.check(False, down_on_server=False) == [False]  # The far end has called it up.
    assert [router.check(up, True, later=4) for up in (True, False, True, True)] == [[]] * 4
    assert router.check(True, down_on_server=True) == [True]
    assert [router.check(True, True, later=10) for _ in range(2)] == [[], []]  # An operator's.


def test_a_return_is_reported_after_a_restart_and_after_the_servers_absence(tmp_path, record):
    Router(record).check(False, down_on_server=False)
    record.close()
    with closing(Record(tmp_path / "routes")) as again:
        router = Router(again)
        router.check(True, down_on_server=True)
        router.reachable = False
        with pytest.raises(ConnectionError):
            router.check(True, down_on_server=True, later=9)
        router.reachable = True
        assert router.check(True, down_on_server=True) == [True]


def test_an_interface_is_down_if_it_vanishes_but_not_if_it_was_never_there(record):
    router = Router(record)
    assert [router.check(up, False) for up in (None, True, None)] == [[], [], [False]]


def test_an_unsafe_name_reaches_neither_the_daemon_nor_its_file(tmp_path, record):
    name, written = "eth2\nkill", []
    daemon = Smcroute()
    daemon.read, daemon.write = dict, lambda commands: written.extend(commands) or ""
    kernel = Forwarding(frozenset((4, one) for one in ("eth1", "eth2", name)))
    radio = Addresses("239.1.1.1", "")
    routes = [Route(TV, "eth1", frozenset({name})), Route(radio, "eth1", frozenset({"eth2"}))]
    table = RouteTable(daemon, record, AgentMetrics(), lambda: kernel)
    table.reconcile({route.addresses: route for route in routes})
    assert written == ["add eth1 239.1.1.1 eth2"]
    assert "kill" not in (tmp_path / "routes").read_text()


def test_someone_elses_route_is_neither_changed_nor_removed(record):
    daemon, written = Smcroute(), []
    daemon.read = lambda: {TV: {"eth1": frozenset({"eth2"})}}
    daemon.write = lambda commands: written.extend(commands) or ""
    theirs = Route(TV, "eth1", frozenset({"eth2"}))
    kernel = Forwarding(frozenset((4, f"eth{n}") for n in (1, 2, 3)), {TV: theirs})
    table = RouteTable(daemon, record, AgentMetrics(), lambda: kernel)
    for wanted in ({TV: theirs._replace(out_interfaces=frozenset({"eth3"}))}, {TV: theirs}, {}):
        table.reconcile(wanted)
    assert (written, record.owned) == ([], {})


def test_the_kernels_ipv6_table(tmp_path):
    """In the layout of the kernel's ip6mr.c. The lab's kernel routes IPv4 alone."""
    (tmp_path / "ip6_mr_vif").write_text(
        "Interface\n 0 eth1 0 0 0 0 00000\n 1 eth2 0 0 0 0 00000\n"
    )
    group, source = "ff3e:0000:0000:0000:0000:0000:0000:0001", "2001:0db8:0:0:0:0:0:0001"
    rows = f"Group Origin\n{group} {source} 0 5 500 0  1:1\n{group} {source[:-1]}2 -1 0 0 0\n"
    (tmp_path / "ip6_mr_cache").write_text(rows)
    addresses = Addresses("ff3e::1", "2001:db8::1")
    assert read_forwarding(tmp_path).routes == {addresses: Route(addresses, "eth1", {"eth2"})}
