"""What a file says of its clock and its units, apart from the cells of times and counts."""

import pytest

from tests.streamer.readers.checks.test_intervals import HOURS, RATES, parts
from tests.streamer.readers.reading import table
from tests.streamer.readers.test_sums import SPEED, TIMES, A, B, C, file, taken


def counts(time="time"):
    return table(f"{time},count", zip(TIMES, A, strict=True))


@pytest.mark.parametrize(
    ("text", "zone", "first"),
    [
        (file(count=A, timezone=["UTC"] * 72), "UTC", "2024-05-13T00:00"),
        (file(count=A, utc_offset=["+01:00"] * 72), "Etc/GMT-1", "2024-05-12T23:00"),
        (counts("Date Time (GMT-05:00)"), "Etc/GMT+5", "2024-05-13T05:00"),
        ("Time zone:,UTC\n\n" + counts(), "UTC", "2024-05-13T00:00"),
        ("All times are in GMT\n\n" + counts(), "UTC", "2024-05-13T00:00"),
    ],
    ids=["a column", "a column of offsets", "a name", "a title", "a sentence"],
)
def test_a_stated_clock_that_is_not_the_stations_is_asked_about(read, text, zone, first):
    assert f"give --file-timezone {zone}, or else" in read.refusal(text, timezone="Europe/Berlin")
    assert read(text, timezone="Europe/Berlin", file_timezone=zone).times[0] == first


@pytest.mark.parametrize(
    "text",
    [
        file(count=A, utc_offset=["+02:00"] * 72),
        file(count=A, timezone=["Europe/Berlin"] * 72),
        "Exported on 2024-06-01 09:30 UTC\n\n" + counts(),
        "Time zone: (UTC+01:00) Amsterdam and Berlin\n\n" + counts(),
    ],
    ids=["the same offset", "the same zone", "the time of the export", "a zone with summer time"],
)
def test_other_mentions_of_a_clock_change_nothing(read, text):
    assert read(text, timezone="Europe/Berlin").times[0] == "2024-05-12T22:00"


def quantities(**series):
    cells = [("S", name, unit, *pair) for name, (unit, own) in series.items() for pair in zip(TIMES, own, strict=True)]
    return table("site,variable,unit,time,value", cells)


@pytest.mark.parametrize("unit", ["Seconds", "µg/m³", "%", "km/h"])
def test_rows_in_the_unit_of_a_measure_are_set_aside(read, unit):
    result = read(quantities(north=("Vehicles", A), south=("Vehicles", B), zz=(unit, C)))
    assert taken(result) == {"north": A.sum(), "south": B.sum()}
    assert "not counts, by their unit" in result.report


def test_rows_in_an_unknown_unit_are_not_read_in_silence(read):
    assert "read the rows in '***' as counts" in read(quantities(north=("veh/h", A), south=("***", B))).report


def test_a_unit_may_say_that_the_numbers_are_rates(read):
    text = parts("value,unit", [f"{rate},veh/h" for rate in RATES])
    assert read(text).counts == pytest.approx(HOURS, abs=1)


def test_one_unit_throughout_may_be_that_of_another_column(read):
    assert read(file(count=A, speed=SPEED, unit=["km/h"] * 72)).counts == A.tolist()


def test_a_column_of_units_may_name_the_counters(read):
    lines = [(unit, *pair) for unit, own in (("B", A), ("C", B)) for pair in zip(TIMES, own, strict=True)]
    assert taken(read(table("unit,time,count", lines))) == {"B": A.sum(), "C": B.sum()}
