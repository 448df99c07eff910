"""Outages that have lasted too long to be filled still count as outages, in the daemon and in a report."""

import re

import polars as pl
import pytest
from playwright.sync_api import expect

from countstream.streamer.cli.main import main
from tests.streamer.web import town
from tests.streamer.web.hosting import hosting
from tests.streamer.web.reading_pages import downloaded, row_of

DAYS = 170
SERIES = [(name, "all") for name in ("steady", "removed", "repaired", "gone")] + [
    (name, lane) for name in ("lane", "quiet", "busy") for lane in ("north", "south")
]
ZERO_DAYS = {
    ("removed", "all"): range(25, DAYS),
    ("repaired", "all"): range(70, 110),
    ("lane", "south"): range(100, 140),
    ("quiet", "south"): range(120, DAYS),
    ("busy", "south"): range(120, DAYS),
}
SILENT_DAYS = range(97, 100)  # These are the lane's, and are filled.
# This gives the most pixels in one row near the top of a canvas that have the colour of a critical alarm.
LONGEST_CRITICAL_LINE = """(canvas) => {
  const wanted = parseInt(getComputedStyle(canvas).getPropertyValue("--critical").trim().slice(1), 16);
  const inRow = (_, y) => {
    const row = new DataView(canvas.getContext("2d").getImageData(0, y, canvas.width, 1).data.buffer);
    return Array.from({ length: canvas.width }).filter((_, x) => row.getUint32(4 * x) === wanted * 256 + 255).length;
  };
  return Math.max(...Array.from({ length: 40 }, inRow));
}"""


@pytest.fixture(scope="module")
def counts():
    kept = []
    for hour in range(DAYS * 24):
        for count in town.counts([hour], SERIES):
            if (count["station"], count["category"]) == ("busy", "north"):
                count["count"] *= 0 if hour % 24 < 4 else 60
            if hour // 24 in ZERO_DAYS.get((count["station"], count["category"]), ()):
                count["count"] = 0
            if (count["station"], hour) == ("steady", 160 * 24) or (count["station"] == "gone" and hour >= 60 * 24):
                continue
            if count["station"] != "lane" or hour // 24 not in SILENT_DAYS:
                kept.append(count)
    return kept


@pytest.fixture(scope="module", params=["daemon", "report"])
def url(request, counts, tmp_path_factory):
    folder = tmp_path_factory.mktemp("outages")
    if request.param == "daemon":
        with hosting(folder) as host:
            yield host.serve(host.daemon(counts, history_days=120, doubt_days=20)).url
    else:
        pl.DataFrame(counts).write_csv(folder / "counts.csv")
        options = ["--timezone", town.ZONE, "--history-days", "120", "--doubt-days", "20", "--out", str(folder)]
        assert main(["replay", str(folder / "counts.csv"), *options]) == 0
        yield (folder / "report.html").as_uri()


def table(page, url, days):
    page.goto(f"{url}#days={days}")
    return {row["station"]: row for row in downloaded(page, "Download table")}


def test_zeros_that_stood_for_their_length_are_the_longest_outage_after_the_repair(page, url):
    rows = table(page, url, 40_000)
    assert int(rows["repaired"]["longest_outage_hours"]) == 40 * 24
    assert int(rows["lane"]["longest_outage_hours"]) == (len(SILENT_DAYS) + 40) * 24
    assert float(rows["repaired"]["per_day"]) == pytest.approx(float(rows["steady"]["per_day"]), rel=0.02)


def test_the_fills_of_a_counter_that_has_gone_for_good_are_counted(page, url):
    row = table(page, url, 100)["gone"]
    # A report begins such a period at a local midnight.
    assert int(row["hours"]) == int(row["filled_hours"]) == pytest.approx(50 * 24, abs=2)


def test_half_a_station_is_no_daily_mean(page, url):
    rows = table(page, url, 40_000)
    assert float(rows["lane"]["per_day"]) == pytest.approx(2 * float(rows["steady"]["per_day"]), rel=0.02)
    row = table(page, url, 7)["quiet"]
    assert (row["per_day"], int(row["longest_outage_hours"])) == ("", 7 * 24)


def test_a_rare_category_that_is_dead_leaves_the_daily_mean_with_the_true_zeros_of_the_other(page, url, counts):
    last_week = [count for count in counts if count["time"] >= town.time_of((DAYS - 7) * 24)]
    total = sum(count["count"] for count in last_week if count["station"] == "busy")
    row = table(page, url, 7)["busy"]
    assert float(row["per_day"]) == pytest.approx(total / 7, abs=0.01)
    assert int(row["longest_outage_hours"]) == 7 * 24


def test_a_counter_that_died_before_the_history_is_dated_by_its_alarm(page, url):
    page.goto(url)
    expect(row_of(page, "removed").locator(".since")).to_have_text("since 29 Mar 2024")
    row_of(page, "removed").get_by_role("link").click()
    expect(page.locator(".lede")).to_contain_text("No traffic counted since 29 Mar 2024.")
    expect(page.get_by_role("link", name="Show its last traffic")).to_have_count(int(url.startswith("file:")))


def test_one_filled_hour_in_months_is_not_called_none(page, url):
    page.goto(f"{url}#days=40000")
    expect(row_of(page, "steady").locator(".share")).to_have_text("1 h <0.1%")


def test_the_bar_of_a_grave_alarm_is_not_hidden_by_a_lesser_one(page, host):
    counts = town.counts(range(7 * 168), SERIES)
    for count in counts:
        if count["station"] == "lane" and count["time"] >= town.time_of(7 * 168 - 60):
            count["count"] = 0 if count["category"] == "south" else count["count"] // 3
    page.goto(f"{host.serve(host.daemon(counts)).url}#station=lane&days=2")
    expect(page.locator(".lede .state")).to_have_text(re.compile(r"zeros \(critical\)shift \(info\)"))
    assert page.locator("canvas").first.evaluate(LONGEST_CRITICAL_LINE) > 300
