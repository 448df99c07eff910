"""Parts of an hour that are no counts of their own, and quarters that come as columns."""

import numpy as np
import pytest

from tests.streamer.readers.random_files import DAY
from tests.streamer.readers.reading import moments, table
from tests.streamer.readers.test_sums import TIMES, file, taken

RANDOM = np.random.default_rng(8)
QUARTERS = RANDOM.poisson(np.repeat(80 * np.tile(DAY, 3), 4))
BY_HOUR = QUARTERS.reshape(72, 4)
HOURS = BY_HOUR.sum(axis=1)
RATES = 4 * QUARTERS + RANDOM.integers(0, 2, len(QUARTERS))


def parts(name, values, minutes=15):
    return table(
        f"site,time,{name}", zip(["S"] * len(values), moments(len(values), minutes=minutes), values, strict=True)
    )


@pytest.mark.parametrize(("rates", "minutes"), [(RATES, 15), (2 * QUARTERS.reshape(-1, 2).sum(axis=1), 30)])
def test_numbers_that_jump_as_rates_do_are_not_summed_in_silence(read, rates, minutes):
    assert "give --file-values rates" in read.refusal(parts("intensidad", rates, minutes))
    assert "jump as rates per hour would" in read(parts("flow", rates, minutes)).report
    assert read(parts("intensidad", rates, minutes), file_values="rates").counts == pytest.approx(HOURS, abs=1)
    assert sum(read(parts("intensidad", rates, minutes), file_values="counts").counts) == rates.sum()


def test_a_name_in_another_language_may_say_per_hour(read):
    assert read(parts("Kfz pro Stunde", RATES)).counts == pytest.approx(HOURS, abs=1)


@pytest.mark.parametrize(
    ("values", "advice"),
    [(np.convolve(QUARTERS, [1] * 4, "same"), "rates"), (BY_HOUR.cumsum(axis=1).ravel(), "running-totals")],
    ids=["the last hour", "this hour so far"],
)
def test_numbers_that_hold_earlier_quarters_are_refused(read, values, advice):
    assert f"--file-values {advice}" in read.refusal(parts("count", values))


@pytest.mark.parametrize(
    "counts",
    [QUARTERS, QUARTERS + RANDOM.binomial(QUARTERS, 0.3), ((HOURS[:, np.newaxis] + np.arange(4)) // 4).ravel()],
    ids=["as counted", "some in pairs", "hours shared out"],
)
def test_counts_of_quarters_are_summed_under_any_name(read, counts):
    result = read(parts("intensidad", counts))
    assert sum(result.counts) == counts.sum()
    assert "WARNING" not in result.report


@pytest.mark.parametrize("total", [{}, {"Total": HOURS}])
@pytest.mark.parametrize(
    "names", [":00,:15,:30,:45", "00-15,15-30,30-45,45-60", "1st,2nd,3rd,4th", "Min 0-14,Min 15-29,Min 30-44,Min 45-59"]
)
def test_columns_for_the_quarters_of_an_hour_are_one_series(read, names, total):
    result = read(file(**dict(zip(names.split(","), BY_HOUR.T, strict=True)), **total))
    assert result.rows == [("S", "all", *pair) for pair in zip(TIMES, HOURS, strict=True)]


def test_each_lane_may_have_its_quarters_and_an_hour_needs_all_four(read):
    back = RANDOM.poisson(BY_HOUR / 2)
    columns = {
        f"{way} :{15 * quarter:02}": counts[:, quarter].tolist()
        for way, counts in (("Lane 1", BY_HOUR), ("Lane 2", back))
        for quarter in range(4)
    }
    columns["Lane 1 :30"][0] = ""
    assert taken(read(file(**columns))) == {"Lane 1": HOURS[1:].sum(), "Lane 2": back.sum()}


def test_bins_of_speed_are_no_quarters(read):
    bins = RANDOM.multinomial(HOURS, [0.05, 0.3, 0.5, 0.15]).T
    assert len(read(file(**dict(zip(["0-15", "15-30", "30-45", "45-60"], bins, strict=True)))).totals) == 4


@pytest.mark.parametrize("minutes", [5, 30])
def test_the_columns_may_be_other_parts_of_an_hour(read, minutes):
    own = RANDOM.multinomial(HOURS, [minutes / 60] * (60 // minutes)).T
    assert read(file(**{f":{minutes * part:02}": counts for part, counts in enumerate(own)})).counts == HOURS.tolist()


def test_a_row_for_each_whole_night_is_refused_but_one_long_row_is_read(read):
    def spans(is_start):
        edges = [time for place, time in enumerate(TIMES) if is_start(place)]
        return table("from,to,count", zip(edges, edges[1:], HOURS, strict=False))

    assert "cover several hours" in read.refusal(spans(lambda hour: not 0 < hour % 24 < 6))
    assert len(read(spans(lambda hour: hour != 2)).counts) == 70
