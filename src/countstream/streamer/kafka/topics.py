"""Creates the topics that are missing, and checks the policies and replicas of those that exist."""

import logging
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from aiokafka.admin.config_resource import ConfigResourceType
from aiokafka.errors import (
    BrokerResponseError,
    InvalidConfigurationError,
    InvalidReplicationFactorError,
    NoError,
    PolicyViolationError,
    TopicAlreadyExistsError,
    UnsupportedVersionError,
    for_code,
)
from aiokafka.protocol.admin import (
    CreateTopicsRequest,
    CreateTopicsRequest_v2,
    CreateTopicsRequest_v3,
    DescribeConfigsRequest,
)
from aiokafka.protocol.commit import OffsetFetchRequest
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.group import HeartbeatRequest, JoinGroupRequest, SyncGroupRequest
from aiokafka.protocol.offset import OffsetRequest
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.protocol.transaction import (
    AddOffsetsToTxnRequest,
    AddPartitionsToTxnRequest,
    EndTxnRequest,
    InitProducerIdRequest,
    TxnOffsetCommitRequest,
)

from countstream.streamer.contract.errors import FatalError
from countstream.streamer.kafka.connections import Connections
from countstream.streamer.kafka.errors import RetryError, check
from countstream.streamer.kafka.metadata_monitor import ClusterView
from countstream.streamer.settings.kafka import KafkaSettings

CLUSTER_DEFAULT = -1  # in a request to create a topic
TO_SURVIVE_A_BROKER = 2  # the fewest replicas that survive the loss of one broker

CREATE_MS = 30_000
_DAY_MS = 86_400_000

_POLICY = "cleanup.policy"
_COMPACTED = {_POLICY: "compact"}
_REVISIONS = _COMPACTED | {"min.compaction.lag.ms": str(7 * _DAY_MS)}  # a reader a week behind still sees them all
# Kafka compacts only closed segments, so these are kept small.
_SOON_COMPACTED = _COMPACTED | {"segment.bytes": str(64 * 2**20), "segment.ms": str(_DAY_MS)}
_NEEDED_REQUESTS = {
    "reading and writing": (FetchRequest, OffsetRequest, ProduceRequest),
    "consumer groups": (JoinGroupRequest, SyncGroupRequest, HeartbeatRequest, OffsetFetchRequest),
    "transactions": (
        InitProducerIdRequest,
        AddPartitionsToTxnRequest,
        AddOffsetsToTxnRequest,
        TxnOffsetCommitRequest,
        EndTxnRequest,
    ),
}


log = logging.getLogger(__name__)


class Shortfall(NamedTuple):
    """A topic has fewer replicas than it should."""

    replicas: int  # of the partition that has the fewest
    wanted: int


class Replicas(NamedTuple):
    """The replication factor that topics should have.

    It comes from settings and not from the number of live brokers, which is too low while a cluster is starting.
    """

    chosen: int | None  # by our setting `replicas`
    default: int | None  # a broker's default.replication.factor, if we may read it

    @property
    def of_new_topics(self) -> int:
        """The factor to ask for. A broker's default of 1 may mean that it is set on the controllers, so they decide."""
        return self.chosen or (self.default if self.default and self.default > 1 else CLUSTER_DEFAULT)

    def shortfalls(self, view: ClusterView, topics: Iterable[str]) -> dict[str, Shortfall]:
        wanted = self.chosen or max(self.default or 1, min(TO_SURVIVE_A_BROKER, len(view.brokers)))
        found = {topic: view.topics[topic].values() for topic in topics if topic in view.topics}
        fewest = {topic: min(info.replicas for info in infos) for topic, infos in found.items()}
        return {topic: Shortfall(replicas, wanted) for topic, replicas in fewest.items() if replicas < wanted}


class TooFewBrokersError(RetryError):
    """The cluster cannot keep as many replicas as are wanted, or not yet."""


class TopicSpec(NamedTuple):
    partitions: int
    config: Mapping[str, str] = {}

    def without_tuning(self) -> "TopicSpec":
        """Leave out all configuration but the cleanup policy, since some managed services allow no more."""
        return TopicSpec(self.partitions, {name: value for name, value in self.config.items() if name == _POLICY})


class _Refusal(NamedTuple):
    error: type[BrokerResponseError]
    reason: str | None  # the broker's own words

    def __str__(self) -> str:
        return f"{self.error.__name__}: {self.reason}" if self.reason else str(self.error.__name__)


class _CreateTopicsV4(CreateTopicsRequest_v3):  # type: ignore[misc]
    """Version 4 has the fields of version 3, but lets -1 replicas stand for the cluster's default (KIP-464)."""

    API_VERSION = 4


class _CreateTopics(CreateTopicsRequest):  # type: ignore[misc]
    """The request with version 4 added. A connection chooses the newest version that its broker takes."""


# aiokafka derives this for each class as it is defined, so it can only be set afterwards.
_CreateTopics._CLASSES = (CreateTopicsRequest_v2, CreateTopicsRequest_v3, _CreateTopicsV4)


async def prepare_topics(admin: Connections, settings: KafkaSettings, *, fits: bool) -> dict[str, int]:
    """Create and check every topic that the daemon uses, and return the number of partitions of each."""
    await _check_requests(admin, settings)
    inputs = await prepare_input(admin, settings)
    wanted = {
        settings.changelog_topic: TopicSpec(inputs, _SOON_COMPACTED),
        settings.estimates_topic: TopicSpec(inputs, _REVISIONS),
        settings.alarms_topic: TopicSpec(1, _REVISIONS),
        settings.rejected_topic: TopicSpec(1),
        settings.stations_topic: TopicSpec(1, _COMPACTED),
    }
    if fits:
        wanted[settings.fits_topic] = TopicSpec(1, _COMPACTED)
    if settings.forecast_hours:
        wanted[settings.forecasts_topic] = TopicSpec(inputs, _SOON_COMPACTED)
    sizes = await _ensure(admin, settings, wanted) | {settings.counts_topic: inputs}
    await _check_policies(admin, settings)
    if sizes[settings.changelog_topic] != inputs:
        raise FatalError(
            f"{settings.counts_topic} has {inputs} partitions, but the state in {settings.changelog_topic} is divided "
            f"into {sizes[settings.changelog_topic]}, so keys may now lead stations away from their history. If every "
            "station stays in its partition, give both topics the same number; otherwise bootstrap a new changelog"
        )
    return sizes


async def prepare_input(admin: Connections, settings: KafkaSettings) -> int:
    """Create the counts topic if it is missing, and return its number of partitions."""
    return (await _ensure(admin, settings, {settings.counts_topic: TopicSpec(settings.partitions)}))[
        settings.counts_topic
    ]


async def wanted_replicas(admin: Connections, settings: KafkaSettings) -> Replicas:
    if settings.replicas:
        return Replicas(settings.replicas, None)
    default = await _read_config(admin, ConfigResourceType.BROKER, None, "default.replication.factor")
    return Replicas(None, int(default) if default else None)


async def _check_requests(admin: Connections, settings: KafkaSettings) -> None:
    for feature, kinds in _NEEDED_REQUESTS.items():
        if lacking := [kind.__name__ for kind in kinds if not await admin.supports(kind)]:
            raise FatalError(
                f"the service at {settings.kafka} lacks what countstream needs for {feature} "
                f"({', '.join(lacking)}): use a service, or a tier of it, that has them"
            )


async def _check_policies(admin: Connections, settings: KafkaSettings) -> None:
    """Check the cleanup policy of the topics that the daemon reads. The others are their consumers' concern."""
    changelog, stations, counts = [
        await _read_config(admin, ConfigResourceType.TOPIC, topic, _POLICY)
        for topic in (settings.changelog_topic, settings.stations_topic, settings.counts_topic)
    ]
    if changelog is None:
        log.warning(
            "the changelog's cleanup.policy cannot be read, and Kafka will delete state unless it is compact: "
            "check it yourself, or grant DescribeConfigs on the topic if the service has that request",
            extra={"topic": settings.changelog_topic},
        )
    elif changelog != "compact":
        raise FatalError(
            f"{settings.changelog_topic} has cleanup.policy={changelog}, under which Kafka would delete state: "
            "set it to compact"
        )
    if stations not in (None, "compact"):
        log.warning(
            "Kafka will delete the list of stations, by which marks are routed: set its cleanup.policy to compact",
            extra={"topic": settings.stations_topic, "policy": stations},
        )
    if counts not in (None, "delete"):
        log.warning(
            "Kafka may compact away counts that have not been read: set the topic's cleanup.policy to delete",
            extra={"topic": settings.counts_topic, "policy": counts},
        )


async def _ensure(admin: Connections, settings: KafkaSettings, wanted: Mapping[str, TopicSpec]) -> dict[str, int]:
    monitor = admin.monitor
    monitor.watch(wanted)
    if not await monitor.refresh():
        raise RetryError(monitor.trouble)
    if missing := {name: spec for name, spec in wanted.items() if name not in monitor.view.topics}:
        await _create(admin, missing, (await wanted_replicas(admin, settings)).of_new_topics)
    async with admin.deadline():
        while not wanted.keys() <= monitor.view.topics.keys():  # brokers learn of a new topic a moment after it is made
            await monitor.refresh()
    return {name: len(monitor.view.topics[name]) for name in wanted}


async def _create(admin: Connections, missing: Mapping[str, TopicSpec], replicas: int) -> None:
    refused = await _request_creation(admin, missing, replicas)
    untuned = {
        name: missing[name].without_tuning()
        for name, refusal in refused.items()
        if refusal.error in (InvalidConfigurationError, PolicyViolationError)
        and missing[name].without_tuning() != missing[name]
    }
    if untuned:
        again = await _request_creation(admin, untuned, replicas)
        for name in untuned.keys() - again.keys():
            details = {"topic": name, "reason": str(refused.pop(name))}
            log.warning("the cluster refused a topic's tuning, so it has only its cleanup.policy", extra=details)
        refused |= again
    if not refused:
        return
    if all(refusal.error is InvalidReplicationFactorError for refusal in refused.values()):
        raise TooFewBrokersError(
            f"{', '.join(refused)} cannot be created yet ({next(iter(refused.values()))}): "
            "start the other brokers, or set replicas"
        )
    needs = (
        f"{name} (partitions={missing[name].partitions}, "
        f"cleanup.policy={missing[name].config.get(_POLICY, 'delete')}): {refusal}"
        for name, refusal in refused.items()
    )
    kind = RetryError if all(refusal.error.retriable for refusal in refused.values()) else FatalError
    raise kind(f"topics are missing and could not be created; create them, or grant access: {'; '.join(needs)}")


async def _request_creation(admin: Connections, topics: Mapping[str, TopicSpec], replicas: int) -> dict[str, _Refusal]:
    if not await admin.supports(_CreateTopics):
        return dict.fromkeys(topics, _Refusal(UnsupportedVersionError, "the service cannot be asked to create topics"))
    new = [(name, size, replicas, (), list(config.items())) for name, (size, config) in topics.items()]
    request = _CreateTopics(new, CREATE_MS, validate_only=False)
    async with admin.deadline():
        response = await admin.retry(lambda: admin.ask_controller(request))
    answers = {name: _Refusal(for_code(code), reason) for name, code, reason in response.topic_errors}
    return {name: answer for name, answer in answers.items() if answer.error not in (NoError, TopicAlreadyExistsError)}


async def _read_config(admin: Connections, kind: ConfigResourceType, name: str | None, key: str) -> str | None:
    """Read a setting of a topic or, with no `name`, of whichever broker is asked.

    The result is None if the user may not read it, or the service lacks the request.
    """
    if not await admin.supports(DescribeConfigsRequest):
        return None

    async def attempt() -> str | None:
        node = admin.get_random_node()
        response = await admin.send(node, DescribeConfigsRequest([(kind, name or str(node), [key])], False))
        for error_code, reason, *_ in response.resources:
            if for_code(error_code).retriable:  # such as a topic so new that this broker does not know it yet
                check(error_code, reason)
        values = (value for *_, entries in response.resources for found, value, *_ in entries if found == key)
        return next(values, None)

    async with admin.deadline():
        return await admin.retry(attempt)
