"""Polls the status of the cluster and the group, apart from the partitions' work.

That covers outages, missing replicas, the lag, the addresses of the other processes, and the directory of stations.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable

from countstream.streamer.contract.counts import HOUR
from countstream.streamer.daemon.kafka_partition import Assignment
from countstream.streamer.daemon.metrics import Metrics
from countstream.streamer.daemon.tasks import until_first
from countstream.streamer.kafka.cluster import Cluster
from countstream.streamer.kafka.directory import Directory
from countstream.streamer.kafka.errors import TRANSIENT, RetryError, describe
from countstream.streamer.kafka.group import MemberInfo, peers
from countstream.streamer.kafka.topics import Shortfall
from countstream.streamer.settings.web import Address

POLL_SECONDS = 1.0
UNREADY_SECONDS = 3  # the process is not ready once no broker has answered for this long
RECONNECT_SECONDS = 30  # and connects anew after this long
PEERS_SECONDS = 15  # how long the list of the group's members stays valid

log = logging.getLogger(__name__)


class ClusterStatus:
    """The latest status. Each query has its own task, so that a partition with no leader holds up nothing else."""

    def __init__(
        self, cluster: Cluster, assignment: Assignment, member: MemberInfo, metrics: Metrics, active_days: int
    ) -> None:
        self.directory = Directory(cluster)
        self.outage: str | None = None
        # The end offsets of the counts topic are polled here, so that the lag is right even if a partition is stuck.
        self.ends: dict[int, int] = {}
        self._cluster = cluster
        self._assignment = assignment
        self._member = member
        self._metrics = metrics
        self._active_seconds = active_days * 24 * HOUR
        self._peers: dict[int, Address] = {}
        self._peers_known = 0.0
        self._split: set[str] = set()
        self._shortfalls: dict[str, Shortfall] = {}

    def peers(self) -> dict[int, Address]:
        return self._peers if time.monotonic() - self._peers_known < PEERS_SECONDS else {}

    async def run(self) -> None:
        """Poll until the connection has to be made anew, and then raise RetryError."""
        queries = (self._find_ends, self._find_peers, self._list_stations, self.directory.follow)
        await until_first(self._watch_cluster(), *map(_repeat, queries))

    async def _watch_cluster(self) -> None:
        monitor = self._cluster.clients.monitor
        while True:
            self._note_replicas()
            await asyncio.sleep(POLL_SECONDS)
            silence = time.monotonic() - monitor.answered_at
            if silence > RECONNECT_SECONDS:
                raise RetryError(monitor.trouble or "no answer in time")
            if changed := self._cluster.changed_topics():
                raise RetryError(f"topics were deleted or given more partitions: {', '.join(changed)}")
            self.outage = monitor.trouble if silence > UNREADY_SECONDS else None
            self._discount_waits()

    def _discount_waits(self) -> None:
        """Keep a partition that waits for the cluster from counting as stuck, since a restart would not help it."""
        now = time.monotonic()
        for partition in self._assignment.partitions.values():
            if partition.progress is None:
                continue
            if self.outage or self._cluster.obstacle(partition.number):
                partition.progress = now
            elif self._cluster.clients.is_throttled():
                partition.progress = min(partition.progress + POLL_SECONDS, now)

    def _note_replicas(self) -> None:
        shortfalls = self._cluster.shortfalls()
        for topic, shortfall in shortfalls.items() - self._shortfalls.items():
            log.warning(
                "a topic has too few replicas, so one broker can stop or lose it: add some with "
                "kafka-reassign-partitions.sh, or accept it by setting replicas",
                extra={"topic": topic, **shortfall._asdict()},
            )
        self._shortfalls = shortfalls
        for topic in self._cluster.sizes:
            replicas, wanted = shortfalls.get(topic, (0, 0))
            self._metrics.missing_replicas.labels(topic).set(wanted - replicas)

    async def _find_ends(self) -> None:
        for number in list(self._assignment.partitions):
            if not self._cluster.missing_leader(number):
                self.ends[number] = await self._cluster.end(self._cluster.settings.counts_topic, number)

    async def _find_peers(self) -> None:
        self._peers, self._peers_known = await peers(self._cluster, self._member), time.monotonic()

    async def _list_stations(self) -> None:
        split: set[str] = set()
        for partition in [partition for partition in self._assignment.partitions.values() if partition.live]:
            # A station whose counts came here by mistake stops conflicting once we stop imputing it.
            gauges = partition.gauges
            active = gauges.active_within(self._active_seconds)
            split |= self.directory.elsewhere_too(partition.number, active)
            await self.directory.announce(partition.number, {name: name in active for name in gauges.stations})
        if newly_split := split - self._split:
            station = min(newly_split)
            log.error(
                "stations are in several partitions, whose estimates conflict: give each station's counts one key",
                extra={
                    "stations": len(newly_split),
                    "example": station,
                    "partitions": sorted(self.directory.homes(station)),
                },
            )
        self._split = split
        self._metrics.split_stations.set(len(split))


async def _repeat(query: Callable[[], Awaitable[None]]) -> None:
    complaint = None
    while True:
        try:
            await query()
            complaint = None
        except TRANSIENT as error:
            if describe(error) != complaint:
                complaint = describe(error)
                log.info("Kafka could not answer, and will be asked again", extra={"reason": complaint})
        await asyncio.sleep(POLL_SECONDS)
