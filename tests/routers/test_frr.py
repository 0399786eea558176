"""Six Linux routers that run FRR: with our static routes, and then with its own PIM."""

import pytest
from click.testing import CliRunner

import treecast
from examples.lab.system import wait_for
from tests.routers.lab import SERVER, TOPOLOGY, routers
from tests.routers.traffic import Stream
from treecast.cli import main

pytestmark = pytest.mark.routers


@pytest.fixture(scope="module")
def lab():
    with routers() as lab:
        lab.start_server()
        for router in lab.routers:
            lab.start_frr(router)
        yield lab


def test_frr_takes_the_printed_configuration_and_forwards(lab, stream_to):
    tv = stream_to("232.2.1.1", "h2", "h4", "h6", sending=False)
    radio = stream_to("239.2.1.1", "h3", "h4", any_source=True, sending=False)
    for router in lab.routers:
        flags = "--server", SERVER, "--token-file", str(lab.token_file), "--switch", router
        printed = CliRunner().invoke(
            main, ["topologies", "rules", TOPOLOGY, "--format=frr", *flags]
        )
        (config := lab.folder / f"{router}.frr").write_text(printed.stdout)
        assert lab.run(router, f"{lab.vtysh(router)} -f {config}") == ""
    tv.send(), radio.send()
    tv.assert_exactly("h2", "h4", "h6")
    radio.assert_exactly("h3", "h4")
    for router in lab.routers:
        lab.kill(router, "pimd")
        lab.start_frr_daemon(router, "pimd")


def test_agents_keep_frr_in_line_through_leaves_failures_and_restarts(lab, stream_to):
    for router in lab.routers:
        lab.enable_pim(router)
        lab.start_agent(router, "frr")
    lab.configure_frr("r2", "interface eth1", "ip mroute eth4 233.1.1.1 10.9.0.2")
    lab.wait_for_agents()
    tv = stream_to("232.2.2.1", "h2", "h3", "h4", "h5", reroute_threshold=1)
    tv.assert_exactly("h2", "h3", "h4", "h5")

    # The output that goes is not the last that was added, which FRR 8 would remove instead.
    with tv.counting("h2", "h3") as faults:
        lab.client.leave_group(tv.group, ["h4", "h5"])
        lab.wait_until_installed()
    assert not faults.keys() - {"h4", "h5"}
    tv.assert_exactly("h2", "h3")

    def one_entry_at_r3():
        rows = lab.run("", f"{lab.vtysh('r3')} -c 'show ip mroute'").splitlines()
        return sum(tv.group in row and "STATIC" in row and "?>" not in row for row in rows) == 1

    for state in ("down", "up"):
        lab.set_link("r2", "r3", state)
        wait_for(lambda state=state: bool(lab.links_down()) == (state == "down"), "a report")
        # FRR shows the entries on that link again when it is back, and they must then go.
        for router in ("r2", "r3") if state == "up" else ():
            table = f"{lab.vtysh(router)} -c 'show ip mroute'"
            wait_for(lambda ask=table: "?>" not in lab.run("", ask), "FRR to see the link")
        wait_for(one_entry_at_r3, "the old entry to go")
        lab.wait_until_installed()
        tv.assert_exactly("h2", "h3")

    with tv.counting("h2", "h3") as faults:
        lab.kill("r2", "agent"), lab.start("r2", "agent")
        lab.wait_for_agents("r2")
    assert not faults
    lab.kill("r1", "pimd")
    lab.start_frr_daemon("r1", "pimd")
    lab.enable_pim("r1")
    tv.assert_exactly("h2", "h3")

    lab.client.delete_group(tv.group)
    lab.wait_until_installed()
    assert lab.kernel_routes("r2") == {("10.9.0.2", "233.1.1.1"): ("eth1", ["eth4"])}
    for router in lab.routers:
        lab.kill(router, "agent")


def test_real_pim_builds_the_tree_that_spt_and_the_emulated_pim_give(lab):
    lab.start_pim()
    for number, (sender, *receivers) in enumerate(
        (["h1", "h3", "h4", "h5"], ["h4", "h1", "h2", "h6"], ["h6", "h2", "h3"]), 1
    ):
        stream = Stream(lab, sender, f"232.2.3.{number}", listeners=receivers).send()
        stream.wait_until_flowing(*receivers)
        shortest = treecast.solve(lab.topology, sender, receivers, algorithm="spt")
        emulated = treecast.emulate(lab.topology, sender, receivers, [], strategy="pim")
        for links in (shortest.links, emulated.initial.links):
            pairs = {(link.parent, link.child) for link in links}
            between_routers = {pair for pair in pairs if set(pair) <= set(lab.routers)}
            assert lab.tree_in_kernels(stream.source, stream.group) == between_routers
