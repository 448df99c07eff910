"""What marks that scale, move, retire and erase do to estimates, models and alarms."""

import numpy as np
import pytest

from benchmarks.network import simulate
from countstream.streamer.contract.counts import OPEN_END, Counts, SeriesKey
from countstream.streamer.contract.results import METHODS
from tests.streamer.engine.driving import DAY, IMPUTED, OBSERVED, REPLACED, WEEK, Driver, at, counts_of, error

SCALED, MOVED, WITHDRAWN = map(METHODS.index, ("scaled", "moved", "withdrawn"))
FAULT = 8 * WEEK


def town(weeks=22, categories=1):
    network = simulate(6, weeks * WEEK, seed=3, categories=categories, levels=(100, 400))
    return network, network.counts.copy()


def run_until(network, hour, **settings):
    driver = Driver(**settings)
    driver.feed(network.stream(0, hour))
    return driver


def own_alarms(driver, *kinds):
    return [alarm for alarm in driver.alarms(*kinds) if alarm.station == "0000"]


def open_alarms(driver):
    return [alarm for alarm in own_alarms(driver) if alarm.end is None]


@pytest.mark.parametrize("categories", [1, 2])
@pytest.mark.parametrize("weeks_of_fault", [1, 8])
def test_the_factor_that_an_alarm_suggests_corrects_counts_fills_and_forecasts(weeks_of_fault, categories):
    network, truth = town(categories=categories)
    now, gap = FAULT + weeks_of_fault * WEEK, slice(FAULT + 5 * DAY, FAULT + 6 * DAY)
    network.counts[FAULT:, :categories] = np.rint(0.5 * truth[FAULT:, :categories])
    network.counts[gap, :categories] = -1
    driver = run_until(network, now)
    (alarm,) = own_alarms(driver, "shift")
    suggested = driver.engine.suggested_marks("0000")[alarm.id]
    assert (suggested.verdict, suggested.end) == ("scale", OPEN_END)
    assert suggested.factor == pytest.approx(2, rel=0.15) and abs(suggested.start - at(FAULT)) <= DAY * 3600

    driver.mark("0000", FAULT, None, "scale", factor=2.0)
    assert not open_alarms(driver) and not driver.engine.suggested_marks("0000")
    driver.feed(network.stream(now))
    (alarm,) = own_alarms(driver, "shift", "drift")
    assert "A mark has corrected" in alarm.message and alarm.end is not None
    rows = driver.latest(0, 0, 22 * WEEK)
    assert (rows["observed"] == network.counts[:, 0]).all()
    assert (rows["value"][now:] == 2 * network.counts[now:, 0]).all()
    assert (rows["method"][now:] == SCALED).all() and (rows["status"][now:] == REPLACED).all()
    assert rows["value"][gap].sum() == pytest.approx(truth[gap, 0].sum(), rel=0.1)
    assert error(rows["forecast"][now : now + DAY], truth[now : now + DAY, 0]) < 0.15
    assert not rows["suspect"][FAULT:].any()


def test_a_wrong_factor_leaves_an_alarm_that_suggests_the_right_one():
    network, truth = town(12)
    network.counts[FAULT:, 0] = np.rint(0.25 * truth[FAULT:, 0])
    driver = run_until(network, FAULT + WEEK)
    driver.mark("0000", FAULT, None, "scale", factor=2.0)
    (alarm,) = open_alarms(driver)
    assert driver.engine.suggested_marks("0000")[alarm.id].factor == pytest.approx(4, rel=0.15)


def test_the_suggestion_for_a_step_ends_where_the_level_stepped_back():
    network, truth = town()
    halved = slice(FAULT, FAULT + 6 * WEEK)
    network.counts[halved, 0] = np.rint(0.5 * truth[halved, 0])
    driver = run_until(network, 22 * WEEK)
    (suggested,) = driver.engine.suggested_marks("0000").values()
    assert abs(suggested.end - at(halved.stop)) <= DAY * 3600 and len(own_alarms(driver, "shift")) == 2
    driver.mark("0000", halved.start, halved.stop, "scale", factor=2.0)
    assert not driver.engine.suggested_marks("0000") and not driver.latest(0, 0, 22 * WEEK)["suspect"].any()


def test_clearing_a_factor_brings_the_alarm_back():
    network, truth = town(12)
    network.counts[FAULT:, 0] = np.rint(0.5 * truth[FAULT:, 0])
    driver = run_until(network, FAULT + WEEK)
    (before,) = open_alarms(driver)
    driver.mark("0000", FAULT, None, "scale", factor=2.0)
    driver.mark("0000", FAULT, None, "clear")
    assert [alarm.id for alarm in open_alarms(driver)] == [before.id]
    assert (driver.latest(0, FAULT, FAULT + WEEK)["status"] == OBSERVED).all()


def test_a_small_factor_is_not_lost_on_small_counts():
    network = simulate(3, 12 * WEEK, seed=1, levels=(1.0, 1.01))
    gap = slice(9 * WEEK, 10 * WEEK)
    network.counts[gap, 0] = -1
    driver = run_until(network, 12 * WEEK)
    before = driver.latest(0, 0, 12 * WEEK)["value"]
    driver.mark("0000", 0, None, "scale", factor=1.2)
    after = driver.latest(0, 0, 12 * WEEK)["value"]
    assert after[: gap.start] == pytest.approx(1.2 * before[: gap.start])
    assert after[gap].sum() == pytest.approx(1.2 * before[gap].sum(), rel=0.05)


@pytest.mark.parametrize("marked_at", [WEEK, 12 * WEEK])
def test_a_large_factor_does_not_make_a_quiet_nights_zeros_a_fault(marked_at):
    network = simulate(3, 12 * WEEK, seed=1, levels=(3.0, 3.01))
    driver = run_until(network, marked_at)
    driver.mark("0000", 0, None, "scale", factor=10.0)
    driver.feed(network.stream(marked_at))
    assert (driver.latest(0, 0, 12 * WEEK)["method"] == SCALED).mean() > 0.995 and not own_alarms(driver, "zeros")


def test_zeros_among_scaled_counts_are_still_replaced():
    network, truth = town(12)
    dead = slice(FAULT + DAY, FAULT + 2 * DAY)
    network.counts[dead, 0] = 0
    driver = run_until(network, WEEK)
    driver.mark("0000", 0, None, "scale", factor=1.5)
    driver.feed(network.stream(WEEK))
    rows = driver.latest(0, dead.start, dead.stop)
    assert (rows["observed"] == 0).all() and own_alarms(driver, "zeros")
    assert rows["value"].sum() == pytest.approx(1.5 * truth[dead, 0].sum(), rel=0.1)


@pytest.mark.parametrize("weeks_of_fault", [1, 10])
@pytest.mark.parametrize("late_by", [-1, 2])
def test_the_hours_that_an_alarm_suggests_correct_a_clock(late_by, weeks_of_fault):
    network, truth = town()
    now = FAULT + weeks_of_fault * WEEK
    network.counts[FAULT:, 0] = np.roll(truth[:, 0], late_by)[FAULT:]
    driver = run_until(network, now)
    (alarm,) = own_alarms(driver, "clock")
    assert driver.engine.suggested_marks("0000")[alarm.id].hours == -late_by

    driver.mark("0000", FAULT, None, "move", hours=-late_by)
    assert not open_alarms(driver)
    driver.feed(network.stream(now, 21 * WEEK))
    (alarm,) = own_alarms(driver, "clock")
    assert "A mark has corrected" in alarm.message and not open_alarms(driver)
    rows, since = driver.latest(0, 0, 20 * WEEK), slice(FAULT + 1, 20 * WEEK)
    assert (rows["value"][since] == truth[since, 0]).all() and (rows["method"][since] == MOVED).all()
    assert rows["final"][since].all() and not rows["suspect"][since].any()
    assert rows["status"][FAULT] == (IMPUTED if late_by < 0 else REPLACED)
    assert error(rows["forecast"][now + 2 : now + DAY], truth[now + 2 : now + DAY, 0]) < 0.15


def test_a_mark_on_a_whole_station_holds_for_a_category_that_appears_later():
    driver = Driver()
    driver.feed(counts_of(*(("A", hour, 10) for hour in range(3))))
    driver.mark("A", 0, None, "scale", factor=2.0)
    driver.restart()
    driver.feed(Counts([SeriesKey("A", "new")], np.zeros(1, np.int32), np.array([at(3)]), np.array([7], np.int32)))
    assert driver.latest(1, 0, 9)[["observed", "value"]].tolist() == [(7, 14.0)]


@pytest.mark.parametrize("sent", [-1, 0, 77])
def test_a_retired_counter_has_no_fills_no_alarm_and_no_forecast(sent):
    network, _ = town(14)
    network.counts[FAULT:, 0] = sent
    driver = run_until(network, FAULT + WEEK)
    assert open_alarms(driver) and driver.latest(0, FAULT, FAULT + WEEK)["value"].mean() > 90
    driver.mark("0000", FAULT, None, "retired")
    assert not open_alarms(driver) and "retired" in own_alarms(driver)[-1].message
    assert not driver.engine.overview().recent_filled[0] > 0
    earlier = len(driver.outputs)
    driver.feed(network.stream(FAULT + WEEK))
    assert not [alarm for output in driver.outputs[earlier:] for alarm in output.alarms if alarm.station == "0000"]
    rows = driver.latest(0, FAULT, 14 * WEEK)
    assert (rows["value"] == max(sent, 0)).all() and rows["final"].all()
    assert (rows["method"] == WITHDRAWN).all() if sent < 0 else (rows["status"] == OBSERVED).all()
    assert len(rows) <= WEEK if sent < 0 else len(rows) == 6 * WEEK
    assert not len(driver.engine.forecast(0, DAY).hours)


@pytest.mark.parametrize(("sent", "impute_days"), [(-1, 90), (-1, 10), (0, 90)])
def test_clearing_a_retirement_brings_fills_and_alarm_back(sent, impute_days):
    network, truth = town(13)
    network.counts[FAULT:, 0] = sent
    driver = run_until(network, FAULT + WEEK, impute_days=impute_days)
    (before,) = open_alarms(driver)
    driver.mark("0000", FAULT, None, "retired")
    driver.feed(network.stream(FAULT + WEEK, 12 * WEEK))
    driver.mark("0000", FAULT, None, "clear")
    assert [alarm.id for alarm in open_alarms(driver)] == [before.id]
    filled = slice(FAULT, FAULT + 9 * DAY)
    assert error(driver.latest(0, filled.start, filled.stop)["value"], truth[filled, 0]) < 0.15


@pytest.mark.parametrize("days_late", [0, 2])
def test_silence_counts_from_the_end_of_a_planned_retirement(days_late):
    network, _ = town(13)
    back = FAULT + 3 * WEEK
    network.counts[FAULT : back + days_late * DAY, 0] = -1
    driver = run_until(network, FAULT - WEEK)
    driver.mark("0000", FAULT, back, "retired")
    driver.feed(network.stream(FAULT - WEEK))
    silences = [(alarm.start, alarm.end) for alarm in own_alarms(driver, "silent")]
    assert silences == ([(at(back), at(back + days_late * DAY))] if days_late else [])
    assert not len(driver.latest(0, FAULT, back))
    assert (driver.latest(0, back, back + 3 * DAY)["value"].reshape(3, DAY).sum(axis=1) > 1000).all()


def test_a_planned_retirement_closes_the_alarm_when_its_time_comes():
    network, _ = town(10)
    network.counts[FAULT:, 0] = -1
    driver = run_until(network, FAULT + DAY)
    driver.mark("0000", FAULT + WEEK, None, "retired")
    assert open_alarms(driver)
    driver.feed(network.stream(FAULT + DAY))
    assert [alarm.end for alarm in own_alarms(driver, "silent")] == [at(FAULT + WEEK + 1)]


def test_an_erased_station_is_forgotten_and_starts_anew_under_higher_revisions():
    network, _ = town(12, categories=2)
    network.counts[FAULT:, :2] = 0
    driver = run_until(network, FAULT + WEEK)
    driver.mark("0000", 0, DAY, "scale", factor=2.0)
    driver.checkpoint()
    alarms, highest = own_alarms(driver), driver.revisions(0, 5)["revision"].max()
    output = driver.mark("0000", 0, None, "erase")
    (erased,) = output.erased
    assert erased.alarms == alarms and alarms and not output.alarms and not len(output.estimates)
    assert {name: len(times) for name, times in erased.hours.items()} == {"lane 1": 9 * WEEK, "lane 2": 9 * WEEK}
    driver.restart()
    assert not any(b'"0000"' in piece for piece in driver.pieces.values())
    assert len(driver.engine.keys) == 10 and driver.mark("0000", 0, None, "erase").rejections

    (row,) = driver.feed(network.stream(5, 6)[:1]).estimates
    assert row["status"] == OBSERVED and row["revision"] > highest
    assert not driver.feed(network.stream(FAULT + WEEK)).failures


def test_the_watermark_starts_anew_when_the_only_station_is_erased():
    network, _ = town(6)
    driver, fresh = Driver(), Driver()
    driver.feed(counts_of(("Example", 200 * WEEK, 5)))
    driver.mark("Example", 0, None, "erase")
    assert driver.engine.time is None
    for each in (driver, fresh):
        each.feed(network.stream())
    assert driver.engine.time == fresh.engine.time
    assert (driver.latest(0, 0, 6 * WEEK)["value"] == fresh.latest(0, 0, 6 * WEEK)["value"]).all()
