import numpy as np
import polars as pl
import pytest

from countstream.streamer.contract.calendar import Calendar
from countstream.streamer.contract.results import ESTIMATE, METHODS, STATUSES
from countstream.streamer.offline.yearly.annual import station_statistics

ZURICH = Calendar.named("Europe/Zurich", "CH-ZH")
TIMES = np.arange("2022-12-31T23", "2023-12-31T23", dtype="datetime64[h]").astype("datetime64[s]").astype(np.int64)
LOCAL = pl.Series(TIMES * 1000).cast(pl.Datetime("ms", "UTC")).dt.convert_time_zone("Europe/Zurich")


def estimates(values, filled=slice(0)):
    rows = np.zeros(len(TIMES), ESTIMATE)
    rows["time"], rows["value"], rows["lower"], rows["upper"] = TIMES, values, values, values
    rows["observed"] = values
    rows["observed"][filled] = -1
    rows["status"][filled], rows["method"][filled] = STATUSES.index("imputed"), METHODS.index("neighbours")
    rows["lower"][filled] *= 0.8
    rows["upper"][filled] *= 1.2
    return rows


def years(**categories):
    return pl.concat(part.annual for part in station_statistics("s", ZURICH, categories, closed_days=60)).to_dicts()


def test_figures_of_a_fully_observed_year_match_their_definitions():
    values = np.random.default_rng(0).poisson(np.where(LOCAL.dt.weekday() > 5, 50, 100) + LOCAL.dt.month().to_numpy())
    days = pl.DataFrame({"date": LOCAL.dt.date(), "total": values}).group_by("date").sum()
    cells = days.group_by(month=pl.col("date").dt.month(), weekday=pl.col("date").dt.weekday()).agg(pl.mean("total"))
    (year,) = years(all=estimates(values))
    assert (year["year"], year["days"], year["imputed_share"]) == (2023, 365, 0)
    assert year["aadt"] == year["aadt_lower"] == year["aadt_upper"] == year["dtv"] == pytest.approx(values.sum() / 365)
    assert year["aadt_aashto"] == pytest.approx(cells["total"].mean())
    assert year["k30"] == pytest.approx(sorted(values, reverse=True)[29] / year["aadt"])


def test_dwv_leaves_out_weekends_and_holidays():
    national_day = (LOCAL.dt.month() == 8) & (LOCAL.dt.day() == 1)  # a Tuesday
    assert years(all=estimates(np.where((LOCAL.dt.weekday() > 5) | national_day, 1, 10)))[0]["dwv"] == 240


def test_days_of_23_and_25_hours_are_whole_days():
    (statistics,) = station_statistics("s", ZURICH, {"all": estimates(1)}, closed_days=60)
    assert sorted(statistics.daily["total"]) == [23, *[24] * 363, 25]
    assert statistics.monthly.filter(month=3).select("days", "total").row(0) == (31, 743)


def test_a_filled_month_voids_the_aashto_figure_and_counts_for_more_than_scattered_hours():
    (month,), (scattered,) = (years(all=estimates(100, filled)) for filled in (slice(744, 1464), slice(0, 8640, 12)))
    assert month["imputed_share"] == scattered["imputed_share"] == pytest.approx(720 / 8760)
    assert month["aadt_aashto"] is None
    assert month["aadt_upper"] - 2400 > 1.3 * (scattered["aadt_upper"] - 2400) > 0


def test_a_road_closed_in_winter_uses_its_open_period():
    rows = estimates(np.where(np.arange(len(TIMES)) < 100 * 24, 99, 10), filled=slice(0, 100 * 24))
    (year,) = years(all=rows)
    assert (year["days"], year["aadt"], year["k30"], year["imputed_share"]) == (264, None, None, 0)
    assert year["dtv"] == pytest.approx(240, abs=0.1)


def test_months_of_zeros_are_a_closure_but_not_for_a_rare_class():
    hour = np.arange(len(TIMES))
    categories = {"car": estimates(np.where(hour < 100 * 24, 10, 0)), "tank": estimates(hour % 4000 == 7)}
    car, tank, total = station_statistics("s", ZURICH, categories, closed_days=60)
    assert car.closures.select(pl.all().cast(str)).rows() == [("s", "car", "2023-04-11", "2023-12-31", "zeros")]
    assert car.annual.select("days", "aadt", pl.col("dtv").round()).rows() == [(100, None, 240)]
    assert (tank.annual["aadt"].item(), tank.closures.height) == (pytest.approx(3 / 365), 0)
    assert total.annual["aadt"].item() is None


def test_a_station_that_only_ever_counted_zeros_has_no_figures():
    (statistics,) = station_statistics("s", ZURICH, {"all": estimates(0)}, closed_days=60)
    assert (statistics.annual.height, statistics.closures["cause"].item()) == (0, "zeros")


@pytest.mark.parametrize(("method", "is_exact"), [("partial", False), ("shared", True)])
def test_months_of_hours_that_were_partly_counted_are_no_closure(method, is_exact):
    rows = estimates(10, filled=slice(0, 100 * 24))
    rows["method"][: 100 * 24] = METHODS.index(method)
    (year,) = years(all=rows)
    assert (year["aadt"], year["imputed_share"]) == (240, pytest.approx(100 / 365))
    assert (year["aadt_upper"] == 240) == is_exact


@pytest.mark.parametrize("method", ["scaled", "moved"])
def test_months_of_hours_that_a_mark_has_corrected_are_counted_hours(method):
    rows = estimates(10, filled=slice(0, 100 * 24))
    rows["status"][: 100 * 24], rows["method"][: 100 * 24] = STATUSES.index("replaced"), METHODS.index(method)
    assert years(all=rows) == years(all=estimates(10))
    assert years(all=rows)[0]["aadt_aashto"] == pytest.approx(240, abs=0.1)


def test_several_categories_also_get_a_total():
    found = years(north=estimates(10), south=estimates(30, filled=slice(0, 876)))
    assert [(year["category"], year["aadt"]) for year in found] == [("north", 240), ("south", 720), (None, 960)]
    assert found[2]["imputed_share"] == pytest.approx(0.05)


def test_a_category_that_is_new_renamed_or_rare_takes_no_days_from_the_total():
    half = len(TIMES) // 2
    for categories in (
        {"bike": estimates(np.where(np.arange(len(TIMES)) < half, 100, 70)), "scooter": estimates(30)[half:]},
        {"all": estimates(100)[:half], "east": estimates(60)[half:], "west": estimates(40)[half:]},
        {"car": estimates(100), "tractor": estimates(np.arange(len(TIMES)) == 9)[:half]},
    ):
        total = years(**categories)[-1]
        assert (total["category"], total["days"], total["aadt"]) == (None, 365, pytest.approx(2400, abs=0.01))


def test_a_direction_that_has_died_or_is_withdrawn_leaves_the_station_without_a_total():
    withdrawn = estimates(50, filled=slice(100 * 24, None))
    withdrawn["method"][100 * 24 :], withdrawn["value"][100 * 24 :] = METHODS.index("withdrawn"), 0
    for west in (estimates(50)[: 100 * 24], withdrawn):
        total = years(east=estimates(50), west=west)[-1]
        assert (total["days"], total["aadt"]) == (100, None) and "only 100 whole days" in total["problem"]


@pytest.mark.parametrize(
    ("counted_days", "problem"), [([2], "86% of the hours are filled"), ([2, 3, 4, 5, 6], "Monday or Sunday")]
)
def test_an_aadt_that_the_counts_cannot_support_is_withheld_with_its_reason(counted_days, problem):
    (year,) = years(all=estimates(100, filled=~LOCAL.dt.weekday().is_in(counted_days).to_numpy()))
    assert year["aadt"] is year["hour_30"] is None and problem in year["problem"]


def test_suspect_hours_are_counted_and_their_share_is_given():
    rows = estimates(10)
    rows["suspect"][:12] = True
    (statistics,) = station_statistics("s", ZURICH, {"all": rows}, closed_days=60)
    shares = [table["suspect_share"][0] for table in (statistics.daily, statistics.monthly, statistics.annual)]
    assert shares == pytest.approx([0.5, 0.5 / 31, 0.5 / 365]) and statistics.daily["total"][0] == 240


def test_a_stations_suspect_share_weighs_its_categories_by_their_traffic():
    bus = estimates(1)
    bus["suspect"] = True
    assert years(bus=bus, car=estimates(99))[-1]["suspect_share"] == pytest.approx(0.01)
