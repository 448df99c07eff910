"""The topics: creating those that are missing, and checking those that are there."""

import logging
from collections.abc import Mapping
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
from countstream.streamer.kafka.clients import RetryError
from countstream.streamer.kafka.link import Link, check
from countstream.streamer.kafka.replicas import Replicas
from countstream.streamer.settings.kafka import KafkaSettings

CREATE_MS = 30_000
_DAY_MS = 86_400_000

_POLICY = "cleanup.policy"
_COMPACTED = {_POLICY: "compact"}
_REVISIONS = _COMPACTED | {"min.compaction.lag.ms": str(7 * _DAY_MS)}  # a reader a week behind still sees them all
_SOON_COMPACTED = _COMPACTED | {
    "segment.bytes": str(64 * 2**20),
    "segment.ms": str(_DAY_MS),
}  # only closed ones compact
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


class TooFewBrokersError(RetryError):
    """The cluster cannot keep as many replicas as are wanted, or not yet."""


class Shape(NamedTuple):
    partitions: int
    config: Mapping[str, str] = {}

    def plain(self) -> "Shape":
        """Without the tuning, which some managed services do not allow."""
        return Shape(self.partitions, {name: value for name, value in self.config.items() if name == _POLICY})


class _Refusal(NamedTuple):
    error: type[BrokerResponseError]
    reason: str | None  # the broker's own words

    def __str__(self) -> str:
        return f"{self.error.__name__}: {self.reason}" if self.reason else str(self.error.__name__)


class _CreateTopicsV4(CreateTopicsRequest_v3):  # type: ignore[misc]
    """The same fields, but -1 replicas now stands for the cluster's default (KIP-464)."""

    API_VERSION = 4


class _CreateTopics(CreateTopicsRequest):  # type: ignore[misc]
    """The versions that can be written, of which a connection chooses the newest that its broker takes."""


# aiokafka derives this for each class as it is defined, so it can only be set afterwards.
_CreateTopics._CLASSES = (CreateTopicsRequest_v2, CreateTopicsRequest_v3, _CreateTopicsV4)


async def prepare_topics(admin: Link, settings: KafkaSettings, *, fits: bool) -> dict[str, int]:
    """The number of partitions of each topic that the daemon uses."""
    await _check_requests(admin, settings)
    inputs = await prepare_input(admin, settings)
    wanted = {
        settings.changelog_topic: Shape(inputs, _SOON_COMPACTED),
        settings.estimates_topic: Shape(inputs, _REVISIONS),
        settings.alarms_topic: Shape(1, _REVISIONS),
        settings.rejected_topic: Shape(1),
        settings.stations_topic: Shape(1, _COMPACTED),
    }
    if fits:
        wanted[settings.fits_topic] = Shape(1, _COMPACTED)
    if settings.forecast_hours:
        wanted[settings.forecasts_topic] = Shape(inputs, _SOON_COMPACTED)
    sizes = await _ensure(admin, settings, wanted) | {settings.counts_topic: inputs}
    await _check_policies(admin, settings)
    if sizes[settings.changelog_topic] != inputs:
        raise FatalError(
            f"{settings.counts_topic} has {inputs} partitions, but the state in {settings.changelog_topic} is divided "
            f"into {sizes[settings.changelog_topic]}, so keys may now lead stations away from their history. If every "
            "station stays in its partition, give both topics the same number; otherwise bootstrap a new changelog"
        )
    return sizes


async def prepare_input(admin: Link, settings: KafkaSettings) -> int:
    return (await _ensure(admin, settings, {settings.counts_topic: Shape(settings.partitions)}))[settings.counts_topic]


async def wanted_replicas(admin: Link, settings: KafkaSettings) -> Replicas:
    if settings.replicas:
        return Replicas(settings.replicas, None)
    default = await _configured(admin, ConfigResourceType.BROKER, None, "default.replication.factor")
    return Replicas(None, int(default) if default else None)


async def _check_requests(admin: Link, settings: KafkaSettings) -> None:
    for feature, kinds in _NEEDED_REQUESTS.items():
        if lacking := [kind.__name__ for kind in kinds if not await admin.supports(kind)]:
            raise FatalError(
                f"the service at {settings.kafka} lacks what countstream needs for {feature} "
                f"({', '.join(lacking)}): use a service, or a tier of it, that has them"
            )


async def _check_policies(admin: Link, settings: KafkaSettings) -> None:
    """Of the topics that the daemon reads. Those that it only writes are their readers' concern."""
    changelog, stations, counts = [
        await _configured(admin, ConfigResourceType.TOPIC, topic, _POLICY)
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


async def _ensure(admin: Link, settings: KafkaSettings, wanted: Mapping[str, Shape]) -> dict[str, int]:
    lookout = admin.lookout
    lookout.watch(wanted)
    if not await lookout.look():
        raise RetryError(lookout.trouble)
    if missing := {name: shape for name, shape in wanted.items() if name not in lookout.view.topics}:
        await _create(admin, missing, (await wanted_replicas(admin, settings)).of_new_topics)
    async with admin.deadline():
        while not wanted.keys() <= lookout.view.topics.keys():  # brokers learn of a new topic a moment after it is made
            await lookout.look()
    return {name: len(lookout.view.topics[name]) for name in wanted}


async def _create(admin: Link, missing: Mapping[str, Shape], replicas: int) -> None:
    refused = await _request(admin, missing, replicas)
    untuned = {
        name: missing[name].plain()
        for name, refusal in refused.items()
        if refusal.error in (InvalidConfigurationError, PolicyViolationError) and missing[name].plain() != missing[name]
    }
    if untuned:
        again = await _request(admin, untuned, replicas)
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


async def _request(admin: Link, topics: Mapping[str, Shape], replicas: int) -> dict[str, _Refusal]:
    if not await admin.supports(_CreateTopics):
        return dict.fromkeys(topics, _Refusal(UnsupportedVersionError, "the service cannot be asked to create topics"))
    new = [(name, size, replicas, (), list(config.items())) for name, (size, config) in topics.items()]
    request = _CreateTopics(new, CREATE_MS, validate_only=False)
    async with admin.deadline():
        response = await admin.insist(lambda: admin.ask_controller(request))
    answers = {name: _Refusal(for_code(code), reason) for name, code, reason in response.topic_errors}
    return {name: answer for name, answer in answers.items() if answer.error not in (NoError, TopicAlreadyExistsError)}


async def _configured(admin: Link, kind: ConfigResourceType, name: str | None, key: str) -> str | None:
    """A setting of a topic, or with no name of whichever broker is asked.

    None if the user may not read it, or the service cannot be asked.
    """
    if not await admin.supports(DescribeConfigsRequest):
        return None

    async def attempt() -> str | None:
        node = admin.get_random_node()
        response = await admin.send(node, DescribeConfigsRequest([(kind, name or str(node), [key])], False))
        for error_code, reason, *_ in response.resources:
            if for_code(error_code).retriable:  # such as a topic so new that this broker has not heard of it
                check(error_code, reason)
        values = (value for *_, entries in response.resources for found, value, *_ in entries if found == key)
        return next(values, None)

    async with admin.deadline():
        return await admin.insist(attempt)
