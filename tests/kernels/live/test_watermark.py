import pytest

from countstream.kernels.hours import WEEK
from countstream.kernels.live.state import Rules, Series, Timeline
from countstream.kernels.live.watermark import ALONE_HOURS, is_far_ahead, note_progress
from countstream.kernels.records import table

START = 1000


class Partition:
    """Stations with one series each, which have all reported the hour START."""

    def __init__(self, stations):
        self.timeline, self.series, self.rules = table(Timeline, 1)[0], table(Series, stations), table(Rules, 1)[0]
        self.series["station"] = range(stations)
        for station in range(stations):
            self.series[station].started, self.timeline.known = True, station + 1
            self.report(station, START)

    def report(self, station, *hours):
        """Return how far the watermark is past START after each of these hours."""
        watermarks = []
        for hour in hours:
            self.series[station].last_reported = self.series[station].last_estimated = hour
            note_progress(self.timeline, self.series, self.rules, station, hour, True)
            watermarks.append(self.timeline.watermark - START)
        return watermarks


def test_it_takes_two_stations_to_move_the_watermark():
    partition = Partition(3)
    assert partition.report(0, START + 1) == [0]
    assert partition.report(1, START + 1) == [1]


def test_a_fast_clock_does_not_move_it_for_the_others():
    partition = Partition(3)
    for hour in range(1, 50):
        assert partition.report(0, START + hour + 20) == [hour - 1]
        assert partition.report(1, START + hour) == partition.report(2, START + hour) == [hour]


@pytest.mark.parametrize(("stations", "hours"), [(1, 1), (2, 2), (3, ALONE_HOURS + 1)])
def test_a_station_moves_it_alone_the_later_the_more_others_have_stopped(stations, hours):
    watermarks = Partition(stations).report(0, *range(START + 1, START + 40))
    assert watermarks == [0] * (hours - 1) + list(range(hours, 40))


def test_it_takes_two_counts_in_a_row_to_skip_hours():
    assert Partition(1).report(0, START + 100, START + 101) == [1, 101]


def test_a_count_is_far_ahead_after_a_week():
    timeline = Partition(2).timeline
    assert [is_far_ahead(timeline, START + WEEK + more) for more in (0, 1)] == [False, True]


def test_a_sweep_is_due_when_it_moves_and_again_when_all_have_reported():
    partition, due = Partition(4), []
    for station in range(4):
        partition.timeline.sweep_due = False
        partition.report(station, START + 1)
        due.append(partition.timeline.sweep_due)
    assert due == [False, True, False, True]
