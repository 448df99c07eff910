"""Putting counts into the counts topic."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from aiokafka.partitioner import DefaultPartitioner
from numpy.typing import NDArray

from countstream.streamer.contract.counts import Counts, Reported, SeriesKey
from countstream.streamer.contract.errors import FatalError
from countstream.streamer.contract.stations import Place
from countstream.streamer.kafka.batches import Deliveries, pack
from countstream.streamer.kafka.clients import TRANSIENT, Clients, describe
from countstream.streamer.kafka.topics import prepare_input
from countstream.streamer.settings.kafka import KafkaSettings
from countstream.streamer.wire.outgoing import encode_counts
from countstream.streamer.wire.place_field import with_places

CHUNK_COUNTS = 50_000


def message_keys(series: Sequence[SeriesKey], key: str | None) -> list[bytes]:
    return [(station if key is None else key).encode() for station, _ in series]


def partitions_of(keys: Sequence[bytes], partitions: int) -> NDArray[np.int64]:
    """As Kafka's Java client and aiokafka choose them."""
    choices = list(range(partitions))
    return np.array([DefaultPartitioner()(key, choices, choices) for key in keys], np.int64)


async def send_counts(
    counts: Counts | Reported,
    settings: KafkaSettings,
    key: str | None,
    progress: Callable[[int], object],
    places: Mapping[str, Place] | None = None,
) -> None:
    """Keyed by station, unless one key is given for all."""
    clients = Clients(settings)
    keys = message_keys(counts.keys, key)
    try:
        async with clients.admin() as admin:
            homes = partitions_of(keys, await prepare_input(admin, settings))
        async with clients.producer() as producer:
            deliveries = Deliveries(producer)
            for start in range(0, len(counts), CHUNK_COUNTS):
                chunk = counts[start : start + CHUNK_COUNTS]
                for partition in np.unique(homes[chunk.key]).tolist():
                    share = chunk[homes[chunk.key] == partition]
                    messages = with_places(encode_counts(share), share, places or {})
                    records = zip(map(keys.__getitem__, share.key.tolist()), messages, strict=True)
                    for batch in pack(producer, records):
                        await deliveries.send(batch, settings.counts_topic, partition)
                await deliveries.wait()
                progress(len(chunk))
    except TRANSIENT as error:
        raise FatalError(
            f"cannot send to Kafka at {settings.kafka} ({describe(error)}); "
            "it is safe to send the same files again, since duplicates change nothing"
        ) from error
