"""The marks that mend, acknowledgements and erasures, in the API and on the page."""

import re
import threading
import time
from datetime import datetime

import pytest
from playwright.sync_api import expect

from countstream.streamer.daemon import full_fits
from tests.streamer.web import town
from tests.streamer.web.hosting import Member
from tools.rig.process import samples
from tools.rig.topics import eventually

HALVED, EARLY, SPOILT_FROM = "halved", "early", town.HOURS - 9 * 24
MARKUP = "<b>Ada</b> <img src=x onerror=alert(1)>"


def spoilt_counts():
    """One counter misses half of the traffic, and the clock of another is two hours early."""
    series = [*town.SERIES[:4], (HALVED, "all"), (EARLY, "all")]
    counts = town.counts(series=series)
    early = [count for count in counts if count["station"] == EARLY][SPOILT_FROM:]
    for count, later in zip(early, town.counts(range(SPOILT_FROM + 2, town.HOURS + 2), series[-1:]), strict=True):
        count["count"] = later["count"]
    for count in [count for count in counts if count["station"] == HALVED][SPOILT_FROM:]:
        count["count"] //= 2
    return counts


@pytest.fixture
def site(host):
    return host.serve(host.daemon(spoilt_counts()))


def open_alarms(site, station):
    return site.every("/alarms", station=station, open="true")


def visit(page, site, station, width=1280):
    page.set_viewport_size({"width": width, "height": 800})
    page.goto(f"{site.url}/#station={station}")


def latest_hour(page):
    page.get_by_role("application").press("ArrowLeft")
    return page.locator(".readout").first


def test_a_mark_with_no_end_is_listed_with_who_gave_it_and_when(host):
    site, before = host.serve(host.daemon(town.counts(range(48)))), int(time.time())
    given = {"station": town.BRIDGE, "mark": "scale", "start": town.time_of(40), "factor": 1.5, "by": "Ada"}
    assert site.post("/marks", given | {"factor": 0}).status == 422
    assert site.every("/marks") == []
    assert site.post("/marks", given).json["marked_hours"] == 8
    (listed,) = site.every("/marks", start="2090-01-01")
    assert before <= datetime.fromisoformat(listed.pop("entered")).timestamp() <= time.time()
    assert listed == given | {
        "end": "2200-01-01T00:00:00Z",
        "open": True,
        "category": None,
        "hours": None,
        "note": None,
    }
    assert site.every("/stations", station=town.BRIDGE)[0]["series"][0]["filled"] == 0


def test_only_an_open_alarm_can_be_acknowledged_and_the_metrics_tell_it_apart(host):
    site = host.serve(host.daemon(town.counts()))
    (silence,), closed = open_alarms(site, town.SILENT), site.every("/alarms", open="false")[0]
    before = site.every("/alarms")
    count = town.counts(range(town.HOURS, town.HOURS + 1))[0]
    for body in ({"alarm": "5d41"}, {"alarm": closed["id"]}, {"by": "Ada"}, count | {"alarm": silence["id"]}):
        assert site.post("/acknowledgements", body).status == 422
    assert site.every("/alarms") == before

    assert site.post("/acknowledgements", {"alarm": silence["id"], "by": "Ada"}).status == 200
    changes = {"revision": silence["revision"] + 1, "acknowledged": True, "acknowledged_by": "Ada"}
    assert open_alarms(site, town.SILENT) == [silence | changes]

    def gauges():
        found = samples(site.get("/metrics").body)
        return [found[f"{name}_alarms silent {silence['severity']}"] for name in ("open", "unacknowledged")]

    eventually(lambda: gauges() == [1, 0])


def test_an_alarm_that_may_be_in_a_partition_that_is_away_is_not_called_unknown(host):
    class Forwarding(Member):
        async def submit(self, messages, find_alarms):
            return await find_alarms(["5d41"])

    answer = host.serve(Forwarding({0: host.daemon()}, total=2)).post("/acknowledgements", {"alarm": "5d41"})
    assert (answer.status, "partition 1" in answer.json["error"]) == (503, True)


def test_a_full_fit_that_is_under_way_is_not_kept_once_its_station_is_erased(host, monkeypatch):
    begun, erased = threading.Event(), threading.Event()

    def summarise(*_):
        begun.set()
        erased.wait()
        return {}

    monkeypatch.setattr(full_fits, "summarise", summarise)
    monkeypatch.setattr(full_fits, "POLL_SECONDS", 0.01)
    daemon = host.daemon(town.counts(series=town.SERIES[:2]), full_model="glm")
    site = host.serve(daemon)
    try:
        eventually(begun.is_set)
        assert site.post("/marks", {"station": town.BRIDGE, "mark": "erase"}).status == 200
        site.post("/counts", town.counts(range(town.HOURS, town.HOURS + 1), town.SERIES[:1]))
    finally:
        erased.set()
    eventually(lambda: host.run(daemon.full_fits(town.TUNNEL)))
    assert host.run(daemon.full_fits(town.BRIDGE)) == []


def test_the_measured_factor_is_offered_and_clearing_the_mark_brings_the_counts_back(page, site):
    visit(page, site, HALVED)
    page.get_by_role("button", name=re.compile(r"Scale ×[\d.]+ for this shift alarm")).click()
    assert float(page.get_by_label("Factor").input_value()) == pytest.approx(2, rel=0.1)
    expect(page.get_by_label("Until further notice")).to_be_checked()
    page.get_by_label("Factor").fill("2")
    page.get_by_label("From").fill("2024-03-30T01:00")
    total = sum(hour["observed"] for hour in site.every("/estimates", station=HALVED, start=town.time_of(SPOILT_FROM)))
    expect(page.locator(".effect")).to_contain_text(f"216 counts goes from {total:,} as received to {2 * total:,}.")
    page.get_by_label("Your name").fill(MARKUP)
    page.get_by_role("button", name="Scale all hours from then on").click()

    expect(page.locator(".marks li")).to_contain_text(
        re.compile(f"scaled ×2.*until further notice.*{re.escape(MARKUP)}")
    )
    expect(page.locator("main b, main img")).to_have_count(0)
    last = site.every("/estimates", station=HALVED)[-1]["observed"]
    expect(latest_hour(page)).to_contain_text(f"{last} counted, scaled to {2 * last}")
    expect(page.locator(".legend .corrected")).to_be_visible()
    expect(page.locator(".figures")).to_contain_text("Filled0%")
    assert open_alarms(site, HALVED) == []

    page.get_by_role("button", name="Clear this mark").click()
    expect(page.get_by_role("dialog")).to_contain_text(re.compile(f"scaled ×2.*by {re.escape(MARKUP)}"))
    page.get_by_role("button", name="Clear the mark").click()
    expect(page.locator(".marks li")).to_have_count(0)
    assert site.every("/estimates", station=HALVED)[-1]["value"] == last


def test_the_measured_hours_are_offered_on_a_phone(page, site):
    visit(page, site, EARLY, width=340)
    page.get_by_role("button", name="Move 2 h later for this clock alarm").click()
    expect(page.locator(".effect")).to_contain_text("counts move 2 h later")
    assert page.evaluate("const d = document.querySelector('dialog'); d.scrollWidth <= d.clientWidth")
    page.get_by_label("Hours later").fill("0")
    page.get_by_role("button", name="Move all hours").click()
    assert site.every("/marks") == []
    page.get_by_label("Hours later").fill("2")
    page.get_by_role("button", name="Move all hours").click()
    expect(page.locator(".marks li")).to_contain_text("moved 2 h later")
    expect(latest_hour(page)).to_contain_text("moved here from another hour")
    assert page.evaluate("document.documentElement.scrollWidth") <= 340
    assert [(mark["hours"], mark["open"]) for mark in site.every("/marks")] == [(2, True)]


def test_an_acknowledged_counter_needs_no_attention_and_is_then_retired(page, host):
    site = host.serve(host.daemon(town.counts()))
    page.goto(site.url)
    page.get_by_role("button", name="Acknowledge this silent alarm").click()
    page.get_by_label("Your name").fill(MARKUP)
    page.get_by_label("Note").fill("<i>A van</i> on Monday")
    page.get_by_role("button", name="Acknowledge", exact=True).click()
    expect(page.get_by_role("heading", level=1)).to_have_text("None of 5 stations needs attention")
    expect(page.locator(".acknowledgement")).to_have_text(f"Acknowledged by {MARKUP}: <i>A van</i> on Monday")
    expect(page.locator("main b, main i, .alarms img")).to_have_count(0)
    row = page.locator(".stations tbody tr", has_text=town.SILENT)
    expect(row).to_contain_text("silent (acknowledged)")
    expect(page.locator(".map .pin.acknowledged")).to_have_count(1)

    row.get_by_role("link").click()
    page.get_by_role("button", name="Retire for this silent alarm").click()
    fills = [hour for hour in site.every("/estimates", station=town.SILENT) if hour["status"] == "imputed"]
    expect(page.locator(".effect")).to_contain_text(
        re.compile(f"withdraws {len(fills)} filled hours.*The silent alarm closes")
    )
    page.get_by_role("button", name="Retire all hours from then on").click()
    expect(page.locator(".lede .state")).to_have_text("retired")
    expect(latest_hour(page)).to_contain_text("retired, no count, and not filled")
    page.get_by_role("link", name="All stations").click()
    expect(page.locator(".stations tbody tr").last).to_contain_text(f"{town.SILENT}retired0%")


def test_the_form_takes_an_alarms_scope_and_the_page_stays_with_its_category(page, host):
    counts = town.counts(series=town.SERIES[:3])
    for count in [count for count in counts if count["category"] == "south"][-20:]:
        count["count"] = 333
    site = host.serve(host.daemon(counts))
    visit(page, site, town.TUNNEL)
    page.get_by_role("button", name="Genuine for this stuck alarm").click()
    expect(page.get_by_label("Categories")).to_have_value("south")
    expect(page.locator(".effect")).to_contain_text(re.compile(r"20 counts stand, including \d+ now judged faulty"))
    page.get_by_role("button", name="Mark all hours from then on genuine").click()
    expect(page.get_by_text("None open")).to_be_visible()
    expect(page.locator(".marks li")).to_contain_text("until further notice · south")


def test_the_page_asks_before_it_erases(page, host):
    site = host.serve(host.daemon(town.counts(range(48), town.SERIES[:3])))
    visit(page, site, town.TUNNEL)
    page.get_by_role("button", name="Erase station").click()
    expect(page.locator(".effect")).to_have_text("It has 96 counts and 0 filled hours in 2 categories.")
    page.get_by_label("To confirm").fill("funnel")
    page.get_by_role("button", name="Erase the station").click()
    page.get_by_role("button", name="Cancel").click()
    assert len(site.every("/stations")) == 2

    page.get_by_role("button", name="Erase station").click()
    page.get_by_label("To confirm").fill(town.TUNNEL)
    page.get_by_role("button", name="Erase the station").click()
    expect(page.get_by_text("Erased tunnel.")).to_be_visible()
    expect(page.locator(".stations tbody th a")).to_have_text(["Old bridge"])
    assert site.get("/estimates", station=town.TUNNEL).status == 404
