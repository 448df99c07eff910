"""Generates seeded messages with a real feed's faults, and computes what an undisturbed engine makes of them."""

import json
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from countstream.streamer.contract.counts import HOUR, Acknowledgement, Mark
from countstream.streamer.contract.stations import Stations
from countstream.streamer.engine.daily_forecasts import Forecaster
from countstream.streamer.engine.engine import Engine
from countstream.streamer.parts.assembler import Assembler
from countstream.streamer.pipeline import Rules
from countstream.streamer.settings import Settings
from countstream.streamer.wire.incoming import decode
from countstream.streamer.wire.outgoing import (
    Message,
    encode_alarm,
    encode_estimates,
    encode_forecast,
    engine_id,
    time_text,
)

START = 1_420_416_000  # Monday 5 January 2015: long enough ago that the wall clock never closes an hour
CHANCE_PER_HOUR = 0.002  # of each kind of trouble, at each station
CHANCE_PER_PART = 0.02  # of being lost, and of coming twice
STYLES = ("quarters", "unstated quarters", "totals", "hours")


def message(station: str, hour: int, count: int | None, start: int = START) -> bytes:
    return json.dumps({"station": station, "time": time_text(start + hour * HOUR), "count": count}).encode()


def mark(station: str, first: int, end: int, verdict: str = "faulty") -> bytes:
    span = {"start": time_text(START + first * HOUR), "end": time_text(START + end * HOUR)}
    return json.dumps({"station": station, "mark": verdict, **span}).encode()


@dataclass
class _Sender:
    station: str
    style: str
    random: np.random.Generator
    total: int = 0

    def hourly(self, hour: int, count: int) -> bytes:
        unstated = message(self.station, hour, count)
        return unstated if self.style == "hours" else unstated[:-1] + b', "minutes": 60}'

    def messages(self, hour: int, count: int) -> list[tuple[float, bytes]]:
        """Return an hour's messages, each with a delay in hours so that parts overtake each other."""
        if self.style == "hours":
            return [(0, message(self.station, hour, count))]
        sent = []
        for quarter, part in enumerate(self.random.multinomial(count, [0.25] * 4).tolist()):
            start, fate = START + hour * HOUR + 900 * quarter, self.random.random()
            if self.style == "totals":
                self.total = (self.total + part) % 2**16
                fields = {"time": time_text(start + 900 - int(self.random.integers(60))), "total": self.total}
            else:
                fields = {"time": time_text(start), "count": part} | (
                    {"minutes": 15} if self.style == "quarters" else {}
                )
            copies = (fate > CHANCE_PER_PART) + (fate > 1 - CHANCE_PER_PART)
            text = json.dumps({"station": self.station} | fields).encode()
            sent += [(quarter / 4 + self.random.random() / 2, text) for _ in range(copies)]
        return sent


def traffic(stations: Sequence[str], hours: int, seed: int = 0, *, parts: bool = False) -> list[bytes]:
    """Generate messages in order of arrival: counts with outages, zeros, delays, repeats, corrections, marks and
    rubbish.

    With `parts`, the stations take turns to send hours, quarters with and without `minutes`, and running totals.
    """
    random = np.random.default_rng(seed)
    hour = np.arange(hours)
    weather = np.exp(np.repeat(random.normal(0, 0.1, hours // 24 + 1), 24)[:hours])
    shape = (1.1 - np.cos(hour * 2 * np.pi / 24)) * np.where(hour // 24 % 7 < 5, 1.0, 0.6) * weather
    arrivals: list[tuple[float, bytes]] = []
    for number, station in enumerate(stations):
        counts = random.poisson(random.uniform(50, 500) * shape)
        lost, dead, late, *incidents = random.random((7, hours)) < CHANCE_PER_HOUR
        lost, dead, late = (np.convolve(begins, np.ones(20))[:hours] > 0 for begins in (lost, dead, late))
        counts[dead] = 0
        style = STYLES[number % len(STYLES)] if parts else "hours"
        sender = _Sender(station, style, np.random.default_rng([seed, number]))
        for at, count, repeated, corrected, marked, garbled in zip(
            hour.tolist(), counts.tolist(), *incidents, strict=True
        ):
            if not lost[at]:
                arrivals += [(at + 30 * late[at] + delay, text) for delay, text in sender.messages(at, count)]
            extras = [
                (repeated, sender.hourly(at, count)),
                (corrected, sender.hourly(at, count + 25)),
                (marked, mark(station, at - 3, at)),
                (garbled, message(station, at, -1)),
            ]
            arrivals += [(at + 5, extra) for happens, extra in extras if happens]
    return [text for _, text in sorted(arrivals, key=lambda arrival: arrival[0])]


@dataclass
class Undisturbed:
    """One engine that is fed every message in one go, and never saved."""

    engine: Engine
    estimates: list[tuple[bytes, bytes | None]] = field(default_factory=list)
    alarms: list[tuple[bytes, bytes | None]] = field(default_factory=list)
    rejections: int = 0

    @classmethod
    def of(cls, messages: Sequence[bytes], partition: int = 0, settings: Settings | None = None) -> "Undisturbed":
        engine, assembler = _stages(settings or Settings())
        run = cls(engine)
        decoded = decode(messages, Stations(), int(time.time()))
        run.rejections = len(decoded.refusals)
        for item, _ in decoded.steps:
            if isinstance(item, Mark):
                output = run.engine.mark(item)
                if item.verdict == "erase":
                    assembler.erase(item.station)
                    for published in (run.estimates, run.alarms):
                        published += _tombstones(published, item.station)
            elif isinstance(item, Acknowledgement):
                output = run.engine.acknowledge(replace(item, alarm=engine_id(item.alarm, partition)))
            else:
                assembled = assembler.take(item)
                output = assembled.by_input_row(run.engine.feed(assembled.counts))
            run.estimates += zip(*encode_estimates(output.estimates, output.keys), strict=True)
            run.alarms += [encode_alarm(alarm, partition) for alarm in output.alarms]
            run.rejections += len(output.rejections)
        return run


def _stages(settings: Settings) -> tuple[Engine, Assembler]:
    rules = Rules.of(settings, Stations())
    assembler = Assembler(rules.stations, rules.zeros, rules.settings.max_series, rules.settings.history_days)
    return Engine(settings, Stations()), assembler


def _tombstones(published: Sequence[tuple[bytes, bytes | None]], station: str) -> list[tuple[bytes, None]]:
    """Derive a station's tombstones from what was published, so that they check what the engine says it erased."""
    return [(key, None) for key, value in dict(published).items() if value and json.loads(value)["station"] == station]


def contents(engine: Engine) -> dict[str, list]:
    """Return every estimate and alarm that an engine has, in a form that compares with ==."""
    rows = [engine.estimates(series, 0, 2**40) for series in range(len(engine.keys))]
    return {
        "estimates": [text for estimates in rows for text in encode_estimates(estimates, engine.keys)[1]],
        "alarms": engine.alarms(),
    }


def daily_forecasts(messages: Sequence[bytes], hours: int) -> list[Message]:
    """Return the forecasts that an undisturbed daemon publishes for these messages."""
    engine, assembler = _stages(Settings())
    forecaster, forecasts = Forecaster(engine, hours), []
    for item, _ in decode(messages, Stations(), int(time.time())).steps:
        if isinstance(item, Mark):
            engine.mark(item)
        else:
            forecasts += forecaster.feed(assembler.take(item).counts).forecasts
    return [encode_forecast(*forecast) for forecast in forecasts]
