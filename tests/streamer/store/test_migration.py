"""A folder that release 1.0.0 left with a journal, made by tools/make_journal_fixture.py."""

import gzip
import json
import shutil
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from countstream.streamer.contract.counts import HOUR, Counts
from countstream.streamer.contract.stations import Stations
from countstream.streamer.settings.engine import EngineSettings
from countstream.streamer.store.file import StateFile
from countstream.streamer.store.journal import Rules
from countstream.streamer.store.ledger import Ledger

FIXTURE = Path(__file__).parent / "fixtures/format-1-journal"
PUBLISHED = json.loads(gzip.decompress((FIXTURE / "published.json.gz").read_bytes()))
RULES = Rules.of(EngineSettings(), Stations())


@pytest.fixture
def file(tmp_path):
    with closing(StateFile(Path(shutil.copy(FIXTURE / "partition-0.sqlite", tmp_path)), "original")) as file:
        yield file


def rows_of(engine):
    rows = np.concatenate([engine.estimates(series, 0, 2**32) for series in range(len(engine.keys))])
    return {row[:2]: row for row in rows[["series", "time", "revision", "observed", "status"]].tolist()}


def test_the_journals_hours_are_published_again_under_higher_revisions(file):
    ledger = Ledger(file, RULES, 1)
    kept, again = rows_of(ledger.engine), set(ledger.owed.estimates[["series", "time"]].tolist())
    for series, time, revision, observed, status in PUBLISHED["estimates"]:
        assert kept[series, time][3:] == (observed, status)
        assert (series, time) in again or time < PUBLISHED["checkpoint"]
        assert kept[series, time][2] > revision if (series, time) in again else kept[series, time][2] == revision
    assert {alarm.id for alarm in ledger.engine.alarms() if "overturned" not in alarm.message} == set(
        PUBLISHED["alarms"]
    )
    assert all(alarm.revision > PUBLISHED["alarms"].get(alarm.id, 0) for alarm in ledger.owed.alarms)
    assert len(ledger.owed.alarms) >= 5


def test_it_becomes_todays_format_and_keeps_its_marks_and_its_revisions_in_order(file):
    ledger = Ledger(file, RULES, 1)
    before = rows_of(ledger.engine)
    ledger.save(ledger.seal(None, {}, checkpoint=True))
    ledger = Ledger(file, RULES, 1)
    assert ledger.owed is None and rows_of(ledger.engine) == before
    marks = [(mark.verdict, (mark.end - mark.start) // HOUR) for mark in ledger.engine.marks("b")]
    assert marks == [("faulty", 10), ("genuine", 10)]
    old = Counts(
        ledger.engine.keys, np.zeros(1, np.int32), np.array([PUBLISHED["checkpoint"] - 300 * HOUR]), np.array([222])
    )
    assert ledger.engine.feed(old).estimates["revision"].min() > max(row[2] for row in PUBLISHED["estimates"])
