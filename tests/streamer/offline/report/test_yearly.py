import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest

from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.stations import Station
from countstream.streamer.offline.report.yearly.page import yearly_report
from countstream.streamer.offline.report.yearly.terminal import annual_text
from tests.streamer.offline.yearly.made_up import (
    DAY,
    MONTH,
    SEASONS,
    WEEKDAY,
    YEAR,
    ZURICH,
    estimates,
    statistics,
)


class Page(HTMLParser):
    def __init__(self, series, stations=ZURICH, year=None):
        super().__init__()
        self.tags, self.pieces = set(), []
        self.source = "".join(yearly_report(statistics(series, stations=stations), stations, year))
        self.feed(self.source)
        self.text = "|".join(self.pieces)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.pieces.append(data)


def test_the_report_has_the_networks_and_each_stations_figures():
    growing = np.where(YEAR == 2023, 110, 100)
    east, west = estimates(0.6 * growing), estimates(0.4 * growing)
    page = Page(
        {("A", "east"): east, ("A", "west"): west, "B": estimates(50)[(YEAR == 2023) & (MONTH * 100 + DAY > 610)]}
    )
    assert "The mean AADT of 1 station is 2,640, with every hour counted" in page.text
    assert "Growth against 2022 is +10.0%, at the same 1 station in the same months (Jan to Dec)" in page.text
    assert "|60.0%|east|60.0%|" in page.text and "Directions on working days, 2023" in page.text
    assert "|2023*|204|" in page.text and "|1,200|*|1,200|" in page.text
    assert "No AADT or 30th hour for 2023: under 350 whole days" in page.text
    assert all(f'id="{anchor}"' in page.source for anchor in re.findall('href="#(.*?)"', page.source))
    assert not re.search(r"src=|url\(|https?:|\bnan\b|\bNone\b", page.source)


def test_names_stay_text():
    name = '<img src=x>"&amp;'
    stations = replace(ZURICH, listed={name: Station(name="</style><script>")})
    page = Page(
        {(name, "<b> north"): estimates(5), (name, "<b> south"): estimates(9), ("s", "<i>"): estimates(1)}, stations
    )
    assert not page.tags & {"img", "script", "b", "i"}
    assert f"</style><script> ({name})" in page.text and "<b> south" in page.text


@pytest.mark.parametrize(("zone", "words"), [("Europe/Zurich", "in winter"), ("Africa/Johannesburg", "for a season")])
def test_a_road_that_closes_each_year_is_reported_as_seasonal(zone, words):
    page = Page({"pass": estimates(np.where(SEASONS > 100, 50, 0))}, replace(ZURICH, timezone=zone))
    assert f"1 station is closed {words}" in page.text and "AADT of" not in page.text


def test_outages_that_merely_overlap_in_the_calendar_are_no_season():
    out = np.where(YEAR == 2022, (MONTH >= 2) & (MONTH <= 7), (MONTH >= 7) & (MONTH <= 11))
    assert "station is closed" not in Page({"s": estimates(10)[~out]}).text


def test_a_direction_that_died_is_given_no_share_of_the_years_traffic():
    page = Page({("s", "east"): estimates(60), ("s", "west"): estimates(40)[(YEAR == 2022) | (MONTH < 4)]}, year=2023)
    assert "Categories, 2023" in page.text and "Share of traffic" not in page.text


def test_a_single_outage_is_no_season():
    page = Page({"s": estimates(10)[(YEAR == 2022) | (MONTH > 3)]})
    assert "Closed or not counted: 1 Jan 2023 to 31 Mar 2023" in page.text and "winter" not in page.text


def test_two_days_a_week_are_named_and_no_mean_of_fills_is_shown():
    filled = ~np.isin(WEEKDAY, [2, 3])
    series = {"s": estimates(np.where(filled, 30, 100), filled)}
    tables = statistics(series)
    for text in (Page(series).text, annual_text(tables.annual, tables.closures)):
        assert "counted on Tuesdays and Wednesdays only" in text and "2,400" in text
        assert f"{tables.annual['dtv'][0]:,.0f}" not in text


def test_the_shares_of_two_days_a_week_are_of_the_counted_hours():
    counted = np.isin(WEEKDAY, [2, 3])
    rows = estimates(100, ~counted)
    rows["suspect"] = WEEKDAY == 2
    text = Page({"s": rows}).text
    assert "Of the counted hours, 50.0% are suspect" in text and "71.5%" not in text
    assert "The mean counted day of 1 station is 2,400" in text


def test_growth_that_rests_on_a_month_of_false_counts_is_also_given_without_it():
    false = (YEAR == 2022) & (MONTH == 9)
    rows = estimates(np.where(false, 1000, np.where(YEAR == 2023, 110, 100)), filled=false & (DAY <= 12))
    rows["suspect"] = false & (DAY > 18)
    text = Page({"s": rows}).text
    assert "|−36.8%|12|+10.0%|" in text and "|24,000|‡|" in text


def test_a_station_that_dominates_the_networks_growth_is_named():
    steady = {"a": estimates(10), "b": estimates(10)}
    text = Page(steady | {"c": estimates(np.where(YEAR == 2023, 40, 80))}).text
    assert "Growth against 2022 is −40.0%" in text and "without c, which has −50.0%, growth is +0.0%" in text
    assert "One station weighs" not in Page(steady | {"c": estimates(80)}).text


def test_abbreviations_are_spelled_out_before_they_are_used():
    tables = statistics({"s": estimates(10)})
    for text in (Page({"s": estimates(10)}).text, annual_text(tables.annual, tables.closures)):
        for short, words in (
            ("AADT", "annual average daily"),
            ("DTV", "average daily traffic"),
            ("DWV", "working days"),
        ):
            assert words in text[text.index(short) :][:45]


def test_another_year_can_be_chosen_if_the_counts_have_it():
    assert "The network in 2022" in Page({"s": estimates(10)}, year=2022).text
    with pytest.raises(InputError, match="their years are 2022, 2023"):
        Page({"s": estimates(10)}, year=2019)


def test_a_counter_that_only_gave_zeros_has_a_report_without_figures():
    assert "No station has a whole day of traffic" in Page({"s": estimates(0)}).text


def test_every_colour_of_text_has_enough_contrast_in_each_scheme():
    def luminance(colour):
        parts = np.array(list(bytes.fromhex(colour if len(colour) == 6 else "".join(2 * c for c in colour)))) / 255
        return np.where(parts > 0.04045, ((parts + 0.055) / 1.055) ** 2.4, parts / 12.92) @ [0.2126, 0.7152, 0.0722]

    schemes = re.findall(r":root {([^}]*--paper[^}]*)}", Page({"s": estimates(10)}).source)
    assert len(schemes) == 3
    for scheme in schemes:
        colours = {name: luminance(colour) + 0.05 for name, colour in re.findall(r"--(\w+): #(\w+)", scheme)}
        ratios = [colours[name] / colours["paper"] for name in ("ink", "muted", "blue", "alert")]
        assert all(max(ratio, 1 / ratio) >= 4.5 for ratio in ratios)
