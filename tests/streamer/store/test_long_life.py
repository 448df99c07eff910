"""What a state deletes over the years, and how much work a batch of counts may cause."""

from contextlib import closing

import numpy as np
import pytest

from benchmarks.network import simulate
from countstream.streamer.contract.counts import HOUR, RUNNING_TOTAL, Mark, Reported, SeriesKey
from countstream.streamer.parts import totals
from countstream.streamer.store.folder import partition_path
from tests.streamer.engine.driving import DAY, WEEK, at, counts_of
from tests.streamer.store.keeping import Keeper

PERIOD = 60 * DAY
NETWORK = simulate(3, PERIOD)


def renamed(period):
    """Two of three stations have new names, and one of those sends a running total."""
    rows = Reported.of(NETWORK.stream())
    keys = [
        SeriesKey(f"{key.station} of {period if number else 0}", key.category) for number, key in enumerate(rows.keys)
    ]
    rows.minutes[rows.key == 2], rows.value[rows.key == 2] = RUNNING_TOTAL, rows.value[rows.key == 2].cumsum()
    return Reported(keys, rows.key, rows.time + period * PERIOD * HOUR, rows.value, rows.minutes, rows.covered)


def test_memory_and_disk_stay_level_over_ten_years_of_renamed_stations(tmp_path):
    sizes = []
    with closing(Keeper(tmp_path, history_days=120, max_series=12)) as keeper:
        for period in range(61):
            assert not keeper.apply(renamed(period)).rejections
            assert not keeper.apply(
                Mark(f"0001 of {period}", None, at(period * PERIOD), at(period * PERIOD + 3), "faulty")
            ).rejections
            keeper.commit(checkpoint=True)
            arrays, records = keeper.engine._state.arrays, dict(keeper.file.read())
            sizes.append(
                [
                    len(keeper.engine.keys),
                    arrays.history.pool[0].pages.used,
                    arrays.history.pool[0].rows.used,
                    arrays.history.pool[0].blocks.used,
                    len(arrays.marks),
                    len(keeper.engine.alarms()),
                    len(records),
                    sum(map(len, records.values())),
                    partition_path(tmp_path, 0).stat().st_size,
                ]
            )
        assert (np.max(sizes[12:], axis=0) <= 1.05 * np.max(sizes[6:12], axis=0) + [0, 0, 0, 0, 0, 5, 5, 0, 0]).all()
        assert keeper.reopen() is None
        keeper.assert_history_is_what_was_published()
        assert [mark.start for mark in keeper.engine.marks("0001 of 59")] == [at(59 * PERIOD)]
        neighbours = {keeper.engine.keys[s].station[-2:] for s, _ in keeper.engine.model(0).neighbours}
        assert neighbours and neighbours <= {"59", "60"}


def test_a_station_that_was_dropped_begins_anew_without_using_a_revision_twice(tmp_path):
    with closing(Keeper(tmp_path, history_days=120)) as keeper:
        keeper.apply(Reported.joined([renamed(period) for period in range(6)]))
        assert (SeriesKey("0001 of 0", "all"), at(PERIOD - 1)) in keeper.estimates
        assert SeriesKey("0001 of 0", "all") not in keeper.engine.keys
        assert keeper.apply(renamed(0)[renamed(0).key == 1]).outcomes == {"accepted": PERIOD}


def test_an_old_archive_is_kept_and_a_leap_to_a_live_feed_drops_no_station_that_reports(tmp_path):
    with closing(Keeper(tmp_path, history_days=120)) as keeper:
        keeper.apply(NETWORK.stream())
        live = [
            (key.station, 9000 + hour, 50)
            for hour in range(3 * DAY)
            for key in keeper.engine.keys[: 2 if hour < 20 else 3]
        ]
        keeper.apply(counts_of(*live[:50], *(("archive", hour, 5 + hour % 7) for hour in range(50)), *live[50:]))
        assert [key.station for key in keeper.engine.keys] == ["0000", "0001", "0002", "archive"]
        assert keeper.engine.model(2).hours > 4 * WEEK


@pytest.mark.parametrize("order", ["newest first", "shuffled", "every other hour first"])
def test_no_order_of_late_counts_costs_a_review_for_each(tmp_path, order):
    counts = NETWORK.stream()
    is_late = (counts.key == 0) & (counts.time >= at(2 * WEEK)) & (counts.time < at(8 * WEEK))
    rows = np.arange(6 * WEEK)
    rows = {"newest first": rows[::-1], "shuffled": np.random.default_rng(0).permutation(rows)}.get(
        order, np.r_[rows[::2], rows[1::2]]
    )
    with closing(Keeper(tmp_path)) as keeper:
        keeper.apply(counts[~is_late])
        assert keeper.apply(counts[is_late][rows]).reviews < 50
        keeper.apply(counts_of(*((key.station, PERIOD + hour, 50) for hour in range(4) for key in counts.keys)))
        estimates = keeper.engine.estimates(0, at(2 * WEEK), at(8 * WEEK))
    assert estimates["final"].all() and (estimates["value"] == counts[is_late].count).all()


@pytest.mark.parametrize("gaps", [[8], [5, 9, 6, 12, 7]])
@pytest.mark.parametrize("minutes", [15, 60])
def test_a_counter_that_sends_lone_hours_causes_no_flood_of_alarms(tmp_path, gaps, minutes):
    rows = Reported.of(counts_of(*(("a", int(hour), 3 + hour % 5) for hour in np.resize(gaps, 1000).cumsum())))
    rows.minutes[:] = minutes
    with closing(Keeper(tmp_path)) as keeper:
        keeper.apply(rows)
    assert len([alarm for alarm in keeper.alarms.values() if alarm.kind == "silent"]) <= 5


def test_the_hours_between_monthly_readings_are_worked_out_once(tmp_path, monkeypatch):
    shared, share = [], totals.hours_of_rises
    monkeypatch.setattr(totals, "hours_of_rises", lambda *given: shared.append(share(*given)) or shared[-1])
    rows = Reported.of(counts_of(*(("a", 720 * month, 9000 * month) for month in range(13))))
    rows.minutes[:] = RUNNING_TOTAL
    with closing(Keeper(tmp_path)) as keeper:
        assert keeper.apply(rows).outcomes == {"accepted": 13}
    assert 12 * 720 <= sum(map(len, shared)) <= 13 * 720
