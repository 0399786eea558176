"""Request IDs, which let a caller repeat a write whose reply was lost."""

import hashlib
import re
from collections.abc import Callable
from typing import Any, TypeVar

from sqlalchemy import Connection

from treecast.errors import InvalidInputError, TreecastError
from treecast_storage import receipts
from treecast_storage.database import Database
from treecast_storage.errors import StorageError

T = TypeVar("T")

AddReceipt = Callable[[Connection, str], None]
"""Called inside a write's transaction with the name of what it writes."""


def write_once(
    database: Database,
    request: Any,
    write: Callable[[AddReceipt], T],
    replay: Callable[[str], T],
    request_id: str | None = None,
) -> T:
    """Do `write`, unless this request has been done: then `replay` the name in its receipt."""
    if request_id is None:
        request_id = request.request_id
    if not request_id:
        return write(lambda _connection, _resource: None)
    if not re.fullmatch(r"[ -~]{1,128}", request_id):
        raise InvalidInputError("request_id must be up to 128 ASCII characters", "request_id")
    content = request.DESCRIPTOR.name.encode() + request.SerializeToString(deterministic=True)
    fingerprint = hashlib.sha256(content).hexdigest()

    def add_receipt(connection: Connection, resource: str) -> None:
        receipts.add(connection, receipts.Receipt(request_id, fingerprint, resource))

    def find() -> receipts.Receipt | None:
        with database.read() as connection:
            return receipts.find(connection, request_id)

    if (receipt := find()) is None:
        try:
            return write(add_receipt)
        except (StorageError, TreecastError):
            # The first attempt may have been in flight, and have won the race just now.
            if (receipt := find()) is None:
                raise
    if receipt.fingerprint != fingerprint:
        raise InvalidInputError(
            f"request_id {request_id!r} was already used for a different request", "request_id"
        )
    return replay(receipt.resource)
