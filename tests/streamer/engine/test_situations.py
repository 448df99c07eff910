"""Things that happen to real counters, on a simulated town."""

import re

import numpy as np
import pytest

from benchmarks.network import Network, simulate
from countstream.kernels.live.daily_checks import daytime_totals
from countstream.streamer.contract.counts import SHARED_OUT, WHOLE, Counts, Mark, SeriesKey
from countstream.streamer.contract.results import METHODS
from countstream.streamer.contract.stations import Stations
from tests.streamer.engine.driving import DAY, IMPUTED, OBSERVED, REPLACED, WEEK, Driver, at, counts_of, driven, error

START, END = 10 * WEEK + 9, 22 * WEEK
HOURS = np.arange(END)


@pytest.fixture
def town():
    return simulate(6, END, levels=(150, 500))


@pytest.fixture
def truth(town):
    return town.counts[:, 0].copy()


def values(driver, series=0):
    """Give the published value of each hour, or NaN where there is none."""
    rows, found = driver.latest(series, 0, END), np.full(END, np.nan)
    found[(rows["time"] - at(0)) // 3600] = rows["value"]
    return found


def assert_final_is_kept(driver):
    rows = driver.published
    rows = rows[np.lexsort((rows["time"], rows["series"]))]
    assert not rows["final"][:-1][(np.diff(rows["time"]) == 0) & (np.diff(rows["series"]) == 0)].any()


def test_a_street_that_reopens_to_residents_only_has_their_traffic(town, truth):
    town.counts[START:, 0] = np.random.default_rng(0).binomial(truth[START:], 0.04)
    town.counts[START : START + 10 * DAY, 0] = 0
    gap = slice(END - 2 * WEEK, END - 2 * WEEK + DAY)
    counted, town.counts[gap, 0] = town.counts[:, 0].copy(), -1
    driver = driven(town)
    assert (values(driver) == counted)[: gap.start].all() and not driver.engine.open_alarms()
    assert values(driver)[gap].sum() == pytest.approx(counted[gap].sum(), rel=0.25)
    assert_final_is_kept(driver)


@pytest.mark.parametrize("setting", ["doubt_days", "impute_days"])
def test_zeros_for_good_stand_after_the_suspect_period_and_their_alarm_stays_open(town, setting):
    town.counts[START:, 0] = 0
    town.counts[END - 9 : END - 5, 0] = -1
    driver = driven(town, **{setting: 30})
    assert not values(driver)[START:].any() and driver.latest(0, START, END - 9)["final"].all()
    (alarm,) = driver.alarms("zeros")
    assert alarm.end is None and "no traffic is made up" in alarm.message
    assert not driver.engine.forecast(0, DAY).hours["forecast"].any()
    assert_final_is_kept(driver)
    driver.feed(counts_of(*((station, END + hour, 200) for hour in range(2) for station in ("0000", "0001"))))
    assert [alarm.end for alarm in driver.alarms("zeros")] == [at(END)]


@pytest.mark.parametrize("closed", [HOURS % WEEK >= 6 * DAY, (HOURS + 3) % DAY < 9], ids=["Sundays", "nights"])
def test_a_recurring_closure_stands_is_forecast_and_filled_and_may_end(town, truth, closed):
    closed = closed & (HOURS > START) & (HOURS < END - 2 * WEEK)
    gap = slice(END - 4 * WEEK, END - 3 * WEEK)
    town.counts[closed, 0], town.counts[gap, 0] = 0, -1
    driver = driven(town)
    assert not values(driver)[closed].any() and (values(driver) == truth)[~closed & (town.counts[:, 0] >= 0)].all()
    assert all(alarm.end < at(START + 4 * WEEK) for alarm in driver.alarms("zeros", "shift", "spike"))
    forecasts = driver.latest(0, 0, END)["forecast"]
    assert not forecasts[closed & (HOURS > START + 4 * WEEK)].any() and error(forecasts[-WEEK:], truth[-WEEK:]) < 0.12
    assert_final_is_kept(driver)


def test_a_daylight_camera_borrows_its_nights_and_needs_no_visit(town, truth):
    dark = (HOURS + 5) % DAY < 12
    town.counts[dark, 0] = -1
    driver, nights = driven(town), dark & (HOURS > 4 * WEEK) & (HOURS < END - DAY)
    rows = driver.latest(5, 0, END)
    rows = rows[nights[(rows["time"] - at(0)) // 3600]]
    assert error(rows["value"], truth[nights]) < 0.2 and len(driver.alarms()) <= 3
    assert np.mean((rows["lower"] <= truth[nights]) & (truth[nights] <= rows["upper"])) > 0.85


@pytest.mark.parametrize("order", [(1, 0, 2), (0, 1, 2)], ids=["archive later", "in order"])
@pytest.mark.parametrize("by_station", [False, True])
def test_faults_and_gaps_get_the_same_verdicts_whenever_the_archive_comes(town, truth, order, by_station):
    stuck, zeros, gap, halved = (slice(week * WEEK + 9, week * WEEK + 57) for week in (5, 8, 10, 12))
    town.counts[stuck, 0], town.counts[zeros, 0], town.counts[gap, 0] = 222, 0, -1
    town.counts[halved, 0] //= 2
    archive = town.stream(0, 16 * WEEK)
    parts = [archive[np.argsort(archive.key, kind="stable")] if by_station and order[0] else archive]
    parts += [town.stream(16 * WEEK, 20 * WEEK), town.stream(20 * WEEK)]
    driver = Driver()
    for part in order:
        driver.feed(parts[part])
    rows = driver.latest(0, 0, END)
    assert rows["final"].all() and np.count_nonzero(rows["status"] == REPLACED) in (95, 96)
    assert all(error(rows["value"][hours][1:], truth[hours][1:]) < 0.1 for hours in (stuck, zeros, gap))
    assert {alarm.kind for alarm in driver.alarms()} - {"silent"} == {"stuck", "zeros", "shift"}


def test_months_loaded_newest_first_are_filled_as_well_as_in_order(town, truth):
    gaps = (HOURS % WEEK // DAY == 2) & (HOURS > 4 * WEEK)
    town.counts[gaps, 0] = -1
    driver = Driver()
    for week in (16, 12, 8, 4, 0, 20):
        driver.feed(town.stream(week * WEEK, (week + 4) * WEEK))
    assert error(values(driver)[gaps], truth[gaps]) < 1.1 * error(values(driven(town))[gaps], truth[gaps])


def test_faulty_days_that_are_withdrawn_and_sent_again_are_faulty_again(town):
    town.counts[START : START + 30, 0] = 222
    driver, days = driven(town), town.stream(START - 9, START + 39)
    before, own = driver.latest(0, 0, END), days[days.key == 0]
    assert not len(driver.feed(town.stream()).estimates)
    driver.feed(Counts(own.keys, own.key, own.time, np.full(len(own), -1, np.int32)))
    assert (driver.latest(0, START - 9, START + 39)["status"] == IMPUTED).all()
    driver.feed(days)
    assert (driver.latest(0, 0, END)["status"] == before["status"]).all() and len(driver.alarms()) == 1


@pytest.mark.parametrize("lost", [-1, 0])
def test_a_backlog_booked_on_one_hour_is_counted_once(town, truth, lost):
    hours = slice(START, START + 31)
    town.counts[hours, 0], town.counts[START + 30, 0] = lost, truth[hours].sum()
    driver = driven(town)
    rows = driver.latest(0, START, START + 31)
    assert rows["value"].sum() == pytest.approx(truth[hours].sum(), abs=1) and error(rows["value"], truth[hours]) < 0.08
    assert (rows["method"] == METHODS.index("shared")).all()
    assert driver.revisions(0, START + 30)["status"][0] == REPLACED


@pytest.mark.parametrize("lost", [-1, 0])
def test_days_booked_on_their_first_hour_are_each_shared_out(town, truth, lost):
    hours = slice(10 * WEEK, 14 * WEEK)
    days = truth[hours].reshape(-1, DAY).sum(axis=1)
    town.counts[hours, 0] = lost
    town.counts[hours.start : hours.stop : DAY, 0] = days
    driver = driven(town)
    assert values(driver)[hours].reshape(-1, DAY).sum(axis=1) == pytest.approx(days, abs=1)
    assert error(values(driver)[hours], truth[hours]) < 0.09
    assert_final_is_kept(driver)


@pytest.mark.parametrize("days", [1, 21])
def test_daily_totals_that_are_spread_flat_are_each_shared_out(town, days):
    hours = slice(10 * WEEK - 1, 10 * WEEK - 1 + days * DAY)
    truth = town.counts[hours, 0] * np.repeat(np.random.default_rng(0).uniform(0.7, 1.3, days), DAY)
    totals = truth.reshape(-1, DAY).sum(axis=1).round()
    town.counts[hours, 0] = ((totals[:, np.newaxis] + np.arange(DAY)) // DAY).ravel()
    driver = driven(town)
    assert values(driver)[hours].reshape(-1, DAY).sum(axis=1) == pytest.approx(totals, abs=1)
    assert error(values(driver)[hours], truth) < 0.09
    assert [alarm.kind for alarm in driver.engine.alarms() if alarm.severity != "info"] == ["stuck"]
    assert_final_is_kept(driver)


def test_a_closed_side_adds_nothing_to_the_stations_total():
    network, works = simulate(5, END, categories=2, levels=(200, 300)), slice(START, START + 4 * WEEK)
    totals = network.counts[:, :2].sum(axis=1)
    network.counts[works, 0], network.counts[works, 1] = 0, totals[works]
    driver = driven(network)
    assert (values(driver, 0) + values(driver, 1) == totals).all() and not driver.engine.open_alarms()
    assert "other categories have gained" in driver.alarms("zeros")[0].message
    assert_final_is_kept(driver)


def test_a_filter_that_has_followed_a_collapse_starts_again_from_the_counts():
    network = simulate(1, 12 * WEEK, levels=(3000, 3001))
    network.counts[START : START + 20, 0] = np.random.default_rng(0).integers(1, 25, 20)
    rows = driven(network).latest(0, START + 30, START + 30 + DAY)
    assert error(rows["forecast"], rows["observed"]) < 0.15


@pytest.mark.parametrize(("stations", "factor"), [(6, 0.25), (1, 0.66)])
def test_the_week_ahead_follows_a_level_that_has_moved(town, stations, factor):
    town.counts[START:, :stations] = factor * town.counts[START:, :stations]
    driver, now = Driver(), START + 3 * WEEK
    driver.feed(town.stream(0, now))
    forecast = driver.engine.forecast(0, WEEK).hours["forecast"]
    assert forecast.sum() == pytest.approx(town.counts[now : now + WEEK, 0].sum(), rel=0.12)


@pytest.mark.parametrize("largest", [65535, 99999])
def test_a_loggers_largest_number_in_a_new_counters_first_hours_is_not_traffic(town, truth, largest):
    town.counts[:START, 0], town.counts[START : START + 6, 0] = -1, largest
    rows = driven(town).latest(5, START, START + 6)
    assert (
        (rows["status"] == REPLACED).all()
        and rows["final"].all()
        and error(rows["value"], truth[START : START + 6]) < 0.2
    )


@pytest.mark.parametrize(("value", "stations"), [(0, 6), (0, 1), (37, 6)])
def test_a_dead_start_does_not_affect_later_fills(town, truth, value, stations):
    gaps, errors = (HOURS % WEEK // DAY == 2) & (HOURS > START + 6 * WEEK), []
    town.counts[gaps, 0] = town.counts[: START - 4 * WEEK, 0] = town.counts[:, stations:] = -1
    for first in (value, -1):
        town.counts[START - 4 * WEEK : START, 0] = first
        driver = driven(town)
        errors.append(error(values(driver, driver.engine.keys.index(town.keys[0]))[gaps], truth[gaps]))
    assert errors[0] < 1.15 * errors[1]


@pytest.mark.parametrize("delay", [0, 5])
def test_a_renamed_direction_is_not_counted_twice(town, truth, delay):
    renamed = np.where(HOURS >= START, truth, -1)
    town.counts[START:, 0] = -1
    counts = Network([*town.keys, SeriesKey("0000", "new")], town.mean, np.c_[town.counts, renamed]).stream()
    driver = Driver()
    driver.feed(counts[np.argsort(counts.time + 3600 * delay * (counts.key == 6), kind="stable")])
    assert np.nansum(values(driver)[START:]) == 0 and not driver.engine.open_alarms()


def test_a_loggers_largest_number_is_never_published_as_traffic(town, truth):
    town.counts[START, 0] = 65535
    driver = driven(town)
    assert driver.revisions(0, START)["value"] == pytest.approx(truth[START], rel=0.25)
    assert [(alarm.kind, alarm.start, alarm.end) for alarm in driver.alarms()] == [("spike", at(START), at(START + 1))]


@pytest.mark.parametrize("factor", [0.4, 2.5])
def test_one_step_is_one_alarm_and_later_fills_follow_it(town, truth, factor):
    gap = slice(START + 5 * WEEK, START + 5 * WEEK + 2 * DAY)
    town.counts[gap, 0] = -1
    without_the_step = values(driven(town))[gap].sum()
    town.counts[START:, 0] = factor * truth[START:]
    town.counts[gap, 0] = -1
    driver = driven(town)
    (alarm,) = driver.alarms("shift", "drift", "spike", "clock")
    (percent,) = re.findall(r"(\d+)%", alarm.message)
    assert (alarm.kind, int(percent) / 100) == ("shift", pytest.approx(factor, rel=0.07))
    assert abs(alarm.start - at(START)) <= 8 * 3600
    assert values(driver)[gap].sum() == pytest.approx(factor * without_the_step, rel=0.06)


def test_swapped_cables_get_an_alarm_for_the_station_and_none_after_it(town, truth):
    tide = 0.15 * np.sin(np.pi * (HOURS % DAY) / 12) * (HOURS % WEEK < 5 * DAY)
    town.counts[:, 0] = np.random.default_rng(0).binomial(truth, 0.5 + np.where(HOURS < START, tide, -tide))
    keys = [*town.keys, SeriesKey("0000", "out")]
    *_, alarm = driven(Network(keys, town.mean, np.c_[town.counts, truth - town.counts[:, 0]])).alarms()
    assert (alarm.station, alarm.category) == ("0000", None) and "changed places" in alarm.message
    assert alarm.raised < at(START + WEEK)


def test_a_short_count_is_filled_for_no_longer_than_it_was_counted(town):
    town.counts[:START, 0] = town.counts[START + WEEK :, 0] = -1
    driver = driven(town)
    assert len(driver.latest(5, 0, END)) == 2 * WEEK and not driver.engine.open_alarms()
    assert len(driver.engine.forecast(5, DAY).hours) == 0


@pytest.mark.parametrize("days", [3, 21])
def test_zeros_that_end_with_traffic_as_before_are_filled_like_a_gap(town, days):
    hours, totals = slice(START, START + days * DAY), []
    for town.counts[hours, 0] in (0, -1):
        totals.append(values(driven(town))[hours].sum())
    assert totals[0] == pytest.approx(totals[1], rel=0.02)


def test_a_crowd_that_others_saw_stands_and_fills_a_gap_in_its_midst(town):
    crowd = slice(START + 5, START + 11)
    town.counts[crowd, :3] *= 4
    counted, town.counts[START + 8, 0] = town.counts.copy(), -1
    driver = driven(town)
    assert all((driver.latest(s, START, START + 8)["status"] == OBSERVED).all() for s in range(3))
    assert values(driver)[START + 8] == pytest.approx(counted[START + 8, 0], rel=0.3)


def test_a_crowd_in_one_direction_fills_the_other():
    network = simulate(4, END, categories=2, levels=(200, 201))
    network.counts[:, 1] = np.random.default_rng(0).poisson(network.mean[:, 0])
    crowd = slice(START + 3, START + 9)
    network.counts[crowd, :2] *= 8
    counted, network.counts[START : START + DAY, 0] = network.counts[crowd, 0].sum(), -1
    assert values(driven(network))[crowd].sum() > 0.55 * counted


@pytest.mark.parametrize(("region", "weekend", "holiday"), [("IL", (4, 5), 108), ("CH-ZH", (5, 6), 88)])
def test_a_holiday_is_like_the_regions_own_day_of_rest(region, weekend, holiday):
    """Each is the first holiday of 2015 on a working day: Independence Day, and Good Friday."""
    network = simulate(1, END, levels=(300, 301))
    network.counts = network.counts[DAY * (5 - weekend[0]) :][: holiday * DAY]
    engine = driven(network, stations=Stations("UTC", region)).engine
    daily = engine.model(0).profile.reshape(7, DAY).sum(axis=1)
    assert sorted(np.argsort(daily)[:2]) == list(weekend)
    assert engine.forecast(0, DAY).days["forecast"] == pytest.approx(daily[list(weekend)].mean(), rel=0.2)


def with_coverage(counts, series, hours, covered, count):
    chosen = (counts.key == series) & np.isin(counts.time, [at(hour) for hour in hours])
    counts.count[chosen] = count
    return Counts(counts.keys, counts.key, counts.time, counts.count, np.where(chosen, covered, WHOLE).astype(np.uint8))


def test_an_hour_that_lacks_a_part_is_the_parts_and_an_estimate_of_the_rest(town, truth):
    hours = HOURS[START::53][:30]
    parts, driver = np.random.default_rng(0).binomial(truth[hours], 0.75), Driver()
    driver.feed(with_coverage(town.stream(), 0, hours, 45, parts))
    town.counts[hours, 0] = -1
    rows, gaps = (each.latest(0, 0, END)[hours] for each in (driver, driven(town)))
    assert (rows["method"] == METHODS.index("partial")).all() and (rows["status"] == IMPUTED).all()
    assert (rows["lower"] >= parts).all() and (rows["upper"] - rows["lower"] < gaps["upper"] - gaps["lower"]).all()
    assert error(rows["value"], truth[hours]) < 0.7 * error(gaps["value"], truth[hours])


def test_a_series_that_never_has_a_whole_hour_is_published_and_becomes_final(town, truth):
    driver = Driver(impute_days=20)
    driver.feed(with_coverage(town.stream(), 0, HOURS, 30, truth // 2))
    rows = driver.latest(0, 0, END - 1)
    assert error(rows["value"], truth[:-1]) < 0.05 and rows["final"][: END - 5 * WEEK].all()


def test_a_known_total_is_shared_out_by_the_profile(town, truth):
    hours, driver = HOURS[START : START + 30], Driver()
    driver.feed(with_coverage(town.stream(), 0, hours, SHARED_OUT, truth[hours].sum() // 30))
    rows = driver.latest(0, START, START + 30)
    assert rows["value"].sum() == pytest.approx(truth[hours].sum() // 30 * 30, abs=1)
    assert error(rows["value"], truth[hours]) < 0.08 and (rows["status"] == IMPUTED).all()


def test_marks_are_listed_with_their_notes_and_say_how_many_hours_they_cover(town):
    driver = driven(town)
    first, later = (Mark("0000", None, at(END - hours), at(END + 5), "faulty", "Road works") for hours in (3, 10))
    assert [driver.engine.mark(mark).marked_hours for mark in (first, later)] == [3, 10]
    driver.restart()
    assert driver.engine.marks("0000") == [later]
    driver.mark("0000", END - DAY, END + DAY, "clear")
    assert driver.engine.marks("0000") == []


def test_garbage_is_replaced_until_the_rhythm_is_back_and_is_not_used_for_training(town, truth):
    period = slice(START, START + 3 * WEEK)
    town.counts[period, 0] = np.random.default_rng(0).integers(0, 3 * truth.max(), 3 * WEEK)
    driver = driven(town)
    rows, after = driver.latest(0, period.start, period.stop), slice(period.stop, period.stop + 2 * DAY)
    assert rows["value"].sum() == pytest.approx(truth[period].sum(), rel=0.1)
    assert (rows["status"][3 * DAY :] == REPLACED).all() and rows["suspect"][rows["status"] == OBSERVED].mean() > 0.9
    assert (values(driver)[period.stop :] == truth[period.stop :]).all()
    assert error(driver.latest(0, after.start, after.stop)["forecast"], truth[after]) < 0.2
    (alarm,) = [alarm for alarm in driver.alarms() if alarm.severity != "info" and "overturned" not in alarm.message]
    assert (alarm.kind, alarm.end) == ("stuck", at(period.stop)) and alarm.raised < at(START + 3 * DAY)
    assert_final_is_kept(driver)


def test_a_dead_direction_is_not_filled_from_the_other_ones_miscounts():
    town, period = simulate(6, END, levels=(150, 500), categories=2), slice(START, START + 5 * DAY)
    truth = town.counts[period, 0].copy()
    town.counts[period, 0], town.counts[period, 1] = 0, 8 * town.counts[period, 1]
    assert values(driven(town))[period].sum() == pytest.approx(truth.sum(), rel=0.15)


@pytest.mark.parametrize("every", [2, 3, 6])
def test_counts_that_come_every_few_hours_are_shared_out_under_one_warning(town, truth, every):
    period = slice(START, START + 3 * WEEK)
    town.counts[period, 0] = -1
    town.counts[period, 0][every - 1 :: every] = truth[period].reshape(-1, every).sum(axis=1)
    driver = Driver()
    driver.feed(town.stream(0, START + WEEK))
    latest = slice(START + 5 * DAY, START + WEEK)
    assert values(driver)[latest].sum() == pytest.approx(truth[latest].sum(), rel=0.03)
    assert [(alarm.kind, alarm.severity) for alarm in driver.engine.open_alarms()] == [("spike", "warning")]
    driver.feed(town.stream(START + WEEK))
    assert values(driver)[period].sum() == pytest.approx(truth[period].sum(), rel=0.02)
    assert error(values(driver)[period], truth[period]) < 0.1 and not driver.engine.open_alarms()
    assert [alarm.end for alarm in driver.alarms() if alarm.severity != "info" and alarm.kind != "silent"] == [
        at(period.stop)
    ]
    assert_final_is_kept(driver)


def test_a_zero_in_the_same_hour_of_each_day_is_replaced_under_one_note(town, truth):
    lost = (HOURS > START) & (HOURS < START + 2 * WEEK) & (HOURS % DAY == 16)
    town.counts[lost, 0] = 0
    driver = driven(town)
    assert error(values(driver)[lost], truth[lost]) < 0.1
    assert [alarm.severity for alarm in driver.alarms("zeros")] == ["info"]
    assert_final_is_kept(driver)


@pytest.mark.parametrize("factor", [0.3, 4])
def test_a_gap_just_after_a_step_is_filled_at_the_new_level(town, truth, factor):
    town.counts[START : START + 3 * WEEK, 0] = factor * truth[START : START + 3 * WEEK]
    gap = slice(START + 3 * WEEK + DAY, START + 3 * WEEK + 3 * DAY)
    town.counts[gap, 0] = -1
    assert values(driven(town))[gap].sum() == pytest.approx(truth[gap].sum(), rel=0.08)


def test_forecasts_follow_a_crowd_from_its_third_hour(town, truth):
    town.counts[START : START + 5, 0] += 4 * truth.max()
    forecasts = driven(town).latest(0, START + 2, START + 5)["forecast"]
    assert (forecasts / town.counts[START + 2 : START + 5, 0] > 0.6).all()


def test_kept_daytime_totals_follow_marks_and_corrections(town):
    def totals():
        found = np.empty(6 * 7, np.float32)
        arrays = driver.engine._state.arrays
        daytime_totals(arrays.history, arrays.calendar, arrays.series[0], 0, at(END - 6 * WEEK) // 3600 + 4, found)
        return np.exp(found[:-1]) - 1

    driver, days = driven(town), town.counts[END - 6 * WEEK : END - DAY, 0].reshape(-1, DAY)[:, 8:18].sum(axis=1) * 1.0
    assert totals() == pytest.approx(days, rel=1e-5)
    driver.mark("0000", END - 3 * WEEK + 9, END - 3 * WEEK + 10, "faulty")
    driver.feed(counts_of(("0000", END - 2 * WEEK + 17, town.counts[END - 2 * WEEK + 17, 0] + 7)))
    days[21], days[28] = np.nan, days[28] + 7
    assert totals() == pytest.approx(days, rel=1e-5, nan_ok=True)


def test_a_pass_that_is_shut_for_the_winter_gets_no_traffic(town, truth):
    midnight = 10 * WEEK
    town.counts[midnight - 7, 0], town.counts[midnight - 6 : midnight, 0], town.counts[midnight:, 0] = 1, 0, -1
    driver = driven(town)
    assert np.nansum(values(driver)[midnight - 6 :]) == 0
    assert [alarm.start for alarm in driver.alarms("silent")] == [at(midnight)]
    assert_final_is_kept(driver)


def test_evenings_that_a_feed_loses_everywhere_are_filled_at_a_quiet_station_too(town):
    town.counts[:, 0] = np.random.default_rng(0).binomial(town.counts[:, 0], 6 / town.counts[:, 0].mean())
    cut = (HOURS % DAY >= 20) & (HOURS % DAY < 23) & (HOURS > START) & (HOURS < START + 3 * WEEK)
    lost, town.counts[cut] = town.counts[cut, 0].sum(), 0
    assert values(driven(town))[cut].sum() == pytest.approx(lost, rel=0.2)


@pytest.mark.parametrize("value", [0, 77, "halved"])
def test_a_fault_that_turns_into_silence_has_one_open_alarm_with_todays_cause(town, truth, value):
    town.counts[START:, 0] = truth[START:] // 2 if value == "halved" else value
    town.counts[START + WEEK :, 0] = -1
    driver = driven(town, impute_days=40)
    fault, silence = (alarm for alarm in driver.alarms() if alarm.station == "0000" and alarm.start >= at(START - DAY))
    assert (fault.end, silence.kind, silence.start, silence.end) == (at(START + WEEK), "silent", fault.end, None)
    assert [alarm.end for alarm in driver.published_alarms if alarm.id == fault.id].count(fault.end) == 1


def test_zeros_that_go_on_after_days_of_silence_have_their_alarm_again(town):
    town.counts[START:, 0] = 0
    town.counts[START + WEEK : START + WEEK + 5 * DAY, 0] = -1
    driver = Driver()
    driver.feed(town.stream(0, START + WEEK + 5 * DAY + 6))
    assert [(alarm.kind, alarm.start) for alarm in driver.engine.open_alarms()] == [("zeros", at(START))]


@pytest.mark.parametrize("weekends", [2, 4])
def test_a_counter_that_dies_on_a_weekend_of_zeros_keeps_one_open_alarm(town, weekends):
    died = 10 * WEEK + 4 * DAY
    is_weekend = (HOURS % WEEK // (2 * DAY) == 2) & (died - weekends * WEEK <= HOURS)
    town.counts[is_weekend | (died <= HOURS), 0] = 0
    driver = Driver()
    driver.feed(town.stream(0, died + WEEK))
    for day in range(7, 28):
        assert not [
            alarm for alarm in driver.feed(town.stream(died + day * DAY, died + (day + 1) * DAY)).alarms if alarm.end
        ]
    assert [alarm.kind for alarm in driver.engine.open_alarms()] == ["zeros"]
    rows = driver.latest(0, died, died + 4 * WEEK)
    may_be_closed = is_weekend[died : died + 4 * WEEK] & (weekends > 2)  # Two weekends are no rule yet.
    may_be_closed[: 4 * DAY] = weekends > 2  # The first days look like a long weekend of that kind.
    assert (rows["status"][~may_be_closed] == REPLACED).all()
