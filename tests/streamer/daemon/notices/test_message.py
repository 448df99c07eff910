import re
from dataclasses import replace
from urllib.parse import parse_qs, urlsplit

import pytest

from countstream.streamer.contract.results import Alarm
from countstream.streamer.contract.stations import Station, Stations
from countstream.streamer.daemon.notices.message import Writer, without_markup
from countstream.streamer.store.metadata import Notice

MAY_DAY = 1_714_543_200  # This is 2024-05-01T06:00Z.
ALARM = Alarm("a1", "0150", "north", "zeros", "critical", MAY_DAY, None, MAY_DAY, "Zeros. Check the sensor.")
STATIONS = Stations("UTC", listed={"0150": Station("Old Bridge", "Europe/Zurich")})
WRITER = Writer(STATIONS, "https://counts.example.org/", "mail", markdown=False, max_bytes=3000)
PAGE = "https://counts.example.org/#station=0150&category=north"


def notice(change="opened", aware=(), ending="", **changes):
    return Notice(replace(ALARM, **changes), change, 0, 0, aware=frozenset(aware), ending=ending)


def test_a_notice_says_which_counter_since_when_what_to_do_and_where_its_page_is():
    title = "Critical: zeros at Old Bridge (0150, north)"
    body = f"{title}, since Wed 1 May 2024 08:00 CEST.\nZeros. Check the sensor.\n{PAGE}"
    assert WRITER.message([notice()]) == (title, body, "critical")


def test_the_end_is_short_for_a_receiver_that_was_told_and_whole_for_one_that_was_not():
    told, untold = (WRITER.message([notice("over", aware, end=MAY_DAY + 7200)]) for aware in (["mail"], ["chat"]))
    span = "zeros at Old Bridge (0150, north), from Wed 1 May 2024 08:00 CEST to Wed 1 May 2024 10:00 CEST."
    assert (told.body, told.severity) == (f"Over: {span}\n{PAGE}", None)
    assert untold.body == f"Came and went: {span}\nZeros. Check the sensor.\n{PAGE}"


@pytest.mark.parametrize(("change", "state"), [("worse", "Now critical"), ("reopened", "Critical again")])
def test_a_change_is_worded_as_one_only_for_those_who_knew_the_alarm(change, state):
    assert [WRITER.message([notice(change, aware)]).title.partition(":")[0] for aware in (["mail"], [])] == [
        state,
        "Critical",
    ]


def test_an_alarm_of_the_network_links_to_the_overview():
    lines = WRITER.message([notice(station=None, category=None, kind="network")]).body.splitlines()
    assert lines[0] == "Critical: the same trouble at many stations, since Wed 1 May 2024 06:00 UTC."
    assert lines[-1] == WRITER.dashboard


@pytest.mark.parametrize("markdown", [False, True])
@pytest.mark.parametrize("max_bytes", [1000, 3000])
@pytest.mark.parametrize("stations", [2, 25, 5000])
def test_many_alarms_keep_to_the_limit_with_the_most_severe_first_and_all_counted(stations, max_bytes, markdown):
    many = [notice(station=f"Straße {number}", severity="warning") for number in range(stations - 1)]
    title, body, severity = replace(WRITER, max_bytes=max_bytes, markdown=markdown).message([*many, notice()])
    assert len((title + body).encode()) <= max_bytes
    assert title.startswith(f"{stations} alarms (1 critical, {stations - 1} warning): Old Bridge, Straße 0")
    assert (body.partition(" (")[0], severity) == ("Critical: zeros at Old Bridge", "critical")
    summarised = sum(map(int, re.findall(r"More alarms, (\d+) open: Straße", body)))
    assert body.count("Check the sensor") + summarised == stations


def test_the_longest_names_and_notes_keep_to_the_limit():
    long = "🚲" * 200
    words = {"acknowledged": True, "acknowledged_by": long, "acknowledged_note": "🚲" * 500}
    title, body, _ = WRITER.message([notice(station=long, category="é" * 200, **words)] * 3)
    assert len((title + body).encode()) <= WRITER.max_bytes
    assert "Acknowledged by 🚲" in body


def test_a_link_leads_to_a_station_of_any_name():
    link = WRITER.message([notice(station="a&b=(c) #<ü>", category="all")]).body.splitlines()[-1]
    assert parse_qs(urlsplit(link).fragment) == {"station": ["a&b=(c) #<ü>"]}
    assert not set(link) & set(" ()<>")


@pytest.mark.parametrize(
    "markup",
    ["<!channel>", "<@U1>", "<at>Ada</at>", "@everyone", "[a](b)", "https://x", "*a*", "`a`", "_a_", "~a~", "a\r\nb"],
)
def test_markup_is_gone_from_every_name_and_note(markup):
    writer = replace(WRITER, stations=Stations(listed={markup: Station(f"{markup}!")}))
    words = {"acknowledged": True, "acknowledged_by": markup, "acknowledged_note": markup}
    for many in (1, 50):
        title, body, _ = writer.message([notice(station=markup, category=markup, **words)] * many)
        assert markup not in title + re.sub(r"https://counts\.example\.org/\S*", "", body)
        assert "\n" not in title


@pytest.mark.parametrize("name", ["Nørrebrogade 12 (N/S)", "K_101_north", "Queen & King St.", "می\u200cدان", "渋谷"])
def test_ordinary_names_stay_as_they_are(name):
    assert without_markup(name, 60) == name
