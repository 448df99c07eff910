"""Membership of the consumer group, which is used only to assign partitions and to find the other processes.

Each partition reads through connections of its own. So a rebalance does not disturb the partitions that stay, and
nothing is fetched or restored inside aiokafka's callbacks.
"""

import logging
import socket
from collections.abc import Awaitable, Callable, Collection, Iterable
from contextlib import suppress
from ipaddress import ip_address

import msgspec
from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition
from aiokafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment, ConsumerProtocolMemberMetadata
from aiokafka.errors import InvalidSessionTimeoutError
from aiokafka.protocol.admin import DescribeGroupsRequest

from countstream.streamer.contract.errors import InputError
from countstream.streamer.kafka.cluster import Cluster
from countstream.streamer.kafka.errors import check
from countstream.streamer.settings.kafka import is_loopback
from countstream.streamer.settings.web import Address

REBALANCE_SECONDS = 30  # for every member to hand over; it must stay below aiokafka's request timeout
POLL_MS = 1000
HEARTBEATS_PER_SESSION = 10
MAX_HEARTBEAT_MS = 1000  # a member learns of a rebalance only from a heartbeat

log = logging.getLogger(__name__)


class MemberInfo(msgspec.Struct, frozen=True):
    """What a member tells the group about itself, in the user data of its subscription."""

    listens: str | None  # HOST:PORT of its API
    machine: str  # its host name

    @classmethod
    def of(cls, listens: Address | None, local_host: str) -> "MemberInfo":
        """Describe this process, which reaches the brokers from `local_host`. This may block to resolve a name."""
        if listens is not None:
            with suppress(ValueError):  # a host name
                if (listening := ip_address(listens.host)).is_unspecified:
                    listens = Address(_own_address(listening.version, local_host), listens.port)
        return cls(listens and str(listens), socket.gethostname())

    def address_for(self, asker: "MemberInfo") -> Address | None:
        """Return the address at which `asker` can reach this member, if there is one.

        Another machine's loopback address is of no use, since it would lead to some program on the asker's own.
        """
        if self.listens is None or self == asker:
            return None
        address = Address.parse(self.listens)
        return None if is_loopback(address.host) and self.machine != asker.machine else address


def _own_address(version: int, local_host: str) -> str:
    """Find an address of this machine in one version of IP, since 0.0.0.0 and [::] each cover only their own."""
    if ip_address(local_host).version == version:
        return local_host
    family, loopback = (socket.AF_INET, "127.0.0.1") if version == 4 else (socket.AF_INET6, "::1")
    with suppress(OSError):  # the machine's name has no address of this version
        for *_, (host, *_) in socket.getaddrinfo(socket.gethostname(), None, family, socket.SOCK_STREAM):
            if not (ip_address(host).is_loopback or ip_address(host).is_link_local):
                return str(host)
    log.warning(
        "no address was found at which other machines can reach this process: "
        "set advertise, or listen on the version of IP by which it reaches the brokers",
        extra={"listens_on": f"IPv{version}", "reaches_brokers_from": local_host},
    )
    return loopback


async def stay_in_group(
    cluster: Cluster,
    member: MemberInfo,
    hand_over: Callable[[], Awaitable[None]],
    take_over: Callable[[set[int]], None],
) -> None:
    """Stay in the group until cancelled. Each rebalance calls `hand_over`, then `take_over` with our partitions."""
    settings = cluster.settings

    class Assignor(RoundRobinPartitionAssignor):  # type: ignore[misc]
        @classmethod
        def metadata(cls, topics: Iterable[str]) -> ConsumerProtocolMemberMetadata:
            return ConsumerProtocolMemberMetadata(cls.version, list(topics), msgspec.json.encode(member))

    async with cluster.clients.consumer(
        group_id=settings.group,
        session_timeout_ms=settings.session_seconds * 1000,
        heartbeat_interval_ms=min(settings.session_seconds * 1000 // HEARTBEATS_PER_SESSION, MAX_HEARTBEAT_MS),
        rebalance_timeout_ms=REBALANCE_SECONDS * 1000,
        consumer_timeout_ms=POLL_MS,
        partition_assignment_strategy=(Assignor,),
    ) as consumer:
        consumer.subscribe([settings.counts_topic], listener=_Listener(consumer, hand_over, take_over))
        try:
            while True:
                await consumer.getmany(timeout_ms=POLL_MS)  # shows that we are alive, and raises the group's errors
        except InvalidSessionTimeoutError as error:
            raise InputError(
                f"the brokers refuse session_seconds={settings.session_seconds}: it must lie between their "
                "group.min.session.timeout.ms and group.max.session.timeout.ms, by default 6 and 1800 seconds"
            ) from error


async def peers(cluster: Cluster, asker: MemberInfo) -> dict[int, Address]:
    """Return the other members' API addresses by the partitions that they own. None is owned during a rebalance."""
    group = cluster.settings.group
    response = await cluster.admin.ask_coordinator(group, DescribeGroupsRequest([group]))
    ((error_code, *_, members),) = response.groups
    check(error_code, group)
    found: dict[int, Address] = {}
    for *_, metadata, assignment in members:
        with suppress(ValueError):  # a member that is not a countstream daemon, or has no partitions yet
            member = msgspec.json.decode(
                ConsumerProtocolMemberMetadata.decode(metadata).user_data or b"", type=MemberInfo
            )
            if address := member.address_for(asker):
                assigned = ConsumerProtocolMemberAssignment.decode(assignment).partitions()
                found |= {each.partition: address for each in assigned if each.topic == cluster.settings.counts_topic}
    return found


class _Listener(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(
        self,
        consumer: AIOKafkaConsumer,
        hand_over: Callable[[], Awaitable[None]],
        take_over: Callable[[set[int]], None],
    ) -> None:
        self._consumer = consumer
        self._hand_over = hand_over
        self._take_over = take_over

    async def on_partitions_revoked(self, revoked: Collection[TopicPartition]) -> None:
        await self._hand_over()

    def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        self._consumer.pause(*assigned)
        self._take_over({each.partition for each in assigned})
