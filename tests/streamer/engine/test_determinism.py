"""Seeded properties, on streams with gaps, faults, late counts, corrections, nulls and wrong dates."""

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest

from benchmarks.network import simulate
from countstream.streamer.contract.counts import HOUR, Counts
from tests.streamer.engine.driving import DAY, OBSERVED, WEEK, Driver

SEEDS = range(6)
SMALL = {"history_days": 120, "impute_days": 20}


def troubled(seed, corrections=True):
    random = np.random.default_rng(seed)
    network = simulate(6, 22 * WEEK, seed, categories=1 + seed % 2, levels=(0.5, 600))
    hours, series = network.counts.shape
    for _ in range(40):
        start, length = (
            random.integers(hours),
            random.choice([1, 2, 5, 30, 200, 600], p=[0.3, 0.2, 0.2, 0.2, 0.07, 0.03]),
        )
        part = network.counts[start : start + length, slice(None) if random.random() < 0.1 else random.integers(series)]
        part[:] = [-1, -1, 0, 77, part // 2, part * 4][random.integers(6)]
    network.counts[network.counts < 0] = -1
    counts = network.stream()
    arrival = counts.time // HOUR + 0.0
    nightly = counts.key == 1
    arrival[nightly] = arrival[nightly] // DAY * DAY + DAY
    late = random.random(len(counts)) < 0.01
    arrival[late] += random.choice([1, 5, 50, 400], late.sum())
    rows = np.argsort(arrival, kind="stable")
    key, time, count = counts.key[rows], counts.time[rows], counts.count[rows]
    if corrections:
        again = np.sort(random.integers(len(rows), size=150))
        where = np.minimum(again + random.integers(1, 900, 150), len(rows))
        stray = random.choice([0, 0, 0, 0, 0, 0, 0, 0, 400 * DAY * HOUR, -400 * DAY * HOUR], 150)
        key, time = np.insert(key, where, key[again]), np.insert(time, where, time[again] + stray)
        count = np.insert(count, where, random.choice([-1, 0, 50, 5000], 150))
    return Counts(counts.keys, key, time, count)


def in_batches(driver, counts, seed, between=lambda: None):
    cuts = np.unique(np.r_[0, 1, 2, np.random.default_rng(seed).integers(len(counts), size=60), len(counts)])
    for start, end in pairwise(cuts):
        driver.feed(counts[start:end])
        between()
    return driver


@pytest.fixture(scope="module", params=SEEDS)
def undisturbed(request):
    counts, driver = troubled(request.param), Driver(**SMALL)
    driver.feed(counts)
    assert len(driver.published_alarms) > 20
    return request.param, counts, driver


def test_batching_and_threads_change_nothing(undisturbed):
    seed, counts, whole = undisturbed
    with ThreadPoolExecutor(2) as pool:
        assert in_batches(Driver(executor=pool, **SMALL), counts, seed).transcript() == whole.transcript()


def test_restarts_change_nothing(undisturbed):
    seed, counts, whole = undisturbed
    with ThreadPoolExecutor(1) as pool:
        driver = Driver(executor=pool, **SMALL)
        assert in_batches(driver, counts, seed, driver.restart).transcript() == whole.transcript()


@pytest.mark.parametrize("seed", SEEDS)
def test_duplicates_change_nothing(seed):
    counts, random = troubled(seed, corrections=False), np.random.default_rng(seed)
    again = random.integers(len(counts), size=3000)
    where = np.minimum(again + 1 + random.choice([0, 3, 100, 3000], len(again)), len(counts))
    once, repeated = Driver(), Driver()
    once.feed(counts)
    output = repeated.feed(counts[np.insert(np.arange(len(counts)), where, again)])
    assert repeated.transcript() == once.transcript()
    assert output.outcomes["duplicate"] > 2900


def test_revisions_count_up_from_zero_and_the_last_is_what_the_engine_holds(undisturbed):
    _, _, driver = undisturbed
    rows = driver.published
    rows = rows[np.lexsort((rows["time"], rows["series"]))]
    first = np.r_[True, (np.diff(rows["time"]) != 0) | (np.diff(rows["series"]) != 0)]
    assert (rows["revision"][first] == 0).all()
    assert (np.diff(rows["revision"])[~first[1:]] == 1).all()
    last = rows[np.r_[first[1:], True]]
    for series in range(len(driver.engine.keys)):
        kept = driver.engine.estimates(series, 0, 2**32)
        expected = last[(last["series"] == series) & (last["time"] >= kept["time"][0])]
        for name in set(kept.dtype.names) - {"suspect"}:  # That is not published.
            np.testing.assert_array_equal(kept[name], expected[name], name)


def test_every_published_number_is_finite_and_within_its_bounds(undisturbed):
    rows = undisturbed[2].published
    assert np.isfinite(rows["filtered"]).all() and np.isfinite(rows["upper"]).all() and (rows["filtered"] >= 0).all()
    assert ((rows["lower"] >= 0) & (rows["lower"] <= rows["value"]) & (rows["value"] <= rows["upper"])).all()
    forecast = rows[~np.isnan(rows["forecast"])]
    assert ((forecast["forecast_lower"] >= 0) & (forecast["forecast_lower"] <= forecast["forecast"])).all()
    assert (forecast["forecast"] <= forecast["forecast_upper"]).all()
    observed = rows["status"] == OBSERVED
    assert (rows["value"][observed] == rows["observed"][observed]).all()
    assert (rows["method"][~observed] != 0).all()


def test_alarm_revisions_count_up_from_zero(undisturbed):
    seen = {}
    for alarm in undisturbed[2].published_alarms:
        assert alarm.revision == seen.get(alarm.id, -1) + 1
        assert alarm.end is None or alarm.end > alarm.start
        seen[alarm.id] = alarm.revision


@pytest.mark.parametrize("seed", SEEDS)
def test_in_order_a_final_estimate_never_changes_and_older_ones_all_become_final(seed):
    counts, driver = troubled(seed, corrections=False), Driver()
    driver.feed(counts[np.argsort(counts.time, kind="stable")])
    rows = driver.published
    rows = rows[np.lexsort((rows["time"], rows["series"]))]
    last = np.r_[(np.diff(rows["time"]) != 0) | (np.diff(rows["series"]) != 0), True]
    assert not rows["final"][~last].any()
    assert rows["final"][last & (rows["time"] < rows["time"].max() - 1400 * HOUR)].all()


@pytest.mark.parametrize("seed", SEEDS)
def test_every_count_is_kept_and_no_hour_is_left_out(seed):
    counts, driver = troubled(seed, corrections=False), Driver()
    driver.feed(counts)
    for series, key in enumerate(driver.engine.keys):
        own, rows = counts[counts.key == counts.keys.index(key)], driver.engine.estimates(series, 0, 2**32)
        assert rows["time"][0] == own.time.min() and (np.diff(rows["time"]) == HOUR).all()
        assert (rows["observed"][(own.time - rows["time"][0]) // HOUR] == own.count).all()
