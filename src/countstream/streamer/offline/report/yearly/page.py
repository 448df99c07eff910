"""The yearly HTML report, with its sections for the whole network: one file, with no script and nothing to fetch."""

from collections import Counter
from collections.abc import Iterator, Sequence
from importlib.resources import files
from statistics import fmean, median

import polars as pl

from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.stations import Stations
from countstream.streamer.offline.calendar import MONTHS
from countstream.streamer.offline.report.formatting import HEAD, volume
from countstream.streamer.offline.report.yearly.figures import (
    StationFigures,
    common_means,
    counted_days,
    main_year,
    short_remark,
    shown_months,
    station_figures,
    station_totals,
)
from countstream.streamer.offline.report.yearly.markup import (
    DAY_TYPES,
    Html,
    change,
    charts,
    element,
    hour_chart,
    interval,
    link,
    month_chart,
    notes,
    share,
    table,
    weekday_chart,
)
from countstream.streamer.offline.report.yearly.station import (
    GROWTH_WITHOUT_SUSPECT_HEADING,
    VOLUME_HEADINGS,
    growth_without_suspect_cell,
    share_cells,
    station_section,
    volume_cells,
)
from countstream.streamer.offline.yearly.annual import FEWEST_DAYS_FOR_AADT, Statistics, Year
from countstream.streamer.offline.yearly.growth import (
    FEWEST_MONTHS,
    MOST_ABSENT_DAYS,
    compared_months,
    most_influential_station,
    network_growth,
)
from countstream.streamer.tables.report import several

INTRODUCTION = (
    "AADT is the annual average daily traffic. DTV is the average daily traffic of the days that a year has, however "
    "few, and DWV is that of its working days. An hour is filled if an estimate stands in for its count, and suspect "
    "if its count is used although an alarm has flagged it."
)
DEFINITIONS = {
    "AADT": f"Annual average daily traffic: the mean of a year's whole days, with gaps filled. It needs "
    f"{FEWEST_DAYS_FOR_AADT} days, a quarter of their hours counted, and counts on every day of the week.",
    "95% interval": "The error of the filled hours. It does not cover the error of the counter, or suspect counts.",
    "DTV, DWV": "Average daily traffic (durchschnittlicher Tagesverkehr) and average working-day traffic "
    "(durchschnittlicher Werktagsverkehr). For a partial year or a road that closes, they are of its open days.",
    "Mean counted day": "It replaces DTV and DWV where only some days of the week are counted. It is the mean of the "
    "days with at least a quarter of their hours counted, and the rest of those days filled.",
    "Growth": f"The change in the mean day against the same months of the year before. A month is compared if in both "
    f"years it lacks at most {MOST_ABSENT_DAYS} days, has the same categories and is at least half counted, on the "
    f"days of the week that both years counted. Growth needs {FEWEST_MONTHS} such months. Weather is not allowed for.",
    GROWTH_WITHOUT_SUSPECT_HEADING: "A month is suspect if over half of its counts are suspect, in either year. "
    "For a station, this is given only where its growth includes such a month.",
    "AADT (FHWA)": "By the method of the US Federal Highway Administration, from counted hours alone: the mean of each "
    "hour of each day of the week in each month, weighted by how often the year has it.",
    "AADT (AASHTO)": "By the method of the American Association of State Highway and Transportation Officials, from "
    "wholly counted days alone: the mean of 12 months by 7 days of the week.",
    "30th hour, K30": "The traffic of the year's 30th highest hour, and its share of the AADT.",
    "Busier direction, D30": "The busier direction's share of the year's traffic, and the share of the direction that "
    "is busier in the 30th hour. They are given only where the categories are named as two opposite directions.",
    "Filled": "The share of the hours of whole days that are estimates, because a count was missing or was replaced as "
    "false. A closure is not filled. Counts that an operator has scaled or moved are not estimates.",
    "Suspect": "The share of the hours whose counts are used although an alarm has flagged them, for example in the "
    "year after an unexplained step in the level. Hours stop being suspect where the level, relative to the other "
    "stations, is within 10% of the year before. Categories are weighted by their traffic here, and equally in the "
    "filled share.",
    "Hours and alarms": "Every hour of a counter in service is counted, missing or replaced, also in a closure. The "
    "longest gap is in hours. Alarms are those that began in the year, including those for the whole "
    "station or the network.",
}

NOTABLE_MOVE = 0.02  # a station is named if leaving it out changes the network's growth by this much


def yearly_report(statistics: Statistics, stations: Stations, year: int | None = None) -> Iterator[str]:
    """Yield the report in pieces, to be written one after the other. The tables of years show every year."""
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


def network_section(statistics: Statistics, stations: Sequence[StationFigures], year: int) -> Iterator[str]:
    compared = compared_months(station_totals(statistics.monthly, statistics.annual))
    yield f'<section id="network"><h2>The network in {year}</h2>'
    yield notes(_findings(stations, compared.filter(year=year), year), "findings")
    yield from _profiles(statistics, stations, compared.filter(year=year), year)
    yield _years_table(stations, compared)
    yield "</section>"


def station_list(stations: Sequence[StationFigures], year: int) -> Iterator[str]:
    headings = ["Station", *VOLUME_HEADINGS, GROWTH_WITHOUT_SUSPECT_HEADING]
    headings += ["Busier direction", "D30", "Filled", "Suspect", "Remark"]
    rows = []
    for station in stations:
        if own := station.years.get(year):
            shares = *map(share, (own.busier_share, own.d30)), *share_cells([own])
            cells = [
                *volume_cells(own),
                growth_without_suspect_cell(station, own),
                *shares,
                short_remark(own, station.season),
            ]
        else:
            cells = [*"-" * (len(headings) - 2), "no whole day"]
        rows.append([link(station.anchor, station.title), *cells])
    yield f'<section id="stations"><h2>The stations</h2>{table(f"Traffic a day, {year}", headings, rows)}</section>'


def _findings(stations: Sequence[StationFigures], compared: pl.DataFrame, year: int) -> Iterator[str]:
    years = [station.years[year] for station in stations if year in station.years]
    if not years:
        yield "No station has a whole day of traffic."
        return
    if aadts := [(own.aadt, own.aadt_lower or 0, own.aadt_upper or 0) for own in years if own.aadt is not None]:
        mean, lower, upper = map(fmean, zip(*aadts, strict=True))
        within = "with every hour counted" if lower == upper else f"with a 95% interval of {interval(lower, upper)}"
        yield f"The mean AADT of {several(len(aadts), 'station')} is {volume(mean)}, {within}."
    elif counted := [own.counted_mean for own in years if own.counted_mean is not None]:
        yield f"The mean counted day of {several(len(counted), 'station')} is {volume(fmean(counted))}."
    elif dtvs := [own.dtv for own in years if not own.counted_weekdays]:
        yield f"The mean DTV of {several(len(dtvs), 'station')} is {volume(fmean(dtvs))}, on the days that each has."
    if lacking := len(years) - len(aadts):
        yield f"{_stations_are(lacking)} given no AADT. The list of stations says why."
    if absent := len(stations) - len(years):
        yield f"{_stations_are(absent)} without a whole day in {year}."
    seasons = Counter(station.season for station in stations if year in station.years and station.season)
    for season, number in seasons.items():
        yield f"{_stations_are(number)} {season}, as the counts suggest. The means are of the open period."
    for days, number in Counter(counted_days(own) for own in years if own.counted_weekdays).most_common(3):
        yield f"{_stations_are(number)} counted on {days} only. The means and the growth use no filled day."
    if growth := network_growth(compared):
        months, rates = sorted(set(compared["month"])), [own.growth for own in years if own.growth is not None]
        yield (
            f"Growth against {year - 1} is {change(growth.rate)}, at the same {several(growth.stations, 'station')} "
            f"in the same months ({_month_spans(months)})."
            + (f" The median station's is {change(median(rates))}." if len(rates) > 2 else "")
        )
        if (influential := most_influential_station(compared)) and abs(influential[1] - growth.rate) >= NOTABLE_MOVE:
            own = next(station for station in stations if station.station == influential[0])
            yield (
                f"One station weighs heavily: without {own.title}, which has {change(own.years[year].growth)}, "
                f"growth is {change(influential[1])}."
            )
    else:
        yield f"There is no growth against {year - 1}, since no station has enough of the same months in both years."
    yield from _directions(years)
    filled, suspect = share_cells(years)
    if filled != "-":
        yield f"Of the hours, {filled} are filled and {suspect} are suspect."
    elif suspect != "-":
        yield f"Of the counted hours, {suspect} are suspect."


def _stations_are(number: int) -> str:
    return f"{several(number, 'station')} {'is' if number == 1 else 'are'}"


def _month_spans(months: Sequence[int]) -> str:
    firsts, lasts = ([month for month in months if month + step not in months] for step in (-1, 1))
    spans = zip(firsts, lasts, strict=True)
    return ", ".join(MONTHS[a - 1] if a == b else f"{MONTHS[a - 1]} to {MONTHS[b - 1]}" for a, b in spans)


def _directions(years: Sequence[Year]) -> Iterator[str]:
    if not (splits := [own.busier_share for own in years if own.busier_share]):
        yield "No station has two directions as its categories, so there is no directional split."
        return
    d30 = [own.d30 for own in years if own.d30]
    yield (
        f"At the {several(len(splits), 'station')} with two directions, the busier one has a median of "
        f"{share(median(splits))} of the traffic{f', and the median D30 is {share(median(d30))}' if d30 else ''}."
    )


def _profiles(
    statistics: Statistics, stations: Sequence[StationFigures], compared: pl.DataFrame, year: int
) -> Iterator[str]:
    """Yield the mean profiles by month, weekday and hour, over the stations with an AADT, or all if none has one."""
    names = [own.station for own in stations if year in own.years and own.years[year].aadt is not None]
    chosen = (pl.col("year") == year) & (pl.col("station").is_in(names) if names else True)
    months = common_means(shown_months(statistics).filter(chosen, "nearly_complete"), ["month"], "mean")
    weekdays, hours = (
        station_totals(own, statistics.annual).filter(chosen) for own in (statistics.weekdays, statistics.hours)
    )
    weekdays = common_means(weekdays, ["weekday"], "daily_mean")
    hours = common_means(hours, ["day_type", "hour"], "hourly_mean")
    by_month = dict(months.select("month", "mean").iter_rows())
    curves = {
        name: dict(hours.filter(day_type=day_type).select("hour", "hourly_mean").iter_rows())
        for day_type, name in DAY_TYPES.items()
    }

    def over(means: pl.DataFrame) -> str:
        return several(means["stations"][0] if means.height else 0, "station")

    yield element("h3", f"The mean station, {year}")
    yield charts(
        [
            month_chart({str(year): by_month}, f"Mean day by month, {over(months)}"),
            weekday_chart(f"Mean day of the week, {over(weekdays)}", dict(weekdays.drop("stations").iter_rows())),
            hour_chart(f"Mean hour, {over(hours)}", curves),
        ]
    )
    growths = [network_growth(compared.filter(month=month)) for month in range(1, 13)]
    rows = [
        ["Mean day", *(volume(by_month[month]) if month in by_month else "–" for month in range(1, 13))],
        [f"Against {year - 1}", *(change(growth.rate) if growth else "–" for growth in growths)],
        ["Stations compared", *(f"{growth.stations:,}" if growth else "–" for growth in growths)],
    ]
    yield table(f"Months, {year}", ["Month", *MONTHS], [row for row in rows if set(row[1:]) != {"–"}])


def _years_table(stations: Sequence[StationFigures], compared: pl.DataFrame) -> Html:
    rows = []
    for year in sorted({year for station in stations for year in station.years}):
        years = [station.years[year] for station in stations if year in station.years]
        months, rates = compared.filter(year=year), [own.growth for own in years if own.growth is not None]
        growth, unsuspected = network_growth(months), network_growth(months.filter(~pl.col("suspect")))
        rows.append(
            [
                f"{year}{'' if any(own.complete for own in years) else '*'}",
                f"{len(years):,}",
                f"{sum(own.aadt is not None for own in years):,}",
                change(growth.rate if growth else None),
                f"{growth.stations:,}" if growth else "-",
                _month_spans(sorted(set(months["month"]))) or "-",
                change(median(rates) if rates else None),
                change(unsuspected.rate if unsuspected else None),
                *share_cells(years),
            ]
        )
    headings = ["Year", "Stations", "With an AADT", "Growth", "Stations compared", "Months compared"]
    headings += ["Median station's growth", GROWTH_WITHOUT_SUSPECT_HEADING, "Filled", "Suspect"]
    remark = "* partial at every station. " if any(row[0].endswith("*") for row in rows) else ""
    remark += "Growth adds up each station's own months that can be compared, so busy stations weigh more."
    return table("Years", headings, rows, remark)
