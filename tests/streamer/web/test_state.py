"""A station has one state, which the headline, the table, the map and its own page show alike."""

import re

import pytest
from playwright.sync_api import expect

from countstream.streamer.web.report import write_report
from tests.streamer.web import town
from tests.streamer.web.hosting import hosting
from tests.streamer.web.reading_pages import headline, row_of, station_names

HOURS = 4 * 168
NAMES = ["Hafenstraße", "Nørrebrogade", "Münzweg", *(f"Post {number}" for number in range(3, 10))]
CUT_OFF = NAMES[:6]


def placed(names):
    """Give healthy counts of stations that are all on the map."""
    counts = town.counts(range(HOURS), [(name, "all") for name in names])
    for number, count in enumerate(counts[: len(names)]):
        count |= {"place": {"latitude": 47 + number / 100, "longitude": 8 + number % 3 / 50}}
    return counts


def is_in_last(hours, count):
    return count["time"] >= town.time_of(HOURS - hours)


def cut_off():
    return [count for count in placed(NAMES) if not (count["station"] in CUT_OFF and is_in_last(48, count))]


@pytest.fixture(scope="module")
def shared_host(tmp_path_factory):
    with hosting(tmp_path_factory.mktemp("state")) as host:
        yield host


@pytest.fixture(scope="module")
def cut_off_site(shared_host):
    return shared_host.serve(shared_host.daemon(cut_off()))


def test_the_stations_of_a_network_alarm_are_named_and_stand_out(screen, cut_off_site):
    assert [alarm["kind"] for alarm in cut_off_site.every("/alarms", open="true")] == ["network"]
    screen.goto(cut_off_site.url)
    expect(headline(screen)).to_have_text("6 of 10 stations need attention")
    for names in (screen.locator(".named a"), screen.locator(".open-alarms .covers a")):
        assert sorted(names.all_inner_texts()) == sorted(CUT_OFF)
    expect(screen.locator(".stations td.state")).to_have_text(["silent (critical)"] * 6 + ["ok"] * 4)
    expect(screen.locator(".map .pin.critical")).to_have_count(6)
    expect(screen.locator(".map .pin.ok")).to_have_count(4)

    row_of(screen, CUT_OFF[0]).get_by_role("link").click()
    expect(screen.locator(".lede .state")).to_have_text("silent (critical)")
    expect(screen.locator(".open-alarms")).to_contain_text("Many stations stopped reporting")
    screen.goto(f"{cut_off_site.url}/#station={NAMES[-1]}")
    expect(screen.locator(".lede .state")).to_have_text("ok")
    expect(screen.locator(".open-alarms")).to_contain_text("None open")


def test_the_stations_of_an_acknowledged_network_alarm_need_no_visit(host):
    site = host.serve(host.daemon(cut_off()))
    site.post("/acknowledgements", {"alarm": site.every("/alarms", open="true")[0]["id"]})
    states = {row["station"]: row["state"] for row in site.get("/ui/overview").json["stations"]}
    assert {name for name, state in states.items() if state["name"] == "acknowledged"} == set(CUT_OFF)
    assert not any(state["needs_visit"] for state in states.values())


@pytest.fixture(scope="module")
def rainy_site(shared_host):
    counts = [count for count in placed(NAMES) if not (count["station"] == NAMES[0] and is_in_last(30, count))]
    for count in counts:
        count["count"] //= 5 if is_in_last(36, count) else 1
    return shared_host.serve(shared_host.daemon(counts))


def test_the_weather_leaves_the_headline_to_the_station_that_needs_a_visit(screen, rainy_site):
    screen.goto(rainy_site.url)
    expect(screen.locator(".open-alarms li")).to_contain_text([NAMES[0], "weather"])
    expect(headline(screen)).to_have_text("1 of 10 stations needs attention")
    expect(screen.locator(".stations td.state")).to_have_text(["silent (warning)"] + ["ok"] * 9)


DEAD_FROM, LONG_HOURS = 30 * 24, 130 * 24


def long_dead(until=LONG_HOURS):
    """Two counters fall silent and one sends zeros. By default that lasts for longer than any hours are filled."""
    series = [(name, "all") for name in ("steady", "mute", "zeroed", "gone")]
    counts = town.counts(range(DEAD_FROM), series)
    for count in town.counts(range(DEAD_FROM, until), series[:1]):
        counts += [count, count | {"station": "zeroed", "count": 0}]
    return counts


@pytest.fixture(scope="module")
def dead_report(shared_host, tmp_path_factory):
    daemon, path = shared_host.daemon(long_dead()), tmp_path_factory.mktemp("dead") / "report.html"
    shared_host.serve(daemon).post("/marks", {"station": "gone", "mark": "retired", "start": town.time_of(DEAD_FROM)})
    shared_host.run(daemon.inspect(lambda _, engine: write_report(path, engine, town.STATIONS)))
    return path.as_uri()


def test_counters_that_have_been_dead_for_months_are_shown_as_dead_until_retired(screen, dead_report):
    screen.goto(dead_report)
    expect(headline(screen)).to_have_text("2 of 4 stations need attention")
    expect(screen.locator(".stations td.state")).to_have_text(
        [re.compile("^dead.*since 3 Apr 2024")] * 2 + ["ok", "retired"]
    )
    expect(screen.locator(".stations td.outage")).to_have_text(["100 days", "100 days", "none", "none"])
    expect(row_of(screen, "mute").locator(".last")).to_have_text("3 Apr 2024, 01:00")
    screen.get_by_role("button", name="Week").click()
    row_of(screen, "mute").get_by_role("link").click()
    expect(screen.locator(".lede")).to_contain_text(re.compile("mutedead.*No traffic counted since 3 Apr 2024"))
    expect(screen.get_by_text("No traffic was counted or filled in the last 7 days.")).to_be_visible()
    screen.get_by_role("link", name="Show its last traffic").click()
    expect(screen.get_by_label("First day")).to_have_value("2024-03-13")


def test_a_dead_counter_needs_no_visit_once_acknowledged_and_a_closed_way_is_not_dead(host):
    site = host.serve(host.daemon(long_dead(DEAD_FROM + 20 * 24)))
    for alarm in site.every("/alarms", station="mute", open="true"):
        site.post("/acknowledgements", {"alarm": alarm["id"]})
    site.post("/marks", {"station": "zeroed", "mark": "genuine", "start": town.time_of(DEAD_FROM)})
    states = {row["station"]: row["state"] for row in site.get("/ui/overview").json["stations"]}
    assert [name for name, state in states.items() if state["needs_visit"]] == ["gone"]
    assert [name for name, state in sorted(states.items()) if state["dead_since"]] == ["gone", "mute"]


@pytest.fixture(scope="module")
def bridge_site(shared_host):
    counts = town.counts(range(HOURS), [("bridge", "east"), ("bridge", "west"), ("ferry", "all")])
    for count in counts:
        if count["category"] == "west" and is_in_last(20, count):
            count["count"] = 333
    return shared_host.serve(shared_host.daemon(counts))


@pytest.mark.parametrize("category", ["", "east"])
def test_a_station_opens_with_all_its_alarms_at_the_top_each_naming_its_categories(screen, bridge_site, category):
    screen.goto(f"{bridge_site.url}/#station=bridge" + (category and f"&category={category}"))
    expect(screen.get_by_label("Category", exact=True)).to_have_value(category)
    expect(screen.locator(".lede .state")).to_have_text("stuck (critical)")
    expect(screen.locator(".open-alarms .covers")).to_have_text("Category: west")
    expect(screen.locator(".open-alarms .covers")).to_be_in_viewport()


def test_the_whole_station_is_the_sum_of_its_categories_and_the_picker_keeps_the_focus(screen, bridge_site):
    east, west = (
        hour["value"] for hour in bridge_site.every("/estimates", station="bridge", start=town.time_of(HOURS - 1))
    )
    screen.goto(f"{bridge_site.url}/#station=bridge")
    screen.get_by_role("application").press("ArrowLeft")
    expect(screen.locator(".readout").first).to_contain_text(
        re.compile(rf": {int(east + west + 0.5)} \(.*some categories are filled")
    )
    picker = screen.get_by_label("Category", exact=True)
    picker.focus()
    for category, filled in (("east", "Filled0%"), ("west", "Filled20 h")):
        screen.keyboard.press("ArrowDown")
        expect(screen).to_have_url(re.compile(f"category={category}"))
        expect(screen.get_by_role("heading", name="Neighbours")).to_be_visible()
        expect(screen.locator(".figures")).to_contain_text(filled)
        expect(picker).to_be_focused()


def test_names_are_found_without_their_special_letters(screen, cut_off_site):
    screen.goto(cut_off_site.url)
    for typed, name in [
        ("strasse", 0),
        ("norrebro", 1),
        ("STRAßE", 0),
        ("Nørre", 1),
        ("muenz", 2),
        ("noerre", 1),
        ("munz", 2),
    ]:
        screen.get_by_role("searchbox", name="Search stations").fill(typed)
        expect(station_names(screen)).to_have_text([NAMES[name]])


@pytest.fixture(scope="module")
def fading_site(shared_host):
    """One counter sends zeros for a week and then nothing. Another fails on two weekends, and then for good."""
    counts = []
    for hour in range(9 * 168):
        for count in town.counts([hour], [(name, "all") for name in ("steady", "mall", "trail")]):
            is_dead = {
                "mall": hour >= 6 * 168,
                "trail": hour >= 5 * 168 + 96 or (hour >= 3 * 168 and hour % 168 // 48 == 2),
            }
            if count["station"] != "mall" or hour < 7 * 168:
                counts.append(count | {"count": 0} if is_dead.get(count["station"]) else count)
    return shared_host.serve(shared_host.daemon(counts))


def test_zeros_that_turn_into_silence_are_one_outage_with_todays_cause(screen, fading_site):
    screen.goto(f"{fading_site.url}/#days=30")
    expect(row_of(screen, "mall").locator("td.state")).to_contain_text(re.compile("^dead.*silent"))
    expect(row_of(screen, "mall").locator("td.outage")).to_have_text("21 days")
    row_of(screen, "mall").get_by_role("link").click()
    expect(screen.locator(".open-alarms li")).to_have_text([re.compile("Counts stopped arriving")])
    expect(screen.locator(".lede").get_by_role("button")).to_have_text(["Retire"])


def test_a_run_of_zeros_is_replaced_on_every_day_of_the_week(screen, fading_site):
    screen.goto(f"{fading_site.url}/#days=21")
    expect(row_of(screen, "trail")).to_contain_text("100%")
    row_of(screen, "trail").get_by_role("link").click()
    expect(screen.locator(".open-alarms li")).to_have_text([re.compile("they are replaced")])
