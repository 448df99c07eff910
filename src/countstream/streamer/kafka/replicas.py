"""How many copies of each topic the cluster should keep, and which topics have fewer."""

from collections.abc import Iterable
from typing import NamedTuple

from countstream.streamer.kafka.lookout import View

CLUSTER_DEFAULT = -1  # in a request to create a topic
TO_SURVIVE_A_BROKER = 2


class Shortfall(NamedTuple):
    replicas: int  # of the partition that has the fewest
    wanted: int


class Replicas(NamedTuple):
    """Neither depends on the brokers that happen to be alive, as when a cluster is just starting."""

    chosen: int | None  # by the setting
    default: int | None  # a broker's default.replication.factor, if we may read it

    @property
    def of_new_topics(self) -> int:
        """A default of 1 may only mean that it was set on the controllers instead, so then they decide."""
        return self.chosen or (self.default if self.default and self.default > 1 else CLUSTER_DEFAULT)

    def shortfalls(self, view: View, topics: Iterable[str]) -> dict[str, Shortfall]:
        wanted = self.chosen or max(self.default or 1, min(TO_SURVIVE_A_BROKER, len(view.brokers)))
        found = {topic: view.topics[topic].values() for topic in topics if topic in view.topics}
        fewest = {topic: min(place.replicas for place in places) for topic, places in found.items()}
        return {topic: Shortfall(replicas, wanted) for topic, replicas in fewest.items() if replicas < wanted}
