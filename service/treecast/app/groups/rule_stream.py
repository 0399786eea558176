"""What a topology's switches should hold, and the changes since an earlier state.

Rules are not stored. They follow from the groups' revisions, which have one order in a topology.
"""

import re
from contextlib import suppress

from sqlalchemy import Connection

from treecast.app.groups.planner import Planner
from treecast.app.groups.rendering import write_encoder
from treecast.app.topologies.catalog import Catalog
from treecast.dataplane.formats import renderer_for
from treecast.errors import InvalidInputError, UnknownNodeError
from treecast.live.snapshot import Snapshot
from treecast.v1.group_pb2 import GroupRevision
from treecast.v1.switch_service_pb2 import RuleBatch
from treecast.wire.rules import writes_between
from treecast_storage import group_revisions, plans
from treecast_storage.database import Database
from treecast_storage.errors import ExpiredError, NotFoundError

_REVISIONS_PER_BATCH = 32
_NAMES_PER_BATCH = 1000
_NO_STATE = f":{10**18 - 1}"
"""The token of a state that no topology has."""


class SwitchStates:
    """Gives the batches of ReadSwitchState and WatchSwitches."""

    def __init__(self, database: Database, catalog: Catalog, planner: Planner) -> None:
        self._database = database
        self._catalog = catalog
        self._planner = planner

    def snapshot(
        self, topology_id: str, node: str = "", format: str = "", revisions_only: bool = False
    ) -> RuleBatch:
        """All that one switch should hold, or every switch."""
        encode = write_encoder(self._catalog, topology_id, format)
        with self._planner.read(topology_id) as state:
            head, plan, group_ids = state.head, state.plan, set(state.records)
            if node:
                position = self._position(topology_id, node, plan.snapshot)
                node = "" if position is None else plan.snapshot.cabling.nodes[position]
                group_ids = set() if position is None else plan.groups_at(position)
            revisions = [state.records[group_id].revision for group_id in sorted(group_ids)]
        with self._database.read() as connection:
            batch = RuleBatch(snapshot=True, resume_token=_token(connection, head, head.sequence))
        batch.revisions.extend(revision.name for revision in revisions)
        for revision in () if revisions_only else revisions:
            writes = writes_between(GroupRevision(), revision).writes
            batch.updates.extend(encode(one) for one in writes if node in ("", one.node))
        return batch

    def next_batch(
        self, topology_id: str, token: str, format: str = "", revisions_only: bool = False
    ) -> RuleBatch | None:
        """What follows the state that a token names, or `None` if that is the latest."""
        renderer_for(format)  # A wrong name is refused even if there is nothing to render.
        if not token:
            return self.snapshot(topology_id, "", format, revisions_only)
        if not (match := re.fullmatch(r"([0-9a-f]*):([0-9]{1,18})", token)):
            raise InvalidInputError("resume_token is not from this stream", "resume_token")
        history, sequence = match[1], int(match[2])
        with self._database.read() as connection:
            try:
                head = plans.head(connection, topology_id)
            except NotFoundError:  # Its last groups must still be taken off the switches.
                if token == _NO_STATE:
                    raise
                return RuleBatch(snapshot=True, resume_token=_NO_STATE)
            mark = plans.mark_at(connection, topology_id, sequence)
            known = mark is not None and head.uid + mark == history
            if known and head.sequence == sequence:
                return None
            most = _NAMES_PER_BATCH if revisions_only else _REVISIONS_PER_BATCH
            most = min(most, max(0, head.sequence - sequence))
            entries = group_revisions.after(connection, topology_id, sequence, most)
            keys = [(one.group_id, one.revision - back) for one in entries for back in (0, 1)]
            keys, payloads = [] if revisions_only else keys, {}
            with suppress(ExpiredError):
                payloads = group_revisions.payloads(connection, keys)
        no_gap = entries and entries[-1].sequence == sequence + len(entries)
        if not known or not no_gap or any(key[1] and key not in payloads for key in keys):
            return self.snapshot(topology_id, "", format, revisions_only)

        decoded = {key: GroupRevision.FromString(payload) for key, payload in payloads.items()}
        encode = write_encoder(self._catalog, topology_id, format, decoded.values())
        batch, waiting = RuleBatch(), set[str]()
        for position, group_id, number in entries:
            old, new = (decoded.get((group_id, n), GroupRevision()) for n in (number - 1, number))
            writes, deferred = writes_between(old, new, make_first=True)
            if any(write.node in waiting for write in writes):
                break  # A switch is back, and its removals have to come before these.
            batch.updates.extend(map(encode, writes))
            batch.deferred_updates.extend(map(encode, deferred))
            batch.revisions.append(f"groups/{group_id}@{number}")
            waiting.update(write.node for write in deferred)
            sequence = position
        with self._database.read() as connection:
            batch.resume_token = _token(connection, head, sequence)
        return batch

    def _position(self, topology_id: str, node: str, planned_on: Snapshot) -> int | None:
        """`None` for a switch that is newer than the plan, and so holds nothing."""
        with suppress(UnknownNodeError):
            return planned_on.position(node, "node")
        self._catalog.open(topology_id).snapshot.position(node, "node")
        return None


def _token(connection: Connection, head: plans.Head, sequence: int) -> str:
    """Names the state at a sequence number, in the history that led to `head`."""
    if not plans.descends(connection, plans.head(connection, head.id), head):
        return _NO_STATE  # The database has just gone back, so a snapshot follows.
    mark = plans.mark_at(connection, head.id, sequence)
    return f"{head.uid}{mark or ''}:{sequence}"  # An older server answers it with a snapshot.
