"""Our encoding of matches, against os-ken's."""

from ipaddress import ip_address

import pytest
from os_ken.ofproto import ofproto_v1_3_parser as parser

from treecast.controller.addresses import MulticastChannel
from treecast.controller.openflow.matches import EncodedMatch, read_match
from treecast.controller.rules import traps

KEYS = [
    *traps.standing_flows(),
    *(key for trap in traps.Trap for key in traps.blocks(trap, 70_000)[0]),
    traps.known_sender(1, MulticastChannel(ip_address("10.0.0.1"), ip_address("239.1.1.1"), 10)),
    traps.known_sender(1, MulticastChannel(ip_address("fd00::1"), ip_address("ff15::1"))),
]


def encoded(match):
    buffer = bytearray(b"header")
    assert match.serialize(buffer, 8) == len(buffer) - 8
    return bytes(buffer)


def test_each_reads_what_the_other_writes():
    for key in KEYS:
        ours, theirs = encoded(EncodedMatch(key.match)), parser.OFPMatch(**dict(key.match))
        assert dict(parser.OFPMatch.parser(ours, 8).items()) == dict(theirs.items())
        assert read_match(encoded(theirs), 8) == (key.match, len(ours))


@pytest.mark.parametrize("field", [{"ip_proto": 17, "udp_dst": 9}, {"vlan_vid": (0x1000, 0x1000)}])
def test_a_field_that_we_never_write_can_be_sent_back_to_delete_its_flow(field):
    theirs = encoded(parser.OFPMatch(eth_type=0x0800, **field))
    assert encoded(EncodedMatch(read_match(theirs, 8)[0])) == theirs
