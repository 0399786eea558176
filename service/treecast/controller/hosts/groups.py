"""Keeping a group on the server for each stream that has both a sender and receivers."""

import asyncio
import logging
from collections.abc import Callable, Iterable
from contextlib import suppress

import grpc

from treecast.client import Client
from treecast.client.connection import ServiceError
from treecast.controller.addresses import MulticastChannel, Place
from treecast.controller.hosts.group_writes import (
    GroupWrite,
    Members,
    members_of,
    own_groups,
    write_together,
)
from treecast.controller.metrics import ControllerMetrics
from treecast.controller.policy import Policy
from treecast.errors import TreecastError
from treecast.v1 import group_pb2 as pb

logger = logging.getLogger(__name__)

WRITERS = 4
_GROUPS_PER_CALL = 250
_RETRY_SECONDS = 2.0


class Groups:
    """The controller's groups as the server has them, and the tasks that write what changes."""

    def __init__(
        self,
        client: Client,
        topology: str,
        policy: Policy,
        metrics: ControllerMetrics,
        wanted: Callable[[MulticastChannel], Members | None],
    ) -> None:
        self._client, self._topology, self._policy = client, topology, policy
        self._metrics, self._wanted = metrics, wanted
        self.held: dict[MulticastChannel, pb.Group] = {}
        self.refused: dict[MulticastChannel, int] = {}
        """How many receivers of each channel the server has turned down."""
        self._queue: asyncio.Queue[MulticastChannel] = asyncio.Queue()
        self._dirty: set[MulticastChannel] = set()
        self._writing: set[MulticastChannel] = set()
        self._unsure: set[MulticastChannel] = set()  # To be read again before the next write.
        self._faults: dict[MulticastChannel, str] = {}

    def touch(self, channels: Iterable[MulticastChannel]) -> None:
        """Note that these channels' members may have changed."""
        for channel in set(channels) - self._dirty:
            self._dirty.add(channel)
            if channel not in self._writing:
                self._queue.put_nowait(channel)

    def has_member(self, place: Place) -> bool:
        """Whether any of the groups has its source or a receiver on a port."""
        everyone = map(members_of, self.held.values())
        return any(place == source or place in receivers for source, receivers in everyone)

    async def read(self) -> dict[MulticastChannel, pb.Group]:
        """List the controller's groups on the server."""
        return await asyncio.to_thread(own_groups, self._client, self._topology)

    async def audit(self) -> None:
        """Undo what others have done to the controller's groups."""
        with suppress(TreecastError):  # Keeping the topology meets the same fault, and logs it.
            etags = {channel: group.etag for channel, group in (await self.read()).items()}
            believed = {channel: group.etag for channel, group in self.held.items()}
            differing = {channel for channel, _ in etags.items() ^ believed.items()}
            self._unsure |= differing
            self.touch(differing)

    async def run(self) -> None:
        """Write what is touched, and try again what has failed, for ever."""
        async with asyncio.TaskGroup() as tasks:
            for _ in range(WRITERS):
                tasks.create_task(self._write_queued())
            while True:
                await asyncio.sleep(_RETRY_SECONDS)
                if self._queue.empty():
                    self.touch(self._faults)

    async def _write_queued(self) -> None:
        while True:
            channels = [await self._queue.get()]
            while len(channels) < _GROUPS_PER_CALL and not self._queue.empty():
                channels.append(self._queue.get_nowait())
            self._dirty.difference_update(channels)
            self._writing.update(channels)
            await self._settle(channels)
            self._writing.difference_update(channels)
            for channel in self._dirty.intersection(channels):
                self._queue.put_nowait(channel)

    async def _settle(self, channels: list[MulticastChannel]) -> None:
        writes = [self._write_for(channel) for channel in channels]
        self._unsure.difference_update(channels)
        if due := [write for write in writes if write.is_unsure or not write.is_done]:
            with self._metrics.call_seconds.labels("group").time():
                await asyncio.to_thread(write_together, self._client, self._topology, due)
        for write in writes:
            self._note(write)

    def _write_for(self, channel: MulticastChannel) -> GroupWrite:
        return GroupWrite(
            self._client,
            self._topology,
            channel,
            self._policy.treatment(channel.group),
            self._wanted(channel),
            self.held.get(channel),
            is_unsure=channel in self._unsure,
            was_refused=channel in self.refused,
        )

    def _note(self, write: GroupWrite) -> None:
        channel, error = write.channel, write.error
        self.held.pop(channel, None)
        if write.group:
            self.held[channel] = write.group
        if write.is_unsure:
            self._unsure.add(channel)
        before = self._faults.pop(channel, None)
        self.refused.pop(channel, None)
        if error is None:
            return
        self._faults[channel] = str(error)
        if isinstance(error, ServiceError) and error.code is grpc.StatusCode.UNAVAILABLE:
            return  # Logged once, and not for each group, by what keeps the topology.
        if write.wanted:
            served = members_of(write.group).receivers if write.group else frozenset()
            self.refused[channel] = len(write.wanted.receivers - served)
        if before != str(error):
            extra = {"channel": str(channel)}
            logger.warning("the server has not taken a stream's members: %s", error, extra=extra)
