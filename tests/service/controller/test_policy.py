import re
from ipaddress import ip_address

import pytest

from tests.manual import DOCS
from treecast import InvalidInputError
from treecast.controller.addresses import PortName
from treecast.controller.policy import Treatment, read_policy

PAGES = "".join(
    (DOCS / name).read_text() for name in ("guides/controller.md", "guides/controller-networks.md")
)
EXAMPLE = "\n".join(re.findall(r"```toml\n(.*?)```", PAGES, re.DOTALL))


def read(tmp_path, content):
    (tmp_path / "policy").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_policy(str(tmp_path / "policy"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_narrowest_range_of_the_manuals_example_applies(tmp_path, encoding):
    policy = read(tmp_path, EXAMPLE.replace("\n", "\r\n").encode(encoding))
    assert policy.treatment(ip_address("239.1.1.1")) == Treatment("spt", 20)
    assert policy.treatment(ip_address("239.1.9.1")) == Treatment("", 1500, 10, "fast-failover")
    assert policy.treatment(ip_address("ff3e::1")) == Treatment(
        protection="disjoint", backup_vlan=20
    )
    assert policy.treatment(ip_address("239.2.0.1")) == Treatment()
    assert policy.switches == {0x2A: "Berlin"}
    assert policy.vlans[PortName("s2", "eth4")] == 10
    assert all((policy.trunks, policy.bonds, policy.routers))
    assert policy.range_of(ip_address("239.1.9.1")).senders
    assert policy.range_of(ip_address("239.1.1.1")).senders is None


RANGE = '[ranges."239.0.0.0/8"]\n'


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("ranges: {}", "not TOML.*line 1"),
        (b"# caf\xe9", "UTF-8"),
        ("#" * 2**21, "1 MiB"),
        ("a = " + "[" * 100_000, "recursion"),
        ('[range."239.0.0.0/8"]', "'range' is neither"),
        ("[ranges.239.0.0.0]", "is written as"),
        ('[ranges."239.1.1.1/8"]', "host bits"),
        ('[ranges."10.0.0.0/8"]', "not within"),
        ('[ranges]\n"239.0.0.0/8" = 5', "table of settings"),
        (RANGE + '[ranges."239.0.0.0/255.0.0.0"]', "twice"),
        (RANGE + "bandwidth = 5", "may have algorithm, bandwidth_mbps"),
        (RANGE + "bandwidth_mbps = nan", "a number from 0 to"),
        (RANGE + 'bandwidth_mbps = "5"', "a number from 0 to"),
        (RANGE + "bandwidth_mbps = 1e9", "from 0 to 100,000,000"),
        (RANGE + "priority = true", "whole number"),
        (RANGE + 'algorithm = "pim"', "one of dst"),
        (RANGE + "backup_vlan = 7", "needs protection"),
        ("[switches]\na = 10", "hexadecimal, in quotes"),
        ('[switches]\na = "0a"\nb = "0xA"', "same datapath ID"),
        (RANGE + 'senders = "s1:eth1"', "must be a list of ports"),
        (RANGE + 'receivers = ["eth1"]', "SWITCH:INTERFACE"),
        ('[vlans]\n4095 = ["s1:eth1"]', "no VLAN from 1 to 4094"),
        ("[vlans]\n10 = [1]", "SWITCH:INTERFACE"),
        ('[vlans]\n10 = ["s1:eth1"]\n20 = ["s1:eth1"]', "both VLAN 10 and VLAN 20"),
        ('[trunks]\n"s1:eth1" = [10, "20"]', "list of VLANs"),
        ('[bonds]\na = ["s1:eth1", "s2:eth1"]', "on one switch"),
        ('[bonds]\na = ["s1:eth1"]\nb = ["s1:eth1"]', "both the bonds"),
        ('[routers]\nport = ["s1:eth1"]', "has one setting"),
    ],
    ids=range(28),
)
def test_a_mistake_is_named(tmp_path, content, cause):
    with pytest.raises(InvalidInputError, match=cause):
        read(tmp_path, content)
