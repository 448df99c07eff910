"""What tells the rows of one time apart, and what a file says of its stations."""

import json

import pytest

from countstream.streamer.contract.stations import Place
from tests.streamer.readers.reading import hours, table, traffic
from tests.streamer.readers.test_sums import TIMES, A, B, C, D

DAY = hours(24)
DETECTORS = [(9101, "Alder Road", 47.4012), (9102, "Alder Road", 47.4019), (9230, "Salt Quay", 47.3855)]


def detectors(header, cells):
    rows = [(*cells(*one), time, traffic(step, one[0])) for one in DETECTORS for step, time in enumerate(DAY)]
    return table(f"{header};time;count", rows, ";")


def test_an_identifier_is_the_station_where_labels_are_shared(read):
    result = read(detectors("ív;location;lat;lon", lambda code, label, north: (code, label, north, "-1,5")))
    assert result.places == {str(code): Place(label, north, -1.5) for code, label, north in DETECTORS}
    assert len(result.rows) == 72


def test_a_series_that_contradicts_itself_is_left_out_loudly(read):
    result = read(detectors("location", lambda code, label, north: (label,)))
    assert list(result.totals) == [("Salt Quay", "all")]
    assert "WARNING: left out 1 series ('Alder Road/all'), in which 24 counts disagree" in result.report


def test_a_file_that_contradicts_itself_throughout_is_refused(read):
    assert "--station-columns" in read.refusal(detectors("location", lambda *_: ("Town",)))


@pytest.mark.parametrize("form", ["{}, 2.35", "({}, 2.35)", "POINT (2.35 {})"])
def test_both_coordinates_may_be_in_one_cell(read, form):
    result = read(detectors("site_id;hely", lambda code, label, north: (code, form.format(north))))
    assert result.places["9230"] == Place(None, 47.3855, 2.35)


def test_a_grid_in_metres_gives_no_coordinates(read):
    assert read(detectors("site_id;x;y", lambda code, label, north: (code, 683_100.5, 247_900.5))).places == {}


COUNTS = [{"time": time, "count": step} for step, time in enumerate(DAY)]
POINT = {"type": "Point", "coordinates": [2.35, 48.85]}
SITE = {"site_id": "7", "site_name": "Quay", "lat": 48.85, "lon": 2.35}
DOCUMENTS = {
    "a wrapper": {
        "count": 24,
        "date": "2024-06-01",
        "links": [{"rel": "a"}, {"rel": "b"}],
        "results": [SITE | row for row in COUNTS],
    },
    "a wrapper in a wrapper": {"ok": True, "result": {"total": 24, "records": [SITE | row for row in COUNTS]}},
    "GeoJSON": {
        "type": "FeatureCollection",
        "name": "layer",
        "features": [
            {
                "type": "Feature",
                "id": row["count"],
                "geometry": POINT,
                "properties": {"site_id": 7, "site_name": "Quay"} | row,
            }
            for row in COUNTS
        ],
    },
    "ArcGIS": {
        "features": [
            {"attributes": {"site_id": 7, "site_name": "Quay"} | row, "geometry": {"x": 2.35, "y": 48.85}}
            for row in COUNTS
        ]
    },
    "one station around its rows": SITE | {"data": COUNTS},
    "stations around their rows": [{"site": {"id": 7, "name": "Quay"}, "geometry": POINT, "data": COUNTS}],
    "an array for each column": SITE | {"time": DAY, "count": list(range(24))},
    "arrays under a list of names": SITE
    | {"columns": ["time", "count"], "rows": [list(row.values()) for row in COUNTS]},
}


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize("form", DOCUMENTS)
def test_rows_are_found_inside_json(read, form, indent):
    result = read(json.dumps(DOCUMENTS[form], indent=indent))
    assert result.rows == [("7", "all", row["time"], row["count"]) for row in COUNTS]
    assert result.places == {"7": Place("Quay", 48.85, 2.35)}


def test_json_that_is_nested_too_deeply_is_refused(read):
    assert "limit of 32 levels" in read.refusal('{"a":' * 40 + "1" + "}" * 40)


def test_the_codes_of_classes_at_one_junction_are_no_stations(read):
    classes = {(0, "Autos"): (A, D), (11, "Velos"): (C, B)}
    lines = [(9001, *names, *cells) for names, own in classes.items() for cells in zip(TIMES, *own, strict=True)]
    result = read(table("Id_Reference,Code_Banque,Description,time,NBT,SBT", lines))
    assert set(result.totals) == {("9001", f"{way}/{code}") for way in ("NBT", "SBT") for code in (0, 11)}
