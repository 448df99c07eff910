"""Writes and reads a deployment's topics with confluent-kafka, a client that shares no code with the daemon's."""

import json
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewPartitions, NewTopic

from tools.rig.traffic import Undisturbed

PATIENCE_SECONDS = 600  # long enough to compile the kernels on a busy machine
ANSWER_SECONDS = 5
IMPATIENT = {  # librdkafka would wait a minute for a frozen broker, and our clients must notice before the daemon does
    "socket.timeout.ms": 3000,
    "socket.connection.setup.timeout.ms": 1000,
    "topic.metadata.refresh.interval.ms": 1000,
    "metadata.max.age.ms": 900_000,
}
_TOPICS = ("counts", "estimates", "alarms", "rejected", "fits", "forecasts", "changelog", "stations")

T = TypeVar("T")


def eventually(probe: Callable[[], T], what: str = "", every: float = 0.05) -> T:
    give_up = time.monotonic() + PATIENCE_SECONDS
    while not (found := probe()):
        if time.monotonic() > give_up:
            raise TimeoutError(f"gave up waiting for {what or probe}")
        time.sleep(every)
    return found


class Topics:
    """The topics of one deployment. Their names are unique, so that many deployments can share a broker."""

    def __init__(self, address: str, options: Mapping[str, object] = {}) -> None:
        self.address = address
        self.group = f"run-{uuid.uuid4().hex[:8]}"
        self.names = {topic: f"{self.group}.{topic}" for topic in _TOPICS}
        self.sent: dict[int, list[bytes]] = {}
        self._client = {"bootstrap.servers": address, "log_level": 0, "reconnect.backoff.max.ms": 500, **options}
        self._producers: dict[str, Producer] = {}
        self._offset_reader: Consumer | None = None
        self.admin = AdminClient(self._client)

    @property
    def settings(self) -> dict[str, str]:
        topics = {f"{topic}_topic": name for topic, name in self.names.items()}
        return {"kafka": self.address, "group": self.group, **topics}

    def create(self, topic: str, partitions: int = 1, config: Mapping[str, str] = {}) -> None:
        name = self.names[topic]
        self.admin.create_topics([NewTopic(name, partitions, 1, config=dict(config))])[name].result()
        eventually(lambda: self.partitions(topic) == partitions, f"{name} to appear")

    def widen(self, topic: str, partitions: int) -> None:
        self.admin.create_partitions([NewPartitions(self.names[topic], partitions)])[self.names[topic]].result()
        eventually(lambda: self.partitions(topic) == partitions, f"{self.names[topic]} to grow")
        self._producers.clear()  # they know the topic as it was

    def delete(self, topic: str) -> None:
        self.admin.delete_topics([self.names[topic]])[self.names[topic]].result()
        eventually(lambda: not self.partitions(topic), f"{self.names[topic]} to go")
        if topic == "counts":
            self._producers.clear()
            self.sent.clear()

    def delete_group(self) -> None:
        eventually(
            lambda: not self.admin.delete_consumer_groups([self.group])[self.group].exception(), "an empty group"
        )

    def partitions(self, topic: str) -> int:
        found = self.admin.list_topics(timeout=PATIENCE_SECONDS).topics.get(self.names[topic])
        return len(found.partitions) if found else 0

    def replicas(self) -> dict[str, int]:
        """Return for each topic that exists the fewest replicas of any of its partitions."""
        found = self.admin.list_topics(timeout=PATIENCE_SECONDS).topics
        known = {topic: found[name].partitions.values() for topic, name in self.names.items() if name in found}
        return {topic: min(len(each.replicas) for each in partitions) for topic, partitions in known.items()}

    def send(
        self,
        messages: Iterable[bytes],
        partition: int = 0,
        *,
        key: bytes | None = b"city",
        codec: str = "none",
        headers: Mapping[str, bytes | None] = {},
    ) -> None:
        """Queue messages for the counts topic and return at once. `flush` waits for the broker."""
        if codec not in self._producers:
            options = {"enable.idempotence": True, "compression.type": codec, "message.timeout.ms": 0}
            self._producers[codec] = Producer(self._client | options | {"queue.buffering.max.messages": 0})
        for value in messages:
            self._producers[codec].produce(self.names["counts"], value, key, partition, headers=dict(headers))
            self.sent.setdefault(partition, []).append(value)

    def flush(self) -> None:
        eventually(lambda: not any(producer.flush(1) for producer in self._producers.values()), "the broker")

    def committed(self) -> dict[int, int]:
        """Return the group's offsets, or none while the broker cannot say."""
        # This consumer never joins the group. librdkafka's admin call can crash while a coordinator is loading.
        if self._offset_reader is None:
            self._offset_reader = self.consumer({"group.id": self.group})
        name = self.names["counts"]
        try:
            topic = self._offset_reader.list_topics(name, ANSWER_SECONDS).topics[name]
            known = [TopicPartition(name, partition) for partition in topic.partitions]
            found = self._offset_reader.committed(known, ANSWER_SECONDS) if known else []
        except KafkaException:
            return {}
        return {each.partition: each.offset for each in found if each.offset >= 0}

    def is_consumed(self) -> bool:
        committed = self.committed()
        return all(committed.get(partition, 0) >= len(sent) for partition, sent in self.sent.items())

    def consumer(self, options: Mapping[str, object] = {}) -> Consumer:
        return Consumer(self._client | {"group.id": "reader", "enable.auto.commit": False, **options})

    def read(self, topic: str, isolation: str = "read_committed") -> list[tuple[bytes, bytes | None]]:
        """Return the keys and values that a topic holds now, one partition after another."""
        consumer = self.consumer({"isolation.level": isolation, "enable.partition.eof": True, "fetch.wait.max.ms": 20})
        # A consumer that is assigned a topic before it knows the leaders waits half a second to ask for them.
        known = consumer.list_topics(self.names[topic], PATIENCE_SECONDS).topics[self.names[topic]].partitions
        records: dict[int, list] = {partition: [] for partition in sorted(known)}
        unfinished = set(records)

        def read_on() -> bool:
            while polled := consumer.consume(10_000, 0.02):
                for record in polled:
                    if record.error() is None:
                        records[record.partition()].append((record.key(), record.value()))
                    elif record.error().code() == KafkaError._PARTITION_EOF:
                        unfinished.discard(record.partition())
            return not unfinished

        try:
            consumer.assign([TopicPartition(self.names[topic], partition, -2) for partition in records])
            eventually(read_on, f"the end of {self.names[topic]}")
        finally:
            consumer.close()
        return [record for partition in records.values() for record in partition]

    def audit(self) -> list[str]:
        """List how the committed output differs from what undisturbed engines make of the messages sent."""
        runs = [Undisturbed.of(messages, partition) for partition, messages in self.sent.items()]
        faults = compare("estimates", self.read("estimates"), [record for run in runs for record in run.estimates])
        faults += compare("alarms", self.read("alarms"), [record for run in runs for record in run.alarms])
        rejected, expected = [key for key, _ in self.read("rejected")], sum(run.rejections for run in runs)
        if not len(rejected) == len(set(rejected)) == expected:
            faults.append(f"{len(rejected)} rejections of {len(set(rejected))} messages, where {expected} were due")
        return faults


def compare(subject: str, found: Sequence[tuple[bytes, bytes]], expected: Sequence[tuple[bytes, bytes]]) -> list[str]:
    latest: dict[bytes, int] = {}
    disordered = []
    for key, value in found:
        if value is None:  # After a tombstone, revisions start again.
            latest.pop(key, None)
            continue
        if (revision := json.loads(value)["revision"]) <= latest.get(key, -1):
            disordered.append((key, value))
        latest[key] = revision
    return differences(subject, found, expected) + _complaint(subject, "do not follow the revision before", disordered)


def differences(
    subject: str, found: Sequence[tuple[bytes, bytes]], expected: Sequence[tuple[bytes, bytes]]
) -> list[str]:
    missing, extra = Counter(expected) - Counter(found), Counter(found) - Counter(expected)
    faults = _complaint(subject, "are missing", list(missing.elements()))
    return faults + _complaint(subject, "are repeated or changed", list(extra.elements()))


def _complaint(subject: str, how: str, wrong: Sequence[tuple[bytes, bytes]]) -> list[str]:
    return [f"{len(wrong)} {subject} {how}, such as {(wrong[0][1] or wrong[0][0])[:400].decode()}"] if wrong else []
