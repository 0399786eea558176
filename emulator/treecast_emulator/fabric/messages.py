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


class Envelope(Record):
    """A message as the fabric holds it."""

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
    """The previous message to the same receiver in this round; negative if there is none."""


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
        fields: Any = dtype_of(Envelope).fields
        visible = {"port": fields["port"], "kind": fields["kind"]}
        for name, words in zip(names, layouts, strict=True):
            if len(words) > MAX_WORDS:
                raise ValueError(f"{name} has {len(words)} words; a message holds {MAX_WORDS}")
            for word, field in zip(words, WORD_FIELDS, strict=False):
                if visible.setdefault(word, fields[field]) != fields[field]:
                    raise ValueError(f"the word {word!r} of {name} is taken at another position")
        self.kinds = tuple(
            index << WORD_COUNT_BITS | len(words) for index, words in enumerate(layouts)
        )
        """The codes to send with, in the order given."""
        self.dtype = np.dtype(
            {
                "names": list(visible),
                "formats": [field[0] for field in visible.values()],
                "offsets": [field[1] for field in visible.values()],
                "itemsize": dtype_of(Envelope).itemsize,
            },
            align=True,
        )
        self.templates = {
            code: " ".join((name, *(f"{word}={{}}" for word in words)))
            for code, name, words in zip(self.kinds, names, layouts, strict=True)
        }
        """For the trace: by code, a text to format with the words."""
