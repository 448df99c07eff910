from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from benchmarks.network import simulate
from countstream.streamer.engine import refits
from tests.streamer.engine.driving import DAY, WEEK, Driver, driven, error


def test_refits_are_frequent_while_young_then_rarer_and_staggered():
    network, driver = simulate(12, 56 * WEEK), Driver()
    days = [
        [report.key for report in driver.feed(network.stream(day * DAY, (day + 1) * DAY)).refits]
        for day in range(56 * 7)
    ]
    intervals = np.diff([day for day, series in enumerate(days) if driver.engine.keys[0] in series])
    assert intervals[:5].max() <= 2 and intervals[-1] == driver.configuration[0].refit_days
    assert max(map(len, days[140:])) <= 3


def raises(*_):
    raise ZeroDivisionError("on purpose")


def spoils(job, fits, scratch, real_refit=refits.refit):
    real_refit(job, fits, scratch)
    fits["model"]["forecasting"]["profile"][0, 5] = np.nan


@pytest.mark.parametrize(("refit", "reason"), [(raises, "ZeroDivisionError: on purpose"), (spoils, "not finite")])
def test_a_failed_refit_leaves_the_last_good_model(monkeypatch, refit, reason):
    network, driver = simulate(3, 12 * WEEK, levels=(200, 600)), Driver()
    driver.feed(network.stream(0, 6 * WEEK + 12))
    driver.feed(network.stream(6 * WEEK + 12, 6 * WEEK + 20))
    fitted = driver.engine.model(0).fitted
    monkeypatch.setattr(refits, "refit", refit)
    reports = driver.feed(network.stream(6 * WEEK + 20)).refits
    assert len(reports) >= 3 and all(reason in report.failure for report in reports)
    assert driver.engine.model(0).fitted == fitted
    rows = driver.latest(0, 11 * WEEK, 12 * WEEK)
    assert error(rows["forecast"], rows["observed"]) < 0.1


def test_refits_go_on_without_their_pool():
    network, pool = simulate(3, 12 * WEEK), ThreadPoolExecutor(1)
    driver = Driver(executor=pool)
    driver.feed(network.stream(0, 6 * WEEK))
    pool.shutdown(cancel_futures=True)
    driver.feed(network.stream(6 * WEEK))
    assert driver.transcript() == driven(network).transcript()


def test_the_fitted_profile_is_the_true_one():
    network = simulate(1, 30 * WEEK, levels=(300, 301))
    profile, true = driven(network).engine.model(0).profile, network.mean[:, 0].reshape(-1, WEEK).mean(axis=0)
    assert error(profile / profile.sum(), true / true.sum()) < 0.03
