"""Seeded streams with no respect for the engine: parts, totals, marks, leaps and uploads in any order."""

import numpy as np
import pytest

from benchmarks.network import simulate
from countstream.streamer.contract.counts import SHARED_OUT, WHOLE, Counts, Mark
from tests.streamer.engine.driving import DAY, OBSERVED, WEEK, Driver, at

HOURS = 26 * WEEK


def inputs(seed):
    random = np.random.default_rng(seed)
    network = simulate(2, HOURS, seed, categories=2, levels=(0.3, 900))
    now = 0
    while now < HOURS:
        length, behind = random.choice([1, 3, 30, 200, 900]), random.choice([0, 0, 0, 2, 40, 700, 2500])
        first = max(now - behind, 0)
        counts = network.stream(first, first + length)
        now, hit = max(now, first + length), counts.key <= random.integers(4)
        covered = np.full(len(counts), WHOLE, np.uint8)
        trouble = random.integers(12)
        if trouble < 5:
            counts.count[hit] = [-1, 0, 65535, 13, 1_000_000][trouble]
        elif trouble < 8:
            covered[hit] = [SHARED_OUT, 1, 45][trouble - 5]
        counts = Counts(counts.keys, counts.key, counts.time, counts.count, covered)
        yield counts[~hit] if trouble == 8 else counts[:: -1 if trouble == 9 else 1]
        if random.random() < 0.3:
            start, verdict = now - random.integers(-50, 800), random.choice(["faulty", "genuine", "clear"])
            yield Mark("0000", None, at(int(start)), at(int(start + random.choice([1, DAY, 900]))), str(verdict))


def run(seed, between=lambda driver: None):
    driver = Driver(history_days=120, impute_days=30, replace_spikes=seed % 3 == 1, replace_shifts=seed % 4 == 2)
    for item in inputs(seed):
        driver.keep(driver.engine.mark(item) if isinstance(item, Mark) else driver.engine.feed(item))
        between(driver)
    return driver


@pytest.mark.parametrize("seed", range(3))
def test_every_number_is_sound_the_history_is_what_was_published_and_restarts_change_nothing(seed):
    driver = run(seed)
    rows = driver.published
    assert np.isfinite(rows["filtered"]).all() and np.isfinite(rows["upper"]).all()
    assert ((rows["lower"] >= 0) & (rows["lower"] <= rows["value"]) & (rows["value"] <= rows["upper"])).all()
    assert ((rows["method"] == 0) == (rows["status"] == OBSERVED)).all()
    latest = {row[:2]: row for row in rows.tolist()}
    for series in range(len(driver.engine.keys)):
        kept, outlook = driver.engine.estimates(series, 0, 2**32), driver.engine.forecast(series, WEEK)
        assert all(repr(row) == repr(latest[row[:2]]) for row in kept.tolist())
        assert all(
            np.isfinite(each[name]).all() for each in (outlook.hours, outlook.days) for name in ("lower", "upper")
        )
    assert run(seed, Driver.restart).transcript() == driver.transcript()
