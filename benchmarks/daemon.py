"""The daemon on a real Kafka broker, beside its peers: `python -m benchmarks.daemon [PART...]`.

The broker shares the machine with whatever is measured. Quix Streams and river come with the bench extra.
"""

import argparse
import asyncio
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from confluent_kafka import Consumer, TopicPartition

from benchmarks.engine import at_least
from countstream.streamer.contract.counts import HOUR, Counts, SeriesKey
from countstream.streamer.contract.stations import Stations
from countstream.streamer.daemon.bootstrap import bootstrap
from countstream.streamer.kafka.sending import send_counts
from countstream.streamer.settings import Settings
from countstream.streamer.wire.outgoing import encode_counts
from tools.broker import FAST_JVM, Broker
from tools.rig.process import Process
from tools.rig.topics import Topics, eventually
from tools.rig.traffic import START

STATIONS = 300
HISTORY_HOURS = 2 * 8760
BACKLOG_HOURS = 4 * 672  # four refits and four checkpoints of each series
JOURNAL_HOURS = 650  # just short of a checkpoint
LONGEST_RUN_SECONDS = 30
ROUNDS = 3
DELAY_SAMPLES = 300


class Trained(NamedTuple):
    state: Path
    backlog: Counts  # what comes next


def simulated(hours: int) -> Counts:
    """In time order, with a week's shape, shared weather, noise, and one day in a hundred lost."""
    random = np.random.default_rng(0)
    hour, days = np.arange(hours), hours // 24 + 1
    shape = (1.1 - np.cos(hour * 2 * np.pi / 24)) * np.where(hour // 24 % 7 < 5, 1.0, 0.6)
    mean = np.outer(shape * random.lognormal(0, 0.1, days)[hour // 24], random.uniform(50, 800, STATIONS))
    count = random.poisson(mean * random.lognormal(0, 0.05, mean.shape))
    at, key = np.nonzero(random.random((days, STATIONS))[hour // 24] > 0.01)
    keys = [SeriesKey(f"{station:04}", "all") for station in range(STATIONS)]
    return Counts(keys, key.astype(np.int32), START + at * HOUR, count[at, key].astype(np.int32))


def send(topics: Topics, counts: Counts, partitions: int = 1) -> None:
    asyncio.run(send_counts(counts, Settings(**topics.settings, partitions=partitions), None, lambda _: None))


def rate(topics: Topics, total: int) -> float:
    """Counts per second between the group's first commit and its last, so that start-up is left out."""
    first = last = eventually(lambda: sum(topics.committed().values()))
    started = ended = time.monotonic()
    while last < total and time.monotonic() - started < LONGEST_RUN_SECONDS:
        time.sleep(0.05)
        if (offset := sum(topics.committed().values())) > last:
            last, ended = offset, time.monotonic()
    return (last - first) / (ended - started)


def restore_seconds(process: Process) -> float:
    return eventually(lambda: process.wait_until_ready().metrics()["restore_seconds_sum"])


class Bench:
    def __init__(self, broker: Broker, folder: Path, peer_python: str) -> None:
        self._broker = broker
        self._folder = folder
        self._peer_python = peer_python

    def throughput(self) -> bool:
        """A backlog for stations that have their full history, so that every refit is at its dearest."""
        counts = self._trained.backlog
        backlog = Topics(self._broker.address)
        send(backlog, counts)
        self._peer("bare", sys.executable, backlog, len(counts))  # the broker's JIT has to warm up
        ours, bare = [], []
        for _ in range(ROUNDS):
            bare.append(self._peer("bare", sys.executable, backlog, len(counts)))
            with self._reader_of(backlog) as topics, self._trained_process(topics) as process:
                before = process.wait_until_ready().metrics()
                ours.append(rate(topics, len(counts)))
                metrics = process.metrics()
        taken = sum(n for name, n in metrics.items() if name.startswith("counts_total"))
        published = sum(n for name, n in metrics.items() if name.startswith("estimates_total"))
        print(f"daemon: {np.median(ours):,.0f} counts/s (median of {np.round(ours, -3)})")
        ratio = np.median(ours) / np.median(bare)
        figure = f"{ratio:.2f} of its {np.median(bare):,.0f} counts/s"
        holds = at_least("the daemon beside a bare aiokafka loop", figure, ratio, 0.4, 0.7)
        for peer, place in (("quix", "its state store"), ("quix-in-memory", "memory only")):
            quix = self._peer(peer, self._peer_python, backlog, len(counts))
            print(f"  Quix Streams, models in {place}: {quix:,.0f} counts/s; ratio {np.median(ours) / quix:.1f}")
        logged = metrics["changelog_bytes_total"]
        print(f"  per count: {published / taken:.2f} estimates, {logged / taken:.0f} bytes of changelog")
        memory = [sample["process_resident_memory_bytes"] / 1e6 for sample in (before, metrics)]
        print("  resident memory: {:.0f} MB before the backlog, {:.0f} MB after".format(*memory))
        return holds

    def scaling(self) -> None:
        """New stations, from their first count."""
        counts = simulated(BACKLOG_HOURS)
        backlog = Topics(self._broker.address)
        send(backlog, counts, partitions=2)
        for number in (1, 2):
            with self._reader_of(backlog) as topics, ExitStack() as stack:
                for _ in range(number):
                    stack.enter_context(self._process(topics))
                print(f"{number} process(es) on two partitions: {rate(topics, len(counts)):,.0f} counts/s")

    def delay(self) -> None:
        """From handing one count to a producer until a read_committed consumer has its estimate."""
        counts, topics = simulated(JOURNAL_HOURS), Topics(self._broker.address)
        past, live = counts[:-DELAY_SAMPLES], counts[-DELAY_SAMPLES:]
        send(topics, past)
        with self._process(topics) as process:
            eventually(lambda: topics.committed() == {0: len(past)})
            written = process.metrics()["changelog_bytes_total"]
            consumer = Consumer({"bootstrap.servers": topics.address, "group.id": "delay"})
            _, end = consumer.get_watermark_offsets(TopicPartition(topics.names["estimates"], 0))
            consumer.assign([TopicPartition(topics.names["estimates"], 0, end)])
            delays = []
            for text, key in zip(encode_counts(live), live.key, strict=True):
                consumer.consume(10_000, 0.05)
                started = time.monotonic()
                topics.send([text])
                topics.flush()
                while not consumer.poll(LONGEST_RUN_SECONDS).key().startswith(live.keys[key].station.encode()):
                    pass
                delays.append(1000 * (time.monotonic() - started))
            consumer.close()
            written = process.metrics()["changelog_bytes_total"] - written
        print(
            "delay from count to estimate: median {:.0f} ms, 99th percentile {:.0f} ms".format(
                *np.percentile(delays, [50, 99])
            )
        )
        print(f"  changelog bytes per count that arrives alone, between checkpoints: {written / len(live):.0f}")

    def startup(self) -> None:
        process = Process(self._folder / "startup")
        process.environment["NUMBA_CACHE_DIR"] = str(self._folder / "kernels")
        for cache in ("cold", "warm"):
            started = time.monotonic()
            with process:
                process.wait_until_ready()
                print(f"start-up to ready with a {cache} kernel cache: {time.monotonic() - started:.1f} s")

    def takeover(self) -> None:
        """Two years of history, and the longest journal that a crash can leave."""
        recent, topics = self._trained.backlog[: JOURNAL_HOURS * STATIONS], Topics(self._broker.address)
        owner, heir = self._trained_process(topics), self._process(topics)
        with owner:
            owner.wait_until_ready()
            send(topics, recent)
            eventually(lambda: topics.committed() == {0: len(recent)})
        size = sum(path.stat().st_size for path in owner.state.iterdir())
        print(f"take-over of {STATIONS} stations with two years of history ({size / 1e6:.0f} MB on disk)")
        with owner:
            print(f"  own disk, after kill -9: {restore_seconds(owner):.1f} s")
        with heir:
            print(f"  empty disk, after kill -9: {restore_seconds(heir):.1f} s")
            heir.stop()
        with heir:
            print(f"  own disk, after a clean stop: {restore_seconds(heir):.1f} s")

    @cached_property
    def _trained(self) -> Trained:
        counts, state = simulated(HISTORY_HOURS + BACKLOG_HOURS), self._folder / "trained"
        past = counts.time < START + HISTORY_HOURS * HOUR
        bootstrap(counts[past], Settings(state=state), Stations(), None, lambda _: None)
        return Trained(state, counts[~past])

    def _trained_process(self, topics: Topics) -> Process:
        process = self._process(topics)
        shutil.copytree(self._trained.state, process.state)
        return process

    def _process(self, topics: Topics) -> Process:
        return Process(Path(tempfile.mkdtemp(dir=self._folder)), topics.settings)

    @contextmanager
    def _reader_of(self, backlog: Topics) -> Iterator[Topics]:
        topics = Topics(self._broker.address)
        topics.names["counts"] = backlog.names["counts"]
        topics.create("estimates", backlog.partitions("counts"))
        yield topics
        topics.delete("estimates")  # hundreds of megabytes each time

    def _peer(self, name: str, python: str, backlog: Topics, total: int) -> float:
        with self._reader_of(backlog) as topics:
            names = [topics.address, topics.group, topics.names["counts"], topics.names["estimates"]]
            with subprocess.Popen([python, Path(__file__).with_name("daemon_peers.py"), name, *names]) as peer:
                try:
                    return rate(topics, total)
                finally:
                    peer.kill()


PARTS = ("throughput", "scaling", "delay", "startup", "takeover")


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; all if none is named")
    parser.add_argument("--peer-python", default=sys.executable, help="a Python that has quixstreams and river")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory() as folder, Broker(jvm=FAST_JVM) as broker:
        bench = Bench(broker, Path(folder), args.peer_python)
        return False not in [getattr(bench, part)() for part in args.parts or PARTS]


if __name__ == "__main__":
    sys.exit(not main())
