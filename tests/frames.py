"""IGMP, MLD, PIM and UDP frames for tests, built by os-ken and not by the code that reads them."""

import struct
from ipaddress import ip_address

from os_ken.lib.packet import ethernet, icmpv6, igmp, ipv4, ipv6, packet, udp
from os_ken.lib.packet.packet_utils import checksum

MAC = "02:00:00:00:00:99"


def in_ip(version, protocol, message, destination, source=None, hop_limit=1):
    frame = packet.Packet()
    if version == 4:
        frame.add_protocol(ethernet.ethernet("01:00:5e:00:00:16", MAC, 0x0800))
        header = ipv4.ipv4(
            proto=protocol, ttl=hop_limit, src=source or "10.0.0.99", dst=destination
        )
    else:
        frame.add_protocol(ethernet.ethernet("33:33:00:00:00:16", MAC, 0x86DD))
        header = ipv6.ipv6(
            nxt=protocol, hop_limit=hop_limit, src=source or "fe80::99", dst=destination
        )
    frame.add_protocol(header)
    frame.add_protocol(message)
    frame.serialize()
    return bytes(frame.data)


def report(*records, **header):
    """IGMPv3 or MLDv2, from records of (type, group, sources)."""
    if ip_address(records[0][1]).version == 4:
        groups = [igmp.igmpv3_report_group(t, address=g, srcs=list(s)) for t, g, s in records]
        return in_ip(4, 2, igmp.igmpv3_report(records=groups), "224.0.0.22", **header)
    groups = [icmpv6.mldv2_report_group(t, address=g, srcs=list(s)) for t, g, s in records]
    message = icmpv6.icmpv6(143, data=icmpv6.mldv2_report(records=groups))
    return in_ip(6, 58, message, "ff02::16", **header)


def old_message(kind, group):
    """IGMPv1, IGMPv2 or MLDv1, by its type."""
    if ip_address(group).version == 4:
        return in_ip(4, 2, igmp.igmp(kind, address=group), group)
    return in_ip(6, 58, icmpv6.icmpv6(kind, data=icmpv6.mld(address=group)), group)


def query(source, version=3, group=None, qqic=2):
    """A router's, to be answered within half a second. MLDv1 counts as version 2."""
    if ip_address(source).version == 4:
        fields = {"maxresp": 5, "address": group or "0.0.0.0"}
        message = igmp.igmpv3_query(qqic=qqic, **fields) if version == 3 else igmp.igmp(**fields)
        return in_ip(4, 2, message, group or "224.0.0.1", source)
    fields = {"maxresp": 500, "address": group or "::"}
    body = icmpv6.mldv2_query(qqic=qqic, **fields) if version == 3 else icmpv6.mld(**fields)
    return in_ip(6, 58, icmpv6.icmpv6(130, data=body), group or "ff02::1", source)


def pim_hello(source, hold_seconds):
    """With a DR priority, and then the hold time if there is one."""
    version = ip_address(source).version
    to = "224.0.0.13" if version == 4 else "ff02::d"
    options = struct.pack("!HHI", 19, 4, 1)
    options += b"" if hold_seconds is None else struct.pack("!HHH", 1, 2, hold_seconds)
    covered = b"\x20\0\0\0" + options
    if version == 6:
        addresses = ip_address(source).packed + ip_address(to).packed
        covered = addresses + struct.pack("!II", len(covered), 103) + covered
    return in_ip(version, 103, b"\x20\0" + checksum(covered).to_bytes(2) + options, to, source)


def tagged(frame, vlan):
    return frame[:12] + struct.pack("!HH", 0x8100, vlan) + frame[12:]


def sent_by(frame, mac):
    return frame[:6] + bytes.fromhex(mac.replace(":", "")) + frame[12:]


def datagram(source, group):
    return in_ip(ip_address(group).version, 17, udp.udp(9, 9), group, source, 16)
