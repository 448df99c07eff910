import numpy as np
import pytest

from benchmarks.network import START, simulate
from countstream.streamer.contract.counts import HOUR, SHARED_OUT, WHOLE, Counts
from tests.streamer.engine.driving import DAY, IMPUTED, WEEK, Driver, at, counts_of, driven

YEAR = 8760


@pytest.mark.parametrize(
    ("hour", "reason"),
    [
        (84 * YEAR, "more than a week ahead"),
        (YEAR, "more than a week ahead"),
        (-45 * YEAR, "1980"),
        (-9 * YEAR, "before the history"),
    ],
)
def test_one_wrong_date_changes_nothing_and_is_reported(hour, reason):
    network, driver = simulate(3, 4 * WEEK), Driver()
    for counts in (network.stream(0, 3 * WEEK), counts_of(("0001", hour, 5)), network.stream(3 * WEEK)):
        driver.feed(counts)
    estimates, alarms, ((station, time, why),) = driver.transcript()
    assert (estimates, alarms, []) == driven(network).transcript()
    assert (station, time) == ("0001", at(hour)) and reason in why


def test_a_station_whose_clock_stays_wrong_does_not_move_the_watermark():
    counts = simulate(3, 4 * WEEK).stream()
    wrong = (counts.key == 1) & (counts.time >= at(3 * WEEK))
    driver = Driver()
    output = driver.feed(Counts(counts.keys, counts.key, counts.time + wrong * YEAR * HOUR, counts.count))
    assert driver.engine.time == at(4 * WEEK - 1)
    assert len(output.rejections) + len(driver.engine.future_counts()) == wrong.sum()


@pytest.mark.parametrize("stations", [1, 3])
def test_the_watermark_jumps_once_later_counts_vouch_for_it(stations):
    network = simulate(stations, 10 * WEEK)
    network.counts[4 * WEEK : 8 * WEEK] = -1
    driver = driven(network)
    rows = driver.latest(0, 0, 10 * WEEK)
    assert (rows["observed"] == network.counts[:, 0]).all() and not driver.outputs[0].rejections


def test_a_first_count_from_long_ago_starts_no_imputation():
    driver = Driver()
    driver.feed(counts_of(("a", -15 * YEAR, 5), *(("a", hour, 5 + hour) for hour in range(5))))
    assert driver.published["observed"].tolist() == [5, 5, 6, 7, 8, 9]


def test_the_wall_clock_reports_a_total_outage_of_a_live_feed():
    driver = driven(simulate(2, 3 * WEEK))
    assert not driver.engine.tick_due(at(3 * WEEK) + 600)
    for hour in range(1, 100):
        driver.keep(driver.engine.tick(at(3 * WEEK + hour) + 600))
    assert (driver.latest(1, 3 * WEEK, 4 * WEEK)["status"] == [IMPUTED] * 98).all()
    assert [alarm.kind for alarm in driver.engine.open_alarms()] == ["silent", "silent"]


def test_the_wall_clock_leaves_a_paused_backfill_alone():
    output = driven(simulate(2, 3 * WEEK)).engine.tick(at(YEAR))
    assert len(output.estimates) == 0 and not output.alarms


def test_bad_counts_are_rejected_by_row_and_the_rest_go_on():
    counts = counts_of(("a", 0, 1), ("a", 1, 2_000_000), ("b", 0, 3), ("c", 0, 4), ("a", 2, 5), ("a", 1, 6))
    counts.time[4] += 1800
    output = Driver(max_series=2).feed(counts)
    assert [(r.row, r.reason.split()[1]) for r in output.rejections] == [(1, "count"), (3, "are"), (4, "time")]
    assert output.estimates["observed"].tolist() == [1, 3, 6] and output.estimates["time"][0] == START
    assert output.outcomes == {"accepted": 3, "rejected": 3}


def test_history_and_checkpoints_stay_bounded():
    network, driver, sizes = simulate(2, 60 * WEEK), Driver(history_days=120), []
    for week in range(0, 60, 20):
        driver.feed(network.stream(week * WEEK, (week + 20) * WEEK))
        driver.checkpoint()
        sizes.append(sum(len(piece) for name, piece in driver.pieces.items() if "week" in name))
    assert np.ptp(sizes) == 0
    assert 120 * DAY <= len(driver.latest(0, 0, 60 * WEEK)) <= 134 * DAY


@pytest.mark.parametrize("stations", [2, 9])
@pytest.mark.parametrize("ahead", [1, 12, 100])
@pytest.mark.parametrize("fast", [0, 1])
def test_a_fast_clock_changes_nothing_for_the_others(stations, ahead, fast):
    counts = simulate(stations, 4 * WEEK).stream()
    wrong = (counts.key == fast) & (counts.time >= at(3 * WEEK))
    driver = Driver()
    driver.feed(Counts(counts.keys, counts.key, counts.time + wrong * ahead * HOUR, counts.count))
    others = driver.published[driver.published["series"] != fast]
    assert driver.engine.time == at(4 * WEEK - 1)
    assert len(others) >= (stations - 1) * 4 * WEEK and (others["status"] != IMPUTED).all()
    assert not [alarm for alarm in driver.alarms("silent", "network") if alarm.station != counts.keys[fast].station]


@pytest.mark.parametrize("hours", [range(12, 15), range(1, 25)])
def test_a_batch_of_future_hours_from_one_station_does_not_move_the_watermark(hours):
    driver = driven(simulate(3, WEEK))
    driver.feed(counts_of(*(("0001", WEEK - 1 + hour, 5) for hour in hours)))
    assert driver.engine.time == at(WEEK - 1)


@pytest.mark.parametrize(("stations", "delay"), [(2, 2), (5, 27)])
def test_the_only_station_that_reports_moves_the_watermark(stations, delay):
    network = simulate(stations, 4 * WEEK)
    network.counts[3 * WEEK :, 1:] = -1
    driver = Driver()
    driver.feed(network.stream(0, 3 * WEEK + delay - 1))
    assert driver.engine.time == at(3 * WEEK - 1)
    for end in (3 * WEEK + delay, 4 * WEEK):
        driver.feed(network.stream(0, end))
        assert driver.engine.time == at(end - 1)
    assert (driver.latest(1, 3 * WEEK, 4 * WEEK)["status"] == [IMPUTED] * (WEEK - 1)).all()


@pytest.mark.parametrize("categories", [1, 2])
def test_a_total_outage_in_a_file_is_one_alarm(categories):
    network = simulate(6, 4 * WEEK, categories=categories)
    network.counts[3 * WEEK : 3 * WEEK + 12] = -1
    alarms = [(alarm.kind, alarm.start, alarm.end) for alarm in driven(network).alarms("silent", "network")]
    assert alarms == [("network", at(3 * WEEK), at(3 * WEEK + 12))]


def partial(counts, covered):
    return Counts(counts.keys, counts.key, counts.time, counts.count, np.full(len(counts), covered, np.uint8))


@pytest.mark.parametrize("covered", [SHARED_OUT, 15, WHOLE])
def test_an_archive_is_too_old_once_its_counter_has_sent_anything_live(covered):
    driver = Driver()
    driver.feed(
        counts_of(*(("b", 3 * YEAR - hour, 9) for hour in (1, 0)), *(("a", hour, 50 + hour % 9) for hour in range(700)))
    )
    driver.feed(partial(counts_of(("a", 3 * YEAR, 5)), covered))
    output = driver.feed(counts_of(*(("a", hour, 0) for hour in range(700, 900))))
    assert output.outcomes == {"rejected": 200} and "history_days" in output.rejections[0].reason


@pytest.mark.parametrize(("covered", "whole"), [(SHARED_OUT, 60), (45, 80)])
@pytest.mark.parametrize("behind", [2, 10 * DAY, 3 * YEAR])
def test_hours_that_are_never_whole_are_published_however_old(covered, whole, behind):
    driver = driven(simulate(3, WEEK))
    driver.feed(partial(counts_of(*(("old", WEEK - behind - 300 + hour, 60) for hour in range(300))), covered))
    driver.feed(counts_of(("0000", WEEK, 5), ("0001", WEEK, 5)))
    assert driver.latest(3, -4 * YEAR, WEEK - behind)["value"].tolist() == pytest.approx([whole] * 300, rel=0.05)


def test_an_hour_takes_no_more_corrections_before_its_revisions_run_out():
    driver = driven(simulate(1, WEEK))
    output = driver.feed(counts_of(*(("0000", 100, 50 + turn % 7) for turn in range(61_000))))
    assert (np.diff(driver.revisions(0, 100)["revision"]) == 1).all()
    assert output.outcomes["rejected"] > 500 and "too often" in output.rejections[0].reason
