import csv
import io
from urllib.parse import unquote

import pytest

from tests.streamer.web import town
from tests.streamer.web.hosting import Member


def test_stations_come_with_their_series_and_what_is_known_of_them(town_site):
    stations = {station["station"]: station for station in town_site.every("/stations")}
    assert list(stations) == sorted({station for station, _ in town.SERIES})
    assert (stations[town.BRIDGE]["name"], stations[town.BRIDGE]["timezone"]) == ("Old bridge", town.ZONE)
    assert [series["category"] for series in stations[town.TUNNEL]["series"]] == ["north", "south"]
    (silent,) = stations[town.SILENT]["series"]
    assert (silent["first"], silent["last_count"]) == (town.time_of(0), town.time_of(town.SILENT_FROM - 1))
    assert silent["filled"] > 0


def test_estimates_give_back_every_count(town_site):
    hours = town_site.every("/estimates")
    counted = [(h["station"], h["category"], h["time"], h["observed"]) for h in hours if h["observed"] is not None]
    assert counted == sorted(tuple(count.values()) for count in town.counts())


@pytest.mark.parametrize(
    ("path", "limit"), [("/stations", 2), ("/alarms", 1), ("/estimates", town.HOURS), ("/estimates", 333)]
)
def test_pages_add_up_to_the_whole(town_site, path, limit):
    whole = town_site.get(path, limit=10_000).json
    assert whole["next"] is None
    assert len(town_site.get(path, limit=limit).json[path[1:]]) == limit < len(whole[path[1:]])
    assert town_site.every(path, limit=limit) == whole[path[1:]]


def test_a_station_that_appears_between_pages_shifts_nothing(host):
    site = host.serve(host.daemon(town.counts(range(2), [("b", "all"), ("c", "all")])))
    first = site.get("/estimates", limit=2).json
    site.post("/counts", town.counts(range(2), [("a", "all")]))
    assert [hour["station"] for hour in site.get(first["next"]).json["estimates"]] == ["c", "c"]


@pytest.mark.parametrize("start", ["2024-03-30T23:00:00Z", "2024-03-31T00:00", "2024-03-31", "2024-03-31T04:30 05:30"])
def test_a_range_is_local_unless_it_has_an_offset_and_excludes_its_end(town_site, start):
    hours = town_site.every("/estimates", station=town.TUNNEL, category="south", start=start, end="2024-04-01")
    assert (len(hours), hours[0]["time"]) == (23, "2024-03-30T23:00:00Z")


def test_alarms_can_be_narrowed(town_site):
    def found(**query):
        return [(alarm["station"], alarm["kind"]) for alarm in town_site.every("/alarms", **query)]

    silent, stuck = (town.SILENT, "silent"), (town.STUCK, "stuck")
    assert [alarm for alarm in found() if alarm in (silent, stuck)] == [silent, stuck]  # the latest first
    assert found(kind="stuck") == found(station=town.STUCK, kind="stuck", open="false") == [stuck]
    assert found(kind="silent", open="true") == [silent]
    assert found(kind="stuck", open="true") == found(kind="silent", open="false") == []
    assert found(kind="stuck", start=town.time_of(town.SILENT_FROM)) == found(kind="silent", end=town.time_of(9)) == []


def test_csv_has_the_same_hours_and_keeps_a_name_from_running_as_a_formula(town_site):
    query = {"station": town.HOSTILE, "limit": 500}
    answer = town_site.get("/estimates", format="csv", **query)
    rows = list(csv.DictReader(io.StringIO(answer.body.decode())))
    hours = town_site.get("/estimates", **query).json["estimates"]
    assert list(rows[0]) == list(hours[0])
    assert [(row["time"], float(row["value"])) for row in rows] == [(hour["time"], hour["value"]) for hour in hours]
    assert rows[0]["station"] == f"'{town.HOSTILE}"
    assert unquote(answer.headers["Content-Disposition"].rpartition("''")[2]) == f"{town.HOSTILE}.csv"
    rest = town_site.get(answer.headers["Link"].removeprefix("<").removesuffix('>; rel="next"'))
    assert len(rest.body.splitlines()) == 1 + town.HOURS - 500


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/estimates?staton=0150", 400, "unknown parameter 'staton'; there are station"),
        ("/estimates?station=0150&station=0007", 400, "more than once"),
        ("/estimates?limit=100001", 400, "limit"),
        ("/estimates?start=yesterday", 400, "is not a time like"),
        ("/estimates?start=2024-04-02&end=2024-04-01", 400, "end is before start"),
        ("/estimates?cursor=abc", 400, "cursor"),
        ("/alarms?kind=fire", 400, "'silent'"),
        ("/estimates?station=150", 404, "check the spelling"),
        ("/estimates?station=tunnel&category=east", 404, "category 'east'"),
        ("/estimate", 404, "/openapi.json"),
        ("/counts", 405, "method not allowed"),
    ],
)
def test_a_bad_question_is_told_what_is_wrong(town_site, path, status, words):
    answer = town_site.get(path)
    assert answer.status == status
    assert words in answer.json["error"]


def test_partitions_are_merged_in_order(host):
    daemons = [host.daemon(town.counts(range(3), [(name, "all") for name in names])) for names in ("ac", "bd")]
    site = host.serve(Member({0: daemons[0], 2: daemons[1]}, total=4))
    stations = site.every("/stations", limit=3)
    assert [(entry["station"], entry["partition"]) for entry in stations] == [("a", 0), ("b", 2), ("c", 0), ("d", 2)]
    assert "".join(hour["station"] for hour in site.every("/estimates", limit=5)) == "aaabbbcccddd"
    assert "partition 1: no process runs it" in site.get("/estimates", station="e").json["error"]


def test_a_daemon_without_its_state_says_so_instead_of_answering_with_nothing(host):
    site = host.serve(Member({}, total=1, waiting="restoring"))
    for path in ("/stations", "/alarms", "/estimates?station=0150", "/ui/overview", "/readyz"):
        answer = site.get(path)
        assert answer.status == 503
        assert b"restoring" in answer.body
