"""An engine with a record of all that it has published."""

import numpy as np

from benchmarks.network import START
from countstream.streamer.contract.counts import HOUR, OPEN_END, Counts, Mark, SeriesKey
from countstream.streamer.contract.results import ESTIMATE, METHODS, STATUSES
from countstream.streamer.contract.stations import Stations
from countstream.streamer.engine.engine import Engine
from countstream.streamer.settings.engine import EngineSettings

DAY, WEEK = 24, 168
OBSERVED, IMPUTED, REPLACED = (STATUSES.index(name) for name in ("observed", "imputed", "replaced"))
SMOOTHER = METHODS.index("smoother")


def at(hour):
    return START + hour * HOUR


def counts_of(*rows):
    """Make a batch from rows of (station, hour, count)."""
    keys = list(dict.fromkeys(SeriesKey(station, "all") for station, _, _ in rows))
    key = np.array([keys.index((station, "all")) for station, _, _ in rows], np.int32)
    return Counts(
        keys, key, np.array([at(row[1]) for row in rows], np.int64), np.array([row[2] for row in rows], np.int32)
    )


class Driver:
    def __init__(self, stations=None, executor=None, **settings):
        self.configuration = EngineSettings(**settings), stations or Stations("UTC"), executor
        self.engine = Engine(*self.configuration)
        self.outputs, self.pieces = [], {}

    def keep(self, output):
        assert all(type(time) is int for alarm in output.alarms for time in (alarm.start, alarm.raised, alarm.end or 0))
        self.outputs.append(output)
        return output

    def feed(self, counts):
        return self.keep(self.engine.feed(counts))

    def mark(self, station, first, end, verdict, category=None, **more):
        """With an `end` of None, the mark holds until it is cleared."""
        end = OPEN_END if end is None else at(end)
        return self.keep(self.engine.mark(Mark(station, category, at(first), end, verdict, **more)))

    def checkpoint(self):
        self.pieces = {name: piece for name, piece in (self.pieces | self.engine.checkpoint()).items() if piece}

    def restart(self):
        self.checkpoint()
        self.engine = Engine.restore(sorted(self.pieces.items()), *self.configuration)

    @property
    def published(self):
        return np.concatenate([output.estimates for output in self.outputs], dtype=ESTIMATE)

    @property
    def published_alarms(self):
        return [alarm for output in self.outputs for alarm in output.alarms]

    def transcript(self):
        rejections = [(r.station, r.time, r.reason) for output in self.outputs for r in output.rejections]
        columns = [self.published[name].tobytes() for name in ESTIMATE.names]
        return columns, self.published_alarms, sorted(rejections)

    def revisions(self, series, hour):
        rows = self.published
        return rows[(rows["series"] == series) & (rows["time"] == at(hour))]

    def latest(self, series, first, end):
        return self.engine.estimates(series, at(first), at(end))

    def alarms(self, *kinds):
        return [alarm for alarm in self.engine.alarms() if not kinds or alarm.kind in kinds]


def driven(network, **settings):
    driver = Driver(**settings)
    driver.feed(network.stream())
    return driver


def error(values, truth):
    return np.abs(values - truth).sum() / truth.sum()
