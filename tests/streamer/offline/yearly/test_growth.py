import numpy as np
import polars as pl
import pytest

from countstream.streamer.offline.report.yearly.figures import common_means, main_year
from countstream.streamer.offline.yearly.growth import compared_months, network_growth
from tests.streamer.offline.yearly.made_up import (
    DAY,
    MONTH,
    SEASONS,
    WEEKDAY,
    YEAR,
    estimates,
    last_year,
    statistics,
)

GROWING = SEASONS * np.where(YEAR == 2023, 1.1, 1)


def test_the_growth_of_whole_years_is_that_of_their_aadts():
    first, second = statistics({"s": estimates(GROWING + np.where(MONTH == 2, YEAR - 2000, 0))}).annual.to_dicts()
    assert (first["growth"], first["growth_problem"]) == (None, "no counts of the year before")
    assert (second["growth"], second["growth_months"]) == (pytest.approx(second["aadt"] / first["aadt"] - 1), 12)


def test_a_year_that_ends_early_is_compared_with_the_same_months():
    tables = statistics({"s": estimates(GROWING)[(YEAR == 2022) | (100 * MONTH + DAY <= 1010)]})
    first, second = tables.annual.to_dicts()
    assert second["dtv"] / first["dtv"] > 1.17
    assert (second["growth"], second["growth_months"]) == (pytest.approx(0.1), 9)
    assert (first["complete"], second["complete"]) == (True, False)
    assert tables.monthly.filter(~pl.col("complete")).select("year", "month", "previous_mean").rows() == [
        (2023, 10, None)
    ]


def test_a_filled_month_is_not_compared():
    june = (YEAR == 2022) & (MONTH == 6)
    year = last_year({"s": estimates(np.where(june, 5, GROWING), filled=june)})
    assert (year["growth"], year["growth_months"]) == (pytest.approx(0.1), 11)


def test_two_months_give_no_growth():
    year = last_year({"s": estimates(GROWING)[(YEAR == 2022) | (MONTH <= 2)]})
    assert year["growth"] is None and "under 3 months" in year["growth_problem"]


def test_a_new_category_is_no_growth():
    year = last_year({("s", "bike"): estimates(GROWING), ("s", "foot"): estimates(80)[(YEAR == 2023) & (MONTH > 6)]})
    assert (year["category"], year["growth"], year["growth_months"]) == (None, pytest.approx(0.1), 6)


def test_two_days_a_week_are_compared_and_averaged_without_the_fills():
    filled = ~np.isin(WEEKDAY, [2, 3])
    tables = statistics({"s": estimates(np.where(filled, 7, np.where(YEAR == 2023, 110, 100)), filled)})
    year = tables.annual.row(-1, named=True)
    assert (year["counted_weekdays"], year["counted_mean"]) == ("Tuesday Wednesday", 2640)
    assert year["growth"] == pytest.approx(0.1)
    assert set(tables.weekdays["weekday"]) == {2, 3} and set(tables.hours["day_type"]) == {"working"}
    assert set(tables.monthly.filter(year=2023)["counted_mean"]) == {2640}


def test_stations_that_come_or_go_do_not_move_the_networks_growth():
    series = {
        "steady": estimates(GROWING),
        "new": estimates(5000)[YEAR == 2023],
        "gone": estimates(9 * GROWING)[(YEAR == 2022) | (MONTH <= 4)],
    }
    tables = statistics(series)
    assert network_growth(compared_months(tables.monthly)) == (2, pytest.approx(0.1))
    months = common_means(tables.monthly.filter(year=2023), ["month"], "daily_mean")
    assert months.row(0) == (1, 24 * (110 + 5000) / 2, 2)


def test_the_main_year_is_the_latest_that_is_not_cut_short():
    early_end, summers = (YEAR == 2022) | (MONTH <= 10), SEASONS > 100
    assert main_year(statistics({"s": estimates(10)[early_end]}).annual) == 2022
    assert main_year(statistics({"s": estimates(10)[summers]}).annual) == 2023
