"""Forecasts for the coming hours and days, and the coverage of their intervals."""

import numpy as np
import pytest

from benchmarks.network import simulate
from countstream.streamer.contract.stations import Stations
from tests.streamer.engine.driving import DAY, WEEK, Driver, at, driven, error


def test_forecasts_for_four_weeks_are_covered_as_promised_by_the_hour_and_by_the_day():
    network, driver, hours, days, fed = simulate(8, 50 * WEEK, levels=(100, 600), regions=8), Driver(), [], [], 0
    for origin in range(20 * WEEK, 46 * WEEK, 4 * WEEK):
        driver.feed(network.stream(fed, fed := origin))
        for s in range(8):
            outlook, actual = driver.engine.forecast(s, 4 * WEEK), network.counts[origin : origin + 4 * WEEK, s]
            assert outlook.hours["time"].tolist() == [at(origin + lead) for lead in range(4 * WEEK)]
            assert outlook.days["forecast"] == pytest.approx(outlook.hours["forecast"].reshape(-1, DAY).sum(1), abs=0.2)
            assert error(outlook.hours["forecast"], actual) < 0.16
            for found, rows, truth in (
                (hours, outlook.hours, actual),
                (days, outlook.days, actual.reshape(-1, DAY).sum(1)),
            ):
                found.append((rows["lower"] <= truth) & (truth <= rows["upper"]))
    assert 0.87 < np.mean(hours) < 0.95 and 0.87 < np.mean(days) < 0.98


def test_an_hours_forecast_does_not_depend_on_how_many_are_asked_for_and_changes_nothing():
    driver = driven(simulate(2, 12 * WEEK))
    driver.checkpoint()
    before, longest = dict(driver.pieces), driver.engine.forecast(0, 4 * WEEK)
    for hours in (1, 30, WEEK, 200):
        outlook = driver.engine.forecast(0, hours)
        assert outlook.hours.tolist() == longest.hours[:hours].tolist()
        assert outlook.days.tolist() == longest.days[: hours // DAY].tolist()
    driver.checkpoint()
    assert driver.pieces == before


def test_days_are_local_and_one_of_them_has_23_hours():
    """Zurich's clocks go forward on the 84th day."""
    days = driven(simulate(1, 80 * DAY), stations=Stations("Europe/Zurich")).engine.forecast(0, WEEK).days
    assert days["time"][0] == at(81 * DAY - 1) and sorted(np.diff(days["time"]) // 3600) == [23, 24, 24, 24, 24]


def test_a_series_that_is_too_new_has_no_forecast():
    assert len(driven(simulate(1, 5)).engine.forecast(0, DAY).hours) == 0
