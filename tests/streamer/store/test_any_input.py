"""Seeded streams with no respect for the engine: old and live counts, parts, totals, marks and ticks in any order.

`make bounds` runs this with numba's bounds checks on. SEEDS=100 runs more streams.
"""

import os
from contextlib import closing

import numpy as np
import pytest

from benchmarks.network import simulate
from countstream.streamer.contract.counts import HOUR, RUNNING_TOTAL, SHARED_OUT, Mark, Reported, SeriesKey
from countstream.streamer.contract.results import OUTCOMES
from countstream.streamer.pipeline import Tick
from tests.streamer.engine.driving import DAY, OBSERVED, WEEK, at
from tests.streamer.store.keeping import Keeper

HOURS = 40 * WEEK
LEAPS = [0] * 10 + [-2, -40, -700, -2500, -9000, 3, 12, 200, 4000]


def inputs(seed):
    """Each station's clock may leap, and the last station has a new name from time to time."""
    random = np.random.default_rng(seed)
    network = simulate(3, 26 * WEEK, seed, categories=2, levels=(0.3, 900))
    now = 0
    while now < HOURS:
        length, leap = int(random.choice([1, 3, 30, 200, 900])), int(random.choice(LEAPS))
        counts = network.stream(now % (20 * WEEK), now % (20 * WEEK) + length)
        keys = [SeriesKey(key.station.replace("0002", f"2 of {now // 1500}"), key.category) for key in counts.keys]
        rows, hit = Reported.of(counts), counts.key <= random.integers(6)
        hit = hit if random.random() < 0.7 else ~hit
        time = rows.time + (now - now % (20 * WEEK) + leap * hit) * HOUR
        rows, now = Reported(keys, rows.key, time, rows.value, rows.minutes, rows.covered.copy()), now + length
        yield troubled(rows, hit, random)
        if random.random() < 0.3:
            start, verdict = now - int(random.integers(-50, 800)), str(random.choice(["faulty", "genuine", "clear"]))
            yield Mark(
                keys[random.integers(6)].station,
                None,
                at(start),
                at(start + int(random.choice([1, DAY, 900]))),
                verdict,
            )
        if random.random() < 0.15:
            now += int(random.choice([1, 5, 47, 3500]))
            yield Tick(at(now) + 600)


def troubled(rows, hit, random):
    trouble = random.integers(15)
    if trouble < 5:
        rows.value[hit] = [-1, 0, 65535, 13, 1_000_000][trouble]
    elif trouble < 8:
        rows.covered[hit] = [SHARED_OUT, 1, 45][trouble - 5]
    elif trouble < 10:
        rows.minutes[hit], rows.time[hit] = 15, rows.time[hit] + 900 * random.integers(4)
    elif trouble == 10:
        rows.minutes[hit], rows.value[hit] = RUNNING_TOTAL, (rows.time[hit] - at(-20_000)) // 100
        return rows[~hit | (rows.time // HOUR % random.choice([1, 2, 50]) == 0)]
    return rows[~hit] if trouble == 11 else rows[:: -1 if trouble == 12 else 1]


def settings(seed):
    replacing = {"replace_spikes": seed % 3 == 1, "replace_shifts": seed % 4 == 2}
    return {"history_days": 120, "impute_days": 30, "max_series": 10 + seed % 2 * 90, **replacing}


def assert_positions_are_ordered(series):
    """They must be as the docstring of `Series` says."""
    series = series[series["started"]]
    assert (series["last_compared"] <= series["last_counted"]).all()
    assert (series["last_counted"] <= np.minimum(series["last_reported"], series["last_estimated"])).all()


@pytest.mark.parametrize("seed", range(int(os.environ.get("SEEDS", 4))))
def test_any_stream_gives_valid_numbers_and_the_same_ones_through_batches_and_kills(seed, tmp_path):
    random = np.random.default_rng(seed)
    with (
        closing(Keeper(tmp_path / "a", **settings(seed))) as whole,
        closing(Keeper(tmp_path / "b", **settings(seed))) as cut,
    ):
        for item in inputs(seed):
            output = whole.apply(item)
            assert not output.failures
            assert not [refit for refit in output.refits if "Error" in (refit.failure or "")]
            assert_positions_are_ordered(whole.engine._state.arrays.series)
            edge = random.integers(len(item) + 1) if isinstance(item, Reported) else None
            for piece in [item] if edge is None else [item[:edge], item[edge:]]:
                cut.apply(piece)
                cut.commit(checkpoint=random.random() < 0.2)
                if random.random() < 0.3:
                    assert cut.reopen() is None
        assert cut.transcript() == whole.transcript()
        whole.assert_history_is_what_was_published()

    rows = np.concatenate([output.estimates for output in whole.outputs])
    assert np.isfinite(rows["filtered"]).all() and np.isfinite(rows["upper"]).all()
    assert ((rows["lower"] >= 0) & (rows["lower"] <= rows["value"]) & (rows["value"] <= rows["upper"])).all()
    assert ((rows["method"] == 0) == (rows["status"] == OBSERVED)).all()
    for series in range(len(whole.engine.keys)):
        outlook = whole.engine.forecast(series, WEEK)
        assert all(np.isfinite(each["upper"]).all() for each in (outlook.hours, outlook.days))


@pytest.mark.parametrize("seed", range(int(os.environ.get("SEEDS", 4))))
def test_every_count_that_is_accepted_is_published(seed, tmp_path):
    """A part of an hour waits until its hour is overdue, and the watermark moves."""
    accepted, withdrawn = set(), set()
    with closing(Keeper(tmp_path, **settings(seed))) as keeper:
        for item in inputs(seed):
            output = keeper.apply(item)
            if isinstance(item, Reported):
                is_taken = (output.row_outcomes <= OUTCOMES.index("corrected")) & (item.minutes != RUNNING_TOTAL)
                accepted |= hours_of(item[is_taken])
                withdrawn |= hours_of(item[item.value < 0])
        keeper.apply(Tick(keeper.engine.time + 2 * HOUR))
    assert len(accepted) > 1000
    assert {
        hour for hour in accepted - withdrawn - keeper.estimates.keys() if hour[1] < keeper.engine.time - HOUR
    } == set()


def hours_of(rows):
    return set(zip(map(rows.keys.__getitem__, rows.key), (rows.time // HOUR * HOUR).tolist(), strict=True))
