"""Three real brokers and a controller on loopback, each a process that can be killed, frozen or given an empty disk."""

from contextlib import ExitStack
from typing import Self

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from tools.broker import HOST, BrokerError, Node, free_port, listeners, new_cluster_id
from tools.rig.relay import Relay
from tools.rig.topics import ANSWER_SECONDS, IMPATIENT, eventually

BROKERS = 3
_CONTROLLER = 100
_EVERY_NODE = {  # how soon a silent broker is given up stays at Kafka's default
    "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,RELAYED:PLAINTEXT,CONTROLLER:PLAINTEXT",
    "min.insync.replicas": 2,
}
_EVERY_BROKER = {
    "process.roles": "broker",
    "default.replication.factor": BROKERS,
    # A coordinator waits this long, 30 s by default, for a frozen broker to take the marker that ends a transaction.
    # No client can shorten that, so docs/kafka.md asks the same of operators.
    "request.timeout.ms": 4000,
    "offsets.topic.num.partitions": BROKERS,
    "transaction.state.log.num.partitions": BROKERS,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "log.cleaner.dedupe.buffer.size": 16 * 2**20,
    "log.index.size.max.bytes": 2**20,
}


class Cluster:
    """A context manager that starts only the controller; `complete` starts the brokers. Each broker has a relay too."""

    def __init__(self) -> None:
        identity, controller = new_cluster_id(), f"{HOST}:{free_port()}"
        shared = _EVERY_NODE | {"controller.quorum.voters": f"{_CONTROLLER}@{controller}"}
        role = {"process.roles": "controller", "node.id": _CONTROLLER, "listeners": f"CONTROLLER://{controller}"}
        self._controller = Node(shared | role, identity)
        self.relays = [Relay() for _ in range(BROKERS)]
        self.brokers, addresses = [], []
        for node, relay in enumerate(self.relays):
            relay.target_port = free_port()
            ports = {"PLAINTEXT": free_port(), "RELAYED": relay.target_port}
            own = {"listeners": listeners(ports), "advertised.listeners": listeners(ports | {"RELAYED": relay.port})}
            self.brokers.append(Node(shared | _EVERY_BROKER | {"node.id": node} | own, identity))
            addresses.append(f"{HOST}:{ports['PLAINTEXT']}")
        self.address = ",".join(addresses)
        self.relayed_address = ",".join(relay.address for relay in self.relays)

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(self._controller).format()
            self._controller.launch()
            for broker in self.brokers:
                stack.enter_context(broker).wipe()
            for relay in self.relays:
                stack.enter_context(relay)
            self._running = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._running.close()

    def complete(self) -> None:
        """Start the brokers that are not running, and wait until each has every record."""
        for broker in self.brokers:
            broker.launch()
        for broker in self.brokers:
            broker.start()
        for address in self.address.split(","):  # a broker that has just woken does not know yet that it was dropped
            admin = AdminClient({"bootstrap.servers": address, "log_level": 0, **IMPATIENT})
            try:
                eventually(lambda admin=admin: self._is_complete(admin), every=0.25)
            except TimeoutError:
                lines = [f"the cluster did not recover, as {address} sees it:", *_missing(admin)]
                for node in (self._controller, *self.brokers):
                    lines += [f"The log of process {node.pid} ends:", *node.log.read_text().splitlines()[-10:]]
                raise BrokerError("\n".join(lines)) from None

    def _is_complete(self, admin: AdminClient) -> bool:
        for node in (self._controller, *self.brokers):
            node.check_running()
        return not _missing(admin)


def _missing(admin: AdminClient) -> list[str]:
    """List the brokers that are absent, and the partitions whose replicas are not all in sync."""
    try:
        found = admin.list_topics(timeout=ANSWER_SECONDS)
    except KafkaException as error:
        return [f"no answer: {error}"]
    missing = [f"broker {node} is absent" for node in range(BROKERS) if node not in found.brokers]
    return missing + [
        f"{name}-{partition.id} has {partition.isrs} of {partition.replicas} in sync, under leader {partition.leader}"
        for name, topic in found.topics.items()
        for partition in topic.partitions.values()
        if len(partition.isrs) != len(partition.replicas)
    ]
