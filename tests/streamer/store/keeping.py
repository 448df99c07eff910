"""A ledger on a file, with a consumer that checks and remembers all that it publishes."""

import time

import numpy as np

from countstream.streamer.contract.stations import Stations
from countstream.streamer.pipeline import Rules
from countstream.streamer.settings import Settings
from countstream.streamer.store.file import StateFile
from countstream.streamer.store.folder import partition_path
from countstream.streamer.store.ledger import Ledger
from countstream.streamer.wire.incoming import decode


class Keeper:
    """It fails as soon as an estimate or an alarm comes with a revision that is no higher than the one before."""

    def __init__(self, folder, stations=None, **settings):
        folder.mkdir(exist_ok=True)
        self.file = StateFile(partition_path(folder, 0), "original")
        self.rules = Rules.of(Settings(**settings), stations or Stations())
        self.outputs, self.estimates, self.alarms, self._transcript = [], {}, {}, []
        self.ledger = Ledger(self.file, self.rules, 1)

    @property
    def engine(self):
        return self.ledger.engine

    def close(self):
        self.file.close()

    def apply(self, item):
        return self.take(self.ledger.apply(item))

    def send(self, messages):
        return [self.apply(step.input) for step in decode(messages, Stations(), int(time.time())).steps]

    def commit(self, *, checkpoint=False):
        self.ledger.save(self.ledger.prepare_commit(None, {}, checkpoint=checkpoint))

    def reopen(self):
        """Open the file again, as after a kill. Return what had to be published again, if anything."""
        self.ledger = Ledger(self.file, self.rules, 1)
        if (to_republish := self.ledger.to_republish) is not None:
            self.take(to_republish)
            self.commit(checkpoint=True)
            self.ledger = Ledger(self.file, self.rules, 1)
        return to_republish

    def take(self, output):
        self.outputs.append(output)
        for hour, estimate in named(output.estimates, output.keys):
            assert estimate[0] > self.estimates.get(hour, [-1])[0], hour
            self.estimates[hour] = estimate
            self._transcript.append((hour, estimate))
        for alarm in output.alarms:
            assert alarm.id not in self.alarms or alarm.revision > self.alarms[alarm.id].revision, alarm
            self.alarms[alarm.id] = alarm
        return output

    def transcript(self):
        rejections = sorted((r.station, r.time, r.reason) for output in self.outputs for r in output.rejections)
        return self._transcript, [alarm for output in self.outputs for alarm in output.alarms], rejections

    def kept(self):
        keys = self.engine.keys
        return dict(entry for s in range(len(keys)) for entry in named(self.engine.estimates(s, 0, 2**32), keys))

    def assert_history_is_what_was_published(self):
        assert {hour: kept for hour, kept in self.kept().items() if kept != self.estimates[hour]} == {}
        assert all(alarm == self.alarms[alarm.id] for alarm in self.engine.alarms())


def named(rows, keys):
    """Each estimate's series and time, and its revision and contents. NaN is None, so that they compare with ==."""
    fields = ["revision", *(name for name in rows.dtype.names[2:] if name not in ("revision", "suspect"))]
    columns = [np.where(np.isnan(rows[name]), None, rows[name]).tolist() for name in fields]
    hours = zip(map(keys.__getitem__, rows["series"].tolist()), rows["time"].tolist(), strict=True)
    return zip(hours, zip(*columns, strict=True), strict=True)
