"""A sender's SDP. The addresses follow the forms of RFC 4570 and RFC 7104."""

import random

import pytest

import treecast
from treecast.formats.sdp import read_sdp

SESSION = "v=0\no=- 1 1 IN IP4 192.0.2.9\ns=Camera 1\nt=0 0\n"
HD = "sampling=YCbCr-4:2:2; width=1920; height=1080; exactframerate=50; depth=10; TCS=SDR; "


def video(address="233.252.0.1", sender="192.0.2.1", mid="red", parameters=HD):
    return (
        f"m=video 20000 RTP/AVP 96\nc=IN IP4 {address}/64\n"
        f"a=source-filter: incl IN IP4 {address} {sender}\n"
        f"a=rtpmap:96 raw/90000\na=fmtp:96 {parameters}\na=mid:{mid}\n"
    )


AUDIO = "m=audio 5004 RTP/AVP 97\nc=IN IP4 233.252.0.5/32\na=rtpmap:97 L24/48000/8\na=ptime:0.125\n"
DUPLICATED = (
    f"{SESSION}a=group:DUP red blue\n{video()}{video('233.252.0.2', '198.51.100.1', 'blue')}"
)


def read(text, media=None):
    return read_sdp(text.replace("\n", "\r\n").encode(), media)


def addresses(stream):
    first = stream.address, stream.source_address
    return (*first, stream.backup_address, stream.backup_source_address)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (SESSION + video(), ("233.252.0.1", "192.0.2.1", "", "")),
        (SESSION + AUDIO, ("233.252.0.5", "", "", "")),
        (DUPLICATED, ("233.252.0.1", "192.0.2.1", "233.252.0.2", "198.51.100.1")),
        (
            DUPLICATED.replace("198.51.100.1", "192.0.2.1"),
            ("233.252.0.1", "192.0.2.1", "233.252.0.2", ""),
        ),
        (DUPLICATED.replace("20000", "0", 1), ("233.252.0.2", "198.51.100.1", "", "")),
        (
            SESSION + video(sender="192.0.2.1 192.0.2.2") + "a=ssrc-group:DUP 7 8\n",
            ("233.252.0.1", "192.0.2.1", "", "192.0.2.2"),
        ),
        (SESSION + video(sender="192.0.2.1 192.0.2.2"), ("233.252.0.1", "", "", "")),
        (
            f"{SESSION}c=IN IP6 FF3E::8000:1\na=source-filter:incl IN * * 2001:DB8::1\n"
            "m=video 5000 RTP/AVP 33\n",
            ("ff3e::8000:1", "2001:db8::1", "", ""),
        ),
    ],
)
def test_the_addresses_are_those_of_the_stream_and_its_duplicate(text, expected):
    assert addresses(read(text)) == expected


@pytest.mark.parametrize(
    ("text", "mbps"),
    [
        # 1920 x 1080 x 50 pixels of 20 bits, and 90 bytes around each 1,200.
        (SESSION + video(), 2073.6 * 1.075),
        (DUPLICATED, 2073.6 * 1.075),
        (SESSION + video() + "a=ssrc-group:DUP 7 8\n", 2 * 2073.6 * 1.075),
        (
            SESSION + video(parameters=HD.replace("=50", "=30000/1001; interlace")),
            1242.917 * 1.075,
        ),
        (SESSION + video(parameters=HD.replace("YCbCr-4:2:2", "RGB")), 3110.4 * 1.075),
        # 8,000 packets a second, each with 6 samples of 8 channels of 3 bytes, and 82 of headers.
        (SESSION + AUDIO, 8000 * (144 + 82) * 8 / 1e6),
        (SESSION + video() + "b=AS:116000\n", 116),
        (f"{SESSION}b=AS:9000\nm=video 5000 RTP/AVP 33\nc=IN IP4 233.252.0.1/8\n", 9),
        (f"{SESSION}{AUDIO}b=TIAS:1000000\na=maxprate:100\n", 1 + 100 * 82 * 8 / 1e6),
        (f"{SESSION}m=video 5000 RTP/AVP 33\nc=IN IP4 233.252.0.1/8\n", None),
    ],
)
def test_the_bandwidth_is_stated_or_follows_from_the_format_and_a_note_says_which(text, mbps):
    stream = read(text)
    assert stream.bandwidth_mbps == (mbps and pytest.approx(mbps, abs=0.002))
    assert any("bandwidth" in note for note in stream.notes)


def test_one_of_several_streams_is_picked_by_name_or_number():
    text = DUPLICATED + AUDIO
    with pytest.raises(
        treecast.InvalidInputError, match=r"red \(video\), 3 \(audio\).*--sdp-media"
    ):
        read(text)
    assert read(text, "3").address == "233.252.0.5"
    assert read(text, "blue") == read(text, "red") == read(DUPLICATED)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("233.252.0.1", "192.0.2.7", "line 7: 192.0.2.7 is not a multicast address"),
        ("233.252.0.1/64", "233.252.0.1/64/3", "line 7: the stream has layers"),
        ("233.252.0.1/64", "233.252.0.9/64", "line 8: the source filter is not for 233.252.0.9"),
        ("incl", "excl", "line 8: .* exclude none"),
        ("192.0.2.1", "camera.example", "line 8: 'camera.example' is not an IP address"),
        ("a=mid:blue", "", "line 5: .* cut short"),
        ("a=source-filter: incl IN IP4 233.252.0.2 198.51.100.1", "", "only one of the two"),
        ("width=1920; ", "", "line 10: .* needs a width"),
        ("=50", "=50/0", "line 10: exactframerate is '50/0'"),
        ("20000", "0", "port 0"),
        ("t=0 0", "<html>", "line 4: expected a line of SDP"),
    ],
)
def test_what_a_group_cannot_be_is_refused_with_its_line(old, new, cause):
    with pytest.raises(treecast.FormatError, match=cause):
        read(DUPLICATED.replace(old, new))


def test_a_damaged_file_yields_only_our_own_errors():
    rng, outcomes = random.Random(0), set()
    for _ in range(2000):
        text = rng.choice([DUPLICATED, SESSION + AUDIO])
        at = rng.randrange(len(text))
        text = (
            text[:at] + rng.choice(["", "0", "/", " ", "\n", ":"]) + text[at + rng.randint(1, 9) :]
        )
        try:
            outcomes.add(type(read(text)).__name__)
        except treecast.InvalidInputError:
            outcomes.add("refused")
    assert outcomes == {"SdpStream", "refused"}
