from datetime import UTC, datetime, timedelta

import pytest

from tests.streamer.readers.reading import hours, moments, table, traffic

HOUR = timedelta(hours=1)
BERLIN = {"timezone": "Europe/Berlin"}


def series(header, write, times):
    return table(f"{header},count", [(write(moment), traffic(step)) for step, moment in enumerate(times)])


def at(day, **clocks):
    """Rows such as h2=[5, 6] for two counts at 02:00."""
    rows = [(f"{day} {name[1:]:0>2}:00", count) for name, counts in clocks.items() for count in counts]
    return table("time,count", rows)


def serial(moment):
    return (moment - datetime(1899, 12, 30)) / timedelta(days=1)


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S.000Z",
        "%Y-%m-%d %H:%M:%S+00",
        "%Y-%m-%d %H:%M:%S UTC",
        "%Y%m%dT%H%M%SZ",
        "%Y-%m-%d %H",
        "%Y/%m/%d %H:%M",
        "%Y%m%d%H",
        "%Y%m%d%H%M",
        "%d/%m/%Y %H:%M",
        "%d/%m/%y %H:%M",
        "%d.%m.%Y %H.%M",
        "%d-%b-%y %H:%M",
        "%d%b%Y:%H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        '"%a, %b %d, %Y %I:%M %p"',
        "%A %dth %B %Y %I%p",
        "%H:%M %d/%m/%Y",
        "ma %d touko %Y %H:%M",
        "%d. Mai %Y %H:%M Uhr",
        "%d de mayo de %Y %Hh",
        "%Y年%m月%d日 %H:%M",
        "%Y-%m-%d %H:00-%H:59",
    ],
)
def test_one_column_gives_date_and_time(read, form):
    assert read(series("time", lambda moment: moment.strftime(form), moments(48))).times == hours(48)


@pytest.mark.parametrize(
    ("header", "write"),
    [
        ("time", lambda m: f"{serial(m):.5f}"),
        ("timestamp", lambda m: int(m.replace(tzinfo=UTC).timestamp())),
        ("timestamp", lambda m: int(m.replace(tzinfo=UTC).timestamp()) * 1000),
        ("time", lambda m: f"{m:%Y-%m-%d %H:%M}".removesuffix(" 00:00")),
        ("time", lambda m: m - timedelta(seconds=m.hour % 3 == 0)),
        ("time", lambda m: f"{m + timedelta(minutes=330):%Y-%m-%dT%H:%M}+05:30"),
        ("time", lambda m: f"{m - 7 * HOUR:%Y-%m-%d %H:%M}-07:00"),
        ("time", lambda m: m + timedelta(minutes=59)),
        ("end_time", lambda m: m + HOUR),
        ("to,from", lambda m: f"{m + HOUR},{m}"),
        ("local time,time_utc", lambda m: f"{m + 2 * HOUR},{m}"),
        ("date,hour", lambda m: f"{m:%Y-%m-%d},{m.hour}"),
        ("date,hour", lambda m: f"{m:%Y-%m-%d} 00:00:00,{m.hour}.0"),
        ("Datum,Stunde", lambda m: f"{m:%y%m%d},{m.hour + 1:02}"),
        ("date,hour", lambda m: f"{m:%Y%m%d},{m.hour}-{m.hour + 1}"),
        ("date,time", lambda m: f"{m:%Y-%m-%d},{m.hour * 100}"),
        ("date,time", lambda m: f"{m:%Y-%m-%d},{m.hour + 1}:00"),
        ("date,time", lambda m: f"{m:%Y-%m-%d},{(m + HOUR):%H:%M}"),
        ("date,time", lambda m: f"{int(serial(m))},{m.hour / 24:.6f}"),
        ("date,period", lambda m: f"{m:%Y-%m-%d},{m.hour}:00 - {(m.hour + 1) % 24}:00"),
        ("date,hour,half", lambda m: f"{m:%Y-%m-%d,%I,%p}"),
        ("year,month,day,hour", lambda m: f"{m.year},{m.month},{m.day},{m.hour}"),
        ("Year,Month,Day,Hour,Minute", lambda m: f"{m.year},{m:%B},{m.day},{m.hour},0"),
    ],
)
def test_other_ways_to_give_the_time(read, header, write):
    assert read(series(header, write, moments(48))).times == hours(48)


def test_time_columns_with_unknown_names_are_taken_in_order(read):
    text = series("év,hó,nap,óra", lambda m: f"{m.year},{m.month},{m.day},{m.hour}", moments(30))
    assert read(text).times == hours(30)
    assert read(text, time_columns="1,2,3,4").times == hours(30)


def test_day_or_month_first_is_asked_for_unless_some_date_settles_it(read):
    text = series("time", lambda m: f"{m:%d/%m/%Y %H:%M}", moments(48, "2024-03-01T00:00"))
    assert "--date-order dmy or --date-order mdy" in read.refusal(text)
    assert read(text, date_order="mdy").times[0] == "2024-01-03T00:00"
    assert read(text + "13/03/2024 00:00,1\n").times[0] == "2024-03-01T00:00"
    assert "--date-order" in read.refusal(text + "13/03/2024 00:00,1\n03/14/2024 00:00,1\n")


def test_local_times_are_never_taken_for_utc(read):
    assert "--timezone" in read.refusal(at("2024-05-13", h1=[5]), timezone="")


def test_each_station_has_its_own_zone(read):
    stations = read.write("station,timezone\nDelhi,Asia/Kolkata\n", "stations.csv")
    text = "station,time,count\nDelhi,2024-05-13 10:00,1\nBonn,2024-05-13 10:00,2\n"
    assert read(text, stations=stations, **BERLIN).times == ["2024-05-13T04:30", "2024-05-13T08:00"]
    assert "'Bonn' has no time zone" in read.refusal(text, stations=stations, timezone="")


def test_a_file_may_keep_another_clock_than_its_stations(read):
    assert read(at("2024-05-13", h10=[5]), file_timezone="Etc/GMT-1", **BERLIN).times == ["2024-05-13T09:00"]


def test_days_that_start_at_six(read):
    start = "2024-05-13T06:00"
    text = series("date,hour", lambda m: f"{m - 6 * HOUR:%Y-%m-%d},{m.hour}:00-{m.hour}:59", moments(72, start))
    assert read(text).times == hours(72, start)
    header, *rows = text.splitlines(keepends=True)
    assert read(header + "".join(sorted(rows)), day_start=6).times == hours(72, start)


def test_a_station_that_starts_late_does_not_move_the_day(read):
    rows = [(name, "2024-05-13", hour, 1) for name, first in (("A", 10), ("B", 0)) for hour in range(first, 24)]
    assert max(read(table("station,date,hour,count", rows)).times) == "2024-05-13T23:00"


def test_hours_from_one_to_midnight_are_asked_about(read):
    text = series("time", str, moments(48, "2024-05-13T01:00"))
    assert "--time-label" in read.refusal(text)
    assert read(text, time_label="end").times == hours(48)


@pytest.mark.parametrize("minutes", [5, 15, 30])
@pytest.mark.parametrize("label", ["start", "end", "last minute"])
def test_intervals_are_summed_into_hours(read, minutes, label):
    shift = timedelta(minutes={"start": 0, "end": minutes, "last minute": minutes - 1}[label])
    parts = 60 // minutes
    result = read(series("time", lambda m: m + shift, moments(24 * parts, minutes=minutes)))
    assert result.times == hours(24)
    assert result.counts == [sum(map(traffic, range(hour * parts, (hour + 1) * parts))) for hour in range(24)]


def test_rates_per_hour_are_averaged(read):
    rows = zip(moments(4, minutes=15), (400, 440, 480, 520), strict=True)
    assert read(table("time,Flow (veh/h)", rows)).counts == [460]


def test_a_twelve_hour_clock_needs_its_am_and_pm(read):
    assert "24-hour clock" in read.refusal(
        series("time", lambda m: f"{m:%Y-%m-%d %I:%M}", moments(12, "2024-05-13T07"))
    )


def test_incomplete_hours_say_what_they_cover(read):
    rows = [(m, "" if step == 5 else 10) for step, m in enumerate(moments(20, minutes=15)) if step not in (9, 10, 11)]
    result = read(table("time,count", rows))
    assert (result.times, result.counts) == ([hours(5)[hour] for hour in (0, 3, 4)], [40, 40, 40])
    assert result.incomplete == [(hours(5)[1], 30, 45), (hours(5)[2], 10, 15)]
    assert "2 hours (sum 40" in result.report


def test_the_interval_may_differ_by_station_and_change(read):
    quarters = [("A", m, 1) for m in moments(4 * 48, minutes=15)]
    hourly = [("B", m, 4) for m in moments(48)] + [("A", m, 4) for m in moments(24, "2024-05-15T00:00")]
    assert read(table("station,time,count", quarters + hourly)).counts == [4] * (72 + 48)


@pytest.mark.parametrize("stray", ["03:17", "03:30"])
def test_a_stray_time_does_not_spoil_its_hour(read, stray):
    result = read(series("time", str, moments(8)) + f"2024-05-13 {stray}:00,1000\n")
    assert result.counts == list(map(traffic, range(8)))
    assert "sum 1000" in result.report


@pytest.mark.parametrize(("form", "minutes"), [("%Y-%m-%d", 1440), ("%Y-%m-%d %H:%M", 1440), ("%Y-%m-%d %H:%M", 180)])
def test_longer_intervals_are_not_taken_for_hours(read, form, minutes):
    text = series("time", lambda m: m.strftime(form), moments(10, minutes=minutes))
    assert "daily totals" in read.refusal(text) or "180 minutes" in read.refusal(text)


@pytest.mark.parametrize("counts", [[5, 6], [0, 0]])
def test_a_repeated_hour_is_two_hours(read, counts):
    result = read(at("2023-10-29", h1=[4], h2=counts, h3=[7]), **BERLIN)
    assert (result.times, result.counts) == (hours(4, "2023-10-28T23:00"), [4, *counts, 7])


def test_a_repeated_hour_in_a_file_that_runs_backwards(read):
    assert read(at("2023-10-29", h4=[8], h3=[7], h2=[6, 5], h1=[4]), **BERLIN).counts == [4, 5, 6, 7, 8]


def test_a_merged_hour_is_kept_once_and_reported(read):
    result = read(at("2023-10-29", h1=[4, 4], h2=[11, 11], h3=[7]), **BERLIN)
    assert result.counts == [4, 11, 7]
    assert "may hold both" in result.report


def test_an_hour_that_does_not_exist_is_accounted_for(read):
    result = read(at("2023-03-26", h1=[4], h2=[99], h3=["", 7]), **BERLIN)
    assert (result.times, result.counts) == (hours(2, "2023-03-26T00:00"), [4, 7])
    assert "sum 99" in result.report


@pytest.mark.parametrize(
    ("text", "start"),
    [
        (at("2023-03-26", h1=[1], h3=[2], h4=[3], h5=[4]), "2023-03-25T23:00"),
        (at("2023-03-26", h1=[1], h2=[2], h4=[3], h5=[4]), "2023-03-25T23:00"),
        (at("2023-10-29", h2=[1, 2], h3=[3], h4=[4]), "2023-10-28T23:00"),
        (at("2023-10-29", h2=[1], h3=[2, 3], h4=[4]), "2023-10-28T23:00"),
    ],
)
def test_ends_of_hours_by_the_old_clock_or_the_new(read, text, start):
    result = read(text, time_label="end", **BERLIN)
    assert (result.times, result.counts) == (hours(4, start), [1, 2, 3, 4])


@pytest.mark.parametrize("counts", [[*range(23), ""], [0, 1, "", *range(2, 23)]])
def test_the_short_day_in_24_columns_with_or_without_a_gap(read, counts):
    result = read(table("date," + ",".join(map(str, range(24))), [("2023-03-26", *counts)]), **BERLIN)
    assert (result.times, result.counts) == (hours(23, "2023-03-25T23:00"), list(range(23)))


def test_wrong_clocks_and_impossible_dates_are_set_aside(read):
    bad = "1970-01-01 00:00,1\n2099-01-01 00:00,2\n2024-02-30 00:00,3\n9999-12-31 23:00,4\n"
    result = read(series("time", str, moments(30)) + bad)
    assert result.times == hours(30)
    assert all(reason in result.report for reason in ("before 1980", "sum 6", "in the future", "line 34"))


@pytest.mark.parametrize(
    ("header", "write"),
    [
        ("év,hó,nap,óra,perc", lambda m: f"{m.year},{m.month},{m.day},{m.hour},{m.minute}"),
        ("nap,hó,év,óra,perc", lambda m: f"{m.day},{m.month},{m.year},{m.hour},{m.minute}"),
        ("mikor", lambda m: f"{m:%Y%m%d%H%M}"),
        ("mikor", lambda m: f"{m:%Y%m%d_%H%M}"),
        ("mikor", lambda m: int(m.replace(tzinfo=UTC).timestamp())),
        ("kelt,mikor", lambda m: f"{m:%Y%m%d},{m.hour * 100 + m.minute}"),
        ("kelt,negyed", lambda m: f"{m:%Y-%m-%d} 00:00:00,{m.hour * 4 + m.minute // 15 + 1}"),
        ("kelt,perc", lambda m: f"{m:%Y-%m-%d},{m.hour * 60 + m.minute}"),
        ("kelt,meddig,mettől", lambda m: f"{m:%Y-%m-%d},{m + HOUR / 4:%H:%M},{m:%H:%M}"),
        ("itt,ott", lambda m: f"{m:%Y-%m-%dT%H:%M}Z,{m + HOUR:%Y-%m-%dT%H:%M}+01:00"),
    ],
)
def test_times_are_known_by_their_values(read, header, write):
    result = read(series(header, write, moments(192, minutes=15)))
    assert (result.times, result.counts[1]) == (hours(48), sum(map(traffic, range(4, 8))))


def test_a_column_of_months_settles_the_order_of_a_date(read):
    assert (
        read(series("time,month", lambda m: f"{m:%m/%d/%Y %H:%M},3", moments(4, "2024-03-01"))).times[0]
        == "2024-03-01T00:00"
    )


def test_days_without_a_month_are_named_as_the_cause(read):
    assert "nothing gives the month" in read.refusal(series("Date,Time", lambda m: f"{m.day},{m:%H:%M}", moments(48)))


def test_the_totals_of_one_day_are_not_its_first_hour(read):
    assert "daily totals" in read.refusal("site,date,count\nQuay,2024-05-13,900\nPark,2024-05-13,700\n")


def test_rows_in_no_order_do_not_move_the_day(read):
    times = moments(48)
    mixed = [times[step] for step in (5, 30, 23, 0, 9, 34, 40, 2, 17, 26, 41)]
    assert read(series("time", str, mixed)).times == sorted(f"{time:%Y-%m-%dT%H:%M}" for time in mixed)


def test_zones_have_the_rules_of_the_one_calendar(read):
    assert read(at("2026-12-01", h8=[5]), timezone="America/Vancouver").times == ["2026-12-01T15:00"]


def test_pieces_of_a_time_may_be_apart_dressed_up_and_summed(read):
    rows = [(m.minute, "2 024", m.month, m.day, f"{m.hour}.0", 5) for m in moments(96, minutes=15)]
    footer = (24 * 90, 96 * 2024, 96 * 5, 96 * 13, 4 * sum(range(24)), 96 * 5)
    result = read(table("perc,év,hó,nap,óra,count", [*rows, footer]))
    assert (result.times, result.counts) == (hours(24), [20] * 24)
