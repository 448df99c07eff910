"""Reports that are laid out for the eye: blocks under headings, several rows of names, and turning movements."""

import io

import numpy as np
import pytest
import xlsxwriter

from tests.streamer.readers.reading import hours, moments, table, traffic

A, B = ([traffic(step, seed) for step in range(48)] for seed in range(2))
QUARTERS = moments(8, "2024-05-13T07:00", minutes=15)
MOVEMENTS = np.random.default_rng(5).poisson([12, 90, 20, 9, 110, 15], (8, 6))


def day(heading, counts, names="Time,Count"):
    return f"\n{heading}\n" + table(names, [(f"{hour:02}00", count) for hour, count in enumerate(counts)])


def test_each_block_has_the_date_of_its_heading_and_not_that_of_the_printing(read):
    text = "".join(day(f"{13 + n} May 2024\nPrinted 1 July 2024", A[24 * n :][:24]) + "00-00,9999\n" for n in (0, 1))
    result = read(text)
    assert (result.times, result.counts) == (hours(48), A)


def test_the_dates_in_remarks_are_not_those_of_blocks(read):
    text = day("13 May 2024\nExported: 2024-07-01", A[:24]) + day("14 May 2024", A[24:])
    assert read(text.replace("\n1200,", "\nServiced on 2 May 2024\n1200,", 1)).times == hours(48)


def test_a_heading_with_two_dates_is_refused(read):
    text = day("13 May 2024", A[:24]) + day("14 May 2024 to 15 May 2024", A[24:])
    assert "line 31: the heading above has several dates" in read.refusal(text)


def test_a_block_without_a_date_does_not_replace_the_day_above_it(read):
    first, second, average = day("13 May 2024", A[:24]), day("14 May 2024", A[24:]), day("Average day", B[:24])
    result = read(first + second + average)
    assert result.counts == A
    assert "WARNING: left out the rows from line 58" in result.report
    assert "line 31: the times start again" in read.refusal(first + average + second)


def test_only_the_first_time_of_a_day_may_have_the_date(read):
    times = [f"{time:%d.%m.%Y %H:%M}" if time.hour == 0 else f"{time:%H:%M}" for time in moments(48)]
    result = read(table("Time,Count", zip(times, A, strict=True)))
    assert (result.times, result.counts) == (hours(48), A)


@pytest.mark.parametrize(
    ("headings", "keys"),
    [
        (("Site: 7", "Site: 8"), [("7", "all"), ("8", "all")]),
        (("Northbound", "Southbound"), [("site", "Northbound"), ("site", "Southbound")]),
    ],
)
def test_a_heading_may_give_the_station_or_the_direction(read, headings, keys):
    text = "13 May 2024" + day(headings[0], A[:24]) + day(headings[1], B[:24])
    assert read(text).totals == dict(zip(keys, (sum(A[:24]), sum(B[:24])), strict=True))


def test_names_may_go_on_in_a_row_of_numbers(read):
    text = table("Time,Class,Class\n,1,2", zip(hours(48), A, B, strict=True))
    assert read(text).totals == {("site", "Class 1"): sum(A), ("site", "Class 2"): sum(B)}


def test_dates_may_stand_over_directions(read):
    cells = [(f"{hour}:00", A[hour], B[hour], A[hour + 24], B[hour + 24]) for hour in range(24)]
    result = read(table(",Mon 13.05.2024,,Tue 14.05.2024,\n,N,S,N,S", cells))
    assert result.totals == {("site", "N"): sum(A), ("site", "S"): sum(B)}


def test_a_sheet_of_parameters_is_passed_over(read):
    content = io.BytesIO()
    notes = [("Made on", "2024-06-23"), (), ("Quantity", "Flow"), ("Site", "Loop 7"), ("Step", "hour")]
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        for lines in ([("time", "count"), *zip(hours(48), A, strict=True)], notes):
            sheet = book.add_worksheet()
            for row, line in enumerate(lines):
                sheet.write_row(row, 0, line)
    assert read(content.getvalue(), "site.xlsx").counts == A


def test_a_column_that_is_named_like_a_remark_may_tell_rows_apart(read):
    cells = [("S", index, *pair) for index, counts in ((1, A), (11, B)) for pair in zip(hours(48), counts, strict=True)]
    assert read(table("station,index,time,count", cells)).totals == {("S", "1"): sum(A), ("S", "11"): sum(B)}


@pytest.mark.parametrize(
    "names", ["NBL,NBT,NBR,SBL,SBT,SBR", "A>B,A>C,B>A,B>C,C>A,C>B", ",".join(f"Strom {n}" for n in range(1, 7))]
)
def test_every_movement_of_a_short_count_is_a_category(read, names):
    cells = [("05/13/2024", f'="{time:%H%M}"', 4, *row) for time, row in zip(QUARTERS, MOVEMENTS, strict=True)]
    totals = read(table(f"DATE,TIME,INTID,{names}", cells)).totals
    assert totals == {("4", name): total for name, total in zip(names.split(","), MOVEMENTS.sum(axis=0), strict=True)}


def test_the_totals_of_hours_are_not_added_to_their_quarters(read):
    sums = MOVEMENTS.sum(axis=1)
    rolling = ["", "", "", *np.convolve(sums, np.ones(4, int), "valid")]
    cells = [(time, *row, hour) for time, row, hour in zip(QUARTERS, MOVEMENTS, rolling, strict=True)]
    peak = [("Peak",), (QUARTERS[2], *MOVEMENTS[2:6].sum(axis=0))]
    result = read(table("time,NBL,NBT,NBR,SBL,SBT,SBR,Rolling", cells + peak))
    assert (len(result.totals), sum(result.counts)) == (6, sums.sum())
