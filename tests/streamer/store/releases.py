"""What the releases published for their fixtures, and what a later version owes to whoever consumed that."""

import gzip
import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from countstream.streamer.contract.stations import Stations
from countstream.streamer.wire.outgoing import encode_alarm, encode_estimates, time_text
from tools.rig.traffic import contents

FIXTURES = Path(__file__).parents[1] / "daemon/fixtures"
ENDINGS = ("stopped", "killed")


@dataclass
class Release:
    version: str
    # How far our forecasts for the week after the upgrade may lie from those of the release itself, as a
    # share of their sum. A field whose meaning has changed shows here. A better estimator may need a wider tolerance.
    tolerance: float
    fill_tolerance: float  # The same for the values, whose final fills have another estimator than in 1.1.0.

    def __str__(self):
        return self.version

    @property
    def folder(self):
        return FIXTURES / f"release-{self.version}"

    @cached_property
    def published(self):
        return json.loads(gzip.decompress((self.folder / "published.json.gz").read_bytes()))

    @property
    def stations(self):
        return Stations(**self.published["calendar"])

    @property
    def later_messages(self):
        return [message.encode() for message in self.published["later"]["messages"]]


RELEASES = [Release("1.0.0", 0.02, 0.02), Release("1.1.0", 0.002, 0.004)]
# A release's alarms lack these fields, and are not published again merely to gain them.
UNACKNOWLEDGED = {"acknowledged": False, "acknowledged_by": None, "acknowledged_note": None}


def name_of(record):
    return record.get("id") or (record["station"], record["category"], record["time"])


def latest(*topics):
    return {name_of(record): record for topic in topics for record in topic}


class Consumer:
    """It has read all that the release published, and fails if a revision does not follow the one before."""

    def __init__(self, release):
        self._release, self._published = release, release.published
        self._old = latest(self._published["estimates"], [UNACKNOWLEDGED | a for a in self._published["alarms"]])
        self.records = dict(self._old)

    def take(self, output):
        estimates = encode_estimates(output.estimates, output.keys)[1]
        self.read([*estimates, *(encode_alarm(alarm, 0).value for alarm in output.alarms)])

    def read(self, values):
        for record in map(json.loads, values):
            assert record["revision"] > self.records.get(name_of(record), {"revision": -1})["revision"], record
            self.records[name_of(record)] = record

    def assert_agrees_with(self, engine):
        kept = contents(engine)
        records = [*kept["estimates"], *(encode_alarm(alarm, 0).value for alarm in kept["alarms"])]
        assert latest(map(json.loads, records)) == self.records

    def assert_whole(self, engine, ending):
        """For just after the upgrade. After a clean stop nothing changes, and after a kill no count does."""
        self.assert_agrees_with(engine)
        changed = {name: old for name, old in self._old.items() if old != self.records[name]}
        assert bool(changed) == (ending == "killed")
        assert all(self.records[name].get("observed") == old.get("observed") for name, old in changed.items())
        settled = [name for name, old in self._old.items() if old.get("time", "later") < self._published["checkpoint"]]
        assert len(changed.keys() & settled) < len(settled) / 10
        marks = [mark for station in sorted({key.station for key in engine.keys}) for mark in engine.marks(station)]
        listed = [(m.station, m.verdict, time_text(m.start), time_text(m.end), m.note) for m in marks]
        for mark in self._published["marks"]:
            assert (mark["station"], mark["mark"], mark["start"], mark["end"], mark["note"]) in listed
        assert {verdict for _, verdict, *_ in listed} >= {"faulty", "genuine"}

    def assert_went_on_like_the_release(self):
        theirs = latest(self._published["later"]["estimates"])
        assert all(self.records[name]["observed"] == record["observed"] for name, record in theirs.items())
        assert np.mean([self.records[name]["status"] == record["status"] for name, record in theirs.items()]) > 0.99
        for field, tolerance in (("forecast", self._release.tolerance), ("value", self._release.fill_tolerance)):
            ours, pinned = np.array([(self.records[name][field], record[field]) for name, record in theirs.items()]).T
            assert np.abs(ours - pinned).sum() / pinned.sum() < tolerance, field
