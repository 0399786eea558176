import random
from contextlib import suppress
from ipaddress import ip_address

import pytest
from os_ken.lib.packet import icmpv6, igmp, packet

from tests import frames
from treecast.controller.addresses import is_routed, is_source_specific
from treecast.controller.hosts import queries
from treecast.controller.hosts.membership import Query
from treecast.controller.hosts.packets import (
    GroupRecord,
    MalformedError,
    PimMessage,
    RecordType,
    RouterQuery,
    read_channel,
    read_control,
)

V4, V6 = ("239.1.2.3", ["10.0.0.1", "10.0.0.2"]), ("ff15::7", ["fd00::1", "fd00::2"])
SAMPLES = [
    *(frames.report((4, group, []), (5, group, sources)) for group, sources in (V4, V6)),
    frames.old_message(0x16, V4[0]),
    frames.old_message(131, V6[0]),
    frames.query("10.0.0.9"),
    frames.query("fe80::9", 2),
    frames.pim_hello("10.0.0.9", 30),
]


@pytest.mark.parametrize(("group", "sources"), [V4, V6])
def test_a_report_gives_its_records_and_passes_over_unknown_types(group, sources):
    frame = frames.report((4, group, []), (9, group, sources), (6, group, sources))
    assert read_control(frame + bytes(7)) == [  # Ethernet pads short frames.
        GroupRecord(RecordType.TO_EXCLUDE, ip_address(group)),
        GroupRecord(RecordType.BLOCK, ip_address(group), frozenset(map(ip_address, sources))),
    ]


@pytest.mark.parametrize(
    ("code", "group", "kind", "version"),
    [
        (0x12, V4[0], RecordType.IS_EXCLUDE, 1),
        (0x16, V4[0], RecordType.IS_EXCLUDE, 2),
        (0x17, V4[0], RecordType.TO_INCLUDE, 2),
        (131, V6[0], RecordType.IS_EXCLUDE, 2),
        (132, V6[0], RecordType.TO_INCLUDE, 2),
    ],
)
def test_older_messages_stand_for_records(code, group, kind, version):
    expected = GroupRecord(kind, ip_address(group), version=version)
    assert read_control(frames.old_message(code, group)) == [expected]


@pytest.mark.parametrize(
    ("frame", "fault"),
    [
        (frames.report((4, V6[0], []), hop_limit=255), "hop limit"),
        (frames.report((4, V6[0], []), source="fd00::9"), "not link-local"),
        (frames.report((4, "10.0.0.1", [])), "not a multicast"),
        (frames.report((5, V4[0], ["239.0.0.1"])), "not a unicast"),
        (frames.report((5, V6[0], ["::"])), "not a unicast"),
    ],
    ids=range(5),
)
def test_what_breaks_the_rules_is_named(frame, fault):
    with pytest.raises(MalformedError, match=fault):
        read_control(frame)


def test_an_igmp_report_is_taken_whatever_its_ttl():
    assert read_control(frames.report((4, V4[0], []), hop_limit=64))


@pytest.mark.parametrize(("source", "group"), [("10.0.0.9", "0.0.0.0"), ("fe80::9", "::")])
@pytest.mark.parametrize(("version", "interval"), [(2, 0), (3, 400)])
def test_a_routers_query_and_our_own_give_their_version(source, group, version, interval):
    expected = RouterQuery(ip_address(source), ip_address(group), version, interval)
    assert read_control(frames.query(source, version, qqic=0x99)) == expected
    own = queries.QueryFrames(ip_address(source), frames.MAC, 400)
    (frame,) = own.queries(ip_address(group), Query(), 10, version)
    assert read_control(frame) == expected
    assert read_control(own.advertisement()) == []


@pytest.mark.parametrize("source", ["10.0.0.9", "fe80::9"])
def test_a_pim_hello_gives_its_hold_time(source):
    for seconds, expected in ((0, 0), (30, 30), (None, 105)):
        hello = frames.pim_hello(source, seconds)
        assert read_control(hello) == PimMessage(ip_address(source), expected)


def test_an_mld_report_from_a_host_with_no_address_yet_counts_for_nothing():
    assert read_control(frames.report((4, V6[0], []), source="::")) == []


@pytest.mark.parametrize("frame", SAMPLES, ids=range(len(SAMPLES)))
def test_a_cut_or_a_flipped_bit_is_refused_or_changes_nothing(frame):
    cuts = [frame[:length] for length in range(len(frame))]
    whole = int.from_bytes(frame)
    flips = [(whole ^ 1 << bit).to_bytes(len(frame)) for bit in range(8 * len(frame))]
    for damaged in cuts + flips:
        with suppress(MalformedError):
            assert read_control(damaged) == read_control(frame)


def test_counts_that_lie_are_refused_though_the_checksum_is_right():
    rng, refused = random.Random(0), 0
    for _ in range(300):
        group = igmp.igmpv3_report_group(5, rng.randrange(3), rng.randrange(5), *V4, b"aux!")
        message = igmp.igmpv3_report(record_num=rng.randrange(4), records=[group])
        try:
            read_control(frames.in_ip(4, 2, message, "224.0.0.22"))
        except MalformedError:
            refused += 1
    assert 100 < refused < 300


def test_a_stream_needs_a_unicast_source():
    assert str(read_channel(frames.datagram("fd00::1", "ff15::7"))) == "(fd00::1, ff15::7)"
    for source in ("0.0.0.0", "255.255.255.255", "224.0.0.1", "127.0.0.1"):
        with pytest.raises(MalformedError):
            read_channel(frames.datagram(source, V4[0]))


@pytest.mark.parametrize(("group", "first"), [(V4[0], "10.0.0.1"), (V6[0], "fd00::1")])
def test_queries_are_sound_and_long_lists_are_split(group, first):
    sources = frozenset(ip_address(first) + n for n in range(100))
    source = ip_address(first if group == V4[0] else "fe80::1")
    query = Query(sources, suppress=True)
    listed = []
    for frame in queries.QueryFrames(source, frames.MAC, 125).queries(ip_address(group), query, 1):
        # This checks lengths and checksums.
        assert read_control(frame) == RouterQuery(source, ip_address(group), 3, 125)
        assert len(frame) <= 14 + 1280
        body = packet.Packet(frame).protocols[2]
        body = body.data if isinstance(body, icmpv6.icmpv6) else body
        assert (body.address, body.s_flg, body.qrv, body.qqic) == (group, 1, 2, 125)
        assert body.maxresp == (10 if group == V4[0] else 1000)
        listed += map(ip_address, body.srcs)
    assert sorted(listed) == sorted(sources)


def test_time_codes_decode_by_the_rfcs_formula_to_just_below_the_time():
    for bits, most in ((4, 31_744), (12, 8_387_584)):
        for value in [*range(1, 300), *range(300, most, most // 500), most]:
            code = queries.time_code(value, bits)
            mantissa, exponent = code & (1 << bits) - 1, code >> bits & 7
            meant = code if code < 1 << bits + 3 else (mantissa | 1 << bits) << exponent + 3
            assert code < 1 << bits + 4
            assert value * (1 - 2**-bits) <= meant <= value


def test_the_kinds_of_address():
    for text in ("224.0.0.251", "ff00::1", "ff01::1", "ff02::fb", "ff32::1", "10.0.0.1", "fd00::1"):
        assert not is_routed(ip_address(text))
    for text in ("224.0.1.1", "239.255.255.250", "ff03::1", "ff05::2", "ff3e::1"):
        assert is_routed(ip_address(text))
    specific = ("232.0.0.1", "ff3e::8000:1", "233.0.0.1", "ff3e:30:2001:db8::1", "ff1e::1")
    assert [is_source_specific(ip_address(text)) for text in specific] == [True] * 2 + [False] * 3
