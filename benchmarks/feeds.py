"""Mapped feeds on a real Kafka broker, beside the same counts in our own format: `python -m benchmarks.feeds`.

The messages have the other fields that their senders put in. The broker shares the machine with the daemon.
"""

import argparse
import signal
import sys
import tempfile
from collections.abc import Callable, Iterator
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from benchmarks.daemon import rate, simulated
from countstream.streamer.contract.counts import HOUR
from countstream.streamer.wire.outgoing import time_text
from tools.broker import FAST_JVM, Broker
from tools.rig.process import ROOT, Process
from tools.rig.topics import Topics

HOURLY_COUNTS = 1400  # of each station; there are as many quarters, and so a quarter of the hours
LEAST_RATE = 10_000  # counts a second
GOAL = 0.25  # of our own format's rate


class Count(NamedTuple):
    station: str
    start: str
    end: str
    minutes: int
    traffic: int
    total: int


def counts_of(minutes: int) -> list[Count]:
    """A station's parts of an hour come together."""
    parts = 60 // minutes
    hours = simulated(HOURLY_COUNTS // parts)
    split = np.random.default_rng(0).multinomial(hours.count, [1 / parts] * parts).tolist()
    texts = {time: time_text(time) for time in range(hours.time.min(), hours.time.max() + HOUR + 1, 60 * minutes)}
    totals, counts = [0] * len(hours.keys), []
    for key, hour, values in zip(hours.key.tolist(), hours.time.tolist(), split, strict=True):
        for start, traffic in zip(range(hour, hour + HOUR, 60 * minutes), values, strict=True):
            totals[key] += traffic
            span = texts[start], texts[start + 60 * minutes]
            counts.append(Count(hours.keys[key].station, *span, minutes, traffic, totals[key]))
    return counts


def ours(counts: list[Count]) -> Iterator[dict]:
    for each in counts:
        yield {"station": each.station, "time": each.start, "count": each.traffic, "minutes": each.minutes}


def cloudevents(counts: list[Count]) -> Iterator[dict]:
    for number, (each, data) in enumerate(zip(counts, ours(counts), strict=True)):
        event = {"specversion": "1.0", "id": f"{number:036}", "source": "/counters", "type": "org.example.count"}
        yield event | {"time": each.end, "datacontenttype": "application/json", "data": data}


def ngsi_v2(counts: list[Count]) -> Iterator[dict]:
    for each in counts:
        yield {
            "id": f"TrafficFlowObserved-{each.station}",
            "type": "TrafficFlowObserved",
            "laneId": 1,
            "dateObserved": f"{each.start}/{each.end}",
            "dateObservedFrom": each.start,
            "dateObservedTo": each.end,
            "intensity": each.traffic,
            "occupancy": 0.17,
            "averageVehicleSpeed": 44.6,
            "location": {"type": "Point", "coordinates": [-4.1, 40.9]},
        }


def eco_counter(counts: list[Count]) -> Iterator[dict]:
    for station, hour in groupby(counts, key=lambda each: each.station):
        data = [{"timestamp": each.start, "granularity": f"PT{each.minutes}M", "counts": each.traffic} for each in hour]
        yield {"travelMode": "bike", "direction": "in", "flowID": int(station), "flowName": "Quay", "data": data}


def lorawan(counts: list[Count]) -> Iterator[dict]:
    for each in counts:
        radio = [{"gateway_ids": {"gateway_id": "roof"}, "rssi": -95, "snr": 5.9}]
        uplink = {"f_port": 85, "decoded_payload": {"line_1_total_in": each.total}, "rx_metadata": radio}
        yield {"end_device_ids": {"device_id": each.station}, "received_at": each.end, "uplink_message": uplink}


Shape = Callable[[list[Count]], Iterator[dict]]
FEEDS: dict[int, dict[str, Shape]] = {  # by the minutes of a count
    60: {"cloudevents": cloudevents},
    15: {"ngsi-v2": ngsi_v2, "eco-counter": eco_counter, str(ROOT / "config/feeds/lorawan.toml"): lorawan},
}


def counts_per_second(broker: Broker, counts: list[Count], shape: Shape, feed: str) -> float:
    topics = Topics(broker.address)
    topics.create("counts")
    topics.send(map(msgspec.json.encode, shape(counts)))
    topics.flush()
    messages = len(topics.sent[0])
    with tempfile.TemporaryDirectory() as folder, Process(Path(folder), topics.settings | {"feed": feed}) as process:
        found = rate(topics, messages) * len(counts) / messages
        if process.metrics()["counts_total rejected"]:
            raise RuntimeError(f"the feed {feed} rejected counts")
    return found


def main() -> int:
    argparse.ArgumentParser(description=__doc__).parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    rates = []
    with Broker(jvm=FAST_JVM) as broker:
        for minutes, feeds in FEEDS.items():
            counts = counts_of(minutes)
            own = counts_per_second(broker, counts, ours, "")
            print(f"counts of {minutes} minutes in our own format: {own:,.0f} counts/s", flush=True)
            for feed, shape in feeds.items():
                rates.append(counts_per_second(broker, counts, shape, feed))
                print(f"  {Path(feed).name}: {rates[-1]:,.0f} counts/s; ratio {rates[-1] / own:.2f}", flush=True)
    print(f"slowest feed: {min(rates):,.0f} counts/s; it must be {LEAST_RATE:,}, and the goal is a ratio of {GOAL}")
    return min(rates) < LEAST_RATE


if __name__ == "__main__":
    sys.exit(main())
