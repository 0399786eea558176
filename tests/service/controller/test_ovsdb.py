"""The policy that is written for each of Open vSwitch's kinds of port reads back as it means."""

import pytest
from click.testing import CliRunner

from treecast.cli import main
from treecast.controller.addresses import PortName
from treecast.controller.ovsdb import SwitchPort, policy_text
from treecast.controller.policy import ALL_VLANS, read_policy


def read_back(tmp_path, *ports):
    (tmp_path / "policy").write_text(policy_text(ports))
    return read_policy(str(tmp_path / "policy"))


@pytest.mark.parametrize(
    ("mode", "tag", "trunks", "vlan", "tags"),
    [
        ("", None, [], None, None),
        ("", 10, [20], 10, None),
        ("", 0, [], None, {0}),
        ("", None, [0, 20, 4095], None, {0, 20}),
        ("trunk", 10, [20], None, {20}),
        ("native-untagged", 10, [], 10, ALL_VLANS),
        ("native-untagged", 10, [20], 10, {20}),
        ("native-tagged", 10, [20], None, {10, 20}),
        ("dot1q-tunnel", 10, [], 10, None),
    ],
)
def test_a_port_gets_its_vlans(tmp_path, mode, tag, trunks, vlan, tags):
    policy = read_back(tmp_path, SwitchPort("br", "01", "p", ['é"\\#'], tag, trunks, mode))
    name = PortName("br", 'é"\\#')
    assert (policy.vlans.get(name), policy.trunks.get(name)) == (vlan, tags)


def test_bridges_of_one_name_go_by_their_datapath_ids_and_bonds_are_named(tmp_path):
    ports = [SwitchPort("br", one, "bond", ["a", "b"], 10, [], "") for one in ("01", "02")]
    policy = read_back(tmp_path, *ports)
    assert set(map(str, policy.vlans)) == {"01:a", "01:b", "02:a", "02:b"}
    assert (policy.bonds.keys(), len(set(policy.bonds.values()))) == (policy.vlans.keys(), 2)


def test_a_database_that_cannot_be_read_is_an_error_and_prints_no_policy(tmp_path):
    result = CliRunner().invoke(main, ["vlans", "--db", f"unix:{tmp_path}/none"])
    assert (result.exit_code, result.stdout) == (1, "")
    assert "ovs-vsctl" in result.stderr
