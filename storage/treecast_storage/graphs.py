"""Serialized graphs, each stored whole or as a patch to another, and kept while needed."""

import hashlib
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from treecast_storage.errors import NotFoundError
from treecast_storage.schema import graphs, runs, topology_revisions

_PATCH_OVERHEAD = 512
"""What a patch is charged beyond its size, for the time that it adds to every read."""
_MOST_PATCHES = 1000


@dataclass(frozen=True)
class PackedGraph:
    """A graph that is ready to store. Packing is slow, so it is done before the transaction."""

    digest: str
    content: bytes
    base_digest: str | None = None
    patch_room: int | None = None


class Patch(NamedTuple):
    """A serialized change to the graph that has `base_digest`."""

    base_digest: str
    content: bytes


def digest_of(serialized: bytes) -> str:
    """The key under which this content is stored."""
    return hashlib.sha256(serialized).hexdigest()


def pack(serialized: bytes, digest: str) -> PackedGraph:
    """Compress a whole graph for `put`."""
    return PackedGraph(digest, zlib.compress(serialized, level=1))


def pack_patch(connection: sa.Connection, base_digest: str, patch: bytes) -> PackedGraph | None:
    """Compress a patch for `put`.

    It is `None` if a whole copy is due: once the patches since the last have cost as much as it.
    """
    query = sa.select(graphs.c.patch_room, sa.func.length(graphs.c.content))
    room, size = connection.execute(query.filter_by(digest=base_digest)).first() or (0, 0)
    room = min(size, _MOST_PATCHES * _PATCH_OVERHEAD) if room is None else room
    content = zlib.compress(patch, level=1)
    if (room := room - len(content) - _PATCH_OVERHEAD) < 0:
        return None
    return PackedGraph(
        digest_of(b"patch" + base_digest.encode() + patch), content, base_digest, room
    )


def put(connection: sa.Connection, graph: PackedGraph) -> None:
    """Store the graph unless it is there."""
    insert = sqlite.insert if connection.dialect.name == "sqlite" else postgresql.insert
    connection.execute(insert(graphs).on_conflict_do_nothing(), vars(graph))


def get(connection: sa.Connection, digest: str) -> bytes:
    """The graph or the patch that one row holds."""
    content = connection.scalar(sa.select(graphs.c.content).where(graphs.c.digest == digest))
    if content is None:
        raise NotFoundError("the graph has been deleted")
    return zlib.decompress(content)


def patches(connection: sa.Connection, digest: str, most: int | None = None) -> list[Patch]:
    """The patches that lead to a graph, the last first, back to a whole copy or up to `most`."""
    columns, is_patch = (graphs.c.base_digest, graphs.c.content), graphs.c.base_digest.is_not(None)
    last = sa.select(*columns, sa.literal(1).label("depth")).filter_by(digest=digest)
    chain = last.where(is_patch).cte(recursive=True)
    before = sa.select(*columns, chain.c.depth + 1).where(
        graphs.c.digest == chain.c.base_digest, is_patch, chain.c.depth < (most or _MOST_PATCHES)
    )
    chain = chain.union_all(before)
    rows = connection.execute(sa.select(chain).order_by(chain.c.depth))
    return [Patch(row.base_digest, zlib.decompress(row.content)) for row in rows]


def release(connection: sa.Connection, digests: Iterable[str]) -> None:
    """Delete those of these graphs, and of their bases, that nothing refers to any more."""
    later = graphs.alias()
    pending = sorted(set(digests), reverse=True)
    while pending:
        digest = pending.pop()
        # Waits for writers that are adding a reference, so that the next statement sees it.
        this = graphs.c.digest == digest
        connection.execute(sa.select(graphs.c.digest).where(this).with_for_update())
        unused = sa.delete(graphs).where(
            this,
            ~sa.exists().where(runs.c.digest == digest),
            ~sa.exists().where(topology_revisions.c.digest == digest),
            ~sa.exists().where(later.c.base_digest == digest),
        )
        pending += filter(None, connection.scalars(unused.returning(graphs.c.base_digest)).all())
