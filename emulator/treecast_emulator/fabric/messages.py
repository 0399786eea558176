"""What a message is: a kind, and up to five words."""

from typing import Any, Protocol, TypeAlias

import numpy as np

from treecast_emulator.fabric.records import Record, Rows, Small, Word, dtype_of

MAX_WORDS = 5
KIND_BITS = 4
# A kind's code is its index above its word count, so that a send finds the count with no look-up.
WORD_COUNT_BITS = 3
WORD_COUNT_MASK = (1 << WORD_COUNT_BITS) - 1
WORD_FIELDS = ("a", "b", "c", "d", "e")
_HEADER = {"port": (np.int32, 0), "kind": (np.int32, 4)}
LARGEST_PACKED_BYTES = 8 + 8 * MAX_WORDS


class Envelope(Record):
    """A message as the event loop and the trace hold it."""

    a: Word
    b: Word
    c: Word
    d: Word
    e: Word
    port: Small
    """The sender's port until the message is posted, then the receiver's."""
    kind: Small
    receiver: Small
    earlier: Small
    """In a free envelope, the one that was freed before it; negative if there is none."""


class Message(Protocol):
    """A message as a node reads it: the port it came by, its kind, and its words by name."""

    port: int
    kind: int

    def __getattr__(self, word: str) -> int: ...


Inbox: TypeAlias = Rows[Message]


class Messages:
    """The kinds of message that a program sends: `Messages(update="distance hops", echo="")`.

    Kinds may share a word's name if it has the same position in each.
    """

    def __init__(self, **kinds: str) -> None:
        names = list(kinds)
        layouts = [words.split() for words in kinds.values()]
        if len(kinds) > 1 << KIND_BITS:
            raise ValueError(f"a program has at most {1 << KIND_BITS} kinds of message")
        positions: dict[str, int] = {}
        for name, words in zip(names, layouts, strict=True):
            if len(words) > MAX_WORDS:
                raise ValueError(f"{name} has {len(words)} words; a message holds {MAX_WORDS}")
            for position, word in enumerate(words):
                if word in _HEADER or positions.setdefault(word, position) != position:
                    raise ValueError(f"the word {word!r} of {name} is taken at another position")
        self.kinds = tuple(
            index << WORD_COUNT_BITS | len(words) for index, words in enumerate(layouts)
        )
        """The codes to send with, in the order given."""
        envelope: Any = dtype_of(Envelope)
        held_in = {name: name for name in _HEADER}
        held_in |= {word: WORD_FIELDS[position] for word, position in positions.items()}
        self.dtype = _record(
            {name: envelope.fields[field] for name, field in held_in.items()}, envelope.itemsize
        )
        """An `Envelope`, with its words under their names."""
        count = max([1, *map(len, layouts)])
        self.packed_dtype = _packed(positions, count)
        """The same in no more room than the longest kind needs, as the round loop holds it."""
        self.slot_dtype = _packed(
            {field: at if at < count else 0 for at, field in enumerate(WORD_FIELDS)}, count
        )
        """A packed message as `send` writes it. The words that it lacks fall on its first."""
        self.templates = {
            code: " ".join((name, *(f"{word}={{}}" for word in words)))
            for code, name, words in zip(self.kinds, names, layouts, strict=True)
        }
        """For the trace: by code, a text to format with the words."""


def _packed(positions: dict[str, int], word_count: int) -> Any:
    words = {name: (np.int64, 8 + 8 * position) for name, position in positions.items()}
    return _record({**_HEADER, **words}, 8 + 8 * word_count)


def _record(fields: dict[str, Any], size: int) -> Any:
    formats, offsets = zip(*fields.values(), strict=True)
    layout: Any = {"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": size}
    return np.dtype(layout, align=True)
