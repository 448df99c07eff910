"""Checks of a guessed layout: classes inside totals, flags, missing daily patterns and unused counts."""

import io
import zipfile
from itertools import product

import numpy as np
import pytest

from countstream.streamer.contract.errors import InputError
from tests.streamer.readers.random_files import DAY as RHYTHM
from tests.streamer.readers.reading import hours, table
from tests.streamer.readers.test_sums import TIMES, A, B, C, D, file, rows, taken

RANDOM = np.random.default_rng(11)
LORRIES = RANDOM.binomial(A, 0.12)
STEPS = np.arange(len(TIMES))
SHAPES = {
    "columns": lambda series: file(**series),
    "columns alone": lambda series: file(None, **series),
    "rows": lambda series: rows("category", **series),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("whole", "part"),
    [("All vehicles", "Lorries"), ("Gesamtverkehr", "SV"), ("qkfz", "qlkw"), ("Fordon", "varav långa")],
)
def test_a_class_beside_all_vehicles_is_not_added_to_them(read, shape, whole, part):
    result = read(SHAPES[shape]({part: LORRIES, whole: A}))
    assert result.counts == A.tolist()
    assert f"{part!r} lies inside {whole!r}" in result.report


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    "names",
    [
        ("cars", "trucks"),
        ("Kfz", "Rad"),
        ("Class 2", "Buses"),
        ("Lane 1", "Bus Lane 1"),
        ("vehicle_count", "bike_count"),
    ],
)
def test_a_smaller_class_that_is_no_part_of_the_larger_is_read(read, shape, names):
    result = read(SHAPES[shape](dict(zip(names, (A, C), strict=True))))
    assert sum(result.counts) == (A + C).sum()
    assert "WARNING" not in result.report


@pytest.mark.parametrize("names", [("Central Station", "Bus Station"), ("Møller Allé", "Møller Torv")])
def test_a_station_may_be_named_like_a_class_or_a_total(read, names):
    assert len(read(file(None, **dict(zip(names, (A, C), strict=True)))).totals) == 2


def test_directions_and_classes_that_cross_are_taken_once(read):
    back = RANDOM.binomial(D, 0.1)
    series = {"Total": A + D, "HGV": LORRIES + back, "NB": A, "NB HGV": LORRIES, "SB": D, "SB HGV": back}
    assert taken(read(file(**series))) == {"NB": A.sum(), "SB": D.sum()}


def test_a_series_that_no_sum_has_room_for_is_asked_about(read):
    series = {"aa": A, "bb": B, "tt": A + B, "zz": RANDOM.binomial(A, 0.4)}
    assert "'zz' may also be in 'tt', which is larger; to leave them out give --count-columns aa,bb" in read.refusal(
        file(**series)
    )
    assert "--keep-series aa,bb" in read.refusal(rows("class", **series))
    assert set(taken(read(rows("class", **series), keep_series="aa,b?"))) == {"aa", "bb"}
    assert set(taken(read(rows("class", **series), keep_series="*"))) == {"aa", "bb", "zz"}
    assert "matches none of 'aa'" in read.refusal(rows("class", **series), keep_series="cc")


def test_a_series_that_never_overtakes_another_in_the_quietest_hours_is_asked_about(read):
    whole, separate = (RANDOM.poisson(level * np.tile(RHYTHM, 30)) for level in (1, 0.3))

    def beside(other):
        series = {"aa": whole, "bb": other}
        cells = [("S", name, *pair) for name in series for pair in zip(hours(720), series[name], strict=True)]
        return table("site,class,time,count", cells)

    assert "'bb' may also be in 'aa'" in read.refusal(beside(RANDOM.binomial(whole, 0.25)))
    assert len(read(beside(separate)).totals) == 2


def test_what_neither_names_nor_numbers_settle_is_read_with_a_warning(read):
    result = read(file(aa=A, bb=C))
    assert "WARNING: 'bb' may be in 'aa', which is larger; both are read, unless you give --count-columns aa" in (
        result.report
    )


@pytest.mark.parametrize("flag", [STEPS // 9 % 2, STEPS % 4 > 0, STEPS * 0], ids=["spells", "mostly on", "never on"])
def test_a_flag_is_no_count(read, flag):
    result = read(file(bike_count=B, Fog=flag * 1))
    assert result.counts == B.tolist()
    assert "set aside 1 column ('Fog')" in result.report


def test_a_flag_in_rows_is_no_count(read):
    assert taken(read(rows("variable", bikes=B, fog=(STEPS % 4 > 0) * 1))) == {"bikes": B.sum()}


def test_a_rare_class_is_no_flag(read):
    rare = (STEPS % 25 == 8) * 1
    assert taken(read(file(cars=A, vans=B, tractors=rare, buses=rare * 0)))["tractors"] == 3
    assert "'Fog' may not be counts, having only two values" in read.refusal(file(bike_count=B, Fog=rare))


def test_numbers_without_a_daily_rhythm_are_asked_about(read):
    text = file(None, Quay=A, Park=B, Bearing=STEPS * 137 % 360)
    assert "having no daily rhythm; name the counts, such as --count-columns Quay,Park" in read.refusal(text)
    assert len(read(text, count_columns="Quay,Park").totals) == 2


def test_a_faulty_counter_among_a_few_stations_is_read(read):
    stuck = np.r_[B[:24], np.repeat([400, 12], 24)]
    assert len(read(file(None, Quay=A, Park=stuck)).totals) == 2
    result = read(file(None, **{"Loop 1": A, "Loop 2": STEPS * 137 % 360}))
    assert "read 'Loop 2' as counts, despite no daily rhythm" in result.report


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (file(Anzahl=B, Gegenrichtung=A), "Anzahl,Gegenrichtung"),
        (file(None, **{"Quay": A, "Speed Street": D, "Park": B}), "Quay,Park,3"),
        (file(**{"0-30 mph": B, "30-40 mph": A, "40+ mph": D, "Class 9": C}), "6,3,4,5"),
    ],
    ids=["beside the count", "named like a measure", "sorted by speed"],
)
def test_counts_are_not_left_unused(read, text, advice):
    assert f"name all that are, such as --count-columns {advice}" in read.refusal(text)


def test_rows_of_counts_are_not_left_unused(read):
    both = [row for time, a, d in zip(TIMES, A, D, strict=True) for row in ((time, "in", a), ("", "out", d))]
    assert "lines 3, 5, 7, ...: these rows hold counts, but no time" in read.refusal(table("time,way,count", both))


def archive(column, stems, second=C):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as packed:
        for stem, times, counts in zip(stems, (TIMES, hours(72, "2024-05-16")), (A, second), strict=True):
            packed.writestr(f"{stem}.csv", table(f"time,{column}", zip(times, counts, strict=True)))
    return content.getvalue()


def test_files_are_not_joined_into_one_station_by_the_name_of_a_quantity(read):
    apart = {"901": A.sum(), "902": C.sum()}
    assert taken(read(archive("measured_value", apart))) == apart
    assert "--station-name '{file}'" in read.refusal(archive("Ergebnis", apart))
    assert taken(read(archive("Ergebnis", apart), station_name="{file}")) == apart


@pytest.mark.parametrize(
    ("stems", "second"), [(("2024-05-13", "2024-05-16"), C), (("old", "new"), A), (("export", "export (1)"), C)]
)
def test_files_of_one_station_are_joined(read, stems, second):
    assert taken(read(archive("Bridge", stems, second))) == {"Bridge": (A + second).sum()}


QUIET = np.random.default_rng(5).poisson(A * 12 / A.mean())
LEAVING = np.random.default_rng(6).poisson(A * 11 / A.mean())


@pytest.mark.parametrize(
    ("counted", "derived"),
    [
        ({"Kfz": QUIET}, {"Quote": np.rint(100 * RANDOM.binomial(QUIET, 0.3) / np.maximum(QUIET, 1)).astype(int)}),
        ({"North gate": QUIET, "South gate": LEAVING}, {"Hall": np.maximum(np.cumsum(QUIET - LEAVING) + 9, 0)}),
        ({"Corrected": A}, {"Raw": A}),
    ],
    ids=["a percentage", "a stock", "an edition"],
)
def test_a_column_that_is_worked_out_from_the_counts_is_no_station(read, counted, derived):
    result = read(file(None, **derived, **counted))
    assert sum(result.counts) == sum(counts.sum() for counts in counted.values())
    assert f"set aside 1 column ({next(iter(derived))!r})" in result.report


def bicycles_and_a_smaller_series(names, seed, is_inside):
    """Two weeks in which the weather moves both series, and the smaller one's share changes by hour and by day."""
    random = np.random.default_rng(seed)
    rate = 25 * np.tile(RHYTHM, 14) * np.repeat(random.gamma(8, 1 / 8, 14), 24) * random.gamma(30, 1 / 30, 336)
    share = 0.3 * (1 + 0.4 * np.sin(np.arange(336) * np.pi / 12)) * np.repeat(random.uniform(0.7, 1.3, 14), 24)
    whole = random.poisson(rate + 8)
    part = random.binomial(whole, share) if is_inside else random.poisson(share * rate)
    return table(f"station,time,{names}", zip(["S"] * 336, hours(336), whole, part, strict=True))


@pytest.mark.parametrize("names", ["Bikes,E-bikes", "Cyclists,E-bikes", "Cyclists,zz", "aa,zz"])
def test_a_share_that_changes_by_hour_and_day_is_asked_about(read, names):
    whole, part = names.split(",")
    refusal = read.refusal(bicycles_and_a_smaller_series(names, 0, is_inside=True))
    assert f"{part!r} may also be in {whole!r}" in refusal
    assert f"give --count-columns {whole}, or else" in refusal


def test_a_class_that_has_the_same_weather_is_seldom_taken_for_a_share(read):
    refused = {True: 0, False: 0}
    for seed, is_inside in product(range(40), refused):
        try:
            read(bicycles_and_a_smaller_series("Cyclists,zz", seed, is_inside))
        except InputError:
            refused[is_inside] += 1
    assert refused[True] >= 38
    assert refused[False] <= 1


def test_a_kind_of_bicycle_may_be_among_the_cyclists(read):
    assert "WARNING: 'E-bikes' may be in 'Cyclists'" in read(rows("class", Cyclists=A, **{"E-bikes": C})).report


def test_a_column_of_zeros_under_an_unknown_name_is_not_read_in_silence(read):
    assert taken(read(file(gem_intensiteit=A, zz=A * 0))) == {"all": A.sum()}
    assert "read 'zz' as counts, despite only zeros" in read(file(aa=A, bb=D, zz=A * 0)).report


@pytest.mark.parametrize(
    ("whole", "part"), [("Cars", "Speeding"), ("Class 2", "Speeding"), ("Bern/Cars", "Bern/Speeding")]
)
def test_an_unknown_name_below_a_known_class_is_not_read_in_silence(read, whole, part):
    text = rows("class", **{whole: A, part: np.random.default_rng(1).binomial(A, 0.02)})
    assert f"WARNING: {part!r} may be in {whole!r}" in read(text).report
    assert taken(read(text, keep_series=whole)) == {whole: A.sum()}


@pytest.mark.parametrize(
    "series",
    [
        {"Cars": A, "Other": C},
        {"Cars": A, "Class 9": C},
        {"Cars": A, "Large vehicles": C},
        {"Bern/Cars": A, "Bern/Trucks": C},
        {"Cars": A, "Tractors": C, "Total": A + C},
        {"Cars": A, "Tractors": np.where(STEPS % 24 == 3, A + 9, C)},
    ],
    ids=["the remainder", "a number", "a size", "a place in both names", "in the total", "ahead at times"],
)
def test_a_class_that_its_name_or_its_numbers_set_apart_gets_no_warning(read, series):
    result = read(rows("class", **series))
    assert set(taken(result)) == series.keys() - {"Total"}
    assert "WARNING" not in result.report


def test_a_figure_that_is_named_after_a_class_is_not_read_in_silence(read):
    result = read(file(None, Cars=A, Bicycles=B, **{"Car occupants": A + np.random.default_rng(1).poisson(A)}))
    assert "read 'Car occupants' as further passers-by" in result.report
    assert "WARNING" not in read(file(None, **{"Cars Quay": A, "Cars Park": B})).report


def test_raw_counts_beside_those_corrected_day_by_day_are_asked_about(read):
    factors = np.repeat([1.1, 1.9, 1.3], 24)
    corrected = {"Quay_adj": np.rint(A * factors).astype(int), "Park_adj": np.rint(B * factors).astype(int)}
    refusal = read.refusal(file(None, Quay_raw=A, Park_raw=B, **corrected))
    assert "two versions of the same counts; name the counts, such as --count-columns Quay_adj,Park_adj" in refusal
    assert "WARNING" not in read(file(None, Quay=A, Quay_adj=D)).report


def test_a_column_of_unknown_name_below_a_class_gets_one_warning(read):
    assert read(file(Cars=A, Tractors=C)).report.count("WARNING") == 1
