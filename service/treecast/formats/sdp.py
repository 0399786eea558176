"""What a sender's SDP file says of its stream: addresses, bandwidth and a duplicate.

References: RFC 4566 (SDP), RFC 4570 (source filters), RFC 7104 (duplication), and RFC 4175 for the
parameters of uncompressed video, which SMPTE ST 2110-20 takes over.
"""

import ipaddress
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction

from treecast.errors import FormatError, InvalidInputError, name_some
from treecast.formats.limits import require_at_most
from treecast.formats.text import OPEN_ENDED, excerpt, to_text

MAX_BYTES = 1 << 20

_HEADER_BYTES = {4: 82, 6: 102}
"""Around each payload: Ethernet with its VLAN tag, preamble and gap (42), IP, UDP and RTP."""
_VIDEO_PAYLOAD_BYTES, _VIDEO_HEADER_BYTES = 1200, 8
_SAMPLES_PER_PIXEL = {"4:4:4": 3, "4:2:2": 2, "4:2:0": 1.5, "4:1:1": 1.5, "key": 1}
_SAMPLES_PER_PIXEL |= {"rgb": 3, "bgr": 3, "xyz": 3, "rgba": 4, "bgra": 4}
_AUDIO_SAMPLE_BYTES = {"l8": 1, "l16": 2, "l20": 2.5, "l24": 3, "am824": 4}


@dataclass(frozen=True, kw_only=True)
class SdpStream:
    """One stream, in the words of a group's settings. What the file does not say is empty."""

    address: str
    source_address: str = ""
    backup_address: str = ""
    backup_source_address: str = ""
    bandwidth_mbps: float | None = None
    notes: tuple[str, ...] = ()


@dataclass
class _Section:
    """The session's lines, or those of one `m=`. Each is filed under `c`, `b:as`, `a:mid`, ..."""

    number: int
    lines: dict[str, list[tuple[int, str]]] = field(default_factory=dict)

    def values(self, key: str) -> list[str]:
        return [value for _, value in self.lines.get(key, ())]

    @property
    def name(self) -> str:
        return next(iter(self.values("a:mid")), str(self.number))


def read_sdp(data: bytes, media: str | None = None) -> SdpStream:
    """The file's one stream, or the one that `media` names by its `a=mid` or its number."""
    require_at_most(len(data), MAX_BYTES, "bytes")
    text, notes = to_text(data)
    session, *sections = _sections(text)
    if not text.rstrip(" \t").endswith("\n"):
        notes.append(OPEN_ENDED)
    chosen = _chosen(session, sections, media)
    legs = [leg for section in chosen for leg in _legs(session, section, notes)]
    if len(legs) > 2:
        raise FormatError(f"the stream is sent {len(legs)} times, and a group has at most two")
    rates = [_bandwidth_mbps(session, section, notes) for section in chosen]
    bandwidth = max((rate for rate in rates if rate is not None), default=None)
    if bandwidth is None:
        notes.append("the file gives no bandwidth, and none follows from its format")
    (address, source), (backup_address, backup_source) = legs[0], legs[-1]
    if len(legs) == 2 and legs[0] == legs[1]:
        notes.append("the duplicate has the same addresses, so it shares the one tree")
        bandwidth = bandwidth and 2 * bandwidth
    if bool(source) != bool(backup_source):
        raise FormatError("only one of the two duplicate streams names its sender")
    return SdpStream(
        address=address,
        source_address=source,
        backup_address="" if backup_address == address else backup_address,
        backup_source_address="" if backup_source == source else backup_source,
        bandwidth_mbps=bandwidth,
        notes=tuple(dict.fromkeys(notes)),
    )


def _sections(text: str) -> list[_Section]:
    sections = [_Section(0)]
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not line or line.startswith("#"):
            continue
        if not (match := re.fullmatch(r"([A-Za-z])\s*=\s*(.*)", line)):
            raise FormatError(f"line {number}: expected a line of SDP, but found {excerpt(line)}")
        key, value = match[1].lower(), match[2]
        if key == "v" and (len(sections) > 1 or "v" in sections[0].lines):
            raise FormatError(f"line {number} starts a second description; give one in a file")
        if key == "m":
            sections.append(_Section(len(sections)))
        elif key in "ab":
            name, _, value = value.partition(":")
            key = f"{key}:{name.strip().lower()}"
        sections[-1].lines.setdefault(key, []).append((number, value.strip()))
    if len(sections) == 1:
        raise FormatError("the file has no m= line, and so describes no stream")
    return sections


def _chosen(session: _Section, sections: list[_Section], media: str | None) -> list[_Section]:
    """One section, or two that duplicate each other."""
    streams = {section.number: [section] for section in sections}
    for number, value in session.lines.get("a:group", ()):
        kind, *names = value.split() or [""]
        if kind.upper() == "DUP":
            duplicates = [one for one in sections if set(one.values("a:mid")) & set(names)]
            if len(duplicates) != len(names) or not names:
                raise FormatError(
                    f"line {number}: the duplicates are {name_some(names)}, but not each is the "
                    "a=mid of one m= line; the file may be cut short"
                )
            for section in duplicates:
                streams.pop(section.number, None)
            streams[duplicates[0].number] = duplicates
    in_use = ([one for one in legs if not _is_off(one)] for _, legs in sorted(streams.items()))
    choices = [legs for legs in in_use if legs]
    names = [f"{legs[0].name} ({legs[0].values('m')[0].split()[0]})" for legs in choices]
    if not choices:
        raise FormatError("every m= line has the port 0, which turns its stream off")
    if media is not None:
        choices = [legs for legs in choices if any(media == one.name for one in legs)]
    if len(choices) != 1:
        message = f"the file describes the streams {name_some(names, 10)}; pick one by --sdp-media"
        raise InvalidInputError(message, "sdp_media")
    return choices[0]


def _is_off(section: _Section) -> bool:
    number, value = section.lines["m"][0]
    if len(words := value.split()) < 4:
        raise FormatError(f"line {number}: m= needs a kind, a port, a protocol and a format")
    return words[1] == "0"


def _legs(session: _Section, section: _Section, notes: list[str]) -> list[tuple[str, str]]:
    """The address and the sender of each copy that one section describes."""
    address = _address(session, section)
    filters = section.lines.get("a:source-filter") or session.lines.get("a:source-filter", [])
    sources = list(dict.fromkeys(_sources(filters, address)))
    groups = [value.upper().split() for value in section.values("a:ssrc-group")]
    copies = max((len(words) - 1 for words in groups if words[:1] == ["DUP"]), default=1)
    if len(sources) > 1 and len(sources) != copies:
        notes.append(
            f"{address} has {len(sources)} senders, so the group takes any sender's packets"
        )
        sources = []
    if len(sources) > 1:
        return [(str(address), source) for source in sources]
    return [(str(address), "".join(sources))] * max(copies, 1)


def _address(session: _Section, section: _Section) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
    if not (lines := section.lines.get("c") or session.lines.get("c")):
        raise FormatError(f"line {section.lines['m'][0][0]}: this stream has no c= line")
    number, value = lines[-1]
    if len(words := value.split()) != 3:
        raise FormatError(f"line {number}: expected c=IN IP4 ADDRESS, but found {excerpt(value)}")
    text, *rest = words[2].split("/")
    address = _ip(text, number)
    count = rest[1:] if address.version == 4 else rest  # Only IPv4 has a time to live before it.
    if len(lines) > 1 or count not in ([], ["1"]):
        raise FormatError(f"line {number}: the stream has layers on several addresses")
    if not address.is_multicast:
        raise FormatError(f"line {number}: {address} is not a multicast address")
    return address


def _sources(
    filters: list[tuple[int, str]], address: ipaddress.IPv4Address | ipaddress.IPv6Address
) -> Iterator[str]:
    applied = False
    for number, value in filters:
        if len(words := value.split()) < 5:
            raise FormatError(f"line {number}: expected incl IN IP4 ADDRESS SENDER")
        mode, _, family, destination, *senders = words
        if family.upper() not in ("*", f"IP{address.version}"):
            continue
        if destination == "*" or _ip(destination.partition("/")[0], number) == address:
            if mode.lower() != "incl":
                raise FormatError(f"line {number}: a group can include a sender, but exclude none")
            applied = True
            yield from (str(_ip(sender, number)) for sender in senders)
    if filters and not applied and len(filters) == 1:
        raise FormatError(f"line {filters[0][0]}: the source filter is not for {address}")


def _ip(text: str, line: int) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
    try:
        return ipaddress.ip_address(text)
    except ValueError:
        raise FormatError(f"line {line}: {excerpt(text)} is not an IP address") from None


def _bandwidth_mbps(session: _Section, section: _Section, notes: list[str]) -> float | None:
    """What the file states for the stream, or else what its format takes on an Ethernet."""
    header_bytes = _HEADER_BYTES[_address(session, section).version]
    bits, how = _stated_bits(section, header_bytes)
    if bits is None:
        bits, how = _format_bits(session, section, header_bytes)
    if bits is None:
        bits, how = _stated_bits(session, header_bytes)
        how = f"the whole session's {how}"
    if bits is None:
        return None
    mbps = math.ceil(round(bits / 1e3, 6)) / 1e3
    notes.append(f"the bandwidth is {mbps:,.10g} Mbit/s: {how}")
    return mbps


def _stated_bits(section: _Section, header_bytes: int) -> tuple[float | None, str]:
    for line, value in section.lines.get("b:as", ()):
        if value != "0":
            return 1e3 * _positive(value, "b=AS", line), "b=AS"
    for line, value in section.lines.get("b:tias", ()):
        payload = _positive(value, "b=TIAS", line)
        packets = payload / 8 / _VIDEO_PAYLOAD_BYTES
        for line, value in section.lines.get("a:maxprate", ()):
            packets = _positive(value, "maxprate", line)
        return payload + 8 * packets * header_bytes, "b=TIAS, with headers"
    return None, ""


def _format_bits(session: _Section, section: _Section, headers: int) -> tuple[float | None, str]:
    payload_type = section.values("m")[0].split()[3]

    def described(key: str) -> tuple[int, str]:
        for line, value in section.lines.get(key, ()):
            if (words := value.split(None, 1))[:1] == [payload_type]:
                return line, "".join(words[1:]).lower()
        return section.lines["m"][0][0], ""

    line, mapping = described("a:rtpmap")
    encoding, *numbers = mapping.split("/")
    if encoding == "raw":
        return _video_bits(*described("a:fmtp"), section.values("a:framerate"), headers)
    if encoding not in _AUDIO_SAMPLE_BYTES or not numbers:
        return None, ""
    rate, channels = (_positive(one, "rtpmap", line) for one in [*numbers, "1"][:2])
    times = section.lines.get("a:ptime") or session.lines.get("a:ptime") or [(line, "1")]
    packet_ms = _positive(times[0][1], "ptime", times[0][0])
    bits = 8 * (rate * channels * _AUDIO_SAMPLE_BYTES[encoding] + headers * 1000 / packet_ms)
    return bits, f"{channels:g} channels of {encoding.upper()} every {packet_ms:g} ms, with headers"


def _video_bits(line: int, text: str, frame_rates: list[str], headers: int) -> tuple[float, str]:
    given = dict(re.findall(r"([\w-]{1,40})\s*=\s*([^\s;]+)", text))
    if frame_rates:
        given.setdefault("exactframerate", frame_rates[0])
    for name in ("sampling", "width", "height", "exactframerate", "depth"):
        if name not in given:
            raise FormatError(f"line {line}: uncompressed video needs a {name} in its a=fmtp")
    if (samples := _SAMPLES_PER_PIXEL.get(given["sampling"].rpartition("-")[2])) is None:
        raise FormatError(f"line {line}: the sampling {excerpt(given['sampling'])} is not known")
    width, height, frames, depth = (
        _positive(given[name].removesuffix("f"), name, line)  # A depth of 16f is floating point.
        for name in ("width", "height", "exactframerate", "depth")
    )
    bits = width * height * frames * samples * depth
    bits *= 1 + (headers + _VIDEO_HEADER_BYTES) / _VIDEO_PAYLOAD_BYTES
    return bits, f"{width:g}x{height:g} at {frames:.4g} frames a second, with headers"


def _positive(text: str, name: str, line: int) -> float:
    if re.fullmatch(r"[0-9]{0,15}\.?[0-9]{1,15}(/0*[1-9][0-9]{0,9})?", text.strip()):
        top, _, bottom = text.strip().partition("/")
        if value := Fraction(top) / int(bottom or 1):
            return float(value)
    raise FormatError(f"line {line}: {name} is {excerpt(text)}, which is no positive number")
