"""Which alarms the engine raises for faults in a simulated network, and when it opens, joins and closes them."""

import re
from itertools import pairwise

import numpy as np
import pytest

from benchmarks.network import simulate
from countstream.kernels.detectors.episodes import LASTS, OPENS, SHIFT
from countstream.kernels.live.state import NETWORK, Event
from countstream.kernels.records import table
from countstream.streamer.contract.results import METHODS
from countstream.streamer.engine.alarms import AlarmManager
from tests.streamer.engine.driving import DAY, OBSERVED, REPLACED, WEEK, Driver, at, driven, error

FAULT = 10 * WEEK + 9


def town(weeks=13, **options):
    return simulate(8, weeks * WEEK, **{"levels": (100, 600)} | options)


def summary(driver):
    return [(alarm.kind, alarm.station, alarm.category) for alarm in driver.alarms()]


@pytest.mark.parametrize("levels", [(0.2, 3), (3, 30), (30, 2000)])
@pytest.mark.parametrize("stations", [1, 10])
def test_healthy_counters_raise_under_one_alarm_per_year(stations, levels):
    drivers = [driven(simulate(stations, 8760, seed, levels=levels)) for seed in range(10 // stations)]
    assert sum(len(driver.alarms()) for driver in drivers) < 10
    assert np.mean([(driver.published["status"] == REPLACED).mean() for driver in drivers]) < 0.001


def test_silence_opens_and_closes_one_alarm():
    network = town()
    network.counts[FAULT : FAULT + 30, 2] = -1
    opened, closed = driven(network).published_alarms
    assert (opened.kind, opened.station, opened.start, opened.raised) == ("silent", "0002", at(FAULT), at(FAULT + 2))
    assert (opened.end, closed.id, closed.end) == (None, opened.id, at(FAULT + 30))


def test_a_nightly_upload_is_not_silence_but_a_missed_one_is():
    network = town(4)
    network.counts[3 * WEEK : 3 * WEEK + 2 * DAY, 0] = -1
    counts = network.stream()
    arrival = np.where(counts.key == 0, counts.time // 86400 * 86400 + 86400, counts.time)
    driver = Driver()
    driver.feed(counts[np.argsort(arrival, kind="stable")])
    assert [alarm.start for alarm in driver.alarms() if alarm.raised > at(2 * DAY)] == [at(3 * WEEK)]


@pytest.mark.parametrize(
    ("kind", "values", "deadline"),
    [
        ("zeros", np.zeros(500), 1),
        ("stuck", np.full(500, 250), 4),
        ("stuck", 3601 + np.random.default_rng(0).integers(-1, 2, 500), 6),
        ("stuck", np.ones(80 * DAY), 8),
    ],
)
def test_a_dead_or_stuck_counter_is_one_episode_and_is_replaced(kind, values, deadline):
    network, end = town(30), FAULT + len(values)
    truth = network.counts[FAULT:end, 0].copy()
    network.counts[FAULT:end, 0] = values
    driver = driven(network)
    (alarm,) = driver.alarms("zeros", "stuck", "shift", "drift", "clock")
    assert (alarm.kind, alarm.station, alarm.end) == (kind, "0000", at(end))
    assert alarm.start <= at(FAULT + 1) and alarm.raised <= at(FAULT + deadline)
    rows = driver.latest(0, FAULT + 1, end)
    assert (rows["status"] == REPLACED).all() and (rows["observed"] == values[1:]).all() and rows["final"].all()
    assert error(rows["value"], truth[1:]) < 0.12


@pytest.mark.parametrize("cause", ["stuck", "marked"])
def test_filling_stops_after_impute_days_whatever_the_fault(cause):
    network, limit, end = town(30), FAULT + 20 * DAY, FAULT + 70 * DAY
    driver = Driver(impute_days=20)
    if cause == "stuck":
        network.counts[FAULT:end, 0] = 3601
    driver.feed(network.stream(0, FAULT))
    if cause == "marked":
        driver.mark("0000", FAULT, end, "faulty")
    driver.feed(network.stream(FAULT, end - 1))
    assert [alarm.kind for alarm in driver.engine.open_alarms()] == ["stuck"] * (cause == "stuck")
    driver.feed(network.stream(end - 1))
    filled, withdrawn, after = (driver.latest(0, *hours) for hours in ((FAULT, limit), (limit, end), (end, end + WEEK)))
    assert filled["value"].min() > 0 and filled["final"].all() and (after["status"] == OBSERVED).all()
    assert (withdrawn["method"] == METHODS.index("withdrawn")).all() and withdrawn["final"].all()
    published = driver.published
    assert not published["value"][(published["series"] == 0) & np.isin(published["time"], withdrawn["time"])].any()


def test_a_permanent_counters_silence_keeps_its_alarm_after_filling_has_stopped():
    network, back = town(20), FAULT + 6 * WEEK
    network.counts[FAULT:back, 0] = -1
    driver = Driver(impute_days=20)
    driver.feed(network.stream(0, back))
    assert [alarm.kind for alarm in driver.engine.open_alarms()] == ["silent"]
    driver.feed(network.stream(back))
    assert [(alarm.start, alarm.end) for alarm in driver.alarms("silent")] == [(at(FAULT), at(back))]


@pytest.mark.parametrize(("days", "severities"), [(2, ["info"]), (6, ["info", "warning"])])
def test_a_shift_becomes_a_warning_once_it_has_lasted_three_days(days, severities):
    network = town()
    network.counts[FAULT : FAULT + days * DAY, 1] //= 2
    assert list(dict.fromkeys(alarm.severity for alarm in driven(network).published_alarms)) == severities


def test_a_small_lasting_step_is_a_warning_and_makes_the_later_counts_suspect():
    network = town(16)
    network.counts[FAULT:, 1] = 1.25 * network.counts[FAULT:, 1]
    driver = driven(network)
    (alarm,) = driver.alarms()
    assert (alarm.kind, alarm.severity) == ("shift", "warning") and abs(alarm.start - at(FAULT)) <= 2 * 86400
    assert driver.latest(1, FAULT + 2 * DAY, 16 * WEEK)["suspect"].all()
    assert not driver.latest(1, 0, FAULT - 2 * DAY)["suspect"].any()
    driver.mark("0001", FAULT + WEEK, FAULT + WEEK + 1, "genuine")
    assert not driver.latest(1, 0, 16 * WEEK)["suspect"].any()


def test_a_place_that_a_lockdown_hits_harder_is_no_warning_while_the_network_has_its_alarm():
    network, hours = town(), slice(FAULT, FAULT + 8 * DAY)
    network.counts[hours] = network.counts[hours] * np.r_[0.15, np.full(7, 0.45)]
    alarms = driven(network).alarms()
    assert {"network", "shift"} <= {alarm.kind for alarm in alarms} and {alarm.severity for alarm in alarms} == {"info"}


def test_a_shift_ends_where_a_lasting_fault_begins():
    network, dead = town(16), FAULT + 5 * DAY
    network.counts[FAULT:, 1] //= 2
    network.counts[dead:, 1] = 0
    assert [(alarm.kind, alarm.end) for alarm in driven(network).alarms()] == [("shift", at(dead)), ("zeros", None)]


@pytest.mark.parametrize("hours", [10, 58], ids=["a market", "a long weekend"])
def test_a_weekly_event_is_one_alarm_from_its_second_week(hours):
    network = town(16)
    for week in range(5):
        network.counts[FAULT + week * WEEK : FAULT + week * WEEK + hours, 1] *= 2
    alarms = driven(network).alarms()
    assert [(alarm.kind, round((alarm.start - at(FAULT)) / (3600 * WEEK))) for alarm in alarms] == [
        ("shift", 0),
        ("shift", 1),
    ]


def test_a_fault_a_week_after_a_brief_shift_has_an_alarm_of_its_own():
    network = town()
    network.counts[FAULT : FAULT + 10, 1] //= 2
    network.counts[FAULT + WEEK :, 1] //= 2
    _, lasting = driven(network).alarms("shift")
    assert at(FAULT + WEEK) < lasting.raised < at(FAULT + WEEK + DAY)


def test_a_lone_counters_alarm_mentions_no_other_stations():
    network = simulate(1, 13 * WEEK, levels=(300, 301))
    network.counts[FAULT : FAULT + 4 * DAY] //= 3
    (alarm,) = driven(network).alarms("shift")
    assert "other stations" not in alarm.message


def test_a_clock_that_is_corrected_after_months_raises_nothing():
    network, end = town(27), FAULT + 13 * WEEK
    network.counts[FAULT:end, 5] = network.counts[FAULT + 1 : end + 1, 5].copy()
    assert [alarm.start < at(FAULT + WEEK) for alarm in driven(network).alarms("clock")] == [True]


def test_a_model_that_starts_anew_once_a_clock_is_corrected_is_refitted_as_a_young_one_is():
    network, end = town(27), FAULT + 13 * WEEK
    network.counts[FAULT:end, 5] = network.counts[FAULT + 1 : end + 1, 5].copy()
    network.counts[end + 13 * DAY :] = -1
    assert WEEK < driven(network).engine.model(5).hours < 2 * WEEK


def test_a_trickle_without_a_rhythm_is_the_same_episode_as_the_zeros():
    network = town()
    trickle = network.counts[FAULT : FAULT + 2 * WEEK, 0]
    trickle[:] = np.random.default_rng(0).poisson(0.005 * trickle.mean(), len(trickle))
    trickle[:5] = 0
    driver = driven(network)
    assert summary(driver) == [("zeros", "0000", "all")]
    assert (driver.latest(0, FAULT, FAULT + 2 * WEEK)["status"] == REPLACED).mean() > 0.9


@pytest.mark.parametrize("replace", [False, True])
def test_a_spike_keeps_its_value_unless_configured_otherwise(replace):
    network = town()
    truth = network.counts[FAULT, 3]
    network.counts[FAULT, 3] *= 5
    driver = driven(network, replace_spikes=replace)
    (alarm,) = driver.alarms()
    assert (alarm.kind, alarm.start, alarm.raised, alarm.end) == ("spike", at(FAULT), at(FAULT), at(FAULT + 1))
    spike, after = driver.latest(3, FAULT, FAULT + 2)
    assert spike["value"] == (pytest.approx(truth, rel=0.2) if replace else 5 * truth)
    assert after["forecast"] == pytest.approx(after["observed"], rel=0.35)


@pytest.mark.parametrize("factor", [0.5, 2])
@pytest.mark.parametrize("replace", [False, True])
def test_a_shift_is_raised_within_a_day_and_closes_when_it_ends(factor, replace):
    network, end = town(), FAULT + 4 * DAY
    truth = network.counts[FAULT + DAY : end, 1].copy()
    network.counts[FAULT:end, 1] = network.counts[FAULT:end, 1] * factor
    driver = driven(network, replace_shifts=replace)
    (alarm,) = driver.alarms()
    assert (alarm.kind, alarm.station) == ("shift", "0001") and alarm.raised < at(FAULT + DAY)
    assert abs(alarm.start - at(FAULT)) <= 4 * 3600 and abs(alarm.end - at(end)) <= 4 * 3600
    total = driver.latest(1, FAULT + DAY, end)["value"].sum()
    assert total == pytest.approx(truth.sum() * (1 if replace else factor), rel=0.08)


@pytest.mark.parametrize("second", [0.2, 2])
def test_a_further_step_or_a_reversal_is_a_shift_of_its_own(second):
    network, step = town(), FAULT + 5 * DAY
    network.counts[FAULT:step, 1] = network.counts[FAULT:step, 1] * 0.5
    network.counts[step : step + 4 * DAY, 1] = network.counts[step : step + 4 * DAY, 1] * second
    first, later = driven(network).alarms("shift")
    assert abs(first.end - at(step)) <= 4 * 3600 and at(step) < later.raised < at(step + DAY)
    assert int(re.search(r"(\d+)%", later.message)[1]) == pytest.approx(100 * second, rel=0.1)


@pytest.mark.parametrize("seed", range(4))
def test_a_counter_that_fails_intermittently_never_has_two_shift_alarms_for_the_same_hours(seed):
    network, random = town(weeks=17), np.random.default_rng(seed)
    faulty = slice(FAULT, FAULT + 6 * WEEK)
    working = np.repeat(random.choice([0, 0, 0.02, 0.1, 0.4], 6 * WEEK // 12), 12)
    network.counts[faulty, 1] = random.binomial(network.counts[faulty, 1], working)
    alarms = [alarm for alarm in driven(network).alarms("shift") if int(re.search(r"(\d+)%", alarm.message)[1]) < 100]
    bounds = sorted((alarm.start, alarm.end or np.inf) for alarm in alarms)
    assert bounds and all(end <= later for (_, end), (later, _) in pairwise(bounds))


def test_a_spike_is_found_while_the_level_is_down():
    network, spike = town(), FAULT + 7 * DAY
    network.counts[FAULT:, 1] //= 3
    network.counts[spike, 1] *= 5
    assert [alarm.start for alarm in driven(network).alarms("spike")] == [at(spike)]


def test_a_crowd_at_night_that_stays_below_the_mean_hour_is_no_spike():
    network = town()
    network.counts[10 * WEEK + 2, 1] = 0.8 * network.counts[:, 1].mean()
    driver = driven(network)
    assert driver.latest(1, 10 * WEEK + 2, 10 * WEEK + 3)["residual"] > 10
    assert driver.alarms() == []


def test_a_lasting_shift_is_accepted_as_the_new_level():
    network = town(22)
    network.counts[FAULT:, 1] //= 2
    driver = driven(network)
    (alarm,) = driver.alarms()
    assert alarm.kind == "shift" and alarm.end < at(FAULT + 15 * DAY) and alarm.message.endswith("taken as normal.")
    rows = driver.latest(1, 20 * WEEK, 22 * WEEK)
    assert error(rows["forecast"], rows["observed"]) < 0.12


def test_a_fault_in_all_of_a_stations_lanes_is_one_alarm():
    network = town(categories=2)
    network.counts[FAULT : FAULT + 3 * DAY, 2:4] //= 2
    network.counts[FAULT : FAULT + DAY, 6:8] = -1
    network.counts[FAULT : FAULT + DAY, 8:10] = 0
    assert sorted(summary(driven(network))) == [
        ("shift", "0001", None),
        ("silent", "0003", None),
        ("zeros", "0004", None),
    ]


def test_a_counter_that_loses_one_percent_a_week_drifts():
    network = town(60)
    weeks = np.clip((np.arange(60 * WEEK) - FAULT) / WEEK, 0, 22)
    network.counts[:, 4] = np.round(network.counts[:, 4] * 0.99**weeks)
    (alarm,) = driven(network).alarms()
    assert (alarm.kind, alarm.station) == ("drift", "0004") and "losing" in alarm.message
    assert alarm.raised < at(FAULT + 20 * WEEK) < alarm.end


@pytest.mark.parametrize("kind", ["drift", "shift"])
def test_a_drift_or_a_small_step_is_found_in_an_archive_that_comes_late(kind):
    network = town(44)
    weeks = np.clip((np.arange(44 * WEEK) - FAULT) / WEEK, 0, 22)
    network.counts[:, 4] = np.round(
        network.counts[:, 4] * (0.985**weeks if kind == "drift" else 1 + 0.27 * (weeks > 0))
    )
    driver = Driver()
    for hours in ((38 * WEEK, 42 * WEEK), (0, 38 * WEEK), (42 * WEEK, 44 * WEEK)):
        driver.feed(network.stream(*hours))
    assert [(alarm.kind, alarm.station, alarm.severity) for alarm in driver.alarms()] == [(kind, "0004", "warning")]
    assert driver.latest(4, FAULT + 12 * WEEK, FAULT + 16 * WEEK)["suspect"].all()


@pytest.mark.parametrize(("hours", "words"), [(1, "1 hour late"), (-3, "3 hours early")])
def test_a_moved_profile_is_a_clock_error(hours, words):
    network, end = town(16), FAULT + 3 * WEEK
    network.counts[FAULT:end, 5] = network.counts[FAULT - hours : end - hours, 5].copy()
    driver = driven(network)
    (alarm,) = driver.alarms("clock")
    assert words in alarm.message and alarm.raised < at(FAULT + 5 * DAY) and abs(alarm.end - at(end)) < 2 * 86400
    assert len(driver.alarms()) <= 3


@pytest.mark.parametrize(("factor", "days"), [(0.3, 2), (0.4, 42), (0, 1), (-1, 1)])
def test_snow_a_lockdown_or_a_failed_collector_is_a_network_alarm(factor, days):
    network, hours = town(22), slice(FAULT, FAULT + days * DAY)
    hit = np.random.default_rng(0).uniform(0.8, 1.2, 8) * factor
    network.counts[hours] = np.maximum(np.round(network.counts[hours] * hit), -1)
    driver = driven(network)
    # The end of a long lockdown is a change of its own.
    assert summary(driver) == [("network", None, None)] * (2 if days > 14 else 1) and not driver.engine.open_alarms()
    assert (driver.latest(0, FAULT, FAULT + DAY)["status"] == OBSERVED).all() == (factor > 0)


def test_a_gap_that_shows_only_at_its_end_is_one_alarm_for_a_station_that_usually_reports_late():
    network = simulate(1, FAULT + 2 * WEEK, categories=6)
    for day in range(FAULT - 5 * DAY, FAULT, DAY):
        network.counts[day : day + 4] = -1
    network.counts[FAULT : FAULT + 5 * DAY] = -1
    alarms = [alarm for alarm in driven(network).alarms("silent") if alarm.start == at(FAULT)]
    assert [(alarm.category, alarm.end) for alarm in alarms] == [(None, at(FAULT + 5 * DAY))]


def test_a_station_that_stays_silent_after_a_total_outage_gets_its_own_alarm():
    network = town()
    network.counts[FAULT : FAULT + DAY] = network.counts[FAULT:, 7] = -1
    alarms = driven(network).alarms()
    assert [(a.kind, a.station, a.end) for a in alarms] == [
        ("network", None, at(FAULT + DAY)),
        ("silent", "0007", None),
    ]


@pytest.mark.parametrize("factor", [0, 0.4])
@pytest.mark.parametrize("days", [2, 12])
def test_corrected_counts_close_an_open_alarm(factor, days):
    network, end = town(), FAULT + days * DAY
    true = network.stream(FAULT, end)
    network.counts[FAULT:end, 0] = network.counts[FAULT:end, 0] * factor
    driver = Driver()
    driver.feed(network.stream(0, end))
    assert len(driver.engine.open_alarms()) == 1
    driver.feed(true)
    assert not driver.engine.open_alarms() and len(driver.alarms()) == 1
    assert (driver.latest(0, FAULT, end)["value"] == true.count[true.key == 0]).all()
    driver.feed(network.stream(end))
    assert len(driver.alarms()) == 1 and not driver.engine.open_alarms()


def test_zeros_keep_their_alarm_when_the_traffic_before_them_has_left_the_history():
    network, repair = town(40), 36 * WEEK + 9
    network.counts[FAULT:repair, 0] = 0
    driver = Driver(history_days=120)
    driver.feed(network.stream(0, repair))
    driver.restart()
    assert not len(driver.latest(0, 0, FAULT + 4 * WEEK))
    (alarm,) = driver.alarms("zeros")
    assert (alarm.start, alarm.end) == (at(FAULT), None)
    driver.feed(network.stream(repair, repair + 3))
    assert [(each.end, each.message) for each in driver.alarms("zeros")] == [(at(repair), alarm.message)]


def with_a_closed_side(days, value=0):
    network = simulate(5, FAULT + days * DAY, categories=2, levels=(200, 300))
    network.counts[FAULT:, 1] += network.counts[FAULT:, 0]
    network.counts[FAULT:, 0] = value
    return driven(network)


@pytest.mark.parametrize(("days", "value"), [(5, 0), (20, 0), (5, -1)])
def test_the_side_that_takes_over_a_closed_ones_traffic_gets_no_warning_and_no_factor(days, value):
    driver = with_a_closed_side(days, value)
    (alarm,) = driver.alarms("shift")
    assert (alarm.category, alarm.severity) == ("lane 2", "info") and "another category stopped" in alarm.message
    assert driver.engine.suggested_marks("0000") == {}


@pytest.mark.parametrize(("factor", "silent_days"), [(2, 1), (4, 6)])
def test_a_rise_that_outlasts_or_exceeds_the_other_sides_loss_is_a_warning(factor, silent_days):
    network = simulate(5, FAULT + 6 * DAY, categories=2, levels=(200, 300))
    network.counts[FAULT:, 1] *= factor
    network.counts[FAULT : FAULT + silent_days * DAY, 0] = -1
    driver = driven(network)
    (alarm,) = driver.alarms("shift")
    assert alarm.severity == "warning" and "double counting" in alarm.message
    assert driver.engine.suggested_marks("0000")[alarm.id].factor == pytest.approx(1 / factor, rel=0.3)


def test_a_total_outage_names_the_station_that_was_first_to_report_again():
    network = town()
    network.counts[FAULT : FAULT + DAY] = network.counts[FAULT - WEEK :, 7] = -1
    assert driven(network).alarms("network")[0].message.endswith("It covered 0000, 0001, 0002, 0003, 0004, 0005, 0006.")


def test_a_closed_network_alarm_names_a_dozen_stations_at_most():
    network = simulate(15, 2 * WEEK)
    network.counts[WEEK : WEEK + DAY, :14] = -1
    assert driven(network).alarms("network")[0].message.endswith(", 0010, 0011 and others.")


def test_a_shift_of_many_stations_needs_no_visit_however_long_it_lasts():
    driver = driven(town(4))
    events = table(Event, 2)
    events["cause"], events["scope"], events["size"], events["edge"] = SHIFT, NETWORK, -1.0, at(3 * WEEK) // 3600
    events["transition"], events["hour"] = [OPENS, LASTS], at(np.array([3 * WEEK + 5, 4 * WEEK])) // 3600
    manager = AlarmManager(driver.engine._state)
    manager.record(events)
    (alarm,) = manager.open_alarms()
    assert (alarm.kind, alarm.severity) == ("network", "info") and "No counter needs a visit" in alarm.message
