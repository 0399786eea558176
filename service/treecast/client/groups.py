"""The client's calls on groups."""

from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import closing
from typing import Any, Unpack

import grpc

from treecast.client import group_requests
from treecast.client.connection import ServiceError, full_name, resuming
from treecast.client.group_requests import GroupArguments
from treecast.client.group_requests import Member as Member
from treecast.client.group_requests import Protection as Protection
from treecast.client.switches import SwitchCalls
from treecast.v1 import group_service_pb2 as pb
from treecast.v1.group_pb2 import Group, GroupRevision, RuleUpdate

_LARGEST_PAGE = 1000


class GroupCalls(SwitchCalls):
    """The calls of GroupService."""

    def create_group(
        self,
        topology: str,
        address: str,
        source: Member,
        receivers: Iterable[Member] = (),
        *,
        group_id: str = "",
        request_id: str = "",
        **settings: Unpack[GroupArguments],
    ) -> Group:
        """Create a group with its first tree. `GroupArguments` lists the settings.

        A member is a host, `(host, its port)`, `(switch, port)`, or a switch alone for port 1.
        A port is a number or an interface's name, and a second one is for a second stream.
        A `bandwidth_mbps` that does not fit raises `InfeasibleError`.
        """
        request = group_requests.create_request(address, source, receivers, group_id, **settings)
        request.group.topology, request.request_id = full_name("topologies", topology), request_id
        return self._call(self._groups.CreateGroup, request)

    def change_groups(
        self,
        topology: str,
        changes: Iterable[Mapping[str, Any] | pb.GroupChange],
        *,
        dry_run: bool = False,
        request_id: str = "",
    ) -> list[Group]:
        """Make up to 10,000 changes in one commit, or none. Return the groups that they leave.

        A change has one key, `create`, `update`, `join`, `leave` or `delete`, whose value holds the
        arguments of that call. `{"delete": "old"}` will do. After a `dry_run` too large for one
        message, each group has only its name.
        """
        request = pb.ChangeGroupsRequest(
            topology=full_name("topologies", topology),
            changes=[group_requests.group_change(*numbered) for numbered in enumerate(changes)],
            validate_only=dry_run,
            request_id=request_id,
        )
        response = self._call(self._groups.ChangeGroups, request)
        if dry_run or not response.truncated:
            return list(response.groups)
        whole = {group.name: group for group in self.list_groups(topology=topology)}
        return [whole.get(group.name, group) for group in response.groups]

    def get_group(self, name: str, *, wait: bool = False) -> Group:
        """A group. With `wait`, only once its tree has followed every change made so far."""
        request = pb.GetGroupRequest(name=full_name("groups", name), wait=wait)
        return self._call(self._groups.GetGroup, request)

    def list_groups(self, *, topology: str = "") -> Iterator[Group]:
        """All groups by name, or those of one topology."""
        request = pb.ListGroupsRequest(
            topology=full_name("topologies", topology), page_size=_LARGEST_PAGE
        )
        return self._list(self._groups.ListGroups, request, lambda page: page.groups)

    def update_group(
        self,
        name: str,
        *,
        address: str | None = None,
        source: Member | None = None,
        receivers: Iterable[Member] | None = None,
        etag: str = "",
        request_id: str = "",
        **settings: Unpack[GroupArguments],
    ) -> Group:
        """Change what is given, and leave the rest."""
        request = group_requests.update_request(
            name, etag, address=address, source=source, receivers=receivers, **settings
        )
        request.request_id = request_id
        return self._call(self._groups.UpdateGroup, request)

    def delete_group(self, name: str, *, etag: str = "", request_id: str = "") -> None:
        """Delete a group. Its revisions stay readable."""
        request = group_requests.delete_request(name, etag)
        request.request_id = request_id
        self._call(self._groups.DeleteGroup, request)

    def join_group(self, name: str, receivers: Iterable[Member], *, request_id: str = "") -> Group:
        """Add receivers."""
        request = group_requests.join_request(name, receivers)
        request.request_id = request_id
        return self._call(self._groups.JoinGroup, request)

    def leave_group(self, name: str, receivers: Iterable[Member], *, request_id: str = "") -> Group:
        """Remove receivers. A node alone stands for all of its own."""
        request = group_requests.leave_request(name, receivers)
        request.request_id = request_id
        return self._call(self._groups.LeaveGroup, request)

    def get_group_revision(self, name: str) -> GroupRevision:
        """`tv@3` names a revision, and `tv` the latest."""
        request = pb.GetGroupRevisionRequest(name=full_name("groups", name))
        return self._whole(self._call(self._groups.GetGroupRevision, request))

    def list_group_revisions(self, name: str) -> Iterator[GroupRevision]:
        """Newest first."""
        request = pb.ListGroupRevisionsRequest(name=full_name("groups", name))
        listed = self._list(self._groups.ListGroupRevisions, request, lambda page: page.revisions)
        return map(self._whole, listed)

    def watch_group(
        self, name: str, after_revision: int | None = None
    ) -> Generator[GroupRevision, None, None]:
        """Yield revisions in order until the group is deleted, by default from the latest.

        If the server goes away, this waits for it and resumes with no gap. If its database has
        gone back and lost the last revision yielded, this raises ABORTED.
        """
        name = full_name("groups", name)
        # Fails at once on a wrong address or name, where the stream would wait.
        latest = self._call(self._groups.GetGroupRevision, pb.GetGroupRevisionRequest(name=name))
        after = latest.revision - 1 if after_revision is None else after_revision
        made: int | None = None

        def start() -> Generator[GroupRevision, None, None]:
            if made is not None:
                self._require_revision(f"{name}@{after}", made)
            yield from self._stream(name, after, timeout=None)

        with closing(resuming(start)) as stream:
            for revision in stream:
                after, made = revision.revision, revision.create_time.ToNanoseconds()
                yield revision

    def list_rule_updates(
        self,
        name: str,
        from_revision: int = 0,
        *,
        make_before_break: bool = False,
        format: str = "",
    ) -> Iterator[RuleUpdate]:
        """The writes, in order, from a revision (0 for empty switches) to the one in `name`."""
        name = full_name("groups", name)
        request = pb.ListRuleUpdatesRequest(
            name=name,
            from_revision=from_revision,
            make_before_break=make_before_break,
            format=format,
        )
        return self._list(self._groups.ListRuleUpdates, request, lambda page: page.updates)

    def _require_revision(self, name: str, made: int) -> None:
        """A database that has gone back uses its revision numbers again."""
        try:
            stored = self._call(
                self._groups.GetGroupRevision, pb.GetGroupRevisionRequest(name=name)
            )
            if stored.create_time.ToNanoseconds() == made:
                return
        except ServiceError as error:
            if error.code is grpc.StatusCode.OUT_OF_RANGE:  # The next may still be kept.
                return
            if error.code is not grpc.StatusCode.NOT_FOUND:
                raise
        message = f"the database has gone back, and lost {name}; watch afresh"
        raise ServiceError(message, grpc.StatusCode.ABORTED)

    def _stream(
        self, name: str, after: int, timeout: float | None
    ) -> Generator[GroupRevision, None, None]:
        request = pb.WatchGroupRequest(name=name, after_revision=after)
        with closing(self._follow(self._groups.WatchGroup, request, timeout)) as responses:
            revision = GroupRevision()
            for response in responses:
                revision.MergeFrom(response.revision)
                if not response.continued:
                    yield revision
                    revision = GroupRevision()

    def _whole(self, revision: GroupRevision) -> GroupRevision:
        if not revision.truncated:
            return revision
        name = revision.name.partition("@")[0]
        with closing(self._stream(name, revision.revision - 1, self._timeout)) as stream:
            return next(stream)
