"""OpenFlow 1.3 switches that keep tables and pass probes along cables, but forward no stream.

They read messages by `struct` alone, so that they take little of the time that is measured.
"""

import asyncio
import struct
from ipaddress import ip_address

HOST_PORTS = (1, 2)
_OWN_COOKIES = 0x74726565FFFFFF00
_HEADER = struct.Struct("!BBHI")
_IN_PORT, _IPV4_DST = 0x80000004, 0x80001804


class MockSwitch:
    def __init__(self, number):
        self.number, self.cables = number, {}
        self.flows, self.groups = {}, {}
        self.has_traps = False
        self._bundle = []

    async def run(self, host, port):
        reader, self._writer = await asyncio.open_connection(host, port)
        self._send(0, 0)
        pending = b""
        try:
            while data := await reader.read(1 << 16):
                pending, at = pending + data, 0
                while at + 8 <= len(pending):
                    _, kind, length, xid = _HEADER.unpack_from(pending, at)
                    if at + length > len(pending):
                        break
                    self._receive(kind, xid, pending[at + 8 : at + length])
                    at += length
                pending = pending[at:]
        finally:
            self._writer.close()

    def packet_in(self, port, trap, frame):
        """`trap` is 0 for probes, 1 for reports and 2 for data."""
        head = struct.pack("!IHBBQ", 0xFFFFFFFF, len(frame), 1, 0, _OWN_COOKIES + trap)
        self._send(10, 0, head + struct.pack("!HHII4x2x", 1, 12, _IN_PORT, port) + frame)

    def reaches(self, port, group):
        """The (switch, host port) pairs at which a packet that enters here comes out."""
        reached = set()
        for out in self.groups.get(self.flows.get((port, ip_address(group).packed)), ()):
            if out in self.cables:
                far, far_port = self.cables[out]
                reached |= far.reaches(far_port, group)
            else:
                reached.add((self, out))
        return reached

    def _send(self, kind, xid, body=b""):
        self._writer.write(_HEADER.pack(4, kind, 8 + len(body), xid) + body)

    def _receive(self, kind, xid, body):
        match kind:
            case 2:
                self._send(3, xid, body)
            case 4:
                self._bundled(body)
            case 5:
                self._send(6, xid, struct.pack("!QIBB2xII", self.number, 0, 1, 0, 0, 0))
            case 13:
                self._packet_out(body)
            case 14:
                self._flow_mod(body)
            case 15:
                self._group_mod(body)
            case 18:
                ports = map(self._describe, (*HOST_PORTS, *self.cables)) if body[1] == 13 else ()
                self._send(19, xid, body[:2] + bytes(6) + b"".join(ports))
            case 20:
                self._send(21, xid)

    def _describe(self, port):
        mac = struct.pack("!HHH", 0x0200, self.number, port)
        return struct.pack("!I4x6s2x16s8I", port, mac, b"", 0, 4, 0, 0, 0, 0, 10**7, 10**7)

    def _bundled(self, body):
        (subtype,) = struct.unpack_from("!I", body, 4)
        if subtype == 2301:
            self._bundle.append((body[17], 0, body[24:]))
        elif body[13] == 4:  # The commit.
            while self._bundle:
                self._receive(*self._bundle.pop(0))

    def _packet_out(self, body):
        length = int.from_bytes(body[8:10])
        frame = body[16 + length :]
        for port in _actions(body[16 : 16 + length], 0):
            far, far_port = self.cables.get(port, (None, 0))
            if far and far.has_traps and frame[12:14] in (b"\x88\xcc", b"\x89\x42"):
                far.packet_in(far_port, 0, frame)

    def _flow_mod(self, body):
        self.has_traps = True
        if int.from_bytes(body[22:24]) not in range(901, 1101):
            return
        length, at, fields = int.from_bytes(body[42:44]), 44, {}
        while at < 40 + length:
            fields[int.from_bytes(body[at : at + 4])] = body[at + 4 : at + 4 + body[at + 3]]
            at += 4 + body[at + 3]
        key = int.from_bytes(fields[_IN_PORT]), fields[_IPV4_DST]
        self.flows[key] = next(_actions(body[48 + (length + 7) // 8 * 8 :], 22), None)

    def _group_mod(self, body):
        at, ports = 8, []
        while at < len(body):
            length = int.from_bytes(body[at : at + 2])
            ports += _actions(body[at + 16 : at + length], 0)
            at += length
        self.groups[int.from_bytes(body[4:8])] = ports


def _actions(content, wanted):
    """The port or group of each action of one type."""
    at = 0
    while at < len(content):
        kind, length, value = struct.unpack_from("!HHI", content, at)
        if kind == wanted:
            yield value
        at += length


def wire(graph):
    """A switch for each node of a graph, with its cables from port 11 up."""
    switches = {node: MockSwitch(number) for number, node in enumerate(graph, 1)}
    for near, far in ((switches[tail], switches[head]) for tail, head in graph.edges):
        near_port, far_port = 11 + len(near.cables), 11 + len(far.cables)
        near.cables[near_port], far.cables[far_port] = (far, far_port), (near, near_port)
    return list(switches.values())
