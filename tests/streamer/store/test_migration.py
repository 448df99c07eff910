"""States that the releases left, made by tools/make_fixtures.py, and journals that meet another estimator."""

import gzip
import json
import shutil
from contextlib import closing
from itertools import pairwise

import numpy as np
import pytest

from countstream.streamer.contract.counts import HOUR, Counts
from countstream.streamer.contract.errors import FatalError
from countstream.streamer.engine import alarms, snapshot
from countstream.streamer.engine.layouts import layout_of
from countstream.streamer.engine.refits import Refits
from countstream.streamer.store import ledger
from countstream.streamer.store.records import FORMAT
from tests.streamer.store.keeping import Keeper
from tests.streamer.store.releases import ENDINGS, FIXTURES, RELEASES, Consumer
from tools.rig.traffic import mark, message, traffic


def change_the_estimator(monkeypatch):
    """Refits no longer take effect, so every forecast and fill comes out differently."""
    monkeypatch.setattr(Refits, "_install", lambda *_: None)


def opened(release, ending, folder):
    shutil.copy(release.folder / f"{ending}.sqlite", folder / "partition-0.sqlite")
    return closing(Keeper(folder, release.stations))


@pytest.mark.parametrize("is_changed", [False, True], ids=["today", "a later version"])
@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("release", RELEASES, ids=str)
def test_a_released_state_opens_whole_and_goes_on(release, ending, is_changed, tmp_path, monkeypatch):
    if is_changed:
        change_the_estimator(monkeypatch)
        monkeypatch.setattr(ledger, "FORMAT", FORMAT + 1)
        monkeypatch.setattr("countstream.streamer.store.records.FORMAT", FORMAT + 1)
    consumer = Consumer(release)
    with opened(release, ending, tmp_path) as keeper:
        consumer.take(keeper.reopen())
        consumer.assert_whole(keeper.engine, ending)
        assert keeper.reopen() is None
        for output in keeper.send(release.later_messages):
            consumer.take(output)
        consumer.assert_agrees_with(keeper.engine)
    if not is_changed:
        consumer.assert_went_on_like_the_release()


def test_the_journal_of_format_1_keeps_its_counts_marks_and_alarms(tmp_path):
    """This one has a stuck counter, and a mark on hours that are still to come."""
    fixture = FIXTURES.parents[1] / "store/fixtures/format-1-journal"
    published = json.loads(gzip.decompress((fixture / "published.json.gz").read_bytes()))
    shutil.copy(fixture / "partition-0.sqlite", tmp_path)
    with closing(Keeper(tmp_path)) as keeper:
        again, keys, kept = keeper.reopen(), keeper.engine.keys, keeper.kept()
        for series, time, revision, observed, status in published["estimates"]:
            now, is_again = kept[keys[series], time], (keys[series], time) in keeper.estimates
            assert (now[1], now[-3]) == (observed, status)
            assert now[0] > revision if is_again else now[0] == revision and time < published["checkpoint"]
        standing = {alarm.id for alarm in keeper.engine.alarms() if "overturned" not in alarm.message}
        assert standing == set(published["alarms"])
        assert len(again.alarms) >= 5 and all(a.revision > published["alarms"].get(a.id, 0) for a in again.alarms)
        marks = [(mark.verdict, (mark.end - mark.start) // HOUR) for mark in keeper.engine.marks("b")]
        assert marks == [("faulty", 10), ("genuine", 10)]
        old = Counts(keys, np.zeros(1, np.int32), np.array([published["checkpoint"] - 300 * HOUR]), np.array([222]))
        assert keeper.engine.feed(old).estimates["revision"].min() > max(row[2] for row in published["estimates"])


@pytest.fixture
def killed(tmp_path):
    """A checkpoint, and a journal in which a counter falls silent and old hours are corrected and marked."""
    messages = traffic("abcd", 900, seed=3, parts=True)
    edges = [0, *(len(messages) * share // 100 for share in (70, 72, 74, 76))]
    with closing(Keeper(tmp_path)) as keeper:
        for start, end in pairwise(edges):
            keeper.send([text for text in messages[start:end] if start < edges[3] or b'"d"' not in text])
            keeper.send([message("d", start // 100, 7), mark("a", start // 50, start // 50 + 5)])
            keeper.commit(checkpoint=start == 0)
        assert keeper.ledger.entries == 3 and keeper.engine.open_alarms()
        yield keeper, messages[edges[-1] :]


def test_the_same_estimator_publishes_nothing_again_after_a_kill(killed):
    assert killed[0].reopen() is None


def test_another_estimator_publishes_again_what_the_journal_can_have_changed(killed, monkeypatch):
    keeper, later = killed
    before, raised = dict(keeper.estimates), set(keeper.alarms)
    change_the_estimator(monkeypatch)
    monkeypatch.setattr(alarms.AlarmManager, "record", lambda *_: None)  # It finds none of the journal's alarms either.
    again = keeper.reopen()
    keeper.assert_history_is_what_was_published()
    assert keeper.kept().keys() == before.keys()
    assert all(keeper.estimates[hour][1] == estimate[1] for hour, estimate in before.items())
    assert 0 < len(again.estimates) < len(before) / 4
    assert {alarm.id for alarm in keeper.engine.alarms()} >= raised and not keeper.engine.open_alarms()
    monkeypatch.undo()
    keeper.send(later)
    keeper.assert_history_is_what_was_published()


def test_a_count_in_the_journal_on_which_the_new_version_fails_is_rejected(killed, monkeypatch):
    keeper, feed = killed[0], ledger.Engine.feed
    monkeypatch.setattr(
        ledger.Engine, "feed", lambda self, c: 1 / 0 if 7 in c.count[c.time < 1_421_000_000] else feed(self, c)
    )
    again = keeper.reopen()
    assert [(r.station, r.count, "ZeroDivisionError" in r.reason) for r in again.rejections] == [("d", 7, True)] * 3


def rename(monkeypatch, record, old, new):
    """As if a later version had given a field another name."""
    dtype = snapshot.RECORDS[record]
    renamed = np.dtype(
        {
            "names": [new if name == old else name for name in dtype.names],
            "formats": [dtype[name] for name in dtype.names],
        }
    )
    monkeypatch.setitem(snapshot.RECORDS, record, renamed)
    monkeypatch.setitem(snapshot.LAYOUTS, record, layout_of(renamed))


@pytest.mark.parametrize(("record", "field"), [("Series", "upload"), ("Model", "peak"), ("Cell", "fill")])
@pytest.mark.parametrize("release", RELEASES, ids=str)
def test_a_renamed_field_with_no_migration_is_refused(release, record, field, tmp_path, monkeypatch):
    rename(monkeypatch, record, field, "new_name")
    with (
        pytest.raises(FatalError, match=rf"no place for the stored field {record}\.{field},"),
        opened(release, "stopped", tmp_path),
    ):
        pass
