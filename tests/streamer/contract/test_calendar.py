import zoneinfo
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

import holidays
import msgspec
import numpy as np
import pytest

from countstream.streamer.contract.calendar import Calendar, local_seconds, utc_seconds
from countstream.streamer.contract.days_off import FRIDAY, SATURDAY, SUNDAY, TUESDAY, DaysOff, day_number
from countstream.streamer.contract.stations import Station, Stations
from countstream.streamer.contract.zones import Clock, clock_of, zone_info

# Half-hour changes, a skipped day, winter time as the exception, and the shortest spells of any zone.
ZONES = ["Europe/Zurich", "Australia/Lord_Howe", "Pacific/Apia", "Europe/Dublin", "Asia/Gaza", "America/Boa_Vista"]
EPOCH = datetime(1970, 1, 1)


def days(*dates):
    return np.array(dates, "datetime64[D]").astype(np.int64)


@pytest.mark.parametrize("zone", ZONES)
def test_both_conversions_agree_with_zoneinfo(zone):
    rules, steps = zone_info(zone), np.array([-3601, -3600, -1801, -1, 0, 1, 1799, 1800, 3599, 3600])
    near_changes = (np.array(clock_of(zone).changes)[:, None] + steps).ravel()
    times = np.r_[near_changes, np.random.default_rng(0).integers(10**6, 4 * 10**9, 3000)]
    shown = [(datetime.fromtimestamp(time, rules).replace(tzinfo=None) - EPOCH).total_seconds() for time in times]
    np.testing.assert_array_equal(local_seconds(times, zone), shown)

    local = np.r_[shown, np.add(shown, 1)].astype(np.int64)
    moments = [(EPOCH + timedelta(seconds=seconds)).replace(tzinfo=rules) for seconds in local.tolist()]
    earlier, later, skipped = utc_seconds(local, zone)
    np.testing.assert_array_equal(earlier, [moment.timestamp() for moment in moments])
    np.testing.assert_array_equal(later, [moment.replace(fold=1).timestamp() for moment in moments])
    np.testing.assert_array_equal(skipped, local_seconds(earlier, zone) != local)
    assert skipped.any()


def test_the_systems_zone_files_are_not_read(tmp_path):
    from importlib.resources import files

    (tmp_path / "Asia").mkdir()
    (tmp_path / "Asia/Thimphu").write_bytes(files("tzdata").joinpath("zoneinfo/UTC").read_bytes())
    zoneinfo.reset_tzpath([tmp_path])
    try:
        noon = datetime(2024, 1, 1, 12, tzinfo=UTC)
        assert noon.astimezone(zoneinfo.ZoneInfo.no_cache("Asia/Thimphu")).hour == 12
        assert noon.astimezone(zone_info("Asia/Thimphu")).hour == 18
    finally:
        zoneinfo.reset_tzpath()


@pytest.mark.parametrize("region", ["DK", "IL", "SA", "AE", "CN", "MY-01"])
def test_working_days_are_those_of_the_package_as_the_weekend_moves(region):
    country, _, part = region.partition("-")
    package = holidays.country_holidays(country, subdiv=part or None, years=range(2011, 2026))
    dates = [date(2012, 1, 1) + timedelta(day) for day in range(13 * 365)]
    working = Calendar.named(region=region).is_working(np.array([day_number(day) for day in dates]))
    np.testing.assert_array_equal(working, [package.is_working_day(day) and day not in package for day in dates])


@pytest.mark.parametrize(
    ("region", "day", "day_type"),
    [
        ("DK", "2024-12-25", SUNDAY),
        ("SA", "2024-09-23", FRIDAY),
        ("IL", "2024-10-03", SATURDAY),
        ("CN", "2024-02-04", TUESDAY),  # a Sunday, worked for the Spring Festival
        (None, "2024-12-24", TUESDAY),
    ],
)
def test_a_holiday_is_like_the_regions_own_day_of_rest(region, day, day_type):
    assert Calendar.named(region=region).day_types(days(day)) == [day_type]


def test_a_years_holidays_are_named():
    named = Calendar.named(region="DK").holidays(2024)
    assert (min(named), max(named)) == tuple(days("2024-01-01", "2024-12-26"))
    assert named[days("2024-12-25")[0]] == "Christmas Day"


def test_stations_of_one_place_share_a_calendar():
    stations = Stations("Europe/Zurich", "CH-ZH", {"a": Station("A"), "b": Station(holidays="CH-GE")})
    assert len({Calendar.of(stations, name) for name in "abc"}) == 2


def test_pinned_stations_keep_their_calendar_under_other_packages(monkeypatch):
    stations = Stations("Europe/Zurich", "SE", {"a": Station(timezone="Asia/Riyadh", holidays="SA")})
    before = [Calendar.of(stations, name) for name in "ab"]
    stored = msgspec.msgpack.encode(stations.pinned())
    monkeypatch.setattr("countstream.streamer.contract.stations.clock_of", lambda _: Clock())
    monkeypatch.setattr("countstream.streamer.contract.stations.days_off_of", lambda _: DaysOff())
    restored = msgspec.msgpack.decode(stored, type=Stations)
    assert [Calendar.of(restored, name) for name in "ab"] == before
    assert restored.pinned() == restored != stations.pinned()
    assert replace(restored, clocks={}, regions={}) == stations
