"""The directory of which partition has which station. Processes share it through a compacted topic.

It is used to route marks and queries, and to detect a station whose counts are spread over several partitions. No
estimate depends on it.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress

import msgspec

from countstream.streamer.kafka.cluster import Cluster
from countstream.streamer.kafka.fetching import EARLIEST, boundary_offset
from countstream.streamer.kafka.sending import Deliveries, Record, pack

FETCH_BYTES = 2**20


class Directory:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._topic = cluster.settings.stations_topic
        # For each partition and station, this says whether the station is still being estimated.
        self._active: defaultdict[int, dict[str, bool]] = defaultdict(dict)

    async def follow(self) -> None:
        """Keep up with the topic until cancelled."""
        async with self._cluster.reader(self._topic, 0, FETCH_BYTES) as reader:
            offset = await boundary_offset(reader.connections, self._topic, 0, EARLIEST)
            while True:
                page = await reader.fetch(offset)
                for record in page.records:
                    with suppress(ValueError):  # a record that another program wrote
                        partition, station = msgspec.json.decode(record.key or b"", type=tuple[int, str])
                        if record.value is None:
                            self._active[partition].pop(station, None)
                        else:
                            self._active[partition][station] = msgspec.json.decode(record.value, type=bool)
                offset = page.next_offset

    async def announce(self, partition: int, active: Mapping[str, bool]) -> None:
        """Make the topic list just these stations for the partition, each with whether it is still estimated."""
        listed = self._active[partition]
        if active != listed:
            updated = {station: msgspec.json.encode(now) for station, now in active.items() - listed.items()}
            changes = updated | dict.fromkeys(listed.keys() - active.keys())
            records = ((msgspec.json.encode((partition, station)), value) for station, value in changes.items())
            await self._send(self._topic, {0: records})

    def homes(self, station: str) -> set[int]:
        """Return the partitions that have this station."""
        return {partition for partition in range(self._cluster.partitions) if station in self._active[partition]}

    def elsewhere_too(self, partition: int, stations: set[str]) -> set[str]:
        """Return those of the stations that another partition estimates as well."""
        others = (self._active[other] for other in range(self._cluster.partitions) if other != partition)
        return {station for listed in others for station in stations & listed.keys() if listed[station]}

    async def forward(self, records: Mapping[int, Iterable[Record]]) -> None:
        """Put messages into these partitions of the counts topic."""
        await self._send(self._cluster.settings.counts_topic, records)

    async def _send(self, topic: str, records: Mapping[int, Iterable[Record]]) -> None:
        """Send records with a new producer. Calls are rare, and a producer that has failed cannot be used again."""
        async with self._cluster.clients.producer() as producer:
            deliveries = Deliveries(producer)
            for partition, share in records.items():
                for batch in pack(producer, share):
                    await deliveries.send(batch, topic, partition)
            await deliveries.wait()
