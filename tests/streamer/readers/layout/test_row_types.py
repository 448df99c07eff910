"""Rows that are not the counts of hours: vehicles, running totals, rates and parts of hours."""

from datetime import datetime, timedelta
from itertools import accumulate

import numpy as np
import pytest

from countstream.streamer.contract.counts import SHARED_OUT
from tests.streamer.readers.reading import hours, moments, table, traffic

COUNTS = [traffic(step) for step in range(48)]
READINGS = list(accumulate(COUNTS, initial=0))


def passages(*stretches, start="2024-05-13"):
    """Each stretch is its first and last minute, and its number of vehicles."""
    random = np.random.default_rng(3)
    seconds = [np.sort(random.integers(first * 60, last * 60, size)) for first, last, size in stretches]
    return [datetime.fromisoformat(start) + timedelta(seconds=second) for second in np.concatenate(seconds).tolist()]


def vehicles(times):
    return table(
        "sor,mikor,lane,tempó", [(row, time, 1 + row % 2, 30 + row * 7 % 23) for row, time in enumerate(times)]
    )


def test_vehicles_are_counted_into_hours_with_zeros_between_them(read):
    result = read(vehicles(passages((0, 60, 40), (120, 180, 20))))
    assert (result.times[::2], result.counts) == (hours(3), [20, 20, 0, 0, 10, 10])


def test_the_hour_in_which_counting_starts_is_incomplete_and_a_long_lull_is_missing(read):
    result = read(vehicles(passages((45, 60, 40), (60, 120, 40), (3000, 3060, 40))))
    assert result.times[::2] == [hours(51)[1], hours(51)[50]]
    assert result.incomplete == [(hours(1)[0], 20, 15)] * 2


def test_vehicles_of_the_repeated_hour_go_by_their_order(read):
    result = read(
        vehicles(passages((60, 120, 40), (120, 180, 60), (120, 180, 80), start="2023-10-29")), timezone="Europe/Berlin"
    )
    assert result.counts[::2] == [20, 30, 40]


def test_vehicles_with_whole_minutes_and_other_numbers_need_the_flag(read):
    text = vehicles([time.replace(second=0) for time in passages((0, 120, 400))])
    assert "--file-values vehicles" in read.refusal(text)
    assert sum(read(text, file_values="vehicles").counts) == 400


def test_reports_that_come_a_few_seconds_late_are_not_vehicles(read):
    rows = [(time + timedelta(seconds=count % 40), count) for time, count in zip(moments(48), COUNTS, strict=True)]
    assert read(table("mikor,darab", rows)).counts == COUNTS


@pytest.mark.parametrize("start", [0, 123_456_789_012])
def test_running_totals_are_differenced(read, start):
    result = read(table("time,count", zip(hours(49), (start + total for total in READINGS), strict=True)))
    assert (result.times, result.counts) == (hours(48), COUNTS)


def test_running_totals_may_start_again(read):
    totals = [*accumulate(COUNTS[:24], initial=0), *accumulate(COUNTS[24:])]
    assert read(table("time,count", zip(hours(49), totals, strict=True))).counts == COUNTS


def test_the_rise_across_a_gap_is_no_count(read):
    rows = [row for step, row in enumerate(zip(hours(49), READINGS, strict=True)) if step not in (11, 12)]
    result = read(table("time,count", rows))
    assert result.counts == COUNTS[:10] + COUNTS[13:]
    assert [covered for *_, covered in result.incomplete] == [SHARED_OUT] * 3
    assert sum(count for _, count, _ in result.incomplete) == sum(COUNTS[10:13])


def test_a_morning_that_only_rises_is_counts_unless_the_flag_says_otherwise(read):
    text = table("time,count", zip(hours(8), READINGS, strict=False))
    assert read(text).counts == READINGS[:8]
    assert read(text, file_values="running-totals").counts == COUNTS[:7]


def test_rates_show_in_being_multiples(read):
    text = table("time,intensidad", zip(moments(48, minutes=15), (4 * count for count in COUNTS), strict=True))
    sums = np.reshape(COUNTS, (-1, 4)).sum(axis=1)
    assert read(text).counts == sums.tolist()
    assert read(text, file_values="counts").counts == (4 * sums).tolist()


def test_a_few_hourly_counts_among_quarters_are_not_taken_for_quarters(read):
    times = [*moments(96, minutes=15), *moments(3, "2024-05-14T00:00")]
    result = read(table("time,count", [(time, 5) for time in times]))
    assert (result.counts, result.incomplete) == ([20] * 24, [])
    assert "3 counts (sum 15" in result.report


def test_a_whole_hour_stands_against_a_later_part_of_it(read):
    quarters = [(time, 5) for time in moments(12, minutes=15)]
    paths = [read.write(table("time,count", rows), f"{n}.csv") for n, rows in enumerate((quarters[:8], quarters[6:]))]
    result = read.files(paths, station_name="S")
    assert (result.counts, result.incomplete) == ([20] * 3, [])


TMAS_NAMES = "Record_Type|State_Code|F_System|Station_Id|Travel_Dir|Travel_Lane|Year_Record|Month_Record|Day_Record|"
TMAS_NAMES += "Day_of_Week|Restrictions|Time_Increment|" + "|".join(f"Hour_{hour:02}" for hour in range(24)) + "\n"


def barred(day=13, restrictions=0, increment=""):
    return f"V|11|2U|000050|3|1|2024|5|{day}|2|{restrictions}|{increment}|" + "|".join(map(str, COUNTS[:24])) + "\n"


@pytest.mark.parametrize("names", ["", TMAS_NAMES])
@pytest.mark.parametrize("increments", ["1234", "ABCDEFGHIJKL"])
def test_tmas_records_of_under_an_hour_are_summed(read, names, increments):
    records = [barred(increment=code) for code in increments] + [barred(14, increment=increments[1])]
    result = read(names + "".join(records), file_values="counts")
    assert result.rows == [
        ("000050", "3/1", time, count * len(increments)) for time, count in zip(hours(24), COUNTS, strict=False)
    ]
    assert result.incomplete[0] == (hours(25)[-1], COUNTS[0], 60 // len(increments))


def test_an_unknown_tmas_increment_is_refused(read):
    assert "time increment 'Z'" in read.refusal(barred(increment="Z"))


def fixed(day, restrictions):
    return f"3112U00005031202405{day}2" + "".join(f"{count:05}" for count in COUNTS[:24]) + f"{restrictions}\n"


@pytest.mark.parametrize(("names", "record"), [("", fixed), ("", barred), (TMAS_NAMES, barred)])
def test_tmas_days_of_a_faulty_device_are_missing(read, names, record):
    result = read(names + record(13, 0) + record(14, 2) + record(15, 1))
    assert result.times == hours(24) + hours(24, "2024-05-15T00:00")
    assert "flagged as a fault of the counting device" in result.report


def test_a_file_may_leave_out_its_zeros(read):
    counts = [count % 3 for count in COUNTS]
    text = table("time,count", [row for row in zip(moments(48, minutes=15), counts, strict=True) if row[1]])
    assert "--file-values counts-without-zeros" in read(text).report
    assert read(text, file_values="counts-without-zeros").counts == np.reshape(counts, (-1, 4)).sum(axis=1).tolist()


def test_what_read_wrote_is_counts_however_it_rises(read):
    rows = [("S", "all", time, total) for time, total in zip(hours(49), READINGS, strict=True)]
    assert read(table("station,category,time,count", rows)).rows == rows


def test_a_battery_and_a_speed_beside_running_totals_are_not_the_counts(read):
    rows = [(hours(49)[step], total, 100 - step // 20, 45 + step * step % 11) for step, total in enumerate(READINGS)]
    assert read(table("mikor,be,elem,tempó", rows)).counts == COUNTS


def test_vehicles_keep_to_their_stations(read):
    rows = [(time, f"Z{9100 + row % 2}", 400 + row * 7 % 23) for row, time in enumerate(passages((0, 60, 60)))]
    assert read(table("mikor,hol,hossz", rows)).totals == {("Z9100", "all"): 30, ("Z9101", "all"): 30}


def test_made_up_ramps_are_counts(read):
    rows = [(time, 100 + 10 * (step % 24), 200 + 20 * (step % 24)) for step, time in enumerate(hours(96))]
    assert read(table("time,Quay,Park", rows)).counts[:4] == [200, 100, 220, 110]
