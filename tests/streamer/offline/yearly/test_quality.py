import polars as pl

from countstream.streamer.contract.counts import Mark
from countstream.streamer.contract.results import METHODS, STATUSES, Alarm
from tests.streamer.offline.yearly.made_up import (
    TIMES,
    estimates,
    statistics,
)


def alarm(station, category, kind, hour):
    return Alarm(f"{kind}{hour}", station, category, kind, "info", int(TIMES[hour]), None, int(TIMES[hour]), "")


def test_every_hour_is_counted_missing_or_replaced():
    rows = estimates(10, filled=slice(100, 130))
    rows["status"][125:130] = rows["status"][200:207] = STATUSES.index("replaced")
    rows["method"][200:207], rows["suspect"][300:311] = METHODS.index("scaled"), True
    first, second = statistics({"s": rows}).quality.select(pl.col("^.*hours$")).rows()
    assert first == (8760, 8730, 25, 5, 11, 7, 30)
    assert second == (8760, 8760, 0, 0, 0, 0, 0)


def test_alarms_count_in_the_year_that_they_began_for_the_series_that_they_concern():
    alarms = [alarm("s", "in", "zeros", 5), alarm("s", None, "silent", 9000), alarm(None, None, "network", 8759)]
    quality = statistics({name: estimates(10) for name in (("s", "in"), ("s", "out"), "t")}, alarms).quality
    assert quality.select("alarms_zeros", "alarms_silent", "alarms_network").rows() == [
        *((1, 0, 1), (0, 1, 0)),
        *((0, 0, 1), (0, 1, 0)),
        *((0, 0, 1), (0, 0, 0)),
    ]


def test_a_dead_counters_hours_are_missing_until_its_year_ends():
    quality = statistics({"dead": estimates(10)[:1000], "valid": estimates(10)}).quality.filter(station="dead")
    assert quality.select("year", "missing_hours", "longest_gap_hours").rows() == [(2022, 7760, 7760)]


def test_retired_hours_are_no_part_of_a_year_whatever_the_counter_sent():
    rows, retired = estimates(10), slice(100 * 24 - 1, 200 * 24 - 1)
    rows["value"][retired] = 1
    mark = Mark("s", None, int(TIMES[retired.start]), int(TIMES[retired.stop]), "retired")
    tables = statistics({"s": rows}, marks=[mark])
    assert tables.quality.select("hours", "missing_hours", "longest_gap_hours").row(0) == (265 * 24, 0, 0)
    assert tables.annual.select("days", "dtv", "imputed_share").row(0) == (265, 240, 0)
    assert tables.closures.is_empty()
