from datetime import date

import numpy as np
import polars as pl
import pytest

from countstream.streamer.contract.results import METHODS, STATUSES
from countstream.streamer.offline.totals import complete_station, period_totals
from tests.streamer.offline.yearly.test_annual import ZURICH, estimates


def totals(period, **categories):
    station = complete_station(ZURICH, categories, closed_days=60)
    return pl.DataFrame(period_totals(station.timeline, station.total, period)._asdict())


def test_a_day_adds_up_its_hours_and_a_month_its_whole_days():
    rows = estimates(10)[: 33 * 24 + 5]
    days, months, years = (totals(period, all=rows) for period in ("day", "month", "year"))
    columns = "date", "total", "hours", "complete"
    assert days.select(columns).rows()[-2:] == [(date(2023, 2, 2), 240, 24, True), (date(2023, 2, 3), 50, 5, False)]
    assert months.select(columns).rows() == [(date(2023, 1, 1), 7440, 744, True), (date(2023, 2, 1), 480, 48, False)]
    assert years.select(columns).rows() == [(date(2023, 1, 1), 7920, 792, False)]
    assert totals("year", all=estimates(10)).select(columns).rows() == [(date(2023, 1, 1), 87_600, 8760, True)]
    assert totals("month", all=rows[:5]).is_empty()


def test_one_hour_that_is_withdrawn_or_was_never_filled_leaves_its_periods_incomplete():
    withdrawn = estimates(10, filled=slice(30, 31))
    withdrawn["method"][30], withdrawn["value"][30] = METHODS.index("withdrawn"), 0
    for west in (withdrawn, np.delete(estimates(10), 30)):
        for period, hours in (("day", 23), ("month", 720), ("year", 8736)):
            partial = totals(period, east=estimates(10), west=west).filter(complete=False)
            assert partial.select("hours", "total").rows() == [(hours, 20 * hours)]


@pytest.mark.parametrize("method", ["scaled", "moved"])
def test_hours_that_a_mark_has_corrected_are_not_imputed_and_add_no_uncertainty(method):
    rows = estimates(10, filled=slice(0, 12))
    rows["status"][:12], rows["method"][:12] = STATUSES.index("replaced"), METHODS.index(method)
    assert totals("day", all=rows).select("total", "lower", "upper", "imputed_share").row(0) == (240, 240, 240, 0)


def test_an_interval_never_goes_below_what_was_counted():
    rows = estimates(10, filled=slice(0, 1))
    rows["lower"][0], rows["upper"][0] = 0, 60
    day = totals("day", all=rows).row(0, named=True)
    assert (day["lower"], day["total"], day["imputed_share"]) == (230, 240, 1 / 24)
    assert day["upper"] == pytest.approx(240 + 30 * 1.96 / 1.645, abs=0.01)
