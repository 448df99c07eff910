"""Property tests of random marks among faulty counts, checked against a slow and obvious reference implementation."""

from itertools import pairwise

import numpy as np
import pytest

from benchmarks.network import START
from countstream.streamer.contract.counts import HOUR, OPEN_END, Mark
from countstream.streamer.contract.results import METHODS, REJECTED, are_counted
from tests.streamer.engine.driving import REPLACED, WEEK, Driver
from tests.streamer.engine.test_determinism import troubled

SCALED, MOVED, WITHDRAWN = map(METHODS.index, ("scaled", "moved", "withdrawn"))
SEEDS = range(4)


def counts_and_marks(seed):
    """Give batches of counts with marks between them. Two stations get all the marks, so that many overlap."""
    counts, random = troubled(seed), np.random.default_rng(seed)
    counts = counts[np.abs(counts.time - START - 11 * WEEK * HOUR) <= 11 * WEEK * HOUR]
    for start, end in pairwise([0, *np.sort(random.integers(500, len(counts), 30)), len(counts)]):
        yield counts[start:end]
        key = counts.keys[random.integers(len(counts.keys) // 3)]
        first = int(counts.time[end - 1]) + int(random.choice([-900, -200, -30, -2, 0, 20])) * HOUR
        last = min(first + int(random.choice([1, 3, 40, 500, 10**9])) * HOUR, OPEN_END)
        kind = str(random.choice(["scale", "move", "move", "retired", "faulty", "genuine", "clear"]))
        factor = float(random.choice([0.3, 1.1, 2.0])) if kind == "scale" else None
        hours = int(random.choice([-168, -7, -1, 1, 2, 24])) if kind == "move" else None
        yield Mark(
            key.station, key.category if random.random() < 0.5 else None, first, last, kind, factor=factor, hours=hours
        )


def play(driver, items, between=lambda: None):
    for item in items:
        driver.keep(driver.engine.mark(item) if isinstance(item, Mark) else driver.engine.feed(item))
        between()
    assert not [failure.trace for output in driver.outputs for failure in output.failures]
    return driver


@pytest.fixture(scope="module", params=SEEDS)
def played(request):
    items = list(counts_and_marks(request.param))
    return items, play(Driver(), items)


def as_received(items, outputs, key):
    received = {}
    for item, output in zip(items, outputs, strict=True):
        if not isinstance(item, Mark):
            own = item[(item.key == item.keys.index(key)) & (output.row_outcomes != REJECTED)]
            received |= zip(own.time.tolist(), own.count.tolist(), strict=True)
    return {time: count for time, count in received.items() if count >= 0}


def prevailing(marks, time):
    return next((mark for mark in reversed(marks) if mark.start <= time < mark.end), None)


def as_corrected(received, marks):
    """Give, by time, the count that belongs there and the mark that has scaled or moved it."""
    moved, staying = [], {}
    for time, count in received.items():
        mark = prevailing(marks, time)
        if mark and mark.verdict == "move":
            moved.append((len(marks) - marks[::-1].index(mark), time + mark.hours * HOUR, count, mark))
        else:
            staying[time] = count, mark if mark and mark.verdict == "scale" else None
    return {time: (count, mark) for _, time, count, mark in sorted(moved, key=lambda row: row[:2])} | staying


def marks_of(items, key):
    return [m for m in items if isinstance(m, Mark) and m.station == key.station and m.category in (None, key.category)]


def test_each_hour_has_the_count_that_the_marks_put_there(played):
    items, driver = played
    for s, key in enumerate(driver.engine.keys):
        wanted = as_corrected(as_received(items, driver.outputs, key), marks_of(items, key))
        rows = driver.engine.estimates(s, 0, OPEN_END)
        rows = rows[rows["observed"] >= 0]
        assert dict(zip(rows["time"].tolist(), rows["observed"].tolist(), strict=True)) == {
            time: count for time, (count, _) in wanted.items()
        }
        for row in rows[are_counted(rows)]:
            count, mark = wanted[row["time"]]
            assert METHODS[row["method"]] == {None: "count", "scale": "scaled", "move": "moved"}[mark and mark.verdict]
            assert row["value"] == pytest.approx(count * ((mark and mark.factor) or 1), abs=0.006)
            assert (row["status"] == REPLACED) == (mark is not None)


def test_retired_hours_have_no_traffic_but_what_was_counted(played):
    items, driver = played
    for s, key in enumerate(driver.engine.keys):
        marks = marks_of(items, key)
        for row in driver.engine.estimates(s, 0, OPEN_END):
            if (mark := prevailing(marks, row["time"])) and mark.verdict == "retired":
                assert row["value"] == max(row["observed"], 0)
                assert row["observed"] >= 0 or row["method"] == WITHDRAWN


def test_the_last_revision_is_what_the_engine_holds(played):
    _, driver = played
    rows = driver.published
    assert {SCALED, MOVED, WITHDRAWN} <= set(rows["method"].tolist())
    assert ((rows["lower"] >= 0) & (rows["lower"] <= rows["value"]) & (rows["value"] <= rows["upper"])).all()
    rows = rows[np.lexsort((rows["time"], rows["series"]))]
    last = rows[np.r_[(np.diff(rows["time"]) != 0) | (np.diff(rows["series"]) != 0), True]]
    for s in range(len(driver.engine.keys)):
        kept = driver.engine.estimates(s, 0, OPEN_END)
        for name in set(kept.dtype.names) - {"suspect"}:
            np.testing.assert_array_equal(kept[name], last[last["series"] == s][name], name)
    revisions = [(alarm.id, alarm.revision) for alarm in driver.published_alarms]
    assert len(set(revisions)) == len(revisions)


def test_restarts_and_batching_change_nothing(played):
    items, whole = played
    halves = []
    for item in items:
        halves += [item] if isinstance(item, Mark) else [item[: len(item) // 2], item[len(item) // 2 :]]
    driver = Driver()
    assert play(driver, halves, driver.restart).transcript() == whole.transcript()


def test_clearing_gives_every_count_back(played):
    items, _ = played
    driver = play(Driver(), items)
    received = [as_received(items, driver.outputs, key) for key in driver.engine.keys]
    for station in {key.station for key in driver.engine.keys}:
        driver.mark(station, -1000 * 24, None, "clear")
        assert driver.engine.marks(station) == []
    for s, wanted in enumerate(received):
        rows = driver.engine.estimates(s, 0, OPEN_END)
        counted = rows[rows["observed"] >= 0]
        assert dict(zip(counted["time"].tolist(), counted["observed"].tolist(), strict=True)) == wanted
        assert not np.isin(rows["method"], (SCALED, MOVED)).any()
