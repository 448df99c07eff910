"""Sends a steady feed of counts, and times the estimates that come of it."""

import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise
from typing import Self

from confluent_kafka import OFFSET_BEGINNING, TopicPartition

from tools.rig.topics import Topics
from tools.rig.traffic import traffic

PARTITIONS = 4
STATIONS_PER_PARTITION = 4
HEAD_START_HOURS = 700  # sent at once, so that even a short run has models and refits
HOURS_PER_FAILURE = 100
MAX_HOURS = 85_000  # few enough that all of them lie in the past
FEED_HOURS, FEED_SECONDS = 3, 0.7


@contextmanager
def feeding(topics: Topics, seed: int, failures: int, head_start: int = HEAD_START_HOURS) -> Iterator[threading.Lock]:
    """Send counts from a thread until the block ends. The feed pauses while the yielded lock is held."""
    hours = min(head_start + HOURS_PER_FAILURE * (failures + 10), MAX_HOURS)
    names = [[f"{partition}-{n}" for n in range(STATIONS_PER_PARTITION)] for partition in range(PARTITIONS)]
    streams = [traffic(stations, hours, seed + partition, parts=True) for partition, stations in enumerate(names)]
    done, pause = threading.Event(), threading.Lock()

    def feed() -> None:
        start, stop = 0, head_start
        while not done.is_set():
            with pause:
                for partition, stream in enumerate(streams):
                    topics.send(stream[len(stream) * start // hours : len(stream) * stop // hours], partition)
            # The second half goes more slowly, so that a slow machine does not run out of counts.
            start, stop = stop, stop + (FEED_HOURS if stop < hours / 2 else 1)
            done.wait(FEED_SECONDS)

    with ThreadPoolExecutor(1) as thread:
        feeder = thread.submit(feed)
        try:
            yield pause
        finally:
            done.set()
        feeder.result()
    topics.flush()


class Output:
    """Records when committed estimates reach a consumer. Its own delays and the feed's count against the daemons."""

    def __init__(self, topics: Topics) -> None:
        self.topics = topics
        self._consumer = topics.consumer({"isolation.level": "read_committed", "fetch.error.backoff.ms": 100})
        self._consumer.assign(
            [TopicPartition(topics.names["estimates"], n, OFFSET_BEGINNING) for n in range(PARTITIONS)]
        )
        self._arrivals: list[list[float]] = [[] for _ in range(PARTITIONS)]
        self._made = [0.0] * PARTITIONS  # for each partition, when its latest estimate was produced
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._watch)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join()
        self._consumer.close()

    def has_flowed_since(self, moment: float) -> bool:
        """Tell whether every partition has delivered an estimate that was produced after this moment."""
        return min(self._made) > moment

    def longest_stall(self, since: float) -> float:
        """Return the longest time that any partition has gone without output since this moment."""
        now = time.time()
        spans = ([since, *(moment for moment in arrivals if moment > since), now] for arrivals in self._arrivals)
        return max(later - earlier for moments in spans for earlier, later in pairwise(moments))

    def _watch(self) -> None:
        while not self._done.is_set():
            records = (record for record in self._consumer.consume(10_000, 0.2) if record.error() is None)
            for partition, made_ms in {record.partition(): record.timestamp()[1] for record in records}.items():
                self._arrivals[partition].append(time.time())
                self._made[partition] = made_ms / 1000
