"""Names that differ only in case, spacing or punctuation."""

import pytest

from tests.streamer.readers.reading import hours, moments, table
from tests.streamer.readers.test_sums import TIMES, A, B, file, rows, taken

HEADER = "station,category,time,count"


def typed(stations, categories):
    return table(HEADER, zip(stations, categories, TIMES, A, strict=True))


@pytest.mark.parametrize("slip", ["CARS", "cars.", "Cars ", "c ars", "\uff43\uff41\uff52\uff53"])
def test_a_category_that_is_once_spelt_otherwise_is_one_series(read, slip):
    result = read(typed(["S"] * 72, [slip] + ["cars"] * 71))
    assert result.totals == {("S", "cars"): A.sum()}
    assert f"WARNING: read {slip.strip()!r} and 'cars' as one category" in result.report


@pytest.mark.parametrize("slip", ["ST MARYS ROAD 2", "St.  Mary's-Road 2", "St_Marys_Road2", "St Marys Road - 2"])
def test_a_station_goes_by_its_most_frequent_spelling(read, slip):
    usual = "St. Mary's Road 2"
    result = read(typed([slip] * 30 + [usual] * 42, ["CARS"] * 5 + ["cars"] * 67))
    assert result.totals == {(usual, "cars"): A.sum()}
    assert "as one station" in result.report


@pytest.mark.parametrize(
    "names",
    [("1/11", "11/1"), ("1.1", "11"), ("PW", "PW+"), ("A+", "A-"), ("way 1", "way -1"), ("<5", ">5"), ("07", "7")],
)
def test_signs_and_numbers_tell_names_apart(read, names):
    result = read(typed([names[0]] * 36 + [names[1]] * 36, ["all"] * 72))
    assert {station for station, _ in result.totals} == set(names)
    assert "WARNING" not in result.report


@pytest.mark.parametrize("text", [rows("lane", a=A, A=B), file(None, **{"Quay": A, "quay.": B})])
def test_spellings_with_different_counts_at_one_time_are_kept_apart(read, text):
    result = read(text)
    assert sorted(taken(result).values()) == [B.sum(), A.sum()]
    assert "apart, though they differ only in case, spacing or punctuation" in result.report


def test_a_row_that_is_repeated_in_another_spelling_is_taken_once(read):
    assert read(typed(["S"] * 72, ["cars"] * 72) + f"S,Cars,{TIMES[9]},{A[9]}\n").counts == A.tolist()


def test_each_station_keeps_its_own_spelling_of_a_category(read):
    result = read(typed(["Quay"] * 36 + ["Park"] * 36, ["cars"] * 36 + ["Cars"] * 36))
    assert set(result.totals) == {("Quay", "cars"), ("Park", "Cars")}
    assert "WARNING" not in result.report


def test_a_quarter_in_another_spelling_completes_its_hour(read):
    lines = zip(["S"] * 8, ["cars", "Cars"] + ["cars"] * 6, moments(8, minutes=15), A, strict=False)
    assert read(table(HEADER, lines)).counts == [A[:4].sum(), A[4:8].sum()]


def test_files_may_spell_a_station_differently(read):
    def part(name, times):
        lines = [(name, 47.5, 8.5, time, count) for time, count in zip(times, A, strict=False)]
        return read.write(table("station,lat,lon,time,count", lines), f"{times[0][:10]}.csv")

    result = read.files([part("Old Bridge", TIMES), part("OLD BRIDGE", hours(24, "2024-05-16"))])
    assert result.totals == {("Old Bridge", "all"): A.sum() + A[:24].sum()}
    assert list(result.places) == ["Old Bridge"]


def test_the_flag_keeps_spellings_apart(read):
    assert len(read(typed(["a1"] * 36 + ["A1"] * 36, ["all"] * 72), keep_series="*").totals) == 2


def test_single_vehicles_cannot_show_that_two_lanes_are_one(read):
    lines = [("aA"[step % 2], f"2024-05-13 08:{step:02}:{step * 37 % 60:02}") for step in range(60)]
    result = read(table("lane,time", lines), file_values="vehicles")
    assert result.totals == {("site", "a"): 30, ("site", "A"): 30}
    assert "apart, though" in result.report
