"""Pages of a listing. A token holds the last key, so writes between pages shift nothing."""

import base64
import re
from collections.abc import Iterable
from typing import Protocol

from treecast.app.resource_names import ID_PATTERN
from treecast.errors import InvalidInputError
from treecast.wire.parts import MAX_BYTES, M

MAX_PAGE_SIZE = 1000


class _Request(Protocol):
    @property
    def page_size(self) -> int: ...
    @property
    def page_token(self) -> str: ...


class Page:
    """The page that a request asks for. A token is good only for the `scope` that it came from."""

    def __init__(
        self, request: _Request, scope: str, key_pattern: str = ID_PATTERN, default_size: int = 50
    ) -> None:
        if request.page_size < 0:
            raise InvalidInputError("page_size may not be negative", "page_size")
        self._size = min(request.page_size or default_size, MAX_PAGE_SIZE)
        self._scope = scope
        self.limit = self._size + 1
        """How many rows to fetch. The extra one tells whether there is another page."""
        self.last_key = self._decode(request.page_token, key_pattern) if request.page_token else ""

    def fill(self, rows: Iterable[tuple[object, M]]) -> tuple[list[M], str]:
        """Take keys and messages until the page is full. Return the messages and the next token."""
        messages: list[M] = []
        room = MAX_BYTES
        last_key = None
        for key, message in rows:
            room -= message.ByteSize()
            if messages and (len(messages) == self._size or room < 0):
                token = base64.urlsafe_b64encode(f"{self._scope} {last_key}".encode())
                return messages, token.decode()
            messages.append(message)
            last_key = key
        return messages, ""

    def _decode(self, token: str, key_pattern: str) -> str:
        try:
            scope, _, key = base64.urlsafe_b64decode(token).decode().rpartition(" ")
        except ValueError:
            scope = key = ""
        if scope != self._scope or not re.fullmatch(key_pattern, key):
            raise InvalidInputError("page_token is not from this listing", "page_token")
        return key


class RevisionPage(Page):
    """A page of revisions, newest first."""

    def __init__(self, request: _Request, scope: str) -> None:
        super().__init__(request, scope, "[0-9]{1,18}")
        self.before = int(self.last_key) if self.last_key else None
