"""GET /forecasts, and the coming week on a station's page."""

import csv
import io
import re
from collections import defaultdict
from datetime import datetime

import pytest
from playwright.sync_api import expect

from countstream.streamer.contract.zones import zone_info
from countstream.streamer.web import queries
from tests.streamer.web import town


def numbers(text):
    return [int(number.replace(",", "")) for number in re.findall(r"\d[\d,]*", text)]


def figures(entry):
    return pytest.approx([entry[name] for name in ("forecast", "forecast_lower", "forecast_upper")], abs=0.6)


def test_the_coming_week_follows_the_last_hour_and_comes_true(town_site):
    hours = town_site.every("/forecasts", station=town.BRIDGE)
    came = town.counts(range(town.HOURS, town.HOURS + 168), town.SERIES[:1])
    assert [hour["time"] for hour in hours] == [count["time"] for count in came]
    pairs = list(zip(hours, (count["count"] for count in came), strict=True))
    assert sum(abs(hour["forecast"] - count) for hour, count in pairs) < 0.15 * sum(count for _, count in pairs)
    assert sum(hour["forecast_lower"] <= count <= hour["forecast_upper"] for hour, count in pairs) > 0.8 * 168


def test_a_longer_forecast_begins_with_the_shorter_one(town_site):
    short, long = (town_site.every("/forecasts", station=town.BRIDGE, days=days, limit=100) for days in (7, 28))
    assert (len(long), long[:168]) == (672, short)
    assert "days" in town_site.get("/forecasts", days=29).json["error"]


@pytest.mark.parametrize(("hours", "lengths"), [(town.HOURS, {24}), (24 * 24, {23, 24})])
def test_a_days_total_is_that_of_its_local_hours(host, hours, lengths):
    site = host.serve(host.daemon(town.counts(range(hours), town.SERIES[:2])))
    by_date = defaultdict(list)
    for hour in site.every("/forecasts", days=9):
        date = datetime.fromisoformat(hour["time"]).astimezone(zone_info(town.ZONE)).date()
        by_date[hour["station"], str(date)].append(hour)
    days = site.every("/forecasts", period="day", limit=5)
    assert len(days) == 2 * 7
    assert {len(by_date[day["station"], day["date"]]) for day in days} == lengths
    for day in days:
        own = by_date[day["station"], day["date"]]
        assert day["time"] == own[0]["time"]
        assert day["forecast"] == pytest.approx(sum(hour["forecast"] for hour in own), abs=0.2)
        assert day["forecast_lower"] < day["forecast"] < day["forecast_upper"]


def test_a_page_works_out_only_so_many_series(town_site, monkeypatch):
    whole = town_site.get("/forecasts", period="day").json["forecasts"]
    monkeypatch.setattr(queries, "FORECAST_SERIES_PER_PAGE", 2)
    assert town_site.get("/forecasts", period="day").json["forecasts"] == whole[: 2 * 7] != whole
    assert town_site.every("/forecasts", period="day") == whole


def test_csv_has_the_same_days(town_site):
    query = {"station": town.HOSTILE, "period": "day"}
    rows = list(csv.DictReader(io.StringIO(town_site.get("/forecasts", format="csv", **query).body.decode())))
    days = town_site.every("/forecasts", **query)
    assert (list(rows[0]), rows[0]["station"]) == (list(days[0]), f"'{town.HOSTILE}")
    assert [(row["date"], float(row["forecast"])) for row in rows] == [(day["date"], day["forecast"]) for day in days]


def test_a_series_that_is_too_new_has_none(page, host):
    site = host.serve(host.daemon(town.counts(range(8))))
    assert site.every("/forecasts") == site.every("/forecasts", station=town.BRIDGE, period="day") == []
    page.goto(f"{site.url}/#station={town.BRIDGE}")
    expect(page.get_by_text("No forecast.")).to_be_visible()


def test_the_chart_goes_on_into_the_forecast_that_the_api_gives(page, town_site):
    page.goto(f"{town_site.url}/#station={town.BRIDGE}")
    chart, readout = page.get_by_role("application"), page.locator(".readout").first
    chart.press("ArrowRight")
    expect(readout).to_contain_text(re.compile(r"Mon 8 Apr 2024, 01:00: \d+ counted"))
    chart.press("Shift+ArrowRight")
    expect(readout).to_contain_text("Tue 9 Apr 2024, 01:00: forecast")
    hours = town_site.every("/forecasts", station=town.BRIDGE)
    assert numbers(readout.inner_text().partition("forecast")[2]) == figures(hours[23])

    days = town_site.every("/forecasts", station=town.BRIDGE, period="day")
    expect(page.locator(".days li").first).to_contain_text("Tue 9 Apr")
    assert [numbers(text)[1:] for text in page.locator(".days li").all_inner_texts()] == list(map(figures, days))


def test_coming_holidays_are_named(page, host):
    page.goto(f"{host.serve(host.daemon(town.counts(range(23 * 24), town.SERIES[:1]))).url}/#station={town.BRIDGE}")
    expect(page.locator(".days li:has(.holiday)").first).to_contain_text(re.compile("Fri 29 Mar.*Good Friday"))


def test_marking_starts_from_the_counted_hours_on_show_and_not_the_forecast(page, town_site):
    page.goto(f"{town_site.url}/#station={town.BRIDGE}&days=2")
    page.get_by_role("button", name="Mark hours").click()
    expect(page.get_by_role("button", name="Mark 48 hours faulty")).to_be_visible()
