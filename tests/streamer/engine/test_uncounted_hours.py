"""An hour of the day that nobody has ever counted is not made up."""

import numpy as np
import pytest

from benchmarks.network import simulate
from countstream.streamer.contract.results import METHODS
from countstream.streamer.web.partition_pages import outlook_of
from tests.streamer.engine.driving import DAY, IMPUTED, WEEK, Driver, at, counts_of, driven, error

END = 8 * WEEK + 12
HOURS = np.arange(END)
DARK = (HOURS % DAY < 7) | (HOURS % DAY >= 19)


@pytest.fixture
def town():
    return simulate(6, END, levels=(150, 500))


def hours_of(rows):
    return (rows["time"] - at(0)) // 3600


def published(driver, station):
    return driver.latest(driver.engine.keys.index((f"{station:04}", "all")), 0, END)


def nights(driver, station):
    rows = published(driver, station)
    return rows[DARK[hours_of(rows)]]


@pytest.mark.parametrize("end", [2 * DAY + 12, END], ids=["third day", "final"])
def test_a_network_of_cameras_has_no_nights_and_withdraws_its_first(town, end):
    town.counts[DARK] = town.counts[end:] = -1
    driver = driven(town)
    for station in range(6):
        rows = nights(driver, station)
        assert hours_of(rows).min() == 19 and hours_of(rows).max() < 2 * DAY + 7
        assert set(rows["method"]) == {METHODS.index("withdrawn")} and not rows["upper"].any()


def test_their_days_are_filled_and_forecast_but_have_no_total(town):
    gap = (HOURS // DAY == 16) & ~DARK
    truth, town.counts[DARK], town.counts[gap, 0] = town.counts[gap, 0], -1, -1
    driver = driven(town)
    rows = driver.latest(0, 16 * DAY, 17 * DAY)
    assert (rows["status"] == IMPUTED).all() and rows["final"].all() and error(rows["value"], truth) < 0.15
    outlook = outlook_of(driver.engine, 0, days=1)
    assert (hours_of(outlook.hours) - (END - 12)).tolist() == [*range(12, 19), *range(DAY + 7, DAY + 12)]
    assert len(outlook.days) == 0


def test_cameras_take_their_nights_from_the_one_counter_that_sees_them(town):
    truth = town.counts[:, 0].copy()
    town.counts[DARK, :5] = -1
    rows = nights(driven(town), 0)
    rows = rows[hours_of(rows) >= 4 * WEEK]
    assert len(rows) == DARK[4 * WEEK :].sum()
    assert error(rows["value"], truth[hours_of(rows)]) < 0.3


def test_a_series_that_counts_only_in_the_dark_tells_nothing_of_the_others_nights(town):
    town.counts[DARK, :5] = town.counts[~DARK, 5] = -1
    driver = driven(town)
    assert not nights(driver, 0)["value"].any()
    rows = published(driver, 5)
    assert not rows["value"][~DARK[hours_of(rows)]].any()


def test_a_restart_changes_nothing(town):
    town.counts[DARK] = -1
    restarted = Driver()
    for first, end in [(0, 10), (10, 50), (50, 3 * WEEK), (3 * WEEK, END)]:
        restarted.feed(town.stream(first, end))
        restarted.restart()
    assert restarted.transcript() == driven(town).transcript()


def test_a_gap_on_the_first_day_is_filled():
    driver = Driver()
    driver.feed(counts_of(("a", 10, 100), ("a", 12, 120)))
    assert 100 < driver.latest(0, 11, 12)["value"][0] < 120
