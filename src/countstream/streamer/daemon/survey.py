"""What a process keeps finding out about the cluster and the group, apart from its partitions' work."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable

from countstream.streamer.contract.counts import HOUR
from countstream.streamer.daemon.assignment import Assignment
from countstream.streamer.daemon.metrics import Metrics
from countstream.streamer.daemon.tasks import until_first
from countstream.streamer.kafka.cluster import Cluster
from countstream.streamer.kafka.directory import Directory
from countstream.streamer.kafka.errors import TRANSIENT, RetryError, describe
from countstream.streamer.kafka.group import MemberInfo, peers
from countstream.streamer.kafka.topics import Shortfall
from countstream.streamer.settings.web import Address

SURVEY_SECONDS = 1.0
UNREADY_SECONDS = 3  # with no answer from any broker
RECONNECT_SECONDS = 30
PEERS_SECONDS = 15  # that the group's word on its members is good for

log = logging.getLogger(__name__)


class Survey:
    """Each question has its own task, so that a partition with no leader holds up nothing else."""

    def __init__(
        self, cluster: Cluster, assignment: Assignment, member: MemberInfo, metrics: Metrics, active_days: int
    ) -> None:
        self.directory = Directory(cluster)
        self.outage: str | None = None
        self.ends: dict[int, int] = {}  # of the counts, so that the lag is true even if a partition is stuck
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
        """Until the connection has to be made anew."""
        questions = (self._find_ends, self._find_peers, self._list_stations, self.directory.follow)
        await until_first(self._watch_cluster(), *map(_repeat, questions))

    async def _watch_cluster(self) -> None:
        monitor = self._cluster.clients.monitor
        while True:
            self._note_replicas()
            await asyncio.sleep(SURVEY_SECONDS)
            silence = time.monotonic() - monitor.answered_at
            if silence > RECONNECT_SECONDS:
                raise RetryError(monitor.trouble or "no answer in time")
            if changed := self._cluster.changed_topics():
                raise RetryError(f"topics were deleted or given more partitions: {', '.join(changed)}")
            self.outage = monitor.trouble if silence > UNREADY_SECONDS else None
            self._excuse_waits()

    def _excuse_waits(self) -> None:
        """A partition that waits for the cluster is not stuck, and a restart would not help it."""
        now = time.monotonic()
        for partition in self._assignment.partitions.values():
            if partition.progress is None:
                continue
            if self.outage or self._cluster.obstacle(partition.number):
                partition.progress = now
            elif self._cluster.clients.is_throttled():
                partition.progress = min(partition.progress + SURVEY_SECONDS, now)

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
            # A station that strayed here stops conflicting with its home when we stop imputing it.
            census = partition.census
            active = census.heard_within(self._active_seconds)
            split |= self.directory.elsewhere_too(partition.number, active)
            await self.directory.announce(partition.number, {name: name in active for name in census.stations})
        if news := split - self._split:
            station = min(news)
            log.error(
                "stations are in several partitions, whose estimates conflict: give each station's counts one key",
                extra={"stations": len(news), "example": station, "partitions": sorted(self.directory.homes(station))},
            )
        self._split = split
        self._metrics.split_stations.set(len(split))


async def _repeat(question: Callable[[], Awaitable[None]]) -> None:
    complaint = None
    while True:
        try:
            await question()
            complaint = None
        except TRANSIENT as error:
            if describe(error) != complaint:
                complaint = describe(error)
                log.info("Kafka could not answer, and will be asked again", extra={"reason": complaint})
        await asyncio.sleep(SURVEY_SECONDS)
