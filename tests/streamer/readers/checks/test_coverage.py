"""Intervals that were only partly counted, where only a column of numbers says so."""

import numpy as np
import pytest

from tests.streamer.readers.checks.test_validity import IS_MARKED, advised
from tests.streamer.readers.random_files import DAY
from tests.streamer.readers.reading import hours, moments, table
from tests.streamer.readers.test_sums import TIMES, A, B, file, taken

SHARES = np.where(IS_MARKED, np.tile([0.25, 0.5, 0.75], 24), 1)
PARTLY = np.random.default_rng(3).binomial(A, SHARES)
PARTIAL = "only part of their interval was counted"


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("samples", (60 * SHARES).astype(int)),
        ("minutes", (60 * SHARES).astype(int)),
        ("perc", (3600 * SHARES + np.arange(72) % 3).astype(int)),
        ("% observed", [f"{share:.0%}" for share in SHARES]),
        ("lefedettseg", SHARES),
    ],
)
def test_a_column_of_any_name_with_which_the_counts_fall_gets_a_warning(read, name, values):
    text = file(count=PARTLY, **{name: values})
    report = read(text).report
    assert "WARNING: 10 counts (lines 32, 33, 34, ...)" in report
    assert f"in {name!r}" in report
    result = read(text, keep_rows=advised(report)[0])
    assert taken(result) == {"all": A[~IS_MARKED].sum()}
    assert "WARNING" not in result.report


def test_a_column_that_is_also_named_as_coverage_is_refused(read):
    text = file(count=PARTLY, coverage=100 * SHARES)
    assert advised(read.refusal(text)) == ["coverage>=100", "coverage=*"]
    assert read(text, keep_rows="coverage=*").counts == PARTLY.tolist()


def test_counts_that_were_scaled_up_to_the_whole_hour_get_no_warning(read):
    assert "WARNING" not in read(file(count=A, samples=60 * SHARES)).report


def test_one_partly_counted_hour_shows_in_a_single_day(read):
    cells = [(TIMES[hour], *((A[hour] // 3, 20) if hour == 12 else (A[hour], 60))) for hour in range(24)]
    assert advised(read(table("time,count,n", cells)).report) == ["n>=60"]


def test_each_station_may_have_its_own_full_value(read):
    cells = [("Quay", *row) for row in zip(TIMES, PARTLY, 360 * SHARES, strict=True)]
    cells += [("Park", time, count, 120) for time, count in zip(TIMES, B, strict=True)]
    text = table("station,time,count,polls", cells)
    result = read(text, keep_rows=advised(read(text).report)[0])
    assert result.totals == {("Quay", "all"): A[~IS_MARKED].sum(), ("Park", "all"): B.sum()}


def test_a_few_partly_counted_hours_show_in_a_long_file(read):
    counts, samples = np.tile(A, 700), np.full(50_400, 60)
    counts[24_012], samples[24_012] = counts[24_012] // 2, 30
    cells = zip(hours(50_400, "2015-01-01T00:00"), counts, samples, strict=True)
    assert PARTIAL in read(table("time,count,samples", cells)).report


def test_a_code_for_quiet_weekends_is_no_coverage(read):
    code = np.repeat(np.tile([2, 2, 2, 2, 2, 1, 1], 2), 24)
    counts = np.random.default_rng(1).poisson(200 * code * np.tile(DAY, 14))
    assert "WARNING" not in read(table("time,count,kind", zip(hours(336), counts, code, strict=True))).report


def test_the_length_of_shorter_intervals_is_no_coverage(read):
    cells = [(time, count, 60) for time, count in zip(moments(72), A, strict=True)]
    quarters = np.random.default_rng(1).multinomial(A[8:14], [0.25] * 4).reshape(-1)
    cells += [(time, count, 15) for time, count in zip(moments(24, "2024-05-16T08:00", 15), quarters, strict=True)]
    assert "WARNING" not in read(table("time,count,minutes", cells)).report


def test_a_figure_that_is_zero_whenever_nobody_passes_is_no_coverage(read):
    counts = np.random.default_rng(1).poisson(2, 336)
    cells = zip(hours(336), counts, 100 * (counts > 0), strict=True)
    assert "WARNING" not in read(table("time,count,classified", cells)).report


@pytest.mark.parametrize(
    "columns",
    [
        {"downtime": 60 - 60 * SHARES},
        {"lost": 100 - 100 * SHARES},
        {"due": np.full(72, 12), "lost": 12 - 12 * SHARES},
        {"frames": (90_000 * SHARES).astype(int) - np.arange(72) ** 2 % 401},
    ],
    ids=["minutes lost", "per cent lost", "samples lost", "no value comes twice"],
)
def test_the_column_may_give_what_was_lost_or_jitter(read, columns):
    text = file(count=PARTLY, **columns)
    assert taken(read(text, keep_rows=advised(read(text).report)[0])) == {"all": A[~IS_MARKED].sum()}


@pytest.mark.parametrize(("name", "scale"), [("rain", 60), ("csapadek", 8)])
def test_rain_that_thins_the_traffic_is_no_loss_of_coverage(read, name, scale):
    assert "WARNING" not in read(file(count=PARTLY, **{name: scale * (1 - SHARES)})).report


def test_a_column_that_is_named_after_one_station_is_held_against_its_counts(read):
    text = file(None, Quay=PARTLY, Park=10 * B, **{"Quay polls": 60 * SHARES})
    assert advised(read(text).report) == ["Quay polls>=60"]
