"""Counting the list items in a serialized message, without building them."""

from functools import cache

from google.protobuf.descriptor import Descriptor
from google.protobuf.message import Message

_VARINT, _DELIMITED = 0, 2
_FIXED_SIZES = {1: 8, 5: 4}


def count_items(kind: type[Message], data: bytes, most: int) -> int:
    """Count the fields of the message, and of each message in it that holds a list.

    Of a message that can only hold its own kind, as `Endpoint` does, those inner ones are counted.
    It stops once past `most`, and at malformed data, which is the parser's to report.
    """
    count = 0
    pending = [(kind.DESCRIPTOR, 0, len(data))]
    try:
        while pending:
            descriptor, at, end = pending.pop()
            holders, counts_all = _holders(descriptor), not _only_nests(descriptor)
            while at < end and count <= most:
                tag, at = _varint(data, at)
                count += counts_all or tag >> 3 in holders
                if tag & 7 == _DELIMITED:
                    size, at = _varint(data, at)
                    if holder := holders.get(tag >> 3):
                        pending.append((holder, at, at + size))
                    at += size
                elif tag & 7 == _VARINT:
                    _, at = _varint(data, at)
                else:
                    at += _FIXED_SIZES.get(tag & 7, 0)
    except IndexError:
        pass
    return count


@cache
def _only_nests(descriptor: Descriptor) -> bool:
    holders = set(_holders(descriptor).values())
    return holders == {descriptor} and not any(one.is_repeated for one in descriptor.fields)


@cache
def _holders(descriptor: Descriptor) -> dict[int, Descriptor]:
    """The fields whose messages can hold any number of items."""
    return {
        field.number: inner
        for field in descriptor.fields
        if (inner := field.message_type)
        and (inner is descriptor or any(one.is_repeated for one in inner.fields) or _holders(inner))
    }


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for shift in range(0, 70, 7):
        byte = data[at]
        at += 1
        value |= (byte & 0x7F) << shift
        if byte < 0x80:
            break
    return value, at
