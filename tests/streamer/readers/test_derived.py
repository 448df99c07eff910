"""Columns, rows and sheets that were worked out from the counts beside them, and so hold the same passers-by."""

import io
import json
import zipfile

import numpy as np
import pytest

from tests.streamer.readers.random_files import DAY
from tests.streamer.readers.reading import hours, moments, table
from tests.streamer.readers.test_sums import SPEED, TIMES, A, B, C, D, file, rows, taken

RANDOM = np.random.default_rng(5)
QUARTERS = moments(48, "2024-05-13T06:00", minutes=15)


def archive(**members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as packed:
        for name, text in members.items():
            packed.writestr(f"{name}.csv", text)
    return content.getvalue()


@pytest.mark.parametrize("station", ["S", None])
@pytest.mark.parametrize(
    "derived",
    [
        {"ee": np.rint(A + 2.3 * B + 0.4 * C).astype(int)},
        {"tt": A + B + C, "ee": A + 2 * B + C},
        {"ee": 4 * B - A},
        {"Average 4 weeks": RANDOM.poisson(A)},
        {"Last year": RANDOM.poisson(B)},
        {"Same week last year": np.random.default_rng(1).poisson(A)},
    ],
    ids=["car units", "car units and a total", "balance", "average", "last year", "the same week"],
)
def test_a_figure_that_comes_from_the_counts_is_not_added_to_them(read, station, derived):
    assert sum(read(file(station, aa=A, bb=B, cc=C, **derived)).counts) == (A + B + C).sum()


def test_stations_that_differ_by_a_constant_are_no_weighted_sums(read):
    assert len(read(file(None, Quay=A + 90, Park=A + 40, Mill=A)).totals) == 3


def test_an_average_is_read_if_it_is_the_only_count(read):
    assert read(file(**{"Avg flow": A, "vv": SPEED})).counts == A.tolist()


def test_speeds_of_each_class_are_known_in_a_few_busy_hours(read):
    speeds = np.rint(RANDOM.normal([[50], [40]], 6, (2, 12)) + A[6:18] / 100).astype(int)
    columns = zip(TIMES[6:18], A[6:18], speeds[0], B[6:18], speeds[1], (A + B)[6:18], strict=True)
    text = table("site,time,q_aa,v_aa,q_bb,v_bb,q_tt", [("S", *row) for row in columns])
    assert read(text).counts == (A + B)[6:18].tolist()
    assert "('v_aa', 'v_bb'): too even for counts" in read(text).report


def test_classes_and_speed_bins_are_not_added_in_a_short_survey(read):
    classes, bins = (RANDOM.multinomial(A[7:15], shares) for shares in ([0.7, 0.1, 0.1, 0.1], [0.2, 0.3, 0.4, 0.1]))
    text = table("time,c1,c2,c3,c4,b1,b2,b3,b4", [(TIMES[7 + row], *classes[row], *bins[row]) for row in range(8)])
    assert sum(read(text).counts) == A[7:15].sum()


def test_a_total_may_be_divided_in_two_ways_of_which_one_is_lopsided(read):
    children = RANDOM.binomial(A + D, 0.03)
    series = {"People": A + D, "People in": A, "People out": D, "adult People": A + D - children, "child": children}
    assert sum(read(file(**series)).counts) == (A + D).sum()


def test_classes_that_pass_for_stations_are_checked_as_one_place(read):
    classes = {f"Class {number}": RANDOM.poisson(B) for number in range(1, 5)}
    total = sum(classes.values())
    text = file(None, Total=total, **classes, **{"Over limit": RANDOM.binomial(total, 0.4)})
    assert "'Over limit' may also be in 'Total'" in read.refusal(text)


@pytest.mark.parametrize(
    "part", [RANDOM.binomial(A, 0.45), A * (np.arange(72) // 6 != 2)], ids=["a random share", "before filling gaps"]
)
def test_a_series_that_follows_a_class_too_closely_is_asked_about(read, part):
    assert "--count-columns Cyclists" in read.refusal(file(None, Cyclists=A, zz=part, yy=C))


def test_a_rare_flag_is_in_no_total_as_a_rare_class_is(read):
    flag, rare = ((np.arange(72) % 25 == hour) * 1 for hour in (8, 11))
    assert set(taken(read(file(aa=A, bb=B, cc=rare, tt=A + B + rare, ff=flag)))) == {"aa", "bb", "cc"}


def test_a_counter_with_two_hours_is_no_flag(read):
    assert taken(read(file(None, Quay=A, Park=[""] * 70 + [316, 129])))["Park"] == 445


def test_a_channel_of_speeds_is_set_aside_but_bins_and_long_vehicles_are_counts(read):
    assert taken(read(rows("channel", flow=A, speed=SPEED))) == {"flow": A.sum()}
    assert len(read(rows("band", **{"<20 mph": B, "20-30 mph": A, "other": D})).totals) == 3
    assert len(read(file(Short=A, Long=C)).totals) == 2


def test_a_set_of_hours_may_hold_speeds(read):
    names = ",".join(f"{letter}{hour:02}" for letter in "QV" for hour in range(24))
    days = zip(TIMES[::24], C.reshape(3, 24), SPEED.reshape(3, 24), strict=True)
    assert read(table(f"date,{names}", [(time[:10], *q, *v) for time, q, v in days])).counts == C.tolist()


def test_a_row_with_the_total_of_a_day_is_not_the_count_of_its_first_hour(read):
    days = zip(TIMES[::24], A.reshape(3, 24).sum(axis=1), strict=True)
    assert read(table("time,count", [*zip(TIMES, A, strict=True), *days])).counts == A.tolist()


def test_totals_of_periods_below_the_hours_are_passed_over(read):
    lines = [(f"{hour:02}:00", A[hour], A[24 + hour]) for hour in range(24)]
    lines += [(f"{start:02}-{end}", A[start:end].sum(), A[24:][start:end].sum()) for start, end in ((7, 19), (6, 22))]
    lines.append(("00-24", A[:24].sum(), A[24:48].sum()))
    assert read(table("Time,13.05.2024,14.05.2024", lines)).counts == A[:48].tolist()


@pytest.mark.parametrize(("names", "between", "cause"), [("start,end", ",", "overlaps"), ("time", "-", "whole hour")])
def test_hours_that_start_at_every_quarter_are_refused(read, names, between, cause):
    spans = zip(QUARTERS, QUARTERS[4:], A, strict=False)
    lines = [(f"{start:%F},{start:%R}{between}{end:%R}", count) for start, end, count in spans]
    assert cause in read.refusal(table(f"date,{names},count", [*lines, ("2024-05-13", f"21:00{between}22:00", 7)]))


def test_an_afternoon_beside_the_morning_is_refused(read):
    assert "'PM' may hold the afternoon" in read.refusal(table("time,AM,PM", zip(hours(12), A, A[12:], strict=False)))


@pytest.mark.parametrize("code", [9999, 65535])
def test_a_code_far_above_all_counts_is_missing(read, code):
    result = read(file(volume=[code, code, *B[2:]]))
    assert result.counts == [-1, -1, *B[2:]]
    assert f"WARNING: took {code} in 2 cells for a missing count" in result.report
    assert read(file(volume=[9999, 9999, *(10 * A[2:])])).counts[0] == 9999


@pytest.mark.parametrize(
    ("blocks", "total"),
    [
        ({"Northbound": A, "Southbound": D, "Two-way": A + D}, A + D),
        ({"All Vehicles": A, "Heavy Vehicles": RANDOM.binomial(A, 0.1)}, A),
        ({"Group: Cars": A, "Group: Trucks": C}, A + C),
    ],
    ids=["an unknown heading", "a class inside", "classes"],
)
def test_blocks_of_directions_or_classes_are_taken_once(read, blocks, total):
    text = "".join(f"{name}\n{table('time,count', zip(TIMES, own, strict=True))}\n" for name, own in blocks.items())
    assert sum(read(text).counts) == total.sum()


@pytest.mark.parametrize(
    "other",
    [
        {"speed": file(None, north=SPEED, south=SPEED + 3)},
        {"meteo": file(None, TT=SPEED // 3, RF=SPEED + 20)},
    ],
    ids=["speeds", "weather"],
)
def test_a_table_of_measures_is_not_added_to_one_of_counts(read, other):
    assert sum(read(archive(flow=file(None, north=A, south=D), **other)).counts) == (A + D).sum()


def test_a_table_of_hours_is_not_added_to_that_of_its_quarters(read):
    fine = table("time,count", zip(QUARTERS, A, strict=False))
    sums = A[:48].reshape(-1, 4).sum(axis=1)
    assert read(archive(a=fine, b=table("time,count", zip(QUARTERS[::4], sums, strict=True)))).counts == sums.tolist()
    assert len(read(archive(a=fine, b=table("time,count", zip(QUARTERS[::4], D, strict=False)))).totals) == 2


def test_a_table_of_volumes_is_not_added_to_that_of_its_classes(read):
    result = read(archive(volumes=file(volume=A + C), classes=file(cars=A, trucks=C)))
    assert taken(result) == {"cars": A.sum(), "trucks": C.sum()}


def test_json_may_have_a_list_for_each_station(read):
    def records(counts):
        return [{"time": time, "count": count} for time, count in zip(TIMES, counts.tolist(), strict=False)]

    document = {"Quay": records(A), "Park": records(B[:5]), "daily": records(D[:3])}
    assert taken(read(json.dumps(document))) == {"Quay": A.sum(), "Park": B[:5].sum()}


@pytest.mark.parametrize("correction", [0, 3])
def test_the_people_inside_are_not_added_to_those_who_come_and_go(read, correction):
    random = np.random.default_rng(1)
    leaving = random.poisson(np.roll(A, 1))
    inside = 50 + np.cumsum(A - leaving) + random.integers(-correction, correction + 1, 72)
    result = read(file(In=A, Out=leaving, zz=inside - min(inside.min(), 0)))
    assert taken(result) == {"In": A.sum(), "Out": leaving.sum()}


def test_a_series_that_rises_with_the_balance_of_two_others_is_a_count(read):
    random = np.random.default_rng(2)
    rhythm = 4000 * np.tile(DAY, 3)
    quay, park, mill = random.poisson([rhythm, np.roll(rhythm, 1), rhythm])
    assert len(read(file(None, Quay=quay, Park=park, Mill=mill)).totals) == 3


@pytest.mark.parametrize("names", [("Stunde", "Tag"), ("Stunde", "Tagessumme"), ("Hour", "Day")])
def test_a_count_that_is_named_as_a_time_is_known_by_its_running_total(read, names):
    today = A.reshape(3, 24).cumsum(axis=1).ravel()
    assert read(file(**dict(zip(names, (A, today), strict=True)))).counts == A.tolist()


@pytest.mark.parametrize("station", ["S", None])
def test_an_unknown_name_beside_classes_is_not_read_in_silence(read, station):
    result = read(file(station, Cyclists=A, Pedestrians=D, Skaters=C))
    assert sum(result.counts) == (A + D + C).sum()
    assert "WARNING: read 'Skaters' as further passers-by" in result.report
    assert "--count-columns Cyclists,Pedestrians" in result.report


@pytest.mark.parametrize(
    "series",
    [{"Cyclists": A, "Pedestrians": D, "Skaters": C, "Total": A + D + C}, {"Quay": A, "Park": D, "Bus Station": C}],
    ids=["in a total", "stations"],
)
def test_an_unknown_name_needs_no_warning_where_it_is_explained(read, series):
    assert "further passers-by" not in read(file(None, **series)).report


def test_an_unknown_quantity_in_rows_is_not_read_in_silence(read):
    report = read(rows("zz", Cyclists=A, Pedestrians=D, Skaters=C)).report
    assert "WARNING: read 'Skaters' as further passers-by" in report
    assert "--keep-series Cyclists,Pedestrians" in report
    assert "further" not in read(rows("zz", Cyclists=A, Pedestrians=D, Skaters=C, Total=A + D + C)).report
    assert "further" not in read(rows("class", Cyclists=A, Pedestrians=D, Skaters=C)).report


def test_an_unknown_name_beside_one_bare_class_is_not_read_in_silence(read):
    assert "read 'yy', 'zz' as further passers-by" in read(file(None, Visitors=B, yy=A, zz=D)).report


def test_a_count_is_not_taken_for_the_occupancy_of_its_axles(read):
    axles = 2 * B + RANDOM.binomial(B, 0.3)
    assert "--count-columns" in read.refusal(file(yy=B, zz=axles))


def test_columns_that_keep_closer_than_chance_are_not_read_in_silence(read):
    result = read(file(None, Quay=A, Park=B, Busiest=np.maximum(A, B)))
    assert "WARNING: 'Quay', 'Busiest' keep closer than different passers-by could" in result.report


def test_an_earlier_year_beside_the_present_one_is_asked_about(read):
    text = file(None, **{"2023": B, "2024": A})
    assert read.refusal(text).endswith("such as --count-columns 3")
    assert read(text, count_columns="3").counts == A.tolist()
    assert len(read(file(None, **{"2024": A, "2031": B})).totals) == 2


SHAPES = {
    "columns": lambda series: file(**series),
    "columns alone": lambda series: file(None, **series),
    "rows": lambda series: rows("channel", **series),
}
DOORS = {"Main In": A, "Main Out": D, "Side In": B, "Side Out": C, "Total In": A + B, "Total Out": C + D}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("rounded", [np.rint, np.floor, np.ceil])
@pytest.mark.parametrize(("series", "total"), [(DOORS, A + B + C + D), ({"In": A, "Out": D}, A + D)])
def test_half_of_in_plus_out_is_not_added_to_them(read, shape, rounded, series, total):
    result = read(SHAPES[shape](series | {"Footfall": rounded(total / 2).astype(int)}))
    assert sum(result.counts) == total.sum()
    assert "'Footfall'" in next(line for line in result.report.splitlines() if "a mean of directions" in line)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_series_that_is_only_about_half_of_the_others_is_read(read, shape):
    third = np.random.default_rng(2).poisson((A + D) / 2)
    result = read(SHAPES[shape]({"Lane 1": A, "Lane 2": D, "Lane 3": third}))
    assert sum(result.counts) == (A + D + third).sum()
    assert "WARNING" not in result.report


def test_car_units_that_were_rounded_in_each_quarter_are_no_class(read):
    random = np.random.default_rng(3)
    cars, lorries = (random.poisson(level * np.repeat(DAY, 4)) for level in (100, 15))
    series = {"Car": cars, "HGV": lorries, "PCU": np.rint(cars + 2.3 * lorries).astype(int)}
    cells = [("S", name, *pair) for name in series for pair in zip(moments(96, minutes=15), series[name], strict=True)]
    assert taken(read(table("site,class,time,count", cells))) == {"Car": cars.sum(), "HGV": lorries.sum()}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("name", "out"), [("Net", B), ("zz", np.where(np.arange(72) % 12, B, A + C + 5))])
def test_in_is_not_taken_for_the_total_of_out_and_the_balance(read, shape, name, out):
    result = read(SHAPES[shape]({"In": A, "Out": out, name: A - out}))
    assert sum(result.counts) == (A + out).sum()
    assert "the difference of two other series" in result.report


def test_a_part_that_is_named_like_a_balance_or_has_gaps_is_a_part(read):
    assert taken(read(file(None, Quay=A, Net=B, Total=A + B))) == {"Quay": A.sum(), "Net": B.sum()}
    has_gap = np.arange(72) % 15 == 0
    result = read(rows("channel", aa=A, bb=np.where(has_gap, -1, B), tt=A + B))
    assert "the difference" not in result.report


def test_a_forecast_in_rows_of_its_own_is_not_added_to_the_counts(read):
    result = read(rows("type", observed=A, predicted=np.random.default_rng(4).poisson(A)))
    assert taken(result) == {"observed": A.sum()}


@pytest.mark.parametrize("shape", [SHAPES["columns"], lambda series: rows("groesse", **series)])
def test_the_middle_one_of_three_sizes_is_no_mean(read, shape):
    assert sum(read(shape({"kurz": A, "mittel": B, "lang": C})).counts) == (A + B + C).sum()


def test_two_devices_that_see_the_same_passers_by_are_refused_until_one_is_chosen(read):
    random = np.random.default_rng(3)
    text = rows("source", loop=A, camera=random.binomial(A, 0.93) + random.poisson(0.03 * A))
    assert "choose one with --keep-rows" in read.refusal(text)
    assert read(text, keep_rows="source=loop").counts == A.tolist()


def test_an_average_of_earlier_days_at_that_time_is_set_aside(read):
    average = np.random.default_rng(3).poisson(A)
    assert read(file(TotalCount=A, Previous4DayTimeAvg=average)).counts == A.tolist()
