"""The daemon on Kafka. It is one member of the consumer group, and connects again whenever it loses the cluster."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from countstream.streamer.contract.counts import Acknowledgement, Mark, Reported
from countstream.streamer.contract.stations import Stations
from countstream.streamer.daemon.cluster_status import ClusterStatus
from countstream.streamer.daemon.daemon import Daemon
from countstream.streamer.daemon.kafka_partition import Assignment, KafkaPartition
from countstream.streamer.daemon.tasks import BackOff, until_first, wait_for
from countstream.streamer.kafka.clients import Clients
from countstream.streamer.kafka.cluster import Cluster, connect
from countstream.streamer.kafka.errors import TRANSIENT, describe
from countstream.streamer.kafka.group import MemberInfo, stay_in_group
from countstream.streamer.kafka.sending import Record
from countstream.streamer.kafka.topics import TooFewBrokersError
from countstream.streamer.settings import Settings
from countstream.streamer.settings.web import Address
from countstream.streamer.web.backend import AlarmFinder, Receipt, Refusal, UnavailableError, WrongModeError
from countstream.streamer.wire.incoming import decode

log = logging.getLogger(__name__)


class _Session(NamedTuple):
    cluster: Cluster
    assignment: Assignment
    status: ClusterStatus


class KafkaDaemon(Daemon):
    mode = "kafka"

    def __init__(self, settings: Settings, stations: Stations) -> None:
        super().__init__(settings, stations)
        self._clients = Clients(settings)
        self._session: _Session | None = None
        self._failure: Exception | None = None  # what ended the last session
        self._total = 0

    def peers(self) -> Mapping[int, Address]:
        return self._session.status.peers() if self._session else {}

    def homes(self, station: str) -> set[int]:
        return super().homes(station) | (self._session.status.directory.homes(station) if self._session else set())

    async def submit(self, messages: Sequence[bytes], find_alarms: AlarmFinder | None = None) -> Receipt:
        """Forward marks and acknowledgements to their partitions of the counts topic. Counts are refused."""
        decoded = await asyncio.to_thread(decode, messages, self._shared.stations, int(time.time()), self._shared.feed)
        given = {int(positions[0]): item for item, positions in decoded.steps if not isinstance(item, Reported)}
        if len(given) < len(decoded.steps):
            raise WrongModeError(f"this daemon reads its counts from the Kafka topic {self._settings.counts_topic}")
        if (session := self._connected()) is None:
            raise UnavailableError(self.readiness())
        ids = {item.alarm for item in given.values() if isinstance(item, Acknowledgement)}
        alarms = await find_alarms(ids) if ids and find_alarms else {}
        routed: defaultdict[int, list[Record]] = defaultdict(list)
        for position, item in given.items():
            if isinstance(item, Mark):
                key, homes, problem = item.station, self.homes(item.station), "the station has had no counts"
            else:
                key, homes = item.alarm, {alarms[item.alarm]} if item.alarm in alarms else set()
                problem = "no open alarm has this id"
            if not homes:
                decoded.refusals[position] = problem
            for home in homes:
                routed[home].append((key.encode(), messages[position]))
        try:
            if routed:
                await session.status.directory.forward(routed)
        except TRANSIENT as error:
            raise UnavailableError(f"Kafka did not take the messages: {describe(error)}") from error
        return Receipt({}, [Refusal(*entry) for entry in sorted(decoded.refusals.items())])

    def health(self) -> str | None:
        """Say what is stuck. An outage of Kafka fails only readiness, since restarting this process would not help."""
        if (session := self._connected()) is None:
            return None
        since = session.assignment.unsettled_since
        return super().health() if since is None else self._stuck("joining the group", since)

    async def _work(self) -> None:
        back_off = BackOff()
        while not self._stopping.is_set():
            try:
                await until_first(self._stay_connected(), self._wait_for_stop())
            except TRANSIENT as error:
                self._failure = error
                self._shared.metrics.recoveries.inc()
                seconds = back_off.next_seconds()
                log.warning(_headline(error), extra={"reason": describe(error), "retry_seconds": seconds})
                await wait_for(self._stopping, seconds)

    async def _wait_for_stop(self) -> None:
        await self._stopping.wait()
        if session := self._connected():
            await session.assignment.hand_over()

    async def _stay_connected(self) -> None:
        settings = self._settings
        async with connect(self._clients, settings, fits=settings.full_model is not None) as cluster:
            listens = Address.parse(settings.advertise) if settings.advertise else self.address
            member = await asyncio.to_thread(MemberInfo.of, listens, self._clients.monitor.local_host)
            assignment = Assignment(self._shared, cluster)
            status = ClusterStatus(cluster, assignment, member, self._shared.metrics, settings.impute_days)
            self._session, self._total = _Session(cluster, assignment, status), cluster.partitions
            log.info("connected to Kafka", extra={"partitions": cluster.partitions, "advertised": member.listens})
            try:
                await until_first(
                    stay_in_group(cluster, member, assignment.hand_over, assignment.take_over),
                    assignment.run(),
                    status.run(),
                )
            finally:
                self._session = self._failure = None

    def _connected(self) -> _Session | None:
        return None if self._session is None or self._session.status.outage else self._session

    def _assigned(self) -> Sequence[KafkaPartition]:
        partitions = self._session.assignment.partitions if self._session else {}
        return [partitions[number] for number in sorted(partitions)]

    def _total_partitions(self) -> int:
        return self._total

    def _trouble(self) -> str | None:
        if (session := self._session) is None:
            reason = describe(self._failure) if self._failure else "connecting"
            return f"{_headline(self._failure)} at {self._settings.kafka}: {reason}"
        if session.status.outage:
            return f"{_headline(None)} at {self._settings.kafka}: {session.status.outage}"
        if session.assignment.unsettled_since is not None:
            return "waiting for the group to share out the partitions"
        for owned in self._assigned():
            if obstacle := session.cluster.obstacle(owned.number):
                return f"partition {owned.number} is waiting: {obstacle}"
            if not owned.live:
                return f"partition {owned.number} is {owned.trouble}"
        return None

    def _lags(self) -> Mapping[int, int]:
        ends = self._session.status.ends if self._session else {}
        return {
            partition.number: max(ends[partition.number] - partition.committed_offset, 0)
            for partition in self._assigned()
            if partition.number in ends and partition.committed_offset is not None
        }


def _headline(failure: Exception | None) -> str:
    return "waiting for more brokers of Kafka" if isinstance(failure, TooFewBrokersError) else "no connection to Kafka"
