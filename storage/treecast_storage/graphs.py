"""Serialized graphs, stored once each and kept while a topology or a run refers to them."""

import hashlib
import zlib
from collections.abc import Iterable
from dataclasses import dataclass

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from treecast_storage.errors import NotFoundError
from treecast_storage.schema import graphs, runs, topology_revisions


@dataclass(frozen=True)
class PackedGraph:
    """A graph that is ready to store. Packing is slow, so it is done before the transaction."""

    digest: str
    content: bytes


def digest_of(serialized: bytes) -> str:
    return hashlib.sha256(serialized).hexdigest()


def pack(serialized: bytes, digest: str) -> PackedGraph:
    return PackedGraph(digest, zlib.compress(serialized, level=1))


def put(connection: sa.Connection, graph: PackedGraph) -> None:
    """Store the graph unless it is there."""
    insert = sqlite.insert if connection.dialect.name == "sqlite" else postgresql.insert
    connection.execute(
        insert(graphs).on_conflict_do_nothing(), {"digest": graph.digest, "content": graph.content}
    )


def get(connection: sa.Connection, digest: str) -> bytes:
    content = connection.scalar(sa.select(graphs.c.content).where(graphs.c.digest == digest))
    if content is None:
        raise NotFoundError("the graph has been deleted")
    return zlib.decompress(content)


def release(connection: sa.Connection, digests: Iterable[str]) -> None:
    """Delete those of these graphs that nothing refers to any more."""
    for digest in sorted(set(digests)):
        # Waits for writers that are adding a reference, so that the next statement sees it.
        this = graphs.c.digest == digest
        connection.execute(sa.select(graphs.c.digest).where(this).with_for_update())
        connection.execute(
            sa.delete(graphs).where(
                this,
                ~sa.exists().where(runs.c.digest == digest),
                ~sa.exists().where(topology_revisions.c.digest == digest),
            )
        )
