"""Agents on six Linux routers that run smcroute."""

import pytest
from click.testing import CliRunner

from examples.lab.system import wait_for
from tests.routers.lab import SERVER, TOPOLOGY, routers
from tests.routers.traffic import Stream
from treecast.cli import main

pytestmark = pytest.mark.routers

OPERATORS = ("10.9.0.2", "233.1.1.1"), ("eth1", ["eth4"])


@pytest.fixture(scope="module")
def lab():
    with routers() as lab:
        lab.start_server()
        for router in lab.routers:
            own = "mroute from eth1 source 10.9.0.2 group 233.1.1.1 to eth4\n"
            lab.start_smcroute(router, own if router == "r2" else "")
            lab.start_agent(router)
        lab.wait_for_agents()
        yield lab


def test_exactly_the_receivers_get_each_packet_once(lab, stream_to):
    tv = stream_to("232.1.1.1", "h3", "h4", "h6", reroute_threshold=1)
    radio = stream_to("239.1.1.1", "h2", "h5", any_source=True)
    tv.assert_exactly("h3", "h4", "h6")
    radio.assert_exactly("h2", "h5")
    with tv.counting("h3", "h4") as faults:
        lab.client.join_group(tv.group, ["h2"])
        lab.client.leave_group(tv.group, ["h6"])
        lab.wait_until_installed()
    assert not faults.keys() - {"h2", "h6"}
    tv.assert_exactly("h2", "h3", "h4")


def test_a_source_specific_group_outlives_the_any_source_one_on_its_address(lab, stream_to):
    both = stream_to("239.1.9.1", "h3")
    lab.client.create_group(TOPOLOGY, both.group, "h1", ["h4"], group_id="any")
    both.assert_exactly("h3", "h4")
    lab.set_link("r2", "r3", "down")
    wait_for(lab.links_down, "the link to be reported")
    both.wait_until_flowing("h3", "h4")
    lab.client.delete_group("any")
    lab.set_link("r2", "r3", "up")
    wait_for(lambda: not lab.links_down(), "the link's return to be reported")
    lab.wait_until_installed()
    both.assert_exactly("h3")


def test_the_stated_ttl_is_just_enough(lab, stream_to):
    enough = stream_to("232.1.2.1", "h2", "h4", ttl=5)
    short = stream_to("232.1.2.2", "h2", "h4", ttl=4)
    assert lab.client.read_routes(TOPOLOGY).min_ttl == 5
    lab.wait_until_installed()
    enough.assert_exactly("h2", "h4")
    short.assert_exactly("h2")


def test_streams_return_after_a_link_and_a_router_fail(lab, stream_to):
    streams = [
        stream_to("232.1.3.1", "h3", "h4", "h5"),
        stream_to("239.1.3.1", "h3", "h4", "h5", any_source=True),
    ]

    def assert_all_served():
        lab.wait_until_installed()
        for stream in streams:
            stream.assert_exactly("h3", "h4", "h5")

    assert_all_served()
    assert ("r2", "r3") in lab.tree_in_kernels(streams[0].source, streams[0].group)
    lab.set_link("r2", "r3", "down")
    wait_for(lambda: lab.links_down() == {("r2", "r3")}, "the link to be reported")
    assert_all_served()
    lab.set_link("r2", "r3", "up")
    wait_for(lambda: not lab.links_down(), "the link's return to be reported")
    assert_all_served()

    relays = {parent for parent, _ in lab.tree_in_kernels(streams[0].source, streams[0].group)}
    (dead,) = relays & {"r2", "r6"}
    lab.kill(dead, "agent"), lab.kill(dead, "smcrouted")
    lab.ip(dead, *(f"link set {name} down" for name in lab.interfaces(dead)))
    neighbours = [far for far, _ in lab.interfaces(dead).values() if far in lab.routers]
    wait_for(lambda: len(lab.links_down()) == len(neighbours), "the neighbours to report it")
    assert_all_served()
    lab.ip(dead, *(f"link set {name} up" for name in lab.interfaces(dead)))
    lab.start(dead, "smcrouted"), lab.start(dead, "agent")
    lab.wait_for_agents(dead)
    wait_for(lambda: not lab.links_down(), "the router's return to be reported")
    assert_all_served()


def test_agents_and_the_server_restart_with_no_loss(lab, stream_to):
    tv = stream_to("232.1.5.1", "h3", "h4", "h6")
    gone = stream_to("232.1.5.2", "h4")
    lab.wait_until_installed()
    with tv.counting("h3", "h4", "h6") as faults:
        for router in lab.routers:
            lab.kill(router, "agent")
        lab.client.delete_group(gone.group)
        lab.server.kill()
        for router in lab.routers:
            lab.start(router, "agent")
        for router in lab.routers:
            wait_for(lambda router=router: "cannot follow" in lab.log(f"{router}-agent"), "a start")
        # One thread has missed the server, while another may still be asking the daemon.
        wait_for(lambda: lab.metric("r3", 'routes{state="installed"}') == 2, "its first pass")
        assert lab.metric("r3", "ready") == 0
        renewed = lab.folder / "renewed"
        renewed.write_text("second-token-of-the-lab\n")
        renewed.replace(lab.token_file)
        lab.server.start()
        lab.wait_for_server()
        lab.wait_for_agents()
        lab.wait_until_installed()
    assert not faults
    gone.assert_exactly()


def test_the_daemon_gets_its_routes_back_from_the_file_or_from_the_agent(lab, stream_to):
    tv = stream_to("232.1.6.1", "h4")
    tv.wait_until_flowing("h4")
    lab.kill("r3", "agent"), lab.kill("r3", "smcrouted")
    assert not lab.kernel_routes("r3")
    lab.start("r3", "smcrouted")
    tv.assert_exactly("h4")
    lab.start("r3", "agent")
    lab.wait_for_agents("r3")

    lab.kill("r3", "smcrouted")
    wait_for(lambda: not lab.metric("r3", "ready"), "the agent to miss its daemon")
    (lab.folder / "r3.smcroute").write_text("")
    lab.start("r3", "smcrouted")
    tv.assert_exactly("h4")
    lab.run("r3", f"smcroutectl -i r3 remove eth1 {tv.source} {tv.group}")
    tv.assert_exactly("h4")
    assert lab.metric("r3", "lost_routes_total") >= 1


def test_an_operators_route_is_never_touched(lab, stream_to):
    assert OPERATORS in lab.kernel_routes("r2").items()
    clash = stream_to("233.1.1.1", "h3")
    wait_for(lambda: lab.metric("r2", 'routes{state="missing"}') == 1, "the clash to be seen")
    assert "not the agent's" in lab.log("r2-agent")
    assert OPERATORS in lab.kernel_routes("r2").items()
    lab.client.delete_group(clash.group)
    wait_for(lambda: not lab.metric("r2", 'routes{state="missing"}'), "the group to go")
    assert OPERATORS in lab.kernel_routes("r2").items()


def test_the_second_stream_of_a_disjoint_group_outlasts_the_first_ones_link(lab, stream_to):
    first = stream_to("232.1.7.1", "h4", protection="disjoint", backup_address="232.1.7.2")
    second = Stream(lab, "h1", "232.1.7.2").send()
    lab.wait_until_installed()
    trees = [lab.tree_in_kernels(one.source, one.group) for one in (first, second)]
    assert not trees[0] & trees[1]
    lab.server.kill()
    link = min(trees[0])
    with second.counting("h4") as faults:
        lab.set_link(*link, "down")
    assert not faults
    first.assert_exactly()
    lab.server.start()  # The agents report the failure once they can.
    lab.wait_for_server()
    first.wait_until_flowing("h4")
    lab.set_link(*link, "up")
    wait_for(lambda: not lab.links_down(), "the link's return to be reported")


def test_smcroute_takes_the_printed_file(lab, stream_to):
    tv = stream_to("232.1.8.1", "h4", "h5")
    lab.wait_until_installed()
    lab.kill("r4", "agent"), lab.kill("r4", "smcrouted")
    flags = "--server", SERVER, "--token-file", lab.token_file, "--switch", "r4"
    words = "topologies", "rules", TOPOLOGY, "--format", "smcroute", *flags
    printed = CliRunner().invoke(main, list(map(str, words)))
    (config := lab.folder / "printed.conf").write_text(printed.stdout)
    lab.start("r4", "by-hand", "smcrouted", "-n", "-N", "-i", "r4", "-f", config)
    tv.assert_exactly("h4", "h5")
    lab.kill("r4", "by-hand")
    lab.start("r4", "smcrouted"), lab.start("r4", "agent")
    lab.wait_for_agents("r4")


def test_a_planned_move_that_turns_links_round_keeps_the_stream(lab, stream_to):
    # All routers share one emulated processor, so a step may take them long.
    lab.server.kill()
    lab.server.command += ["--route-step-ms", "2000"]
    lab.server.start()
    lab.wait_for_server()
    tv = stream_to("232.1.4.1", "h3", "h4", "h5")
    radio = stream_to("239.1.4.1", "h3", "h4", "h5", any_source=True)
    lab.wait_until_installed()
    tv.wait_until_flowing("h3", "h4", "h5"), radio.wait_until_flowing("h3", "h4", "h5")
    before = lab.tree_in_kernels(tv.source, tv.group)
    link = {"tail": "r2", "head": "r3"}
    with tv.counting("h3", "h4", "h5") as faults:
        lab.client.update_topology(TOPOLOGY, [{"drain_link": link}])
        lab.wait_until_installed()
    assert {(child, parent) for parent, child in before} & lab.tree_in_kernels(tv.source, tv.group)
    # Only a packet that is under way as a router turns can be lost or doubled.
    assert all(sum(counts.values()) <= 3 for counts in faults.values()), faults
    radio.assert_exactly("h3", "h4", "h5")
    lab.client.delete_group(tv.group)
    listing = "smcroutectl -i r4 -p show | sed /Kernel/q"
    wait_for(lambda: tv.group not in lab.run("", listing), "all of its entries to go")
