"""Proof that a request's write was done, committed together with that write."""

import time
from typing import NamedTuple

import sqlalchemy as sa

from treecast_storage.schema import receipts


class Receipt(NamedTuple):
    """The record that a request with an ID has been done."""

    request_id: str
    fingerprint: str
    """A hash of the request, which tells a retry from another request with the same ID."""
    resource: str
    """The name of what was written."""


def add(connection: sa.Connection, receipt: Receipt) -> None:
    """Store a receipt, in the transaction of the write that it proves."""
    connection.execute(sa.insert(receipts), {**receipt._asdict(), "create_time": time.time()})


def find(connection: sa.Connection, request_id: str) -> Receipt | None:
    """The receipt for a request ID, if there is one."""
    query = sa.select(*receipts.c[Receipt._fields]).filter_by(request_id=request_id)
    row = connection.execute(query).first()
    return None if row is None else Receipt(*row)
