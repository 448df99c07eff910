from contextlib import closing

import numpy as np
import pytest

from countstream.streamer.contract.counts import SeriesKey
from countstream.streamer.contract.results import Alarm, Erased, Output
from countstream.streamer.store import change_index
from countstream.streamer.store.change_index import MERGED_SHARE
from tests.streamer.store.indexing import Indexed, published

KEYS = [SeriesKey(f"s/{number}", "all") for number in range(4)]
FIRST = 400_000  # This is an hour in 2015.


@pytest.fixture
def indexed(tmp_path):
    made = Indexed(tmp_path / "state.sqlite", history_days=120)
    with closing(made.file):
        yield made


def alarm(station, revision=0):
    return Alarm(f"of {station}", station, None, "silent", "warning", 0, None, 0, "Check it.", revision)


def test_no_change_is_missed_and_few_are_repeated_through_merges_and_restarts(indexed):
    random, commits = np.random.default_rng(0), []
    for step in range(1500):
        size = 2000 if step == 700 else random.integers(4)
        series, hours = random.integers(len(KEYS), size=size), FIRST + step - random.integers(1 + 3 * size, size=size)
        indexed.commit(KEYS, published(KEYS, series, hours))
        commits.append([(KEYS[s], hour) for s, hour in zip(series.tolist(), hours.tolist(), strict=True)])
        if random.random() < 0.01:
            indexed.reopen()
    for since in [*range(0, 1500, 13), 700, 701, 1499, 1500]:
        new, listed = [hour for commit in commits[since:] for hour in commit], indexed.hours_after(since)
        assert listed >= set(new)
        assert len(listed - set(new)) <= (MERGED_SHARE * len(new) if since < 1500 - change_index.MERGE_EVERY else 0)
    assert len(indexed.file.keys(change_index.SEGMENTS)) < 3 * change_index.MERGE_EVERY


def test_the_records_stay_bounded_while_series_come_and_go(indexed, monkeypatch):
    monkeypatch.setattr(change_index, "MERGE_EVERY", 8)
    monkeypatch.setattr(change_index, "MAX_EPOCHS", 5)
    sizes = []
    for week in range(600):
        keys = [KEYS[0], SeriesKey(f"short count {week}", "all")]
        hours = FIRST + 168 * week + np.arange(0, 168, 2)  # With holes, so that merging cannot join the runs.
        indexed.commit(keys, *(published(keys, series, hours) for series in (0, 1)))
        sizes.append(sum(len(key) + len(value) for key, value in indexed.file.read()))
        if week % 7 == 0:
            indexed.reopen()
    assert max(sizes[400:]) < 1.1 * max(sizes[100:200])
    assert not indexed.index.knows_changes_after(0) and indexed.index.knows_changes_after(550)


def test_series_keep_their_changes_when_the_engine_renumbers_them(indexed):
    indexed.commit(KEYS, published(KEYS, [0, 3], [FIRST, FIRST + 1]))
    fewer = [KEYS[3], KEYS[1], KEYS[2]]
    indexed.commit(fewer, published(KEYS, [1], [FIRST + 2]), published(fewer, [0], [FIRST + 3]))
    indexed.reopen()
    assert indexed.hours_after(0) == {(KEYS[3], FIRST + 1), (KEYS[1], FIRST + 2), (KEYS[3], FIRST + 3)}


def test_an_erasure_takes_the_stations_earlier_alarms_and_is_told_only_to_those_before_it(indexed):
    indexed.commit(KEYS, Output(alarms=[alarm("a"), alarm("b"), alarm("c")]))
    erasure = Output(erased=[Erased("a", {}, []), Erased("b", {}, [])])
    sequence = indexed.commit(KEYS, Output(alarms=[alarm("a", 1)]), erasure, Output(alarms=[alarm("b", 7)]))
    indexed.reopen()
    assert indexed.index.changed(0, sequence).alarms == [alarm("c"), alarm("b", 7)]
    assert (indexed.index.erased(sequence - 1), indexed.index.erased(sequence)) == (["a", "b"], [])


def test_only_the_latest_erasures_are_remembered(indexed, monkeypatch):
    monkeypatch.setattr(change_index, "MAX_ERASURES", 2)
    for station in "abac":
        indexed.commit(KEYS, Output(erased=[Erased(station, {}, [])]))
    indexed.reopen()
    assert indexed.index.erased(0) == ["a", "c"]
