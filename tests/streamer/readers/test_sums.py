"""Totals beside their parts, and numbers that are no counts, under names that say nothing."""

import numpy as np
import pytest

from tests.streamer.readers.random_files import DAY as RHYTHM
from tests.streamer.readers.reading import hours, table

TIMES = hours(72)
RANDOM = np.random.default_rng(7)
A, B, C, D = (RANDOM.poisson(level * np.tile(RHYTHM, 3)) for level in (400, 90, 30, 150))
ONE_WAY = RANDOM.binomial(A + B, 0.4)
JITTER = RANDOM.uniform(0.9, 1.1, 72)
SPEED = np.rint(RANDOM.normal(50, 5, 72)).astype(int)


def file(station="S", **columns):
    cells = {"station": [station] * 72} if station else {}
    return table(",".join([*cells, "time", *columns]), zip(*cells.values(), TIMES, *columns.values(), strict=True))


def rows(column, **series):
    cells = [("S", name, *pair) for name, counts in series.items() for pair in zip(TIMES, counts, strict=True)]
    return table(f"site,{column},time,count", cells)


def taken(result):
    return {category if station == "S" else station: total for (station, category), total in result.totals.items()}


def test_classes_inside_classes_are_taken_once_and_the_rest_is_kept(read):
    result = read(file(aa=A, bb=B, heavy=B + C, cc=C, motor=A + B + C, ee=D))
    assert taken(result) == {"aa": A.sum(), "bb": B.sum(), "cc": C.sum(), "ee": D.sum()}
    assert "('heavy', 'motor'): the total of other columns" in result.report


@pytest.mark.parametrize("total", [{}, {"tt": A + B}])
def test_two_breakdowns_of_one_total_are_not_added(read, total):
    assert sum(read(file(aa=A, bb=B, ki=ONE_WAY, be=A + B - ONE_WAY, **total)).counts) == (A + B).sum()


@pytest.mark.parametrize(
    "total",
    [
        A + B + RANDOM.integers(-1, 2, 72),
        A + B + RANDOM.binomial(A + B, 0.01),
        np.where(np.arange(72) % 4, A + B, D),
    ],
    ids=["rounded apart", "with some unclassified", "broken in a quarter of the rows"],
)
def test_a_total_need_not_be_exact(read, total):
    assert taken(read(file(aa=A, bb=B, tt=total))) == {"aa": A.sum(), "bb": B.sum()}


def test_a_total_that_is_not_the_sum_is_asked_about(read):
    text = file(aa=A, bb=B, total=A + B + D)
    assert (
        "'total' may hold the others, but is not their sum; name those that do, such as --count-columns total"
        in read.refusal(text)
    )
    assert read(text, count_columns="total").counts == (A + B + D).tolist()


def test_a_column_named_as_the_count_may_be_one_of_several(read):
    assert sum(read(file(Verkehr=A, Fuhrwerk=B, Beides=A + B)).counts) == (A + B).sum()
    assert taken(read(file(traffic=B, pedestrians=A))) == {"traffic": B.sum(), "pedestrians": A.sum()}
    assert taken(read(file(traffic=A + B + C, trucks=C))) == {"all": (A + B + C).sum()}


def test_one_direction_may_be_nearly_the_whole_total(read):
    back = (np.arange(72) % 20 == 0) * 7
    assert read(file(InCount=A, OutCount=back, TotalCount=A + back)).counts == (A + back).tolist()


def test_scaled_copies_are_not_added(read):
    assert taken(read(file(ki=A, be=B, ki_javított=np.rint(A * 1.07), be_javított=np.rint(B * 1.07)))) == {
        "ki": A.sum(),
        "be": B.sum(),
    }


@pytest.mark.parametrize("station", ["S", None])
@pytest.mark.parametrize(
    "decoy",
    [
        SPEED,
        np.arange(72) + 500,
        np.arange(72) % 24,
        20 + np.arange(72) // 24,
        A / 37 + 0.013,
        np.cumsum(A),
        -SPEED,
        np.argsort(JITTER),
    ],
    ids=["speed", "row", "hour", "day", "occupancy", "running total", "negative", "sorted row"],
)
def test_what_is_no_count_is_set_aside(read, station, decoy):
    result = read(file(station, aa=A, zz=decoy, bb=B))
    assert taken(result) == {"aa": A.sum(), "bb": B.sum()}
    assert "set aside 1 column ('zz')" in result.report


def test_an_occupancy_in_whole_percent_follows_its_count_too_closely(read):
    assert read(file(aa=A, zz=np.rint(A / 20 * JITTER))).counts == A.tolist()


def test_counts_beside_car_units_are_asked_about(read):
    assert "the same passers-by" in read.refusal(file(aa=A + C, zz=A + 3 * C))


def test_counts_scaled_for_uptime_may_be_fractions(read):
    uptime = (0.7 * JITTER).round(2)
    totals = taken(read(file(uu=uptime, aa=(A / uptime).round(4), bb=(B / uptime).round(4), vv=SPEED + 0.5)))
    assert totals == {"aa": pytest.approx((A / uptime).sum(), abs=9), "bb": pytest.approx((B / uptime).sum(), abs=9)}


def test_rows_of_totals_are_found_by_their_sums(read):
    assert taken(read(rows("irány", ki=A, mind=A + B, be=B))) == {"ki": A.sum(), "be": B.sum()}


def test_a_class_named_all_is_not_the_total_of_larger_ones(read):
    assert set(taken(read(rows("class", cars=A, all_trucks=C)))) == {"cars", "all_trucks"}


def test_rows_of_speeds_are_not_a_category(read):
    assert taken(read(rows("mennyiség", darab=A, sebesség=SPEED))) == {"darab": A.sum()}


def test_two_versions_of_the_counts_are_not_two_categories(read):
    assert "two versions" in read.refusal(rows("változat", nyers=A, javított=A + 1 + A // 50))


def test_a_station_that_is_the_sum_of_others_gives_way(read):
    series = {"Quay": A, "Centre": A + B, "Park": B, "Mill": C}
    cells = [(name, *pair) for name, counts in series.items() for pair in zip(TIMES, counts, strict=True)]
    assert taken(read(table("site,time,count", cells))) == {"Quay": A.sum(), "Park": B.sum(), "Mill": C.sum()}


@pytest.mark.parametrize("column", ["class", "category"])
def test_the_total_of_one_mode_is_not_that_of_the_station(read, column):
    assert set(taken(read(rows(column, bikes=D, car_total=B)))) == {"bikes", "car_total"}
