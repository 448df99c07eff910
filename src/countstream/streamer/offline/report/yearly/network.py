"""The report's sections for the network, and its list of stations."""

from collections import Counter
from collections.abc import Iterator, Sequence
from statistics import fmean, median

import polars as pl

from countstream.streamer.offline.report.cells import volume
from countstream.streamer.offline.report.yearly.charts import (
    DAY_TYPES,
    MONTHS,
    charts,
    hour_chart,
    month_chart,
    weekday_chart,
)
from countstream.streamer.offline.report.yearly.figures import (
    StationFigures,
    common_means,
    shown_months,
    whole_stations,
)
from countstream.streamer.offline.report.yearly.markup import Html, change, element, interval, link, notes, share, table
from countstream.streamer.offline.report.yearly.remarks import counted_days, short_remark
from countstream.streamer.offline.report.yearly.station import (
    SOUND_GROWTH_HEADING,
    VOLUME_HEADINGS,
    share_cells,
    sound_growth_cell,
    volume_cells,
)
from countstream.streamer.offline.yearly.annual import Statistics, Year
from countstream.streamer.offline.yearly.growth import compared_months, network_growth, weightiest_station
from countstream.streamer.tables.report import several

NOTABLE_MOVE = 0.02  # A station that alone moves the network's growth by so much is named.


def network_section(statistics: Statistics, stations: Sequence[StationFigures], year: int) -> Iterator[str]:
    compared = compared_months(whole_stations(statistics.monthly, statistics.annual))
    yield f'<section id="network"><h2>The network in {year}</h2>'
    yield notes(_findings(stations, compared.filter(year=year), year), "findings")
    yield from _profiles(statistics, stations, compared.filter(year=year), year)
    yield _years_table(stations, compared)
    yield "</section>"


def station_list(stations: Sequence[StationFigures], year: int) -> Iterator[str]:
    headings = ["Station", *VOLUME_HEADINGS, SOUND_GROWTH_HEADING]
    headings += ["Busier direction", "D30", "Filled", "Suspect", "Remark"]
    rows = []
    for station in stations:
        if own := station.years.get(year):
            shares = *map(share, (own.busier_share, own.d30)), *share_cells([own])
            cells = [*volume_cells(own), sound_growth_cell(station, own), *shares, short_remark(own, station.season)]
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
        if (weightiest := weightiest_station(compared)) and abs(weightiest[1] - growth.rate) >= NOTABLE_MOVE:
            own = next(station for station in stations if station.station == weightiest[0])
            yield (
                f"One station weighs heavily: without {own.title}, which has {change(own.years[year].growth)}, "
                f"growth is {change(weightiest[1])}."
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
    """These are of the stations that have an AADT, or of all if none has."""
    names = [own.station for own in stations if year in own.years and own.years[year].aadt is not None]
    chosen = (pl.col("year") == year) & (pl.col("station").is_in(names) if names else True)
    months = common_means(shown_months(statistics).filter(chosen, "nearly_complete"), ["month"], "mean")
    weekdays, hours = (
        whole_stations(own, statistics.annual).filter(chosen) for own in (statistics.weekdays, statistics.hours)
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
    headings += ["Median station's growth", SOUND_GROWTH_HEADING, "Filled", "Suspect"]
    remark = "* partial at every station. " if any(row[0].endswith("*") for row in rows) else ""
    remark += "Growth adds up each station's own months that can be compared, so busy stations weigh more."
    return table("Years", headings, rows, remark)
