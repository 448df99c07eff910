"""Marking on the page does what it says, and destroys nothing unseen."""

import re

import pytest
from playwright.sync_api import expect

from tests.streamer.web import town
from tests.streamer.web.hosting import hosting

WIDTHS = (1280, 360)
EARLY_FROM, ZEROS_FROM, STUCK_FROM = town.HOURS - 226, town.HOURS - 20, town.HOURS - 18 * 24
HEALTHY = [(f"healthy {number}", "all") for number in range(6)]

on_a_phone = pytest.mark.parametrize("screen", [360], ids=["phone"], indirect=True)


def spoilt_counts():
    """Each test has a station of its own at each width, which is named after its fault and the width."""
    alone = [(f"{name} {width}", "all") for name in ("early", "stuck", "silent") for width in WIDTHS]
    stations = [f"{name} {width}" for name in ("dead", "beside", "overlapping") for width in WIDTHS]
    stations += ["ended 360", "covered 360", "changed 360"]
    pairs = [(station, category) for station in stations for category in ("north", "south")]
    counts = []
    for hour in range(town.HOURS):
        later = iter(town.counts(range(hour + 2, hour + 3), alone[:2]))
        for count in town.counts(range(hour, hour + 1), [*HEALTHY, *alone, *pairs]):
            fault = count["station"].split()[0]
            if fault == "early" and hour >= EARLY_FROM:
                count["count"] = next(later)["count"]
            if fault == "stuck" and hour >= STUCK_FROM:
                count["count"] = 333
            if fault == "dead" and hour >= ZEROS_FROM:
                count["count"] = 0
            if fault != "silent" or hour < town.SILENT_FROM:
                counts.append(count)
    return counts


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with hosting(tmp_path_factory.mktemp("marking")) as host:
        yield host.serve(host.daemon(spoilt_counts()))


def visit(page, site, station):
    page.goto(f"{site.url}/#station={station}")
    return page.get_by_role("dialog")


def press(scope, name):
    scope.get_by_role("button", name=name).first.click()


def alarms(site, station, **query):
    return site.every("/alarms", station=station, **query)


def give(site, station, kind, first, end, note, **fields):
    span = {"start": town.time_of(first), "end": end and town.time_of(end)}
    mark = {"station": station, "mark": kind, **span, "note": note, "by": "Ada", "entered": town.time_of(0)} | fields
    assert site.post("/marks", mark).status == 200


def marks(site, station):
    """Give the marks that are no `clear`, by their notes."""
    listed = site.every("/marks", station=station)
    return {mark["note"]: mark for mark in listed if mark["mark"] != "clear"}


def methods(site, station, category, *hours):
    """Tell for each hour whether its count stands, or is scaled, or has been replaced by a fill."""
    found = {hour["time"]: hour["method"] for hour in site.every("/estimates", station=station, category=category)}
    return [method if (method := found[town.time_of(hour)]) in ("count", "scaled") else "fill" for hour in hours]


def entry(page, note):
    return page.get_by_role("main").get_by_role("listitem").filter(has_text=note)


def test_genuine_closes_a_clock_alarm(page, site, width):
    dialog = visit(page, site, station := f"early {width}")
    press(page, "Genuine for this clock alarm")
    expect(dialog.get_by_role("radio")).to_have_count(3)
    expect(dialog.get_by_label("Move", exact=True)).to_be_visible()
    dialog.get_by_label("Until further notice").uncheck()
    expect(dialog).to_contain_text("The clock alarm closes. If its cause goes on, a new alarm opens.")
    press(dialog, re.compile(r"Mark \d+ hours genuine"))
    expect(page.get_by_text(re.compile(r"Marked \d+ hours genuine"))).to_be_in_viewport()
    assert alarms(site, station, open="true") == []
    expect(page.get_by_role("button", name="Acknowledge this clock alarm")).to_have_count(0)


def test_genuine_takes_the_scope_of_a_whole_stations_alarm(page, site, width):
    station = f"dead {width}"
    dialog = visit(page, site, f"{station}&category=south")
    assert [(alarm["kind"], alarm["category"]) for alarm in alarms(site, station, open="true")] == [("zeros", None)]
    press(page, "Genuine for this zeros alarm")
    expect(dialog.get_by_label("Categories")).to_have_value("")
    dialog.get_by_label("Categories").select_option("south")
    expect(dialog).to_contain_text("The zeros alarm stays open.")
    dialog.get_by_label("Categories").select_option(label="All of the station's")
    expect(dialog).to_contain_text("The zeros alarm closes.")
    press(dialog, "genuine")
    expect(dialog).to_have_count(0)
    assert [mark["category"] for mark in marks(site, station).values()] == [None]
    assert alarms(site, station, open="true") == []


@pytest.mark.usefixtures("screen")
def test_genuine_until_further_notice_keeps_an_alarm_away(page, host):
    def stuck(hours):
        counts = town.counts(hours, [*town.SERIES[:3], ("stuck", "all")])
        for count in counts:
            if count["station"] == "stuck" and count["time"] >= town.time_of(380):
                count["count"] = 333
        return counts

    site = host.serve(host.daemon(stuck(range(400))))
    dialog = visit(page, site, "stuck")
    press(page, "Genuine for this stuck alarm")
    expect(dialog.get_by_label("Until further notice")).to_be_checked()
    expect(dialog).to_contain_text("Counts that are still to come in these hours will stand too")
    press(dialog, "Mark all hours from then on genuine")
    expect(dialog).to_have_count(0)
    closed = alarms(site, "stuck")
    site.post("/counts", stuck(range(400, 500)))
    assert alarms(site, "stuck") == closed
    assert [alarm["end"] for alarm in closed] == [town.time_of(400)]
    assert methods(site, "stuck", "all", 390, 499) == ["count", "count"]


def test_an_overruled_alarm_keeps_its_length_and_says_what_became_of_it(page, site, width):
    dialog = visit(page, site, f"stuck {width}")
    press(page, "Genuine for this stuck alarm")
    press(dialog, "genuine")
    page.get_by_text("closed alarm").click()
    expect(page.get_by_role("main")).to_contain_text(re.compile(r"18 days[^.]*333[^.]*\. A mark has overruled this"))


def test_a_silence_can_only_be_retired_or_acknowledged(page, site, width):
    dialog = visit(page, site, f"silent {width}")
    expect(page.get_by_role("button", name="this silent alarm")).to_have_text(["Show", "Retire", "Acknowledge"])
    press(page, "Retire for this silent alarm")
    expect(dialog.get_by_role("radio")).to_have_count(1)
    expect(dialog).to_contain_text("The silent alarm closes.")


def test_clearing_a_mark_leaves_those_beside_it(page, site, width):
    station = f"beside {width}"
    for first, note in ((700, "the day before"), (724, "wrongly marked"), (748, "the day after")):
        give(site, station, "faulty", first, first + 24, note)
    before = site.every("/marks", station=station)
    dialog = visit(page, site, station)
    press(entry(page, "wrongly marked"), "Show")
    press(page, "Mark hours")
    expect(dialog.get_by_role("radio", name="Clear")).to_have_count(0)
    press(dialog, "Cancel")
    press(entry(page, "wrongly marked"), "Clear")
    expect(dialog).to_contain_text("No other mark loses an hour or its note.")
    press(dialog, "Clear the mark")
    expect(entry(page, "wrongly marked")).to_have_count(0)
    assert site.every("/marks", station=station) == [before[0], before[2]]
    assert methods(site, station, "north", 723, 724, 747, 748) == ["fill", "count", "count", "fill"]


def test_clearing_a_mark_leaves_those_that_overlap_it(page, site, width):
    station = f"overlapping {width}"
    give(site, station, "scale", 700, 730, "under it", factor=2)
    give(site, station, "genuine", 702, 704, "far from it", category="south")
    give(site, station, "faulty", 720, 760, "wrongly marked", category="north")
    give(site, station, "faulty", 740, 745, "within it", category="north", by="Bo")
    expected = marks(site, station)
    del expected["wrongly marked"]
    dialog = visit(page, site, f"{station}&category=north")
    press(entry(page, "wrongly marked"), "Clear")
    expect(dialog).to_contain_text(re.compile("hold again.*under it.*given again.*under it.*far from it.*within it"))
    press(dialog, "Clear the mark")
    expect(entry(page, "wrongly marked")).to_have_count(0)
    expect(entry(page, "cleared")).to_have_count(0)
    assert marks(site, station) == expected
    assert methods(site, station, "north", 725, 735, 742, 750) == ["scaled", "count", "fill", "count"]
    assert methods(site, station, "south", 701, 703) == ["scaled", "count"]


@on_a_phone
def test_a_mark_that_has_no_end_is_ended_by_clearing_its_later_hours(page, site, width):
    give(site, station := f"ended {width}", "scale", 700, None, "a lane is lost", factor=2)
    before, dialog = marks(site, station), visit(page, site, station)
    press(page, "Clear this mark")
    dialog.get_by_label("From").fill("2024-04-05T10:00")  # This is the hour 776.
    expect(dialog).to_contain_text("The mark keeps its other hours and its note.")
    press(dialog, "Clear these hours")
    expect(entry(page, "cleared")).to_contain_text("Fri 5 Apr 2024, 10:00")
    assert marks(site, station) == before
    assert methods(site, station, "north", 775, 776) == ["scaled", "count"]


@on_a_phone
def test_a_mark_deletes_an_earlier_one_only_with_consent(page, site, width):
    give(site, station := f"covered {width}", "genuine", 800, 803, "a <b>street</b> party", category="north")
    dialog = visit(page, site, f"{station}&category=north")
    press(page, "Mark hours")
    expect(dialog).to_contain_text(re.compile("deleted for good.*by Ada: a <b>street</b> party"))
    press(dialog, "faulty")
    expect(dialog.get_by_label("Delete those marks")).to_be_focused()
    assert list(marks(site, station)) == ["a <b>street</b> party"]
    dialog.get_by_label("Delete those marks").check()
    press(dialog, "faulty")
    expect(dialog).to_have_count(0)
    assert list(marks(site, station)) == [None]


@on_a_phone
def test_a_mark_that_comes_while_a_form_is_open_is_shown_before_it_is_touched(page, site, width):
    give(site, station := f"changed {width}", "faulty", 800, 810, "wrongly marked")
    dialog = visit(page, site, station)
    press(page, "Clear this mark")
    expect(dialog).to_contain_text("The mark and its note are deleted.")
    give(site, station, "genuine", 802, 804, "first meanwhile")
    press(dialog, "Clear the mark")
    expect(dialog.get_by_role("alert")).to_contain_text("marks have changed")
    expect(dialog).to_contain_text("first meanwhile")
    press(dialog, "Clear the mark")
    expect(dialog).to_have_count(0)

    press(page, "Mark hours")
    dialog.get_by_label("Categories").select_option("")
    expect(dialog).to_contain_text("first meanwhile")
    give(site, station, "genuine", 820, 822, "second meanwhile", category="north")
    dialog.get_by_label("Delete those marks").check()
    press(dialog, "faulty")
    expect(dialog.get_by_role("alert")).to_contain_text("would delete earlier marks")
    assert list(marks(site, station)) == ["first meanwhile", "second meanwhile"]


def test_the_alarms_of_one_station_are_acknowledged_together(screen, host):
    lanes = [("trail", name) for name in ("bike east", "bike west", "foot east", "foot west")]
    counts = town.counts(series=[*HEALTHY, (town.SILENT, "all"), *lanes])
    for count in counts:
        if count["category"].startswith("bike") and count["time"] >= town.time_of(ZEROS_FROM):
            count["count"] = 0
    site = host.serve(host.daemon(counts))
    screen.goto(site.url)
    press(screen, "Acknowledge this zeros alarm")
    screen.get_by_label(re.compile(r"Also the station's 1 other alarm: zeros \(bike ....\)$")).check()
    screen.get_by_role("button", name="Acknowledge", exact=True).click()
    expect(screen.get_by_text("Acknowledged 2 alarms.")).to_be_in_viewport()
    seen = sorted((alarm["station"], alarm["acknowledged"]) for alarm in site.every("/alarms", open="true"))
    assert seen == [(town.SILENT, False), ("trail", True), ("trail", True)]


@pytest.mark.parametrize(("button", "state"), [("Retire", "retired"), ("Genuine", "ok")])
def test_a_dead_station_that_has_no_alarm_is_answered_under_its_name(screen, host, button, state):
    counts = town.counts(range(3 * 168), [("steady", "all"), ("unwired", "all")])
    site = host.serve(host.daemon([each | {"count": 0} if each["station"] == "unwired" else each for each in counts]))
    dialog = visit(screen, site, "unwired")
    expect(screen.locator(".lede .state")).to_contain_text("dead")
    assert alarms(site, "unwired") == []
    press(screen, f"{button} for this dead station")
    press(dialog, "all hours from then on")
    expect(screen.locator(".lede .state")).to_have_text(state)
    assert [(mark["start"], mark["open"]) for mark in marks(site, "unwired").values()] == [(town.time_of(0), True)]
