"""GroupService: live groups, their revisions and their rules."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from itertools import chain, islice, pairwise

import grpc
from google.protobuf.empty_pb2 import Empty

from treecast.app import resource_names
from treecast.app.application import Application
from treecast.app.groups import fields as group_fields
from treecast.app.groups.batches import GroupBatch
from treecast.app.groups.rendering import write_encoder
from treecast.app.groups.rows import message_of
from treecast.app.groups.writer import GroupWriter
from treecast.app.idempotency import AddReceipt, write_once
from treecast.app.jobs import Jobs
from treecast.app.locks import Cancelled
from treecast.errors import InvalidInputError
from treecast.live.access import Access
from treecast.server.paging import MAX_PAGE_SIZE, Page, RevisionPage
from treecast.server.watching import Watchers
from treecast.v1 import group_service_pb2 as pb
from treecast.v1 import group_service_pb2_grpc
from treecast.v1.group_pb2 import Endpoint, Group, GroupRevision
from treecast.wire import parts
from treecast.wire.rules import writes_between
from treecast_storage import group_revisions, groups
from treecast_storage.errors import NotFoundError


class GroupService(group_service_pb2_grpc.GroupServiceServicer):
    def __init__(self, app: Application, jobs: Jobs, watchers: Watchers) -> None:
        self._app, self._database, self._limits = app, app.database, app.limits
        self._writer = GroupWriter(app.database, app.planner, app.group_runs)
        self._jobs = jobs
        self._watchers = watchers

    def CreateGroup(self, request: pb.CreateGroupRequest, context: grpc.ServicerContext) -> Group:
        group_id = resource_names.chosen_id(request.group_id, "group_id")
        topology_id = resource_names.parse(request.group.topology, "topologies", "group.topology")

        def create(add_receipt: AddReceipt) -> groups.GroupRow:
            with self._app.catalog.holding(topology_id):
                return self._writer.create(
                    group_id, topology_id, request.group, add_receipt, _gone(context)
                )

        with self._admitted(request.group.receivers):
            return message_of(write_once(self._database, request, create, self._row))

    def GetGroup(self, request: pb.GetGroupRequest, context: grpc.ServicerContext) -> Group:
        if not request.wait:
            return message_of(self._row(request.name))
        with self._admitted(()):
            return message_of(
                self._jobs.settle(resource_names.parse(request.name, "groups"), _gone(context))
            )

    def ListGroups(
        self, request: pb.ListGroupsRequest, context: grpc.ServicerContext
    ) -> pb.ListGroupsResponse:
        topology_id = resource_names.parse_filter(request.topology)
        page = Page(request, f"groups {topology_id}")
        with self._database.read() as connection:
            rows = groups.page(connection, page.last_key, page.limit, topology_id)
        found, token = page.fill((row.id, message_of(row)) for row in rows)
        return pb.ListGroupsResponse(groups=found, next_page_token=token)

    def UpdateGroup(self, request: pb.UpdateGroupRequest, context: grpc.ServicerContext) -> Group:
        group_id = resource_names.parse(request.group.name, "groups", "group.name")
        paths = list(request.update_mask.paths)

        def change(group: Group, access: Access) -> None:
            group_fields.update(group, request.group, paths, access)

        def update(add_receipt: AddReceipt) -> groups.GroupRow:
            # Only a check for memory: the group's own run may be waiting for some, and goes first.
            with self._app.catalog.holding(self._row(request.group.name).topology_id):
                etag = request.group.etag
            return self._writer.update(group_id, change, etag, add_receipt, _gone(context))

        with self._admitted(request.group.receivers):
            return message_of(write_once(self._database, request, update, self._row))

    def DeleteGroup(self, request: pb.DeleteGroupRequest, context: grpc.ServicerContext) -> Empty:
        group_id = resource_names.parse(request.name, "groups")

        def delete(add_receipt: AddReceipt) -> None:
            self._writer.delete(group_id, request.etag, add_receipt)

        write_once(self._database, request, delete, lambda _name: None)
        return Empty()

    def JoinGroup(self, request: pb.JoinGroupRequest, context: grpc.ServicerContext) -> Group:
        return self._change_members(request, group_fields.join, context)

    def LeaveGroup(self, request: pb.LeaveGroupRequest, context: grpc.ServicerContext) -> Group:
        return self._change_members(request, group_fields.leave, context)

    def ChangeGroups(
        self, request: pb.ChangeGroupsRequest, context: grpc.ServicerContext
    ) -> pb.ChangeGroupsResponse:
        batch = GroupBatch(request, self._database, self._app.planner, self._limits)

        def commit(add_receipt: AddReceipt) -> list[groups.GroupRow]:
            return batch.commit(add_receipt, _gone(context))

        with self._admitted(()), self._app.catalog.holding(batch.topology_id):
            if request.validate_only:
                rows = batch.rehearse()
            else:
                rows = write_once(self._database, request, commit, lambda _name: batch.stored())
        response = pb.ChangeGroupsResponse(groups=map(message_of, rows))
        if parts.fits(response):
            return response
        short = (
            Group(name=one.name, etag=one.etag, revision=one.revision) for one in response.groups
        )
        return pb.ChangeGroupsResponse(groups=short, truncated=True)

    def GetGroupRevision(
        self, request: pb.GetGroupRevisionRequest, context: grpc.ServicerContext
    ) -> GroupRevision:
        return _fitted(self._revision(*resource_names.parse_revision(request.name, "groups")))

    def ListGroupRevisions(
        self, request: pb.ListGroupRevisionsRequest, context: grpc.ServicerContext
    ) -> pb.ListGroupRevisionsResponse:
        group_id = resource_names.parse(request.name, "groups")
        page = RevisionPage(request, request.name)
        self._revision(group_id, None)
        with self._database.read() as connection:
            numbers = group_revisions.page(connection, group_id, page.before, page.limit)
        # Each is read only when the page has room for it.
        found, token = page.fill((n, _fitted(self._revision(group_id, n))) for n in numbers)
        return pb.ListGroupRevisionsResponse(revisions=found, next_page_token=token)

    def WatchGroup(
        self, request: pb.WatchGroupRequest, context: grpc.ServicerContext
    ) -> Iterator[pb.WatchGroupResponse]:
        after = request.after_revision if request.HasField("after_revision") else None
        for revision in self._watchers.watch_group(
            resource_names.parse(request.name, "groups"), after, context
        ):
            for part, following in pairwise(chain(parts.split(revision), [None])):
                yield pb.WatchGroupResponse(revision=part, continued=following is not None)

    def ListRuleUpdates(
        self, request: pb.ListRuleUpdatesRequest, context: grpc.ServicerContext
    ) -> pb.ListRuleUpdatesResponse:
        group_id, number = resource_names.parse_revision(request.name, "groups")
        if request.from_revision < 0:
            raise InvalidInputError("from_revision may not be negative", "from_revision")
        scope = (
            f"rules {request.name} {request.from_revision}{' first' * request.make_before_break}"
        )
        page = Page(request, scope, "[0-9]{1,18}:[0-9]{1,9}", MAX_PAGE_SIZE)
        done = 0
        if page.last_key:  # It pins the revision, in case "the latest" moves between pages.
            number, done = map(int, page.last_key.split(":"))
        new = self._revision(group_id, number)
        old = GroupRevision()
        if request.from_revision:
            old = self._revision(group_id, request.from_revision)
        writes, deferred = writes_between(
            old, new, make_first=request.make_before_break, is_down=self._down_in(old, new)
        )
        steps = islice(enumerate(writes + deferred, 1), done, None)
        topology_id, _ = resource_names.parse_revision(new.topology, "topologies")
        encode = write_encoder(self._app.catalog, topology_id, request.format, (old, new))
        found, token = page.fill((f"{new.revision}:{n}", encode(step)) for n, step in steps)
        return pb.ListRuleUpdatesResponse(
            updates=found, next_page_token=token, revision=new.revision
        )

    def _change_members(
        self,
        request: pb.JoinGroupRequest | pb.LeaveGroupRequest,
        change: Callable[[Group, Sequence[Endpoint], Access], None],
        context: grpc.ServicerContext,
    ) -> Group:
        group_id = resource_names.parse(request.name, "groups")

        def apply(group: Group, access: Access) -> None:
            before = len(group.receivers)
            change(group, request.receivers, access)
            if len(group.receivers) > before:  # One past a lowered limit may still shrink.
                self._limits.check_members(len(group.receivers))

        def write(add_receipt: AddReceipt) -> None:
            self._writer.change_members(group_id, apply, add_receipt, _gone(context))

        with self._admitted(request.receivers):
            write_once(self._database, request, write, lambda _name: None)
            return message_of(self._jobs.settle(group_id, _gone(context)))

    def _down_in(self, old: GroupRevision, new: GroupRevision) -> Callable[[str], bool] | None:
        """A revision knows which switches are down only of those that the one before it used."""
        if not old.revision or old.revision + 1 == new.revision:
            return None
        try:
            name = resource_names.parse_revision(new.topology, "topologies")
            return self._app.catalog.open(*name).snapshot.is_missing
        except NotFoundError:
            return None

    def _admitted(self, receivers: Sequence[Endpoint]) -> AbstractContextManager[None]:
        """For the calls that wait for a run."""
        self._limits.check_members(len(receivers))
        return self._limits.group_calls.hold()

    def _row(self, name: str) -> groups.GroupRow:
        return self._app.group_runs.get(resource_names.parse(name, "groups"))

    def _revision(self, group_id: str, number: int | None) -> GroupRevision:
        with self._database.read() as connection:
            return GroupRevision.FromString(
                group_revisions.get(connection, group_id, number).payload
            )


def _gone(context: grpc.ServicerContext) -> Cancelled:
    return lambda: not context.is_active()


def _fitted(revision: GroupRevision) -> GroupRevision:
    if not parts.fits(revision):
        del revision.links[:], revision.added_links[:], revision.removed_links[:]
        del revision.backup_links[:], revision.detours[:], revision.down_nodes[:]
        revision.truncated = True
    return revision
