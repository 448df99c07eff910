import numpy as np
import pytest

from benchmarks.network import simulate
from countstream.streamer.contract.counts import HOUR, Counts
from countstream.streamer.contract.results import METHODS
from countstream.streamer.contract.stations import Stations
from tests.streamer.engine.driving import (
    DAY,
    IMPUTED,
    OBSERVED,
    REPLACED,
    SMOOTHER,
    WEEK,
    Driver,
    at,
    counts_of,
    driven,
    error,
)

GAP = 10 * WEEK + 6


def with_gap(hours, stations=6, weeks=15, **options):
    network = simulate(stations, weeks * WEEK, levels=(200, 600), **options)
    truth = network.counts[GAP : GAP + hours, 0].copy()
    network.counts[GAP : GAP + hours, 0] = -1
    return network, truth


@pytest.mark.parametrize("beside", [1, 4])
def test_a_short_gap_keeps_the_smoothers_fill_unless_a_count_beside_it_was_unexpected(beside):
    network, _ = with_gap(1)
    network.counts[GAP - 1, 0] *= beside
    *_, smoothed, final = driven(network).revisions(0, GAP)
    assert final["final"] and not smoothed["final"] and (final["value"] == smoothed["value"]) == (beside == 1)


@pytest.mark.parametrize(("hours", "gaps", "reviewed"), [(12, 4, False), (13, 1, True), (12, 5, True)])
def test_long_or_many_gaps_get_the_reviews_fills(hours, gaps, reviewed):
    network, truth = with_gap(hours)
    for gap in range(1, gaps):
        network.counts[GAP + 3 * gap * DAY :][:hours, 0] = -1
    driver = driven(network)
    *_, smoothed, final = driver.revisions(0, GAP + 1)
    assert final["final"] and (final["value"] != smoothed["value"]) == reviewed
    assert error(driver.latest(0, GAP, GAP + hours)["value"], truth) < 0.15


@pytest.mark.parametrize("revision_days", [1, 7, 28])
def test_short_gaps_become_final_after_revision_days_and_within_four_weeks(revision_days):
    network, _ = with_gap(0, weeks=20)
    ends = GAP + DAY * np.array([0, 9, 24, 27, 33])
    for end in ends:
        network.counts[end - 3 : end, 0] = -1
    driver = Driver(revision_days=revision_days, history_days=400)
    driver.feed(network.stream(0, GAP + 1))
    for now in range(GAP + DAY, 20 * WEEK, DAY):
        driver.feed(network.stream(now + 1 - DAY, now + 1))
        for end in ends[ends <= now]:
            final = driver.latest(0, end - 3, end)["final"]
            assert not final.any() if now < end + revision_days * DAY else now < end + 4 * WEEK or final.all()


def test_a_missing_hour_is_imputed_when_overdue_smoothed_on_return_and_then_final():
    network, _ = with_gap(5)
    driver = Driver()
    driver.feed(network.stream(0, GAP + 1))
    assert len(driver.revisions(0, GAP)) == 0
    driver.feed(network.stream(GAP + 1, GAP + 2))
    assert len(driver.revisions(0, GAP)) == 1
    driver.feed(network.stream(GAP + 2))
    revisions = driver.revisions(0, GAP)
    assert [METHODS[method] for method in revisions["method"]] == ["neighbours", *["smoother"] * 3]
    assert revisions["final"].tolist() == [False, False, False, True]
    assert (revisions["status"] == IMPUTED).all() and (revisions["observed"] == -1).all()


@pytest.mark.parametrize("hours", [1, 4 * DAY, 30 * DAY])
def test_a_fill_is_final_after_revision_days_and_within_four_weeks_of_the_gaps_end(hours):
    network, driver, end = with_gap(hours, weeks=19)[0], Driver(), GAP + hours
    driver.feed(network.stream(0, end + WEEK - 1))
    assert not driver.latest(0, GAP, end)["final"].any()
    driver.feed(network.stream(end + WEEK - 1, end + 4 * WEEK))
    assert driver.latest(0, GAP, end)["final"].all()


def test_a_final_fill_owes_nothing_to_the_live_filter():
    network, _ = with_gap(DAY)
    finals = []
    for misled_by in (1, 50):
        driver = Driver()
        driver.feed(network.stream(0, GAP))
        driver.engine._state.arrays.series[0].lagged_filler.filter.daily[:] += np.log(misled_by)
        driver.feed(network.stream(GAP))
        finals.append(driver.revisions(0, GAP + 6)["value"][[0, -1]])
    assert finals[0][0] != finals[1][0] and finals[0][1] == finals[1][1]


def test_neighbours_make_a_fill_better_than_a_lone_station_gets():
    network, truth = with_gap(WEEK)
    together = error(driven(network).latest(0, GAP, GAP + WEEK)["value"], truth)
    network.counts[:, 1:] = -1
    alone = error(driven(network).latest(0, GAP, GAP + WEEK)["value"], truth)
    assert together < 0.7 * alone
    assert alone < error(network.counts[GAP - WEEK : GAP, 0], truth)


@pytest.mark.parametrize("factor", [-1, 0, 0.4, 3])
def test_a_faulty_or_missing_neighbour_does_not_poison_a_fill(factor):
    network, truth = with_gap(3 * DAY)
    healthy = driven(network)
    hours = slice(GAP - 2, GAP + 3 * DAY)
    best = healthy.engine.model(0).neighbours[0][0]
    network.counts[hours, best] = np.maximum(factor * network.counts[hours, best], -1)
    errors = [error(driver.latest(0, GAP, GAP + 3 * DAY)["value"], truth) for driver in (healthy, driven(network))]
    assert errors[1] < 1.25 * errors[0]


def test_neighbours_are_found_among_many_more_series_than_are_compared():
    engine = driven(simulate(120, 16 * WEEK, levels=(300, 600), regions=20)).engine
    best = [engine.model(series).neighbours[0][0] for series in range(120)]
    assert np.mean([other % 20 == series % 20 for series, other in enumerate(best)]) > 0.95


def test_intervals_widen_with_the_gap():
    network, _ = with_gap(3 * DAY, stations=1)
    rows = driven(network).latest(0, GAP, GAP + 3 * DAY)
    widths = (rows["upper"] - rows["lower"]) / rows["value"]
    assert widths[DAY] > 1.1 * widths[0]


@pytest.mark.parametrize("levels", [(3, 6), (200, 600)])
def test_intervals_hold_by_day_and_by_night_and_totals_are_unbiased(levels):
    network = simulate(10, 40 * WEEK, levels=levels)
    truth, random = network.counts.copy(), np.random.default_rng(1)
    hidden = np.repeat(random.random((len(truth) // 7, 10)) < 0.1, 7, axis=0)
    hidden[: 8 * WEEK] = hidden[-WEEK:] = False
    network.counts[hidden] = -1
    driver = driven(network)
    rows = np.stack([driver.latest(series, 0, 39 * WEEK) for series in range(10)], axis=1)
    truth, hidden, hour = truth[: len(rows)], hidden[: len(rows)], np.arange(len(rows))[:, None]
    assert rows["value"][hidden].sum() == pytest.approx(truth[hidden].sum(), rel=0.02)
    for prefix, chosen in (("", hidden), ("forecast_", ~hidden & (hour >= 8 * WEEK))):
        covered = (rows[prefix + "lower"] <= truth) & (truth <= rows[prefix + "upper"])
        for part in (hour % DAY < 5, abs(hour % DAY - 13) < 6):
            # Whole numbers must cover small counts more often than asked.
            assert 0.87 < covered[chosen & part].mean() < (0.94 if truth[chosen & part].mean() > 15 else 0.995)


def test_a_new_station_borrows_its_neighbours_shape():
    network = simulate(6, 6 * WEEK, levels=(200, 600))
    network.counts[: 5 * WEEK + 9, 5] = -1
    rows = driven(network).latest(5, 5 * WEEK + 15, 5 * WEEK + 33)
    assert error(rows["forecast"], rows["observed"]) < 0.25


def test_a_lone_new_station_forecasts_from_its_second_day():
    rows = driven(simulate(1, 5 * DAY, levels=(200, 600))).latest(0, 0, 5 * DAY)
    assert np.isnan(rows["forecast"][:DAY]).all()
    assert error(rows["forecast"][DAY:], rows["observed"][DAY:]) < 0.15


def test_a_gap_in_the_first_hours_is_bridged():
    driver = Driver()
    driver.feed(counts_of(("a", 0, 100), ("a", 1, 100), ("a", 4, 160)))
    assert driver.latest(0, 2, 4)["value"] == pytest.approx([120, 140], abs=3)


def test_a_null_count_is_imputed_at_once():
    network, _ = with_gap(1)
    driver = Driver()
    driver.feed(network.stream(0, GAP))
    output = driver.feed(counts_of(("0000", GAP, -1)))
    assert output.outcomes == {"missing": 1}
    assert output.estimates[["time", "status"]].tolist() == [(at(GAP), IMPUTED)]


def test_a_late_count_replaces_its_fill_and_revises_the_hours_around_it():
    network, truth = with_gap(5)
    driver = Driver()
    driver.feed(network.stream(0, GAP + 3 * DAY))
    before = driver.latest(0, GAP, GAP + 5)
    assert driver.feed(counts_of(("0000", GAP + 2, int(1.2 * truth[2])))).outcomes == {"late": 1}
    after = driver.latest(0, GAP, GAP + 5)
    assert after["status"].tolist() == [IMPUTED, IMPUTED, OBSERVED, IMPUTED, IMPUTED]
    assert (after["revision"] == before["revision"] + 1).all()
    assert (after["value"] > before["value"]).all()


def test_a_correction_older_than_the_window_is_published_alone():
    driver = driven(simulate(3, 6 * WEEK))
    output = driver.feed(counts_of(("0001", 2 * WEEK + 12, 7)))
    assert output.outcomes == {"corrected": 1}
    assert output.estimates[["series", "observed", "value", "revision"]].tolist() == [(1, 7, 7.0, 1)]
    assert output.estimates["forecast"] == driver.revisions(1, 2 * WEEK + 12)["forecast"][0]


def test_one_station_after_another_backfills_without_imputation_or_alarms():
    counts, driver = simulate(3, 20 * WEEK).stream(), Driver()
    driver.feed(counts[np.argsort(counts.key, kind="stable")])
    assert (driver.published["status"] == OBSERVED).all() and not driver.alarms()
    assert {series for series, _ in driver.engine.model(2).neighbours} == {0, 1}


def test_imputation_stops_at_its_limit_and_the_station_may_come_back():
    network, _ = with_gap(4 * WEEK, weeks=16)
    rows = driven(network, impute_days=10).latest(0, GAP, 16 * WEEK)
    filled = rows[rows["status"] == IMPUTED]
    assert filled["time"].tolist() == [at(hour) for hour in range(GAP, GAP + 10 * DAY)]
    assert (filled["method"] == SMOOTHER).all() and filled["final"].all()
    assert rows["time"][len(filled)] == at(GAP + 4 * WEEK)


def test_a_holiday_is_forecast_like_a_sunday():
    network = simulate(1, 20 * WEEK, levels=(300, 301))
    ascension = 129 * DAY  # 14 May 2015
    forecasts = [
        driven(network, stations=Stations("UTC", region)).latest(0, ascension + 6, ascension + 7)["forecast"][0]
        for region in (None, "CH-ZH")
    ]
    assert forecasts[1] < 0.7 * forecasts[0]


@pytest.mark.parametrize(("zone", "offset"), [("Europe/Zurich", 3600), ("Asia/Kolkata", 19800)])
def test_the_profile_follows_local_time(zone, offset):
    """Zurich's clocks go forward at 01:00 UTC on the 83rd day; Kolkata's hours start on the half hour of UTC."""
    counts = simulate(1, 13 * WEEK, levels=(300, 301)).stream()
    change = 83 * DAY + 2 if zone == "Europe/Zurich" else len(counts)
    local = np.delete(np.arange(len(counts)), np.arange(change, min(change + 1, len(counts))))
    times = counts.time[local] - offset - HOUR * (local > change)
    driver = Driver(Stations(zone))
    driver.feed(Counts(counts.keys, counts.key[local], times, counts.count[local]))
    rows = driver.engine.estimates(0, 0, 2**32)
    assert rows["time"].tolist() == times.tolist() and not driver.alarms()
    assert error(rows["forecast"][-WEEK:], rows["observed"][-WEEK:]) < 0.1
    assert driver.engine.model(0).profile[:12].argmax() in (7, 8)


def test_hours_marked_faulty_are_filled_until_the_mark_is_cleared():
    network = simulate(6, 12 * WEEK, levels=(200, 600))
    for first in (5 * WEEK + 8, 11 * WEEK + 8):  # beyond the revision window, and within it
        truth = network.counts[first : first + 6, 0].copy()
        network.counts[first : first + 6, 0] = 0.75 * truth
        driver = driven(network)
        assert len(driver.mark("0000", first, first + 6, "faulty").estimates) == 6
        rows = driver.latest(0, first, first + 6)
        assert (rows["status"] == REPLACED).all() and error(rows["value"], truth) < 0.1
        driver.mark("0000", first, first + 6, "clear")
        assert (driver.latest(0, first, first + 6)["value"] == rows["observed"]).all()


@pytest.mark.parametrize("marked_at", [GAP - DAY, GAP + DAY, GAP + 2 * WEEK])
def test_a_closed_road_marked_genuine_keeps_its_zeros(marked_at):
    network, _ = with_gap(0)
    network.counts[GAP : GAP + 2 * DAY, 0] = 0
    driver = Driver()
    driver.feed(network.stream(0, marked_at))
    driver.mark("0000", GAP, GAP + 2 * DAY, "genuine")
    assert not driver.engine.open_alarms()
    driver.feed(network.stream(marked_at))
    assert (driver.latest(0, GAP, GAP + 2 * DAY)["value"] == 0).all()
    reopened = driver.latest(0, GAP + 2 * DAY, GAP + 3 * DAY)
    assert error(reopened["forecast"], reopened["observed"]) < 0.15


def test_a_mark_for_an_unknown_station_is_rejected():
    output = driven(simulate(1, DAY)).mark("elsewhere", 0, 5, "faulty")
    assert [rejection.reason for rejection in output.rejections] == ["the station or category has had no counts"]
