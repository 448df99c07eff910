import json
import re

import pytest
from playwright.sync_api import expect

from countstream.streamer.web import report
from tests.streamer.web import town


@pytest.fixture
def write(host, tmp_path):
    def write(counts):
        path = tmp_path / "report.html"
        host.run(host.daemon(counts).inspect(lambda _, engine: report.write_report(path, engine, town.STATIONS)))
        return path

    return write


def test_the_report_shows_both_views_with_no_server(page, write):
    page.context.set_offline(True)
    page.goto(write(town.counts()).as_uri())
    expect(page.get_by_role("heading", level=1)).to_have_text("1 of 5 stations needs attention")
    page.locator(".stations").get_by_role("link", name=town.HOSTILE_NAME).click()
    expect(page.locator(".lede")).to_contain_text(town.HOSTILE)
    page.get_by_role("application").press("ArrowLeft")
    expect(page.locator(".readout").first).to_contain_text(f"{town.counts()[-1]['count']} counted")
    expect(page.locator(".days li")).to_have_count(7)
    expect(page.locator(".map .label.centre")).to_have_text(town.HOSTILE_NAME)
    expect(page.get_by_role("button", name="Mark hours")).to_have_count(0)


def test_a_report_that_cannot_hold_everything_keeps_the_troubled_and_says_so(page, write, monkeypatch):
    monkeypatch.setattr(report, "CHART_DAYS", 2 * report.FEWEST_DAYS)
    monkeypatch.setattr(report, "MOST_STATIONS", 3)
    path = write(town.counts())
    content = json.loads(re.search(r'id="report">(.*)</script>', path.read_text(encoding="utf-8"))[1])
    assert {series["station"]: len(series["hours"]["value"]) for series in content["series"]} == {
        town.SILENT: 24 * report.FEWEST_DAYS,
        town.STUCK: 24 * report.FEWEST_DAYS,
    }
    assert len(content["overview"]["stations"]) == 3

    page.goto(f"{path.as_uri()}#station={town.BRIDGE}")
    expect(page.locator("#notice")).to_contain_text(re.compile("28 days.*Of 7 charts, only the 2.*the 3 most troubled"))
    expect(page.locator("main")).to_contain_text("no chart of it")


def test_a_report_of_nothing_says_so(page, write):
    page.goto(write([]).as_uri())
    expect(page.get_by_role("heading", level=1)).to_have_text("No counts")


def test_a_report_offers_no_download_of_hours_that_it_does_not_hold(page, write, monkeypatch):
    monkeypatch.setattr(report, "CHART_DAYS", 7 * report.FEWEST_DAYS)
    url = f"{write(town.counts()).as_uri()}#station={town.BRIDGE}"
    page.goto(url)
    expect(page.get_by_role("button", name="Download CSV")).to_be_visible()
    page.goto(f"{url}&dates=2024-03-05..2024-03-06")
    expect(page.get_by_text("This report holds no hours that early")).to_be_visible()
    expect(page.get_by_role("button", name="Download CSV")).to_be_hidden()
