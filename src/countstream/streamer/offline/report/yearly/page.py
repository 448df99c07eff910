"""The yearly report: one file, with no script and nothing to fetch."""

from collections.abc import Iterator
from importlib.resources import files

from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.stations import Stations
from countstream.streamer.offline.report.yearly.figures import main_year, station_figures
from countstream.streamer.offline.report.yearly.markup import element, link
from countstream.streamer.offline.report.yearly.network import network_section, station_list
from countstream.streamer.offline.report.yearly.station import SOUND_GROWTH_HEADING, station_section
from countstream.streamer.offline.yearly.annual import FEWEST_DAYS_FOR_AADT, Statistics
from countstream.streamer.offline.yearly.growth import FEWEST_MONTHS, MOST_ABSENT_DAYS
from countstream.streamer.tables.report import several

HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">"""
INTRODUCTION = (
    "AADT is the annual average daily traffic. DTV is the average daily traffic of the days that a year has, however "
    "few, and DWV is that of its working days. An hour is filled if an estimate stands in for its count, and suspect "
    "if its count stands although an alarm doubts it."
)
DEFINITIONS = {
    "AADT": f"Annual average daily traffic: the mean of a year's whole days, with gaps filled. It needs "
    f"{FEWEST_DAYS_FOR_AADT} days, a quarter of their hours counted, and counts on every day of the week.",
    "95% interval": "The error of the filled hours. It does not cover the error of the counter, or suspect counts.",
    "DTV, DWV": "Average daily traffic (durchschnittlicher Tagesverkehr) and average working-day traffic "
    "(durchschnittlicher Werktagsverkehr). For a partial year or a road that closes, they are of its open days.",
    "Mean counted day": "It takes their place where only some days of the week are counted. It is the mean of the days "
    "with at least a quarter of their hours counted, and the rest of those days filled.",
    "Growth": f"The change in the mean day against the same months of the year before. A month is compared if in both "
    f"years it lacks at most {MOST_ABSENT_DAYS} days, has the same categories and is at least half counted, on the "
    f"days of the week that both years counted. Growth needs {FEWEST_MONTHS} such months. Weather is not allowed for.",
    SOUND_GROWTH_HEADING: "A month is suspect if over half of its counts are, in either year. For a station, this is "
    "given only where its growth rests on such a month.",
    "AADT (FHWA)": "By the method of the US Federal Highway Administration, from counted hours alone: the mean of each "
    "hour of each day of the week in each month, weighted by how often the year has it.",
    "AADT (AASHTO)": "By the method of the American Association of State Highway and Transportation Officials, from "
    "wholly counted days alone: the mean of 12 months by 7 days of the week.",
    "30th hour, K30": "The traffic of the year's 30th highest hour, and its share of the AADT.",
    "Busier direction, D30": "The busier direction's share of the year's traffic, and the share of the direction that "
    "is busier in the 30th hour. They are given only where the categories are named as two opposite directions.",
    "Filled": "The share of the hours of whole days that are estimates, because a count was missing or was replaced as "
    "false. A closure is not filled. Counts that an operator has scaled or moved are counts.",
    "Suspect": "The share of the hours whose counts stand although an alarm doubts them, as for a year after a step in "
    "the level that nobody has explained. That doubt is lifted where the level, beside the other stations', differs by "
    "under 10% from the year before. Categories weigh by their traffic here, and alike in the filled share.",
    "Hours and alarms": "Every hour of a counter in service is counted, missing or replaced, also in a closure. The "
    "longest gap is in hours. Alarms are those that began in the year, with the whole station's and the network's.",
}


def yearly_report(statistics: Statistics, stations: Stations, year: int | None = None) -> Iterator[str]:
    """Give the report in pieces, to be written one after the other. The tables of years show every year."""
    return _page(statistics, stations, report_year(statistics, year))


def report_year(statistics: Statistics, wanted: int | None) -> int:
    years = sorted(set(statistics.annual["year"]) or set(statistics.quality["year"]))
    if wanted is None:
        return main_year(statistics.annual) if statistics.annual.height else years[-1]
    if wanted not in years:
        raise InputError(f"the counts have no whole day in {wanted}; their years are {', '.join(map(str, years))}")
    return wanted


def _page(statistics: Statistics, stations: Stations, year: int) -> Iterator[str]:
    figures, dates = station_figures(statistics, stations, year), statistics.daily["date"]
    folder = files("countstream.streamer.offline.report")
    style = "".join(folder.joinpath(*path).read_text("utf-8") for path in (["page.css"], ["yearly", "yearly.css"]))
    yield f"{HEAD}\n<title>Traffic counts {year}</title>\n<style>{style}</style>\n<main><h1>Traffic counts {year}</h1>"
    span = f", with whole days from {dates.min()!s} to {dates.max()!s}" if len(dates) else ""
    yield element("p", f"{several(len(figures), 'station')}{span}. Days and hours are local. {INTRODUCTION}")
    parts = {"network": "The network", "stations": "The stations", "definitions": "Definitions"}
    yield f"<nav>{' '.join(link(anchor, text) for anchor, text in parts.items())}</nav>"
    yield from network_section(statistics, figures, year)
    yield from station_list(figures, year)
    terms = "".join(element("dt", term) + element("dd", meaning) for term, meaning in DEFINITIONS.items())
    yield f'<section id="definitions"><h2>Definitions</h2><dl>{terms}</dl></section>'
    for station in figures:
        yield from station_section(station)
    yield "\n</main>\n</html>\n"
