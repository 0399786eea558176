"""One switch's connection: framing, the handshake, and requests with their replies.

os-ken encodes and decodes. Its own connections are not used, since a send on them blocks while
a switch is slow, and their threads would need a lock around all of the controller's state.
"""

import asyncio
import ssl
import struct
from collections.abc import Callable, Iterable, Sequence
from itertools import count
from types import SimpleNamespace

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from treecast.controller.openflow import messages
from treecast.controller.openflow.messages import PROTOCOL, Message, PacketIn
from treecast.controller.rules.entries import flow_key

_HEADER = struct.Struct("!BBHI")
_VERSION_BITMAP = struct.pack("!HHI", ofp.OFPHET_VERSIONBITMAP, 8, 1 << ofp.OFP_VERSION)
_HELLO = _HEADER.pack(ofp.OFP_VERSION, ofp.OFPT_HELLO, 16, 0) + _VERSION_BITMAP
_MAX_UNSENT_BYTES = 1 << 20
_MAX_SILENT_ECHOES = 3
_REPLY_SECONDS = 60
_TLS_SECONDS = 10
_MESSAGES_PER_TURN = 32
_READ = (
    ofp.OFPT_ERROR,
    ofp.OFPT_ECHO_REQUEST,
    ofp.OFPT_FEATURES_REPLY,
    ofp.OFPT_PACKET_IN,
    ofp.OFPT_PORT_STATUS,
    ofp.OFPT_MULTIPART_REPLY,
    ofp.OFPT_BARRIER_REPLY,
)


class SessionError(Exception):
    """The session cannot go on. The message says why."""


class Session:
    """The connection to one switch. `receive` must run while any request is awaited."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer
        self.peer = ":".join(map(str, (writer.get_extra_info("peername") or ("?",))[:2]))
        self.datapath_id = 0
        self.has_bundles = False
        self.has_registers = False
        """Whether it has Open vSwitch's registers, with which a packet can be looked up twice."""
        self.tells_liveness = False
        """Whether it has ever called a port live. Some switches never do."""
        self.accepted = False
        self.ports: dict[int, Message] = {}
        self.on_packet: Callable[[PacketIn], None] = lambda _packet: None
        self.on_port: Callable[[int], None] = lambda _number: None
        """Is told of each port status once `ports` reflects it."""
        self._xids = count()
        self._waiting: dict[int, tuple[asyncio.Future[list[Message]], list[Message]]] = {}
        self._errors: dict[int, Message | None] = {}
        self._silent_echoes = 0
        self._reason = ""

    async def secure(self, context: ssl.SSLContext) -> None:
        """Must come before the loop first reads. A listener with TLS would hide why this failed."""
        try:
            await self._writer.start_tls(context, ssl_handshake_timeout=_TLS_SECONDS)
        except OSError as error:
            raise SessionError(f"TLS failed: {str(error) or 'it closed the connection'}") from None

    async def receive(self) -> None:
        """Read until the session ends, which raises `SessionError`."""
        try:
            for number in count():
                header = await self._reader.readexactly(_HEADER.size)
                version, kind, length, xid = _HEADER.unpack(header)
                if length < _HEADER.size or (number == 0 and kind != ofp.OFPT_HELLO):
                    raise SessionError("it does not speak OpenFlow, or it expects TLS")
                if number and version != ofp.OFP_VERSION:
                    raise SessionError(f"it speaks OpenFlow 1.{version - 1}, and not 1.3")
                content = header + await self._reader.readexactly(length - _HEADER.size)
                self._silent_echoes = 0
                if number == 0:
                    self._agree_on_version(content)
                elif kind in _READ:
                    self._dispatch(_decode(kind, xid, content))
                if number % _MESSAGES_PER_TURN == 0:
                    await asyncio.sleep(0)  # Reading what is buffered gives no other switch a turn.
        except (OSError, asyncio.IncompleteReadError) as error:
            cause = str(error) if isinstance(error, OSError) else "it closed the connection"
            raise SessionError(self._reason or cause) from None

    async def handshake(self, try_bundles: bool) -> None:
        """Greet the switch, and learn its ID, its ports and what it can do."""
        self._writer.write(_HELLO)
        (features,) = await self._ask(parser.OFPFeaturesRequest(PROTOCOL))
        if not isinstance(features, parser.OFPSwitchFeatures) or features.auxiliary_id:
            raise SessionError("it is not a switch's main connection")
        self.datapath_id = features.datapath_id
        await self.read(parser.OFPPortDescStatsRequest(PROTOCOL))
        if try_bundles:
            self.has_bundles = not any(await self.write(messages.bundled([], 0, commit=False)))
        never_added = messages.write(flow_key(0, reg15=0xFFFFFFFF), None, None)
        self.has_registers = not any(await self.write([never_added]))

    @property
    def is_answering(self) -> bool:
        """Whether it has said anything since the echo before the last."""
        return self._silent_echoes <= 1

    async def keep_alive(self, seconds: float) -> None:
        """Echoes are counted, not timed, so that a stall of this process condemns no switch."""
        while True:
            await asyncio.sleep(seconds)
            if self._silent_echoes > _MAX_SILENT_ECHOES:
                raise SessionError("it stopped answering")
            self._silent_echoes += 1
            self._send(parser.OFPEchoRequest(PROTOCOL))

    async def answers(self, seconds: float) -> bool:
        """Ask the switch for a sign of life."""
        try:
            await asyncio.wait_for(self._ask(messages.barrier()), seconds)
        except TimeoutError:
            return False
        return True

    async def read(self, request: Message) -> list[Message]:
        """The entries of a multipart reply."""
        return [entry for part in await self._ask(request) for entry in part.body]

    async def write(self, writes: Sequence[Message]) -> list[Message | None]:
        """Send messages and a barrier, and return each message's error, if it has one."""
        xids = [self._number(message) for message in writes]
        self._errors.update(dict.fromkeys(xids))
        try:
            await self._ask(messages.barrier(), b"".join(map(_encode, writes)))
            return [self._errors[xid] for xid in xids]
        finally:
            for xid in xids:
                del self._errors[xid]

    def send_frame(self, ports: Iterable[int], frame: bytes) -> None:
        """Send a frame out of some ports, unless the switch has stopped reading."""
        if self._writer.transport.get_write_buffer_size() < _MAX_UNSENT_BYTES:
            self._send(messages.packet_out(ports, frame))

    def close(self, reason: str) -> None:
        """End the session. `receive` raises with the first reason given."""
        self._reason = self._reason or reason
        self._writer.transport.abort()

    def _agree_on_version(self, hello: bytes) -> None:
        versions = _versions(hello)
        if ofp.OFP_VERSION not in versions:
            failed = ofp.OFPET_HELLO_FAILED, ofp.OFPHFC_INCOMPATIBLE, b"only OpenFlow 1.3"
            self._send(parser.OFPErrorMsg(PROTOCOL, *failed))
            spoken = ", ".join(f"1.{version - 1}" for version in versions)
            raise SessionError(f"it speaks OpenFlow {spoken or 'in no version'}, and not 1.3")

    async def _ask(self, request: Message, before: bytes = b"") -> list[Message]:
        reply: asyncio.Future[list[Message]] = asyncio.get_running_loop().create_future()
        xid = self._number(request)
        self._waiting[xid] = reply, []
        self._writer.write(before + _encode(request))
        try:
            async with asyncio.timeout(_REPLY_SECONDS):
                return await reply
        except TimeoutError:
            raise SessionError(f"it left {type(request).__name__} unanswered") from None
        finally:
            del self._waiting[xid]

    def _number(self, message: Message) -> int:
        message.xid = xid = next(self._xids) % ofp.MAX_XID + 1
        return int(xid)

    def _send(self, message: Message) -> None:
        if not self._writer.is_closing():
            self._writer.write(_encode(message))

    def _keep_port(self, port: Message) -> None:
        self.ports[port.port_no] = port
        self.tells_liveness |= bool(port.state & ofp.OFPPS_LIVE)

    def _dispatch(self, message: Message) -> None:
        if isinstance(message, PacketIn):
            self.on_packet(message)
            return
        match message.msg_type:
            case ofp.OFPT_PORT_STATUS:
                self._keep_port(message.desc)
                if message.reason == ofp.OFPPR_DELETE:
                    del self.ports[message.desc.port_no]
                self.on_port(message.desc.port_no)
            case ofp.OFPT_ECHO_REQUEST:
                reply = parser.OFPEchoReply(PROTOCOL, message.data)
                reply.xid = message.xid
                self._send(reply)
            case ofp.OFPT_ERROR if message.xid in self._errors:
                self._errors[message.xid] = self._errors[message.xid] or message
            case ofp.OFPT_ERROR:
                if message.xid in self._waiting or message.type == ofp.OFPET_HELLO_FAILED:
                    raise SessionError(f"it refused a request: {messages.error_name(message)}")
            case _ if message.xid in self._waiting:
                self._collect(message)

    def _collect(self, message: Message) -> None:
        if isinstance(message, parser.OFPPortDescStatsReply):
            # Here and not in the handshake, which would wake after a later port status.
            for port in message.body:
                self._keep_port(port)
        reply, parts = self._waiting[message.xid]
        parts.append(message)
        more = (
            message.msg_type == ofp.OFPT_MULTIPART_REPLY and message.flags & ofp.OFPMPF_REPLY_MORE
        )
        if not (more or reply.done()):
            reply.set_result(parts)


def _versions(hello: bytes) -> list[int]:
    """Those of a HELLO's bitmap, or without one, all up to that of its header."""
    offset = _HEADER.size
    while offset + 4 <= len(hello):
        kind, length = struct.unpack_from("!HH", hello, offset)
        if kind == ofp.OFPHET_VERSIONBITMAP:
            bitmap = int.from_bytes(hello[offset + 4 : offset + min(length, 8)])
            return [version for version in range(1, 32) if bitmap >> version & 1]
        offset += max(8, (length + 7) // 8 * 8)
    return list(range(1, hello[0] + 1))


def _encode(message: Message) -> bytes:
    message.serialize()
    return bytes(message.buf)


def _decode(kind: int, xid: int, content: bytes) -> Message:
    try:
        if kind == ofp.OFPT_PACKET_IN:
            return messages.read_packet_in(content)
        if kind == ofp.OFPT_MULTIPART_REPLY:
            subject, flags = struct.unpack_from("!HH", content, _HEADER.size)
            if subject == ofp.OFPMP_FLOW:
                flows = list(messages.read_flows(content[ofp.OFP_MULTIPART_REPLY_SIZE :]))
                return SimpleNamespace(msg_type=kind, xid=xid, flags=flags, body=flows)
        return parser.msg_parser(PROTOCOL, ofp.OFP_VERSION, kind, len(content), xid, content)
    except Exception as error:  # os-ken raises whatever its unpacking does.
        raise SessionError(f"it sent a malformed message of type {kind}: {error!r}") from None
